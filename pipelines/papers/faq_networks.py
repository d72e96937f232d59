"""FAQ on shuffled C. elegans, which its paper recovers whole, and on yeast beside SciPy."""

import numpy as np
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table, timed
from pipelines.benchmarks.solvers.sets import edge_list, shuffled
from vision_gm.threads import single_threaded

NOISE = (5, 15, 25)  # per cent of added edges
SOLVERS = {
    "faq": lambda a, b: vg.match(a, b, method="faq").assignment,
    "SciPy FAQ": lambda a, b: quadratic_assignment(a, b, options={"maximize": True}).col_ind,
    "path": lambda a, b: vg.match(a, b, method="path").assignment,
}


def run(name: str, b: np.ndarray, truth: np.ndarray) -> list[float]:
    p, seconds = timed(SOLVERS[name], yeast, b)
    kept = np.vdot(yeast, b[np.ix_(p, p)]) / yeast.sum()
    return [
        100 * np.mean(p == truth),
        100 * kept,
        np.square(yeast - b[np.ix_(p, p)]).sum(),
        seconds,
    ]


args = arguments(__doc__, "a folder that holds celegans/ and yeast/", shuffles=30, path_noise=5)
rng = np.random.default_rng(0)
worm = np.loadtxt(args.data / "celegans" / "chemical.txt")
copies = [shuffled(worm, rng) for _ in range(args.shuffles)]
right = np.mean([SOLVERS["faq"](worm, copy) == truth for copy, truth in copies])
print(f"C. elegans, chemical synapses, {args.shuffles} shuffles: {right:.2%} of nodes right")

yeast, rows = edge_list(args.data / "yeast" / "yeast0_Y2H1.txt"), []
with single_threaded():
    vg.match(yeast[:50, :50], yeast[:50, :50])
    for noise in NOISE:
        noisy = edge_list(args.data / "yeast" / f"yeast{noise}_Y2H1.txt")
        copies = [shuffled(noisy, rng) for _ in range(3)]
        for name in ("faq", "SciPy FAQ"):
            rows.append([noise, name, *np.mean([run(name, *copy) for copy in copies], axis=0)])
        rows += [[noise, "path", *run("path", *copies[0])]] if noise <= args.path_noise else []
print_table(
    ["yeast, noise (%)", "", "nodes right (%)", "edges kept (%)", "objective", "seconds"], rows
)
curves = {name: (NOISE, [row[2] for row in rows if row[1] == name]) for name in list(SOLVERS)[:2]}
plot(args.output / "yeast.png", {"yeast": curves}, "added edges (%)", "nodes right (%)")
