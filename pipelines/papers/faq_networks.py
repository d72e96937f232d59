"""FAQ on shuffled C. elegans, which its paper recovers whole, and on yeast beside SciPy."""

import numpy as np
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from pipelines.benchmarks.harness import Run, percent, rounded, timed
from pipelines.benchmarks.solvers.sets import edge_list, shuffled
from vision_gm.threads import single_threaded

SHUFFLES = 30
SOLVERS = {
    "faq": lambda a, b: vg.match(a, b, method="faq").assignment,
    "SciPy FAQ": lambda a, b: quadratic_assignment(a, b, options={"maximize": True}).col_ind,
}


def outcome(name: str, a: np.ndarray, copies: list[tuple]) -> tuple[float, float]:
    """The share of nodes right, and the seconds."""
    runs = [(*timed(SOLVERS[name], a, b), truth) for b, truth in copies]
    return tuple(np.mean([[np.mean(p == truth), seconds] for p, seconds, truth in runs], axis=0))


@single_threaded()
def measure(run: Run) -> None:
    rng = np.random.default_rng(run.seed)
    worm = np.loadtxt(run.data / "celegans" / "chemical.txt")
    right, _ = outcome("faq", worm, [shuffled(worm, rng) for _ in range(SHUFFLES)])
    run.figure("worm", percent(right))
    yeast, noisy = (edge_list(run.data / "yeast" / f"yeast{k}_Y2H1.txt") for k in (0, 5))
    copies = [shuffled(noisy, rng) for _ in range(3)]
    (ours, seconds), (theirs, slow) = (outcome(name, yeast, copies) for name in SOLVERS)
    run.figure("yeast", percent(ours, 0))
    run.figure("yeast, SciPy", percent(theirs, 0))
    run.figure("SciPy's time against ours", rounded(slow / seconds))
