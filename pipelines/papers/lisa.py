"""The LiSA paper's experiments: time, noise, real networks and 10,000 nodes."""

import tracemalloc
import warnings

import numpy as np
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.harness import Run, percent, rounded, timed
from pipelines.benchmarks.solvers.sets import Rng, delaunay, distances, edge_list, shuffled
from vision_gm.threads import single_threaded

METHODS = ("lisa", "smkb", "dspfp")
COMPLETE, WEIGHTED, BINARY = "Complete Euclidean", "Delaunay, weighted", "Delaunay, binary"
PAPER_RATIOS = {COMPLETE: "552, 1422", WEIGHTED: "155, 680", BINARY: "33, 99"}
NODES = 1000
NOISE = (0, 5, 10, 20)


def family(name: str, n: int, rng: Rng) -> np.ndarray:
    points = rng.random((n, 2))
    links = 1 if name == COMPLETE else delaunay(points)
    return links * (1 if name == BINARY else distances(points))


def outcome(a: np.ndarray, copy: np.ndarray, method: str, rng: Rng) -> tuple[float, float, float]:
    """The share of nodes right, the mismatch and the seconds."""
    b, truth = shuffled(copy, rng)
    if np.mean(a > 0) < 0.1:
        a, b = sparse.csr_array(a), sparse.csr_array(b)
    found, seconds = timed(vg.match, a, b, method=method)
    return np.mean(found.assignment == truth), found.objective, seconds


def with_noise(graph: np.ndarray, level: float, rng: Rng) -> np.ndarray:
    """Equation 25, on as many edges as there are nodes."""
    (i, k), noisy = rng.integers(len(graph), size=(2, len(graph))), graph.copy()
    noisy[i, k] = np.abs(graph[i, k] + level * rng.uniform(-0.01, 0.01, len(graph)))
    return np.triu(noisy, 1) + np.triu(noisy, 1).T


def speed_row(name: str, rng: Rng) -> list:
    graph = family(name, NODES, rng)
    right, _, (lisa, *others) = np.array([outcome(graph, graph, m, rng) for m in METHODS]).T
    times = [rounded(lisa), *(rounded(seconds / lisa) for seconds in others)]
    return [name, ", ".join(percent(share, 0) for share in right), *times, PAPER_RATIOS[name]]


def largest(run: Run, rng: Rng) -> None:
    a = family(COMPLETE, 10_000, rng)
    b, truth = shuffled(a, rng)
    tracemalloc.start()
    found, seconds = timed(vg.match, a, b, method="lisa")
    run.figure("10,000, extra memory", percent(tracemalloc.get_traced_memory()[1] / a.nbytes, 0))
    tracemalloc.stop()
    run.figure("10,000, right", percent(np.mean(found.assignment == truth), 0))
    run.figure("10,000, seconds", rounded(seconds))


@single_threaded()
def measure(run: Run) -> None:
    warnings.simplefilter("ignore")  # of ties, which the real networks have
    rng = np.random.default_rng(run.seed)
    for method in METHODS:
        outcome(*[family(COMPLETE, 20, rng)] * 2, method, rng)  # compiles
    columns = ["Right by LiSA, SM-KB, DSPFP", "LiSA's seconds", "SM-KB / LiSA", "DSPFP / LiSA"]
    rows = (speed_row(name, rng) for name in PAPER_RATIOS)
    run.table("speed", ["Shuffled graph", *columns, "The paper's ratios"], rows)

    graph = family(COMPLETE, NODES // 2, rng)
    copies = [with_noise(graph, level, rng) for level in NOISE]
    rows = (
        [f"`{method}`", *(percent(outcome(graph, copy, method, rng)[0], 0) for copy in copies)]
        for method in METHODS
    )
    run.table("noise", ["Nodes right, by noise level", *map(str, NOISE)], rows)
    for name, file in (("yeast", "yeast0_Y2H1.txt"), ("facebook", "facebook_combined.txt")):
        network = edge_list(run.data / name / file)
        run.figure(f"mismatch on {name}", f"{outcome(network, network, 'lisa', rng)[1]:.0f}")
    largest(run, rng)
