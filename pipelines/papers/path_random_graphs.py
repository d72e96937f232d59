"""Section 4 of the PATH paper: matching error against noise, for three laws of degree.

The paper gives curves and not the laws' parameters. Its claims: PATH is far ahead of the rest and
close to the optimum, and QCV and LP are about equal.
"""

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run
from pipelines.benchmarks.solvers.sets import Rng, shuffled

TRIALS = 5
NOISE = (0.0, 0.2, 0.5, 1.0)
METHODS = {
    8: ("umeyama", "lp", "qcv", "path", "exact"),
    20: ("umeyama", "lp", "qcv", "path"),
    100: ("umeyama", "qcv", "path"),
}
LAWS = {
    "binomial": lambda n, rng: rng.binomial(n, max(0.1, 2.5 / n), n),
    "geometric": lambda n, rng: rng.geometric(0.3, n),
    "power": lambda n, rng: rng.zipf(2.0, n),
}


def graph_of(degrees: np.ndarray, rng: Rng) -> np.ndarray:
    """Join loose ends at random. Loops and repeated edges are dropped."""
    ends = rng.permutation(np.repeat(np.arange(len(degrees)), degrees.clip(max=len(degrees) - 1)))
    first, second = ends[: len(ends) // 2 * 2].reshape(2, -1)
    graph = np.zeros((len(degrees),) * 2)
    graph[first, second] = graph[second, first] = first != second
    return graph


def with_noise(graph: np.ndarray, level: float, rng: Rng) -> np.ndarray:
    absent = rng.permutation(np.argwhere(np.triu(graph == 0, 1)))
    rows, columns = absent[: round(level * graph.sum() / 2)].T
    noisy = graph.copy()
    noisy[rows, columns] = noisy[columns, rows] = 1
    return noisy


def errors(n: int, law: str, level: float, rng: Rng) -> list[float]:
    graph = graph_of(LAWS[law](n, rng), rng)
    a, b = with_noise(graph, level, rng), shuffled(with_noise(graph, level, rng), rng)[0]
    return [vg.match(a, b, method=method).objective for method in METHODS[n]]


def measure(run: Run) -> None:
    rng, panels, rows = np.random.default_rng(run.seed), {}, []
    for n, methods in METHODS.items():
        by_law = []
        for law in LAWS:
            trials = [[errors(n, law, level, rng) for level in NOISE] for _ in range(TRIALS)]
            by_law.append(means := np.mean(trials, axis=0))
            panels[f"N = {n}, {law}"] = {m: (NOISE, means[:, k]) for k, m in enumerate(methods)}
        overall = dict(zip(methods, np.mean(by_law, axis=(0, 1)), strict=True))
        rows.append([n, *(f"{overall[m]:.1f}" if m in overall else "" for m in METHODS[8])])
    run.table("mismatch", ["Nodes", "Umeyama", "LP", "QCV", "PATH", "Optimum"], rows)
    run.plot("path-random-graphs.png", panels, "noise", "matching error")
