"""PATH beside plain NumPy on geometric graphs; PATH and GA beside RRWM on CMU's frames."""

import json
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, percent, rounded, timed
from pipelines.benchmarks.peers import python_of
from pipelines.benchmarks.solvers.families import frames
from pipelines.benchmarks.solvers.plain import plain_path
from pipelines.benchmarks.solvers.sets import Rng, delaunay, shuffled
from vision_gm.matching.solvers.path import PathSchedule, follow_path
from vision_gm.threads import single_threaded

NODES, TRIALS = 300, 2
LINKS = {
    "Delaunay": "Distances on Delaunay edges",
    "all": "All distances",
    "exp": "exp(-d) between all pairs",
}
SEQUENCES = [*(("house", 90, links) for links in LINKS), ("hotel", 60, "Delaunay")]


def geometric(points: np.ndarray) -> np.ndarray:
    return vg.radius_graph(points, radius=0.15, length_scale=0.075).toarray()


def plain(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    flat = np.full(a.shape, 1 / len(a))
    return plain_path(a, b, np.zeros(a.shape), 1.0, False, flat, PathSchedule())


def compiled(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return vg.match(a, b, method="path").assignment


def gaussian(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return vg.match(a, b, method="ga", compatibility="gaussian").assignment


def without_newton(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    flat = np.full(a.shape, 1 / len(a))
    return follow_path(a, b, np.zeros(a.shape), 1.0, False, flat, PathSchedule(), None)[0]


def summary(runs: list[tuple[np.ndarray, float]], cases: list[tuple]) -> tuple[float, float]:
    """The share of nodes right, and the seconds of a case."""
    right = [np.mean(p == case[2]) for (p, _), case in zip(runs, cases, strict=True)]
    return np.mean(right), np.mean([seconds for _, seconds in runs])


def solved(solve: Callable, cases: list[tuple]) -> tuple[float, float]:
    return summary([timed(solve, *case[:2]) for case in cases], cases)


def rrwm(cases: list[tuple]) -> tuple[float, float]:
    request = json.dumps([[a.tolist(), b.tolist()] for a, b, *_ in cases])
    command = [python_of("rrwm"), Path(__file__).with_name("rrwm_peer.py")]
    answer = subprocess.run(command, input=request, text=True, stdout=subprocess.PIPE, check=True)
    return summary(json.loads(answer.stdout), cases)


def against_plain(jitter: float, rng: Rng) -> list:
    clouds = rng.random((TRIALS, NODES, 2))
    moved = clouds + rng.normal(0, jitter, clouds.shape)
    cases = [
        (geometric(p), *shuffled(geometric(q), rng)) for p, q in zip(clouds, moved, strict=True)
    ]
    (right, seconds), (plain_right, slow) = solved(compiled, cases), solved(plain, cases)
    return [jitter, percent(right), percent(plain_right), rounded(seconds), rounded(slow / seconds)]


def against_rrwm(data: Path, name: str, gap: int, links: str, rng: Rng) -> list:
    cases = list(frames(data / "cmu" / f"{name}.csv", gap, links, rng))
    (theirs, slow), ours = rrwm(cases), (solved(solve, cases) for solve in (gaussian, compiled))
    cells = [f"{percent(right)} ({rounded(slow / seconds)} x)" for right, seconds in ours]
    return [f"{name.capitalize()}, {gap} apart", LINKS[links], *cells, percent(theirs)]


@single_threaded()
def measure(run: Run) -> None:
    rng = np.random.default_rng(run.seed)
    for solve in (compiled, gaussian, without_newton):
        solve(*[geometric(rng.random((20, 2)))] * 2)  # compiles
    columns = ["Nodes right", "By the plain version", "Seconds", "Speed against plain"]
    run.table("plain", ["Jitter", *columns], (against_plain(j, rng) for j in (0.002, 0.005)))
    graphs = [delaunay(rng.random((NODES, 2))) for _ in range(TRIALS)]
    cases = [(graph, *shuffled(graph, rng)) for graph in graphs]
    run.figure("newton", rounded(solved(without_newton, cases)[1] / solved(compiled, cases)[1]))
    rows = (against_rrwm(run.data, *sequence, rng) for sequence in SEQUENCES)
    run.table("rrwm", ["CMU frames", "Links", "`ga`, Gaussian", "`path`", "RRWM"], rows)
