"""PATH beside a plain NumPy version on geometric graphs, and beside RRWM on the CMU House.

--peer names the Python of an environment that has pygmtools.
"""

import json
import subprocess
from pathlib import Path

import numpy as np
from graph_sets import delaunay, distances, shuffled
from plain_solvers import plain_path
from recipe import arguments, print_table, timed

import vision_gm as vg
from vision_gm.matching.path import PathSchedule, follow_path
from vision_gm.threads import single_threaded

GAP = 90  # frames


def geometric(points: np.ndarray) -> np.ndarray:
    return vg.radius_graph(points, radius=0.15, length_scale=0.075).toarray()


def plain(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    flat = np.full(a.shape, 1 / len(a))
    return plain_path(a, b, np.zeros(a.shape), 1.0, False, flat, PathSchedule())


def compiled(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return vg.match(a, b, method="path").assignment


def without_newton(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    flat = np.full(a.shape, 1 / len(a))
    return follow_path(a, b, np.zeros(a.shape), 1.0, False, flat, PathSchedule())[0]


def summary(runs: list[tuple[np.ndarray, float]], cases: list[tuple]) -> list[float]:
    right = [np.mean(p == case[2]) for (p, _), case in zip(runs, cases, strict=True)]
    return [100 * np.mean(right), np.mean([seconds for _, seconds in runs])]


def rrwm(cases: list[tuple]) -> list[tuple[np.ndarray, float]]:
    request = json.dumps([[a.tolist(), b.tolist()] for a, b, _ in cases])
    command = [args.peer, Path(__file__).with_name("rrwm_peer.py")]
    answer = subprocess.run(command, input=request, text=True, stdout=subprocess.PIPE, check=True)
    return json.loads(answer.stdout)


args = arguments(__doc__, "the folder of house.csv", peer=None, nodes=300, trials=2)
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

    frames = np.loadtxt(args.data / "house.csv", delimiter=",", skiprows=1)[:, 2:].reshape(
        -1, 30, 2
    )
    complete = [distances(points) / distances(points).mean() for points in frames]
    families = {
        "all distances": complete,
        "exp(-d), all pairs": [np.exp(-d) - np.eye(30) for d in complete],
        "Delaunay distances": [d * delaunay(p) for d, p in zip(complete, frames, strict=True)],
    }
    rows = []
    for name, graphs in families.items():
        cases = [(a, *shuffled(b, rng)) for a, b in zip(graphs, graphs[GAP:], strict=False)]
        rows.append([name, "path", *summary([timed(compiled, *c[:2]) for c in cases], cases)])
        rows += [[name, "RRWM", *summary(rrwm(cases), cases)]] if args.peer else []
    print_table([f"House, {GAP} frames apart", "", "nodes right (%)", "seconds"], rows)
