"""Trace a character's graph and the edges of its ink, both in its normalised frame.

The classifier calls `trace_outline` on each ink image, and packs the results into arrays.
"""

import hashlib
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.normalising import Strokes
from vision_gm.contours.characters.strokes import thin_ink
from vision_gm.contours.filters import blur
from vision_gm.graphs.nodes_and_links import sample_nodes

# Edges. Lengths are pixels of the ink image.
_EDGE_SIGMA = 1.2
_PADDING = 2
_STEEPEST_SLOPE = 1000  # Gradients are scaled to this maximum, since Canny takes integers.
_CANNY_LEVELS = (0.15, 0.2)  # hysteresis thresholds, as fractions of the steepest gradient
_STANDARD_HALF_WIDTH = 1.5  # half the stroke width of the standard pen
_PEN_CORRECTION = 0.8  # fraction of the way that edges move to those of the standard pen

# The emphasis on small separate marks, such as dots.
_SMALL_MARK_FRACTION = 0.3  # A mark with less than this fraction of the edges gets extra weight.
_MAX_EMPHASIS = 4.0
_FEW_MARKS = 4  # With more marks than this, the emphasis fades.
# The emphasis also fades between these total stroke lengths, in character widths.
_COMPLEX_LENGTHS = (1.4, 1.9)


class Outline(NamedTuple):
    """One character's strokes, its graph's nodes and the edges of its ink."""

    key: int  # a hash of the ink
    contours: Strokes
    nodes: np.ndarray  # indices of the stroke points, as `build_graph` chooses them
    edges: np.ndarray  # rows of (x, y, cos t, sin t, weight), with the ink on the same side of each

    def stroke_rows(self) -> np.ndarray:
        """Return rows of (x, y, cos 2t, sin 2t) for the nodes, and then for other stroke points.

        The position and the stroke's direction t are in the normalised frame.
        """
        points, angles = self.contours.normalised
        rows = np.column_stack([points, np.cos(2 * angles), np.sin(2 * angles)])
        return rows[self.contours.subsample_indices(self.nodes)]


def trace_outline(ink: np.ndarray, n_nodes: int, is_noisy: bool = False) -> Outline:
    """Return the strokes, up to `n_nodes` graph nodes and the edges of an ink image.

    The edges of small separate marks, such as dots, get extra weight unless the paper `is_noisy`.
    That weight fades for a character of many strokes. The edges are in the normalised frame, and
    the result also has a hash of the ink.
    """
    strokes = thin_ink(ink)
    # In a character of many strokes, a small part tells little: it may touch the others or not.
    emphasis = 0 if is_noisy else np.interp(len(strokes) / max(ink.shape), _COMPLEX_LENGTHS, (1, 0))
    ink_points, ink_tangents, weights = _trace_edges(ink, strokes.half_width, float(emphasis))
    points, tangents = strokes.normaliser(ink_points, ink_tangents)
    lengths = np.abs(tangents)
    directions = tangents / np.maximum(lengths, 1e-9)
    edges = np.column_stack([points, directions.real, directions.imag, weights * lengths])
    digest = hashlib.blake2b(repr(ink.shape).encode() + ink.tobytes(), digest_size=7).digest()
    normalised_points, _ = strokes.normalised
    nodes = sample_nodes(normalised_points, count=n_nodes)
    return Outline(int.from_bytes(digest), strokes, nodes, edges)


def _trace_edges(
    ink: np.ndarray, half_width: float, emphasis: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points, unit tangents and weights along the ink's edges, in the ink image's pixels.

    Every second edge pixel is kept, and a faint edge weighs less. The points are shifted across the
    edge, so that strokes of `half_width` look nearly as if a pen of standard width had drawn them.
    `emphasis`, from 0 to 1, says how far small separate marks get extra weight.
    """
    padded = cv2.copyMakeBorder(
        ink, _PADDING, _PADDING, _PADDING, _PADDING, cv2.BORDER_CONSTANT, value=0
    )
    smooth = blur(padded / np.float32(255), _EDGE_SIGMA)
    slopes = cv2.Sobel(smooth, -1, dx=1, dy=0), cv2.Sobel(smooth, -1, dx=0, dy=1)
    gain = _STEEPEST_SLOPE / np.float32(max(cv2.norm(slope, cv2.NORM_INF) for slope in slopes))
    dx, dy = ((slope * gain).astype(np.int16) for slope in slopes)
    low, high = (_STEEPEST_SLOPE * level for level in _CANNY_LEVELS)
    pixels = cv2.findNonZero(cv2.Canny(dx, dy, low, high, L2gradient=True)).reshape(-1, 2)
    columns, rows = pixels.T
    inward = cv2.merge([dx, dy])[rows, columns].astype(float)

    # Every second point along an edge is enough.
    is_horizontal = np.abs(inward[:, 1]) > np.abs(inward[:, 0])
    kept = np.asarray(np.where(is_horizontal, columns, rows)) % 2 == 0
    if not kept.any():
        kept[:] = True
    pixels, inward = pixels[kept], inward[kept]
    steepness = np.hypot(*inward.T)
    inward /= steepness[:, None]
    excess_width = half_width - _STANDARD_HALF_WIDTH
    points = pixels - _PADDING + _PEN_CORRECTION * excess_width * inward

    # A faint edge counts for less, and a slanting one for more, since its points lie further apart.
    median_steepness = np.sort(steepness)[len(steepness) // 2]
    weights = np.minimum(steepness / median_steepness, 1) / np.maximum(*np.abs(inward).T)
    if emphasis:
        weights *= 1 + emphasis * (_small_mark_weights(smooth, rows[kept], columns[kept]) - 1)
    tangents = inward[:, ::-1] * [-1, 1]
    return points, tangents, weights


def _small_mark_weights(smooth: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return a weight of 1 or more for each edge point, which is higher on a small separate mark.

    `rows` and `columns` locate the edge points in `smooth`, the smoothed ink image. A mark is a
    connected piece of ink, such as a dot. The extra weight fades if there are many marks.
    """
    count, labels = cv2.connectedComponents((smooth > 0.3 * smooth.max()).view(np.uint8))
    mark_count = count - 1  # Label 0 is the background.
    if mark_count < 2:
        return np.ones(len(rows))
    marks = cv2.dilate(labels.astype(np.uint16), np.ones((3, 3), np.uint8))[rows, columns]
    fractions = np.bincount(marks, minlength=count) / len(marks)
    gains = (_SMALL_MARK_FRACTION / (fractions + 1e-9)).clip(1, _MAX_EMPHASIS)
    gains[0] = 1
    # Among many small marks, as in a broken or complex character, none is special.
    return 1 + (gains[marks] - 1) * min(1, _FEW_MARKS / mark_count) ** 2
