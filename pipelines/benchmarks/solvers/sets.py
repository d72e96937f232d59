"""Graphs for the solver recipes: shuffled copies, random families and the public sets."""

import csv
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from vision_gm.io.graphs.graph_files import read_graph
from vision_gm.io.graphs.qaplib import read_qap
from vision_gm.matching.adjacency import LinkOptions, as_matrices

Rng = np.random.Generator

PATH_TABLE_1 = {
    "chr12c": (11156, 18048, 20306, 19014, 40370),
    "chr15a": (9896, 19086, 26132, 30370, 60986),
    "chr15c": (9504, 16206, 29862, 23686, 76318),
    "chr20b": (2298, 5560, 6674, 6290, 10022),
    "chr22b": (6194, 8500, 9942, 9658, 13118),
    "esc16b": (292, 300, 296, 298, 306),
    "rou12": (235528, 256320, 278834, 273438, 295752),
    "rou15": (354210, 391270, 381016, 457908, 480352),
    "rou20": (725522, 778284, 804676, 840120, 905246),
    "tai10a": (135028, 152534, 165364, 168096, 189852),
    "tai15a": (388214, 419224, 455778, 451164, 483596),
    "tai17a": (491812, 530978, 550852, 589814, 620964),
    "tai20a": (703482, 753712, 799790, 871480, 915144),
    "tai30a": (1818146, 1903872, 1996442, 2077958, 2213846),
    "tai35a": (2422002, 2555110, 2720986, 2803456, 2925390),
    "tai40a": (3139370, 3281830, 3529402, 3668044, 3727478),
}
"""Zaslavskiy, Bach and Vert 2009: the optimum, PATH, QPB, graduated assignment and Umeyama."""


def qaplib(folder: Path) -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    """Flow, distance and reference value, from solutions.csv or else from each .sln file."""
    if (folder / "solutions.csv").exists():
        rows = csv.DictReader((folder / "solutions.csv").read_text().splitlines())
        values = {row["name"]: row["value"] for row in rows}
    else:
        values = {path.stem: path.read_text().split()[1] for path in sorted(folder.glob("*.sln"))}
    return {name: (*read_qap(folder / f"{name}.dat"), float(v)) for name, v in values.items() if v}


def gap(value: float, reference: float) -> float:
    """In per cent. One instance has the optimum 0."""
    return 100 * (value - reference) / max(reference, 1)


def edge_list(path: Path) -> np.ndarray:
    (graph,) = as_matrices([read_graph(path, "edges")], LinkOptions(directed=False))
    return graph.matrix.toarray()


def shuffled(graph: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """A copy in random order, and the true assignment from `graph` to it."""
    order = rng.permutation(graph.shape[-1])
    return graph[..., order[:, None], order], np.argsort(order)


def symmetric(upper: np.ndarray) -> np.ndarray:
    return np.triu(upper, 1) + np.triu(upper, 1).swapaxes(-1, -2)


def random_graph(n: int, connectivity: float, rng: Rng) -> np.ndarray:
    return symmetric((rng.random((n, n)) < connectivity).astype(float))


def delaunay(points: np.ndarray) -> np.ndarray:
    corners, links = Delaunay(points).simplices, np.zeros((len(points),) * 2)
    links[corners, np.roll(corners, 1, axis=1)] = 1
    return np.maximum(links, links.T)


def distances(points: np.ndarray) -> np.ndarray:
    return cdist(points, points)
