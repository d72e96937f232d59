"""The experiments of Gold and Rangarajan: subgraphs, weighted graphs and attributed graphs.

Each matches a part of a random 100-node graph to the whole. The paper reports curves.
"""

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, percent
from pipelines.benchmarks.solvers.families import noisy
from pipelines.benchmarks.solvers.sets import Rng, random_graph, symmetric

N = 100


def part_of(graph: np.ndarray, nodes: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    truth = rng.permutation(N)[:nodes]
    return graph[..., truth[:, None], truth], truth


def weighted_graph(connectivity: float, rng: Rng) -> np.ndarray:
    return symmetric(random_graph(N, connectivity, rng) * rng.random((N, N)))


def subgraph(nodes: int, connectivity: float, rng: Rng) -> float:
    whole = random_graph(N, connectivity, rng)
    part, truth = part_of(whole, nodes, rng)
    return np.mean(vg.match(part, whole, method="ga").assignment == truth)


def weighted(nodes: int, noise: float, rng: Rng) -> float:
    whole = weighted_graph(0.15, rng)
    part, truth = part_of(whole, nodes, rng)
    found = vg.match(noisy(part, noise, 0.15, rng), whole, method="ga", compatibility="difference")
    return np.mean(found.assignment == truth)


def attributed(nodes: int, noise: float, rng: Rng) -> float:
    """Two link types, and three binary attributes for each node, 5% of them wrong."""
    whole, marks = np.array([weighted_graph(0.1, rng) for _ in range(2)]), rng.random((N, 3)) < 0.5
    part, truth = part_of(whole, nodes, rng)
    seen = marks[truth] ^ (rng.random((nodes, 3)) < 0.05)
    cost = (seen[:, None] != marks).sum(axis=2)
    part = noisy(part, noise, 0.1, rng)
    found = vg.match(part, whole, cost, alpha=0.8, method="ga", compatibility="difference")
    return np.mean(found.assignment == truth)


EXPERIMENTS = (
    (subgraph, "connectivity", (0.04, 0.08, 0.12, 0.16, 0.2, 0.28), (98, 90, 80)),
    (weighted, "noise", (0.0, 0.02, 0.04, 0.06, 0.1), (80, 60, 40)),
    (attributed, "noise", (0.0, 0.02, 0.04, 0.06, 0.1), (60, 40, 20)),
)
TRIALS = 10


def measure(run: Run) -> None:
    rng, panels = np.random.default_rng(run.seed), {}
    for trial, varied, levels, sizes in EXPERIMENTS:
        right = {
            f"{n} nodes": [np.mean([trial(n, x, rng) for _ in range(TRIALS)]) for x in levels]
            for n in sizes
        }
        title = f"{trial.__name__.capitalize()}, by {varied}"
        rows = ([name, *(percent(share, 0) for share in shares)] for name, shares in right.items())
        run.table(trial.__name__, [title, *map(str, levels)], rows)
        panels[title] = {name: (levels, shares) for name, shares in right.items()}
    run.plot("ga.png", panels, "", "share of nodes right")
