"""Outlines packed into about 2 kB each, so that hundreds of thousands fit in memory."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from vision_gm.classification.scoring.glyphs import DX, DY, WEIGHT, Glyphs
from vision_gm.classification.scoring.labels import node_labels
from vision_gm.classification.scoring.outline import trace_outline
from vision_gm.classification.scoring.settings import Options
from vision_gm.contours.characters.ink import Ink
from vision_gm.contours.characters.settings import BLANK
from vision_gm.io.saved.classifiers import START_COLUMNS, deflate_ink, inflate_grey, inflate_ink

LAYOUT = 2
"""Rises whenever outlines change, so that a stored classifier derives them again."""

_STEP = 0.03  # along an edge, by which its direction is carried through a warp
_STROKE_UNITS = np.array([1.8, 1.8, 1, 1], np.float32) / 127
_EDGE_UNITS = np.array([1.8, 1.8, _STEP, _STEP, 1], np.float32) / 127
_ONE_EACH = ("keys", "n_nodes", "shapes", "boxes", "image_shapes", "crossings", "noises")
BLOCK_SIZE = 512
"""Characters."""


class Block(NamedTuple):
    """Some characters end to end, with the row or byte at which each one's parts start."""

    keys: np.ndarray
    n_nodes: np.ndarray
    shapes: np.ndarray  # of the inks
    boxes: np.ndarray  # as `Ink.box`; NaN where an earlier release did not keep it
    image_shapes: np.ndarray
    crossings: np.ndarray
    noises: np.ndarray
    stroke_starts: np.ndarray
    edge_starts: np.ndarray
    ink_starts: np.ndarray
    grey_starts: np.ndarray
    strokes: np.ndarray
    edges: np.ndarray
    inks: np.ndarray  # each deflated on its own
    greys: np.ndarray  # likewise; of no length where an earlier release did not keep it

    def strokes_of(self, k: int) -> np.ndarray:
        return self.strokes[self.stroke_starts[k] : self.stroke_starts[k + 1]]

    def edges_of(self, k: int) -> np.ndarray:
        return self.edges[self.edge_starts[k] : self.edge_starts[k + 1]]

    def ink_of(self, k: int) -> np.ndarray:
        return inflate_ink(self.inks[self.ink_starts[k] : self.ink_starts[k + 1]], self.shapes[k])

    def grey_of(self, k: int) -> np.ndarray | None:
        return inflate_grey(self.greys[self.grey_starts[k] : self.grey_starts[k + 1]])

    def subset(self, chosen: np.ndarray) -> "Block":
        strokes, edges = [*map(self.strokes_of, chosen)], [*map(self.edges_of, chosen)]
        inks = [self.inks[self.ink_starts[k] : self.ink_starts[k + 1]] for k in chosen]
        greys = [self.greys[self.grey_starts[k] : self.grey_starts[k + 1]] for k in chosen]
        return Block(
            **{name: getattr(self, name)[chosen] for name in _ONE_EACH},
            stroke_starts=_starts(strokes),
            edge_starts=_starts(edges),
            ink_starts=_starts(inks),
            grey_starts=_starts(greys),
            strokes=np.concatenate(strokes),
            edges=np.concatenate(edges),
            inks=np.concatenate(inks),
            greys=np.concatenate(greys),
        )

    def require_sound(self, options: Options) -> None:
        """Of a stored block, since the kernels check no bounds."""
        count = len(self.keys)
        expected: dict[str, tuple] = {
            "keys": ((count,), np.int64),
            "n_nodes": ((count,), np.int64),
            "shapes": ((count, 2), np.int64),
            "boxes": ((count, 4), np.float32),
            "image_shapes": ((count, 2), np.int64),
            "crossings": ((count,), np.float32),
            "noises": ((count,), np.float32),
            "strokes": ((self.stroke_starts[-1], 4), np.int8),
            "edges": ((self.edge_starts[-1], 5), np.int8),
            "inks": ((self.ink_starts[-1],), np.uint8),
            "greys": ((self.grey_starts[-1],), np.uint8),
        }
        expected |= dict.fromkeys(START_COLUMNS, ((count + 1,), np.int64))
        if any(
            (array.shape, array.dtype) != expected[name] for name, array in self._asdict().items()
        ):
            raise ValueError("its arrays do not fit together")
        starts = np.array([getattr(self, name) for name in START_COLUMNS])
        most_nodes = np.minimum(np.diff(self.stroke_starts), options.n_nodes)
        nodes_fit = (self.n_nodes > 0) & (self.n_nodes <= most_nodes)
        if (
            starts[:, 0].any()
            or starts.min() < 0
            or np.diff(starts).min() < 0
            or not nodes_fit.all()
        ):
            raise ValueError("its samples overlap")


def in_blocks(items: Iterable[Any]) -> Iterator[list[Any]]:
    rest = iter(items)
    while group := list(islice(rest, BLOCK_SIZE)):
        yield group


