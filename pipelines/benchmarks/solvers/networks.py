"""FUGAL on noisy copies of the yeast and Facebook networks, beside FAQ and a plain NumPy FUGAL."""

import numpy as np
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.harness import Run, percent, rounded, timed
from pipelines.benchmarks.solvers.families import Case, thinned
from pipelines.benchmarks.solvers.plain import plain_fugal
from pipelines.benchmarks.solvers.sets import edge_list, shuffled
from vision_gm.threads import single_threaded

SHUFFLES = 3
SOLVERS = {
    "`fugal`": lambda a, b: vg.match(a, b, method="fugal").assignment,
    "`faq`": lambda a, b: vg.match(a, b, method="faq").assignment,
    "Plain": plain_fugal,
}


def outcome(solver: str, case: Case) -> list[float]:
    """The shares of nodes right and of edges kept, and the seconds."""
    p, seconds = timed(SOLVERS[solver], sparse.csr_array(case.a), sparse.csr_array(case.b))
    kept = np.vdot(case.a, case.b[np.ix_(p, p)]) / case.a.sum()
    return [np.mean(p == case.truth), kept, seconds]


def row(name: str, solver: str, cases: list[Case]) -> list:
    right, kept, seconds = np.mean([outcome(solver, case) for case in cases], axis=0)
    return [name, solver, percent(right), percent(kept), rounded(seconds)]


@single_threaded()
def measure(run: Run) -> None:
    rng, rows = np.random.default_rng(run.seed), []
    yeast = {k: edge_list(run.data / "yeast" / f"yeast{k}_Y2H1.txt") for k in (0, 5, 15, 25)}
    for solver in SOLVERS:
        outcome(solver, Case(yeast[0][:50, :50], *shuffled(yeast[0][:50, :50], rng)))  # compiles
    for noise in (5, 15, 25):
        cases = [Case(yeast[0], *shuffled(yeast[noise], rng)) for _ in range(SHUFFLES)]
        rows += [row(f"Yeast, {noise}% of edges added", solver, cases) for solver in SOLVERS]
    case = thinned(edge_list(run.data / "facebook" / "facebook_combined.txt"), 0.05, rng)
    rows += [row("Facebook, 5% of edges cut", solver, [case]) for solver in ("`fugal`", "`faq`")]
    run.table("noisy", ["", "Method", "Nodes right", "Edges kept", "Seconds"], rows)
