"""FUGAL on noisy copies of the yeast and Facebook networks, beside FAQ and a plain NumPy FUGAL."""

import numpy as np
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.solvers.families import Case, thinned
from pipelines.benchmarks.solvers.plain import plain_fugal
from pipelines.benchmarks.solvers.sets import edge_list, shuffled
from vision_gm.threads import single_threaded

SOLVERS = {
    "fugal": lambda a, b: vg.match(a, b, method="fugal").assignment,
    "faq": lambda a, b: vg.match(a, b, method="faq").assignment,
    "plain NumPy": plain_fugal,
}


def run(solver: str, case: Case) -> list[float]:
    p, seconds = timed(SOLVERS[solver], sparse.csr_array(case.a), sparse.csr_array(case.b))
    kept = np.vdot(case.a, case.b[np.ix_(p, p)]) / case.a.sum()
    return [100 * np.mean(p == case.truth), 100 * kept, seconds]


args = arguments(__doc__, "a folder that holds yeast/ and facebook/", shuffles=3, seed=1)
rng, rows = np.random.default_rng(args.seed), []
yeast = {k: edge_list(args.data / "yeast" / f"yeast{k}_Y2H1.txt") for k in (0, 5, 15, 25)}
with single_threaded():
    for solver in SOLVERS:
        run(solver, Case(yeast[0][:50, :50], *shuffled(yeast[0][:50, :50], rng)))
    for noise in (5, 15, 25):
        cases = [Case(yeast[0], *shuffled(yeast[noise], rng)) for _ in range(args.shuffles)]
        for solver in SOLVERS:
            means = np.mean([run(solver, case) for case in cases], axis=0)
            rows.append([f"yeast, {noise}% added", solver, *means])
    case = thinned(edge_list(args.data / "facebook" / "facebook_combined.txt"), 0.05, rng)
    rows += [["Facebook, 5% cut", solver, *run(solver, case)] for solver in ("fugal", "faq")]
print_table(["", "", "nodes right (%)", "edges kept (%)", "seconds"], rows)
