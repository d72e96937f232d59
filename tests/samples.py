"""Inputs that the tests make for themselves."""

import csv
import struct
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from pipelines.benchmarks.retina import synthetic
from pipelines.benchmarks.retina.cohorts import Lesion, View, photograph, write_visit
from vision_gm.io.graphs.graph_files import read_graph
from vision_gm.matching.adjacency import LinkOptions
from vision_gm.matching.named_graphs import as_named_pair
from vision_gm.workflows.example_pair import example_pair

FROZEN = Path(__file__).parent / "frozen"
STROKES = {
    "十": [[(1, 5), (9, 5)], [(5, 1), (5, 9)]],
    "口": [[(2, 2), (8, 2), (8, 8), (2, 8), (2, 2)]],
    "大": [[(1, 4), (9, 4)], [(5, 1), (5, 4), (1, 9)], [(5, 4), (9, 9)]],
    "太": [[(1, 4), (9, 4)], [(5, 1), (5, 4), (1, 9)], [(5, 4), (9, 9)], [(4.6, 8), (5.2, 8.8)]],
}


@cache
def small_pair():
    """The demo's pair at half size: fixed, moving and landmarks."""
    fixed, moving, landmarks = example_pair()
    half = [cv2.resize(i, None, fx=0.5, fy=0.5, interpolation=3) for i in (fixed, moving)]
    return *half, landmarks / 2 - 0.25


drawn_eye, turned = cache(synthetic.drawn_eye), synthetic.turned


def character(name, seed=0, side=60, width=3):
    """Dark on white, with each stroke's corners moved a little."""
    rng, image = np.random.default_rng(seed), np.full((side, side), 255, np.uint8)
    for stroke in STROKES[name]:
        corners = (stroke + rng.normal(0, 0.2, (len(stroke), 2))) * side / 10
        cv2.polylines(image, [corners.astype(np.int32)], False, 0, width, cv2.LINE_AA)
    return image


def characters(each, seed=0):
    names = [name for name in STROKES for _ in range(each)]
    return [character(n, 1000 * seed + k, 50 + k % 7) for k, n in enumerate(names)], np.array(names)


def save(path, pixels, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)
    return path


def random_graph(n, seed, density=0.5, directed=False, signed=False):
    rng = np.random.default_rng(seed)
    graph = (rng.random((n, n)) - 0.5 * signed) * (rng.random((n, n)) < density)
    return graph if directed else np.triu(graph, 1) + np.triu(graph, 1).T


def shuffled(graph, seed=1):
    """A copy in another order, and the true assignment to it."""
    order = np.random.default_rng(seed).permutation(graph.shape[-1])
    return graph[..., order[:, None], order], np.argsort(order)


def mean_distance(a, b):
    return np.linalg.norm(a - b, axis=1).mean()


def gnt_bytes(images, names):
    codes = (name.encode("gbk").ljust(2, b"\0") for name in names)
    return b"".join(
        struct.pack("<I2sHH", 10 + image.size, code, *image.shape[::-1]) + image.tobytes()
        for image, code in zip(images, codes, strict=True)
    )


def etl_bytes(images, names, size):
    records = [b""]
    for image, name in zip(images, names, strict=True):
        code = bytes(byte & 0x7F for byte in name.encode("euc_jp"))
        records.append(
            b"\0\1" + code + b"READ" + np.packbits(cv2.resize(image, (64, 63)) < 128).tobytes()
        )
    return b"".join(record.ljust(size, b"\0") for record in records)


def idx_bytes(array):
    return (
        struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape)
        + array.astype("u1").tobytes()
    )


def cloud(seed, n=30):
    return 100 * np.random.default_rng(seed).random((n, 2))


def etl_grey_bytes(images, names, start):
    """Images of 128 x 127 values below 16, which begin at this byte of a record."""
    records = []
    for image, name in zip(images, names, strict=True):
        code = bytes(byte & 0x7F for byte in name.encode("euc_jp"))
        pixels = (image.ravel()[::2] << 4 | image.ravel()[1::2]).tobytes()
        records.append(
            ((b"\0\1" + code + b"READING ").ljust(start, b"\0") + pixels).ljust(8199, b"\0")
        )
    return b"".join(records)


def drawn_sheet(layout, seed=0, cell=80):
    """A page with a title and a grid, filled in with these characters; "" leaves a cell empty."""
    rng, (rows, columns) = np.random.default_rng(seed), np.shape(layout)
    page = np.full(((rows + 2) * cell, (columns + 2) * cell), 255, np.uint8)
    cv2.putText(page, "One character to a cell", (cell, cell * 2 // 3), 0, cell / 110, 0, 2)
    for (r, c), name in np.ndenumerate(np.array(layout)):
        top, left = (r + 1) * cell, (c + 1) * cell
        cv2.rectangle(page, (left, top), (left + cell, top + cell), 40, 2)
        if name:
            side = int(cell * rng.uniform(0.62, 0.8))
            top, left = (top, left) + rng.integers(4, cell - side - 3, 2)
            place = page[top : top + side, left : left + side]
            np.minimum(place, character(name, rng.integers(1 << 30), side, 2), out=place)
    return page


def photographed(page, seed=0):
    """Turned, at a slant, curled, unevenly lit and noisy, on a desk."""
    rng, (height, width) = np.random.default_rng(seed), page.shape
    y, x = np.indices(page.shape, np.float32)
    curled = cv2.remap(page, x, y + 7 * np.sin(x / width * 4 + seed), 1, borderValue=255)
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    moved = 0.8 * corners + (0.1 + rng.uniform(-0.06, 0.06, (4, 2))) * [width, height]
    slant = cv2.getPerspectiveTransform(corners, moved.astype(np.float32))
    seen = cv2.warpPerspective(
        50 + curled * np.float32(0.7), slant, (width, height), borderValue=70
    )
    lit = cv2.GaussianBlur(seen, (0, 0), 0.8) * (1 - 0.35 * x / width)
    noisy = lit[..., None] * [1, 0.97, 0.9] + rng.normal(0, 2, (height, width, 1))
    return noisy.clip(0, 255).astype(np.uint8)


def graph_in(path, how=LinkOptions(), **options):  # noqa: B008
    """The matrix that a graph file gives on its own, with its nodes' names."""
    graph = read_graph(path, **options)
    return as_named_pair(graph, graph, how)[0]


LESIONS = [Lesion(0.55, 0.45, radius) for radius in (0.06, 0.08, 0.1)]


def small_study(folder):
    """Write three visits of one eye, and return their rows. Only the second has a pixel size."""
    views = View(), View(6, 1.15, 0.03j), View(-5, 0.92, -0.03, 0.04)
    rows = []
    for k, (lesion, view) in enumerate(zip(LESIONS, views, strict=True)):
        seen = photograph(drawn_eye(0)[0], [lesion], view)
        rows.append(write_visit(folder, "A", f"{2021 + k}-01-01", *seen))
    rows[1]["um_per_px"] = 10 / views[1].zoom
    return rows


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
