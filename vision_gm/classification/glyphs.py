"""Characters made ready for matching: normalised strokes and edges, nodes and their labels."""

import hashlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.classification.direction_maps import direction_map
from vision_gm.classification.settings import SHAPING, SHORTLIST_MAPPING, Options
from vision_gm.compiled import kernel
from vision_gm.contours.ink import find_ink
from vision_gm.contours.intensity import blur
from vision_gm.contours.strokes import thin
from vision_gm.graphs.nodes import farthest_nodes
from vision_gm.graphs.shape_context import Bins, classic_bins, histograms
from vision_gm.io.images.read import ImageLike, as_image
from vision_gm.warping.field import field_basis

_BINS = Bins(SHAPING.context_radius / 8, SHAPING.context_radius, 3, 8, 4, True)
_TICKS = np.linspace(-2, 2, 41)
_LEAST_VARIANCE = 3.0  # px^2, across a lone straight stroke
_ELONGATED = 2.5  # a character longer than this many times its width is stretched less
_EDGE_LEVELS = (0.15, 0.2)  # of the steepest slope, for Canny's hysteresis


class Glyph(NamedTuple):
    key: int  # a hash of the ink
    strokes: np.ndarray  # rows of (x, y, cos 2t, sin 2t), where t is the stroke's direction
    nodes: np.ndarray  # some of those rows
    labels: np.ndarray  # a row for each node
    edges: np.ndarray  # rows of (x, y, dx, dy, weight), with the ink on the same hand of each


class Glyphs(NamedTuple):
    """Many glyphs end to end. `starts` has the first stroke, node and edge row of each."""

    keys: np.ndarray
    starts: np.ndarray
    strokes: np.ndarray
    nodes: np.ndarray
    labels: np.ndarray
    edges: np.ndarray


def read_ink(image: ImageLike, name: str) -> np.ndarray:
    return find_ink(as_image(image, name), name)[0]


def describe(inks: Iterable[np.ndarray], options: Options) -> Glyphs:
    keys, *parts = zip(*(_glyph(ink, options) for ink in inks), strict=True)
    lengths = np.array([[len(rows) for rows in parts[k]] for k in (0, 1, 3)]).T
    starts = np.ascontiguousarray(np.vstack([[0, 0, 0], lengths.cumsum(axis=0)]))
    return Glyphs(np.array(keys), starts, *(np.concatenate(p, dtype=np.float32) for p in parts))


@kernel
def glyph_at(glyphs: Glyphs, k: int) -> Glyph:
    low, high = glyphs.starts[k], glyphs.starts[k + 1]
    return Glyph(
        glyphs.keys[k],
        glyphs.strokes[low[0] : high[0]],
        glyphs.nodes[low[1] : high[1]],
        glyphs.labels[low[1] : high[1]],
        glyphs.edges[low[2] : high[2]],
    )


@kernel
def ordered(left: Glyphs, right: Glyphs, pair: np.ndarray) -> tuple[Glyph, Glyph]:
    """The pair's glyphs in an order of their own, which makes every score symmetric."""
    a, b = glyph_at(left, pair[0]), glyph_at(right, pair[1])
    return (a, b) if a.key <= b.key else (b, a)


def sketches(glyphs: Glyphs) -> np.ndarray:
    """Coarse direction maps without any warp, of unit length: the shortlist compares these."""
    still = np.zeros((*field_basis().shape[:2], 2))
    edges = np.split(glyphs.edges, glyphs.starts[1:-1, 2])
    maps = np.array([direction_map(rows, still, 1.0, SHORTLIST_MAPPING) for rows in edges])
    return maps / np.linalg.norm(maps, axis=1, keepdims=True)


def _glyph(ink: np.ndarray, options: Options) -> Glyph:
    points, angles = thin(ink)
    normalise = _normaliser(points)
    place, step = _carried(normalise, points, np.column_stack([np.cos(angles), np.sin(angles)]))
    angles = np.arctan2(step[:, 1], step[:, 0])
    strokes = np.column_stack([place, np.cos(2 * angles), np.sin(2 * angles)]).astype(np.float32)
    chosen = farthest_nodes(place, options.n_nodes)
    nodes, upright = place[chosen], np.zeros(len(chosen))
    if options.metric == "warp":
        labels = np.sqrt(histograms(nodes, upright, place, angles, _BINS))
    else:
        labels = histograms(nodes, upright, nodes, upright, classic_bins(nodes))
    edge_points, tangents, weights = _edges(ink, len(points))
    edges = np.column_stack([*_carried(normalise, edge_points, tangents), weights])
    code = hashlib.blake2b(repr(ink.shape).encode() + ink.tobytes(), digest_size=7).digest()
    return Glyph(int.from_bytes(code), strokes, strokes[chosen], labels, edges.astype(np.float32))


def _edges(ink: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, tangents and weights along the outline, as a standard pen would have left it."""
    smooth = blur(np.pad(ink, 2) / np.float32(255), SHAPING.edge_sigma)
    slopes = np.dstack([cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)])
    slopes *= 1000 / np.abs(slopes).max()
    dx, dy = cv2.split(slopes.astype(np.int16))
    rows, columns = np.nonzero(
        cv2.Canny(dx, dy, *(1000 * k for k in _EDGE_LEVELS), L2gradient=True)
    )
    steepness = np.linalg.norm(slopes[rows, columns], axis=1)
    inward = slopes[rows, columns] / steepness[:, None]
    excess = smooth.sum() / length / 2 - SHAPING.pen
    points = np.column_stack([columns, rows]) - 2 + SHAPING.thinning * excess * inward
    weights = np.minimum(steepness / np.median(steepness), 1) / np.abs(inward).max(axis=1)
    return points, inward[:, ::-1] * [-1, 1], weights


def _normaliser(points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Centre and scale by moments, then even out the strokes' density along each axis."""
    centre, spread = points.mean(axis=0), np.sqrt(points.var(axis=0) + _LEAST_VARIANCE)
    aspect = SHAPING.aspect * min(_ELONGATED * spread.min() / spread.max(), 1)
    scale = 2 * spread**aspect * np.sqrt(np.mean(spread**2)) ** (1 - aspect)
    curves = []
    for values in ((points - centre) / scale).T:
        density = np.exp(-(((_TICKS[:, None] - values) / SHAPING.density_sigma) ** 2) / 2).sum(
            axis=1
        )
        density = density / density.max() + SHAPING.density_floor
        even = np.cumsum(density) - density / 2
        evened = np.interp(values, _TICKS, even)
        even = (even - evened.mean()) / (evened.std() + 1e-6) * values.std()
        share = SHAPING.evening * min(_ELONGATED * values.std(), 1) ** 2
        curves.append(_TICKS + share * (even - _TICKS))

    def normalise(rows: np.ndarray) -> np.ndarray:
        unit = (rows - centre) / scale
        return np.column_stack([np.interp(unit[:, k], _TICKS, curves[k]) for k in (0, 1)])

    return normalise


def _carried(
    normalise: Callable[[np.ndarray], np.ndarray], points: np.ndarray, tangents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return normalise(points), normalise(points + tangents / 2) - normalise(points - tangents / 2)
