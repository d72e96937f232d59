"""From a character's ink to its graph and its edges, in its normalised frame."""

import hashlib
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.classification.scoring.settings import SHAPING
from vision_gm.contours.characters.normalising import Strokes, every_second_after
from vision_gm.contours.characters.strokes import thin
from vision_gm.contours.intensity import blur
from vision_gm.graphs.graph import Graph, build_graph

_EDGE_LEVELS = (0.15, 0.2)  # of the steepest slope, for Canny's hysteresis


class Outline(NamedTuple):
    """One character."""

    key: int  # a hash of the ink
    contours: Strokes
    graph: Graph
    edges: np.ndarray  # rows of (x, y, cos t, sin t, weight), with the ink on the same hand of each

    def stroke_rows(self) -> np.ndarray:
        """Of (x, y, cos 2t, sin 2t) for the direction t. The nodes come first."""
        places, angles = self.contours._normalised
        rows = np.column_stack([places, np.cos(2 * angles), np.sin(2 * angles)])
        return rows[every_second_after(self.contours, self.graph._indices)]


def outline(ink: np.ndarray, n_nodes: int, rough: bool = False) -> Outline:
    """On `rough` paper small marks are likelier noise than dots, and get no emphasis."""
    strokes = thin(ink)
    # In a busy character a small part is one among many, and may join its neighbours or not.
    emphasis = 0 if rough else np.interp(len(strokes) / max(ink.shape), SHAPING.busy, (1, 0))
    points, tangents, weights = _edges(ink, strokes._half_width, float(emphasis))
    places, steps = strokes._normaliser(points, tangents)
    lengths = np.abs(steps)
    turns = steps / np.maximum(lengths, 1e-9)
    edges = np.column_stack([places, turns.real, turns.imag, weights * lengths])
    code = hashlib.blake2b(repr(ink.shape).encode() + ink.tobytes(), digest_size=7).digest()
    return Outline(int.from_bytes(code), strokes, build_graph(strokes, count=n_nodes), edges)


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
