"""PATH beside a plain NumPy version on geometric graphs; PATH and GA beside RRWM on CMU's frames.

--peer names the Python of an environment that has pygmtools.
"""

import json
import subprocess
from pathlib import Path

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.solvers.families import frames
from pipelines.benchmarks.solvers.plain import plain_path
from pipelines.benchmarks.solvers.sets import delaunay, shuffled
from vision_gm.matching.solvers.path import PathSchedule, follow_path
from vision_gm.threads import single_threaded

SEQUENCES = [("house", 90, links) for links in ("Delaunay", "all", "exp")] + [
    ("hotel", 60, "Delaunay")
]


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


def summary(runs: list[tuple[np.ndarray, float]], cases: list[tuple]) -> list[float]:
    right = [np.mean(p == case[2]) for (p, _), case in zip(runs, cases, strict=True)]
    return [100 * np.mean(right), np.mean([seconds for _, seconds in runs])]


def rrwm(cases: list[tuple]) -> list[tuple[np.ndarray, float]]:
    request = json.dumps([[a.tolist(), b.tolist()] for a, b, *_ in cases])
    command = [args.peer, Path(__file__).with_name("rrwm_peer.py")]
    answer = subprocess.run(command, input=request, text=True, stdout=subprocess.PIPE, check=True)
    return json.loads(answer.stdout)


args = arguments(__doc__, "the folder of house.csv and hotel.csv", peer=None, nodes=300, trials=2)
rng = np.random.default_rng(0)
with single_threaded():
    compiled(*[geometric(rng.random((20, 2)))] * 2)
    rows = []
    for jitter in (0.002, 0.005):
        clouds = rng.random((args.trials, args.nodes, 2))
        moved = clouds + rng.normal(0, jitter, clouds.shape)
        cases = [
            (geometric(p), *shuffled(geometric(q), rng)) for p, q in zip(clouds, moved, strict=True)
        ]
        for solve in (compiled, plain):
            rows.append(
                [jitter, solve.__name__, *summary([timed(solve, *c[:2]) for c in cases], cases)]
            )
    print_table([f"{args.nodes} nodes, jitter", "", "nodes right (%)", "seconds"], rows)

    graphs = [delaunay(rng.random((args.nodes, 2))) for _ in range(args.trials)]
    cases = [(graph, *shuffled(graph, rng)) for graph in graphs]
    solvers = {"with": compiled, "without": without_newton}
    rows = [
        [name, *summary([timed(f, *c[:2]) for c in cases], cases)] for name, f in solvers.items()
    ]
    print_table(["Newton start, isomorphic Delaunay graphs", "nodes right (%)", "seconds"], rows)

    rows = []
    gaussian(*[geometric(rng.random((20, 2)))] * 2)
    for name, gap, links in SEQUENCES:
        cases = list(frames(args.data / f"{name}.csv", gap, links, rng))
        runs = {f.__name__: [timed(f, *c[:2]) for c in cases] for f in (compiled, gaussian)}
        runs |= {"RRWM": rrwm(cases)} if args.peer else {}
        rows += [[f"{name}, gap {gap}", links, k, *summary(v, cases)] for k, v in runs.items()]
    print_table(["", "links", "", "nodes right (%)", "seconds"], rows)
