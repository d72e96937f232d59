"""Outlines packed into about 2 kB each, so that hundreds of thousands fit in memory."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from vision_gm.classification.direction_maps import still_map
from vision_gm.classification.glyphs import Glyphs, outline
from vision_gm.classification.settings import SHAPING, SKETCHING, Options
from vision_gm.compiled import kernel
from vision_gm.graphs.shape_context import Bins, classic_bins, histograms
from vision_gm.io.saved.classifiers import deflate_ink, inflate_ink

LAYOUT = 1
"""Rises whenever outlines or sketches change, so that a stored classifier derives them again."""

_BINS = Bins(SHAPING.context_radius / 8, SHAPING.context_radius, 3, 8, 4, True)
_STEP = 0.03  # along an edge, by which its direction is carried through a warp
_STROKE_UNITS = np.array([1.8, 1.8, 1, 1], np.float32) / 127
_EDGE_UNITS = np.array([1.8, 1.8, _STEP, _STEP, 1], np.float32) / 127
BOX_SIZE = 512
"""Characters."""


class Box(NamedTuple):
    """Some characters end to end. `starts` has the first stroke row, edge row and ink byte."""

    keys: np.ndarray
    n_nodes: np.ndarray
    shapes: np.ndarray  # of the inks
    starts: np.ndarray
    strokes: np.ndarray
    edges: np.ndarray
    inks: np.ndarray  # each deflated on its own


def boxfuls(items: Iterable[Any]) -> Iterator[list[Any]]:
    rest = iter(items)
    while group := list(islice(rest, BOX_SIZE)):
        yield group


def pack(inks: Sequence[np.ndarray], n_nodes: int) -> Box:
    keys, counts, strokes, edges = zip(*(outline(ink, n_nodes) for ink in inks), strict=True)
    for rows in edges:
        rows[:, 2:4] *= _STEP
        rows[:, 4] /= rows[:, 4].max() or 1
    deflated = list(map(deflate_ink, inks))
    lengths = np.array([[len(part) for part in parts] for parts in (strokes, edges, deflated)]).T
    return Box(
        np.array(keys, np.int64),
        np.array(counts, np.int64),
        np.array([ink.shape for ink in inks], np.int64),
        np.vstack([[0, 0, 0], lengths.cumsum(axis=0)]).astype(np.int64),
        np.rint(np.concatenate(strokes) / _STROKE_UNITS).clip(-127, 127).astype(np.int8),
        np.rint(np.concatenate(edges) / _EDGE_UNITS).clip(-127, 127).astype(np.int8),
        np.frombuffer(b"".join(deflated), np.uint8),
    )


class Shelf:
    """Boxes, which are never joined, since that would take the memory twice."""

    def __init__(self, boxes: Sequence[Box]) -> None:
        self.boxes = list(boxes)
        self.firsts = np.cumsum([0, *(len(box.keys) for box in self.boxes)])

    @classmethod
    def of(cls, inks: Iterable[np.ndarray], options: Options) -> "Shelf":
        return cls([pack(group, options.n_nodes) for group in boxfuls(inks)])

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def _places(self, indices: np.ndarray) -> list[tuple[Box, int]]:
        boxes = np.searchsorted(self.firsts, indices, "right") - 1
        within = (indices - self.firsts[boxes]).tolist()
        return [(self.boxes[b], k) for b, k in zip(boxes.tolist(), within, strict=True)]

    def keys(self) -> np.ndarray:
        return np.concatenate([box.keys for box in self.boxes])

    def ink(self, index: int) -> np.ndarray:
        ((box, k),) = self._places(np.array([index]))
        return inflate_ink(box.inks[box.starts[k, 2] : box.starts[k + 1, 2]], box.shapes[k])

    def sketches(self, indices: np.ndarray) -> np.ndarray:
        """Coarse direction maps without any warp, which the first stage compares."""
        edges = (b.edges[b.starts[k, 1] : b.starts[k + 1, 1]] for b, k in self._places(indices))
        return np.array([still_map(rows * _EDGE_UNITS, SKETCHING) for rows in edges])

    def glyphs(self, options: Options, indices: np.ndarray | None = None) -> Glyphs:
        """Unpacked, with the nodes' labels."""
        places = self._places(np.arange(len(self)) if indices is None else indices)
        spans = [box.starts[k : k + 2].T.tolist() for box, k in places]
        strokes, edges = (
            np.concatenate(
                [box[4 + n][slice(*s[n])] for (box, _), s in zip(places, spans, strict=True)]
            )
            * units
            for n, units in enumerate((_STROKE_UNITS, _EDGE_UNITS))
        )
        lengths = [
            (s[0][1] - s[0][0], box.n_nodes[k], s[1][1] - s[1][0])
            for (box, k), s in zip(places, spans, strict=True)
        ]
        starts = np.cumsum([(0, 0, 0), *lengths], axis=0, dtype=np.int64)
        counts = np.diff(starts[:, 1])
        chosen = np.arange(starts[-1, 1]) + (starts[:-1, 0] - starts[:-1, 1]).repeat(counts)
        keys = np.array([box.keys[k] for box, k in places])
        return Glyphs(
            keys, starts, strokes, strokes[chosen], _labels(strokes, starts, options), edges
        )


def require_sound(shelf: Shelf, options: Options) -> None:
    """Of stored boxes, since the kernels check no bounds."""
    for box in shelf.boxes:
        count, (strokes, edges, inks) = len(box.keys), box.starts[-1]
        shapes = (count,), (count,), (count, 2), (count + 1, 3), (strokes, 4), (edges, 5), (inks,)
        kinds = [np.int64] * 4 + [np.int8] * 2 + [np.uint8]
        if [(part.shape, part.dtype) for part in box] != list(zip(shapes, kinds, strict=True)):
            raise ValueError("its arrays do not fit together")
        lengths = np.diff(box.starts, axis=0)
        nodes_fit = (box.n_nodes > 0) & (box.n_nodes <= np.minimum(lengths[:, 0], options.n_nodes))
        if box.starts[0].any() or box.starts.min() < 0 or lengths.min() < 0 or not nodes_fit.all():
            raise ValueError("its samples overlap")


def _labels(strokes: np.ndarray, starts: np.ndarray, options: Options) -> np.ndarray:
    points = strokes[:, :2].astype(float)
    if options.metric == "warp":
        angles = np.arctan2(strokes[:, 3], strokes[:, 2], dtype=float) / 2
        return np.sqrt(_contexts(points, angles, starts, np.zeros(options.n_nodes), _BINS))
    upright, counts = np.zeros(options.n_nodes), np.diff(starts[:, 1])
    every = (points[first : first + n] for first, n in zip(starts[:-1, 0], counts, strict=True))
    return np.concatenate([histograms(p, upright, p, upright, classic_bins(p)) for p in every])


@kernel
def _contexts(
    points: np.ndarray, angles: np.ndarray, starts: np.ndarray, upright: np.ndarray, bins: Bins
) -> np.ndarray:
    """Of all glyphs in one call, since each call would wait for the GIL."""
    out = np.empty((starts[-1, 1], bins.rings * bins.sectors * bins.directions), np.float32)
    for k in range(len(starts) - 1):
        first, last, row = starts[k, 0], starts[k + 1, 0], starts[k, 1]
        nodes = points[first : first + starts[k + 1, 1] - row]
        found = histograms(nodes, upright, points[first:last], angles[first:last], bins)
        for i in range(len(found)):
            for j in range(found.shape[1]):
                out[row + i, j] = found[i, j]
    return out
