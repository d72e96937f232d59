"""From a character's ink to its strokes, nodes and edges, in a normalised frame."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.classification.scoring.settings import SHAPING
from vision_gm.contours.characters.strokes import thin
from vision_gm.contours.intensity import blur
from vision_gm.graphs.nodes import sample_nodes

_TICKS = np.linspace(-2, 2, 41)
_SMOOTHING = np.exp(-(((_TICKS[:, None] - _TICKS) / SHAPING.density_sigma) ** 2) / 2)
_LEAST_VARIANCE = 3.0  # px^2, across a lone straight stroke
_ELONGATED = 2.5  # a character longer than this many times its width is stretched less
_EDGE_LEVELS = (0.15, 0.2)  # of the steepest slope, for Canny's hysteresis


class Outline(NamedTuple):
    """One character in the normalised frame."""

    key: int  # a hash of the ink
    n_nodes: int
    strokes: np.ndarray  # rows of (x, y, cos 2t, sin 2t) for the direction t; the nodes come first
    edges: np.ndarray  # rows of (x, y, cos t, sin t, weight), with the ink on the same hand of each


def outline(ink: np.ndarray, n_nodes: int, rough: bool = False) -> Outline:
    """On `rough` paper small marks are likelier noise than dots, and get no emphasis."""
    contours = thin(ink)
    points, angles = contours.points, contours.directions
    half_width = _half_width(ink, len(points))
    # In a busy character a small part is one among many, and may join its neighbours or not.
    emphasis = 0 if rough else np.interp(len(points) / max(ink.shape), SHAPING.busy, (1, 0))
    edge_points, tangents, weights = _edges(ink, half_width, float(emphasis))
    every = np.vstack([points, edge_points])
    ways = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), tangents])
    place, onward = _normaliser(points, half_width)(np.vstack([every, every + ways])).reshape(
        2, -1, 2
    )
    steps, count = (onward - place).view(complex)[:, 0], len(points)
    lengths = np.abs(steps)
    turns = steps / np.maximum(lengths, 1e-9)
    turns[:count] **= 2
    rows = np.column_stack([place, turns.real, turns.imag])
    nodes = sample_nodes(place[:count], count=n_nodes)
    # Every second point will do. Those in a row of pixels are neighbours along the stroke.
    others = np.where(np.abs(ways[:count, 0]) > 0.707, points[:, 0], points[:, 1]) % 2 == 0
    others[nodes] = False
    strokes = rows[np.r_[nodes, np.flatnonzero(others)]]
    edges = np.column_stack([rows[count:], weights * lengths[count:]])
    code = hashlib.blake2b(repr(ink.shape).encode() + ink.tobytes(), digest_size=7).digest()
    return Outline(int.from_bytes(code), len(nodes), strokes, edges)


def _half_width(ink: np.ndarray, length: int) -> float:
    """Of the strokes. A lone dot has next to no length, and is as wide as it is large."""
    area = float(ink.sum()) / 255
    return min(area / length / 2, np.sqrt(area / np.pi))


def _emphasis(smooth: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A weight for each edge point, by which a small mark counts for more than its size."""
    count, labels = cv2.connectedComponents((smooth > 0.3 * smooth.max()).view(np.uint8))
    if count < 3:
        return np.ones(len(rows))
    marks = cv2.dilate(labels.astype(np.uint16), np.ones((3, 3), np.uint8))[rows, columns]
    shares = np.bincount(marks, minlength=count) / len(marks)
    gains = (SHAPING.mark_share / (shares + 1e-9)).clip(1, SHAPING.most_emphasis)
    gains[0] = 1
    # Among many small marks, as in a broken or busy character, none is special.
    return 1 + (gains[marks] - 1) * min(1, SHAPING.few_marks / (count - 1)) ** 2


def _edges(
    ink: np.ndarray, half_width: float, emphasis: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, tangents and weights along the outline, as a standard pen would have left it."""
    padded = cv2.copyMakeBorder(ink, 2, 2, 2, 2, cv2.BORDER_CONSTANT, value=0)
    smooth = blur(padded / np.float32(255), SHAPING.edge_sigma)
    slopes = cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)
    gain = 1000 / max(np.abs(slope).max() for slope in slopes)
    dx, dy = ((slope * gain).astype(np.int16) for slope in slopes)
    rows, columns = np.nonzero(
        cv2.Canny(dx, dy, *(1000 * k for k in _EDGE_LEVELS), L2gradient=True)
    )
    inward = np.column_stack([dx[rows, columns], dy[rows, columns]]).astype(float)
    along = np.asarray(np.where(np.abs(inward[:, 1]) > np.abs(inward[:, 0]), columns, rows))
    kept = along % 2 == 0
    kept |= not kept.any()
    steepness = np.hypot(*inward[kept].T)
    inward = inward[kept] / steepness[:, None]
    excess = half_width - SHAPING.pen
    points = np.column_stack([columns, rows])[kept] - 2 + SHAPING.thinning * excess * inward
    usual = np.sort(steepness)[len(steepness) // 2]
    weights = np.minimum(steepness / usual, 1) / np.maximum(*np.abs(inward).T)
    if emphasis:
        weights *= 1 + emphasis * (_emphasis(smooth, rows[kept], columns[kept]) - 1)
    return points, inward[:, ::-1] * [-1, 1], weights


def _normaliser(points: np.ndarray, half_width: float) -> Callable[[np.ndarray], np.ndarray]:
    """Centre and scale by moments, then even out the strokes' density along each axis."""
    centre, deviation = points.mean(axis=0), points.std(axis=0)
    spread = np.sqrt(deviation**2 + max(_LEAST_VARIANCE, (SHAPING.least_spread * half_width) ** 2))
    aspect = SHAPING.aspect * min(_ELONGATED * spread.min() / spread.max(), 1)
    scale = 2 * spread**aspect * np.sqrt(spread @ spread / 2) ** (1 - aspect)
    curves = []
    for values, width in zip(((points - centre) / scale).T, deviation / scale, strict=True):
        places = np.interp(values, _TICKS, np.arange(len(_TICKS)))
        below = np.minimum(places.astype(int), len(_TICKS) - 2)
        shares = np.bincount(below, below + 1 - places, len(_TICKS))
        shares = (shares + np.bincount(below + 1, places - below, len(_TICKS))) / len(values)
        density = _SMOOTHING @ shares
        density = density / density.max() + SHAPING.density_floor
        even = np.cumsum(density) - density / 2
        even -= shares @ even
        even *= width / (np.sqrt(shares @ even**2) + 1e-6)
        curves.append(_TICKS + SHAPING.evening * min(_ELONGATED * width, 1) ** 2 * (even - _TICKS))

    def normalise(rows: np.ndarray) -> np.ndarray:
        unit = (rows - centre) / scale
        return np.column_stack([np.interp(unit[:, k], _TICKS, curves[k]) for k in (0, 1)])

    return normalise