def pack(inks: Sequence[Ink], n_nodes: int) -> Block:
    outlines = [trace_outline(ink.pixels, n_nodes, ink.noise > BLANK.roughest) for ink in inks]
    strokes, edges = [each.stroke_rows() for each in outlines], [each.edges for each in outlines]
    for rows in edges:
        rows[:, [DX, DY]] *= _STEP
        rows[:, WEIGHT] /= rows[:, WEIGHT].max() or 1
    deflated = [deflate_ink(ink.pixels) for ink in inks]
    greys = [b"" if ink.grey is None else deflate_ink(ink.grey) for ink in inks]
    return Block(
        keys=np.array([each.key for each in outlines], np.int64),
        n_nodes=np.array([len(each.graph) for each in outlines], np.int64),
        shapes=np.array([ink.pixels.shape for ink in inks], np.int64),
        boxes=np.array([ink.box for ink in inks], np.float32),
        image_shapes=np.array([ink.image_shape for ink in inks], np.int64),
        crossings=np.array([ink.crossings for ink in inks], np.float32),
        noises=np.array([ink.noise for ink in inks], np.float32),
        stroke_starts=_starts(strokes),
        edge_starts=_starts(edges),
        ink_starts=_starts(deflated),
        grey_starts=_starts(greys),
        strokes=_as_bytes(np.concatenate(strokes) / _STROKE_UNITS),
        edges=_as_bytes(np.concatenate(edges) / _EDGE_UNITS),
        inks=np.frombuffer(b"".join(deflated), np.uint8),
        greys=np.frombuffer(b"".join(greys), np.uint8),
    )


def _starts(parts: Sequence[Any]) -> np.ndarray:
    return np.cumsum([0, *map(len, parts)], dtype=np.int64)


def _as_bytes(values: np.ndarray) -> np.ndarray:
    return np.rint(values).clip(-127, 127).astype(np.int8)


class PackedCharacters:
    """Examples or queries. Their blocks are never joined, which would take the memory twice."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = list(blocks)
        self.firsts = _starts([block.keys for block in self.blocks])

    @classmethod
    def of(cls, inks: Iterable[Ink], options: Options) -> "PackedCharacters":
        return cls([pack(group, options.n_nodes) for group in in_blocks(inks)])

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def _places(self, indices: np.ndarray) -> list[tuple[Block, int]]:
        blocks = np.searchsorted(self.firsts, indices, "right") - 1
        within = (indices - self.firsts[blocks]).tolist()
        return [(self.blocks[b], k) for b, k in zip(blocks.tolist(), within, strict=True)]

    def keys(self) -> np.ndarray:
        return self.each("keys")

    def each(self, field: str) -> np.ndarray:
        """A field of `Block` that has a row for each character."""
        return np.concatenate([getattr(block, field) for block in self.blocks])

    def keep(self, indices: np.ndarray) -> None:
        """Drop all but these, which must rise. It works in place, a block at a time."""
        parts = np.split(indices, np.searchsorted(indices, self.firsts[1:-1]))
        for k, part in enumerate(parts):
            if 0 < len(part) < len(self.blocks[k].keys):
                self.blocks[k] = self.blocks[k].subset(part - self.firsts[k])
        self.blocks = [block for block, part in zip(self.blocks, parts, strict=True) if len(part)]
        self.firsts = _starts([block.keys for block in self.blocks])

    def ink(self, index: int) -> np.ndarray:
        ((block, k),) = self._places(np.array([index]))
        return block.ink_of(k)

    def grey(self, index: int) -> np.ndarray | None:
        ((block, k),) = self._places(np.array([index]))
        return block.grey_of(k)

    def have_greys(self) -> bool:
        return all(np.diff(block.grey_starts).all() for block in self.blocks)

    def glyphs(self, options: Options, indices: np.ndarray | None = None) -> Glyphs:
        """Unpacked, with the nodes' labels."""
        places = self._places(np.arange(len(self)) if indices is None else indices)
        strokes = [block.strokes_of(k) for block, k in places]
        nodes = [rows[: block.n_nodes[k]] for rows, (block, k) in zip(strokes, places, strict=True)]
        edges = [block.edges_of(k) for block, k in places]
        stroke_starts, node_starts = _starts(strokes), _starts(nodes)
        points = np.concatenate(strokes) * _STROKE_UNITS
        return Glyphs(
            keys=np.array([block.keys[k] for block, k in places]),
            stroke_starts=stroke_starts,
            node_starts=node_starts,
            edge_starts=_starts(edges),
            strokes=points,
            nodes=np.concatenate(nodes) * _STROKE_UNITS,
            labels=node_labels(points, stroke_starts, node_starts, options),
            edges=np.concatenate(edges) * _EDGE_UNITS,
        )
