"""Inputs that the tests make for themselves."""

import struct
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from vision_gm.workflows.example import example_pair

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


@cache
def drawn_eye(seed, side=600):
    """A fundus with a random tree of vessels; each seed is another eye."""
    rng, vessels = np.random.default_rng(seed), np.zeros((side, side), np.uint8)
    tips = [(np.array([0.4, 0.5]) * side, a, 4.0) for a in rng.uniform(0, 0.5) + np.arange(7) * 0.9]
    while tips:
        point, angle, width = tips.pop()
        for _ in range(rng.integers(5, 11)):
            angle += rng.normal(0, 0.25)
            last, point = point, point + side / 75 * np.array([np.cos(angle), np.sin(angle)])
            ends = (np.rint(16 * p).astype(int).tolist() for p in (last, point))
            cv2.line(vessels, *ends, 255, round(width), cv2.LINE_AA, 4)
        if width > 1.4:
            tips += [(point, angle + s * rng.uniform(0.2, 0.7), width * 0.75) for s in (-1, 1)]
    shade = 1 - 0.3 * cv2.GaussianBlur(vessels, (0, 0), 0.8) / 255
    image = shade[..., None] * [200, 110, 50] + rng.normal(0, 1, (side, side, 3))
    inside = np.hypot(*(np.indices((side, side)) - side / 2)) < 0.48 * side
    return (image * inside[..., None]).astype(np.uint8), (vessels > 127) & inside


def turned(image, degrees, scale=1.0, shift=(0, 0), size=None):
    """The image moved, and the function that says where its points went."""
    height, width = image.shape[:2]
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, scale)
    matrix[:, 2] += shift
    moved = cv2.warpAffine(image, matrix, size or (width, height))
    return moved, lambda points: points @ matrix[:, :2].T + matrix[:, 2]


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
