"""Pack characters into about 2 kB each, so that hundreds of thousands fit in memory.

image_readings.py packs the ink of every example and query. Strokes and edges are rounded to bytes,
and the images are compressed. `PackedCharacters.glyphs` unpacks the few that are being matched.
A saved classifier holds the same blocks, under the names of `Block`'s fields.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import Any, NamedTuple

import numpy as np

from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.glyphs import DX, DY, WEIGHT, Glyphs, node_labels
from vision_gm.classification.scoring.outline import trace_outline
from vision_gm.contours.characters.blank_cells import MAX_PAPER_NOISE
from vision_gm.contours.characters.ink import ScaledReading
from vision_gm.io.saved.classifiers import START_COLUMNS, deflate_ink, inflate_grey, inflate_ink

LAYOUT = 2
"""Raise this whenever outlines change, so that a stored classifier derives them again."""
BLOCK_SIZE = 512
"""The most characters in a block."""

# An edge's direction is kept as a step of this length along it, so that a warp can be applied.
_EDGE_STEP = 0.03
# What one unit of a packed byte stands for, in each column.
_STROKE_UNITS = np.array([1.8, 1.8, 1, 1], np.float32) / 127
_EDGE_UNITS = np.array([1.8, 1.8, _EDGE_STEP, _EDGE_STEP, 1], np.float32) / 127
_PER_CHARACTER_FIELDS = (
    "keys", "n_nodes", "shapes", "boxes", "image_shapes", "crossings", "noises",
)  # fmt: skip


class Block(NamedTuple):
    """Up to `BLOCK_SIZE` packed characters.

    The first seven arrays have a row for each character. The last four are concatenated over the
    characters: character k has ``strokes[stroke_starts[k] : stroke_starts[k + 1]]``, and so on.
    """

    keys: np.ndarray  # a hash of the ink
    n_nodes: np.ndarray
    shapes: np.ndarray  # (height, width) of the ink image
    # The ink's left, top, width and height, as fractions of its original image. They are NaN where
    # an earlier release did not keep them.
    boxes: np.ndarray
    image_shapes: np.ndarray  # (height, width) of the original image
    crossings: np.ndarray  # the strokes that a row or column of pixels meets (80th percentile)
    noises: np.ndarray  # the paper's noise, as a fraction of its brightness
    stroke_starts: np.ndarray
    edge_starts: np.ndarray
    ink_starts: np.ndarray
    grey_starts: np.ndarray
    strokes: np.ndarray  # rows of (x, y, cos 2t, sin 2t) for the direction t, rounded to bytes
    edges: np.ndarray
    inks: np.ndarray  # the ink images, each deflated on its own
    greys: np.ndarray  # the deflated grey scans; empty where an earlier release did not keep them

    def strokes_of(self, k: int) -> np.ndarray:
        """Return the stroke points of the block's character `k`, still rounded to bytes."""
        return self.strokes[self.stroke_starts[k] : self.stroke_starts[k + 1]]

    def edges_of(self, k: int) -> np.ndarray:
        """Return the edge points of the block's character `k`, still rounded to bytes."""
        return self.edges[self.edge_starts[k] : self.edge_starts[k + 1]]

    def deflated_ink_of(self, k: int) -> np.ndarray:
        """Return the compressed bytes of the ink image of the block's character `k`."""
        return self.inks[self.ink_starts[k] : self.ink_starts[k + 1]]

    def deflated_grey_of(self, k: int) -> np.ndarray:
        """Return the compressed bytes of the grey scan of the block's character `k`, if any."""
        return self.greys[self.grey_starts[k] : self.grey_starts[k + 1]]

    def subset(self, indices: np.ndarray) -> "Block":
        """Return a new block with only the characters at these indices within this block."""
        strokes = [self.strokes_of(k) for k in indices]
        edges = [self.edges_of(k) for k in indices]
        inks = [self.deflated_ink_of(k) for k in indices]
        greys = [self.deflated_grey_of(k) for k in indices]
        return Block(
            **{name: getattr(self, name)[indices] for name in _PER_CHARACTER_FIELDS},
            stroke_starts=_start_offsets(strokes),
            edge_starts=_start_offsets(edges),
            ink_starts=_start_offsets(inks),
            grey_starts=_start_offsets(greys),
            strokes=np.concatenate(strokes),
            edges=np.concatenate(edges),
            inks=np.concatenate(inks),
            greys=np.concatenate(greys),
        )

    def require_consistent(self, options: ScoreOptions) -> None:
        """Raise `ValueError` if the arrays' shapes, types, offsets or node counts are inconsistent.

        A block that was read from a file needs this check, since the kernels check no bounds.
        """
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
        for name, array in self._asdict().items():
            if (array.shape, array.dtype) != expected[name]:
                raise ValueError("its arrays do not fit together")
        starts = np.array([getattr(self, name) for name in START_COLUMNS])
        bad_starts = starts[:, 0].any() or starts.min() < 0 or np.diff(starts).min() < 0
        max_nodes = np.minimum(np.diff(self.stroke_starts), options.n_nodes)
        nodes_fit = (self.n_nodes > 0) & (self.n_nodes <= max_nodes)
        if bad_starts or not nodes_fit.all():
            raise ValueError("its samples overlap")


def split_into_blocks(items: Iterable[Any]) -> Iterator[list[Any]]:
    """Yield the items in lists of `BLOCK_SIZE`, of which the last may be shorter."""
    remaining = iter(items)
    while group := list(islice(remaining, BLOCK_SIZE)):
        yield group


def _pack_block(readings: Sequence[ScaledReading], n_nodes: int) -> Block:
    """Trace each ink image's strokes, edges and graph of up to `n_nodes`, and pack one block.

    The points are rounded to bytes, and the ink images and grey scans are compressed. The graph's
    links are not kept.
    """
    outlines = [
        trace_outline(reading.pixels, n_nodes, reading.noise > MAX_PAPER_NOISE)
        for reading in readings
    ]
    strokes = [each.stroke_rows() for each in outlines]
    edges = [each.edges for each in outlines]
    for rows in edges:
        rows[:, [DX, DY]] *= _EDGE_STEP
        rows[:, WEIGHT] /= rows[:, WEIGHT].max() or 1
    deflated_inks = [deflate_ink(reading.pixels) for reading in readings]
    deflated_greys = [
        b"" if reading.grey is None else deflate_ink(reading.grey) for reading in readings
    ]
    return Block(
        keys=np.array([each.key for each in outlines], np.int64),
        n_nodes=np.array([len(each.nodes) for each in outlines], np.int64),
        shapes=np.array([reading.pixels.shape for reading in readings], np.int64),
        boxes=np.array([reading.box for reading in readings], np.float32),
        image_shapes=np.array([reading.image_shape for reading in readings], np.int64),
        crossings=np.array([reading.crossings for reading in readings], np.float32),
        noises=np.array([reading.noise for reading in readings], np.float32),
        stroke_starts=_start_offsets(strokes),
        edge_starts=_start_offsets(edges),
        ink_starts=_start_offsets(deflated_inks),
        grey_starts=_start_offsets(deflated_greys),
        strokes=_round_to_int8(np.concatenate(strokes) / _STROKE_UNITS),
        edges=_round_to_int8(np.concatenate(edges) / _EDGE_UNITS),
        inks=np.frombuffer(b"".join(deflated_inks), np.uint8),
        greys=np.frombuffer(b"".join(deflated_greys), np.uint8),
    )


def _start_offsets(parts: Sequence[Any]) -> np.ndarray:
    """Return the index at which each part starts once all are concatenated, and then the total."""
    return np.fromiter(accumulate(map(len, parts), initial=0), np.int64, len(parts) + 1)


def _round_to_int8(values: np.ndarray) -> np.ndarray:
    """Round values to the nearest integer, and clip them to int8 from -127 to 127."""
    return np.rint(values).clip(-127, 127).astype(np.int8)


class PackedCharacters:
    """A sequence of examples or queries, held in blocks and indexed from 0 across all of them.

    The blocks are never concatenated, which would take the memory twice.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        """Join blocks of packed characters into one sequence, which is indexed across them all."""
        self.blocks = list(blocks)
        self._block_starts = _start_offsets([block.keys for block in self.blocks])

    @classmethod
    def pack(cls, readings: Iterable[ScaledReading], options: ScoreOptions) -> "PackedCharacters":
        """Trace the strokes, edges and graph of each ink image, and pack them a block at a time."""
        return cls([_pack_block(group, options.n_nodes) for group in split_into_blocks(readings)])

    def __len__(self) -> int:
        """Return the number of characters in all the blocks."""
        return int(self._block_starts[-1])

    def _locate(self, indices: np.ndarray) -> list[tuple[Block, int]]:
        """Return for each character index its block, and its index within that block."""
        blocks = np.searchsorted(self._block_starts, indices, side="right") - 1
        within = (indices - self._block_starts[blocks]).tolist()
        return [(self.blocks[b], k) for b, k in zip(blocks.tolist(), within, strict=True)]

    def gather(self, field: str) -> np.ndarray:
        """Return a per-character field of `Block`, such as "boxes", concatenated for all blocks."""
        return np.concatenate([getattr(block, field) for block in self.blocks])

    def aspect_ratios(self) -> np.ndarray:
        """Return the width of each character's ink divided by its height."""
        heights, widths = self.gather("shapes").T
        return widths / heights

    def keep_only(self, indices: np.ndarray) -> None:
        """Drop all characters but those at these ascending indices, in place, a block at a time."""
        by_block = np.split(indices, np.searchsorted(indices, self._block_starts[1:-1]))
        for k, kept in enumerate(by_block):
            if 0 < len(kept) < len(self.blocks[k].keys):
                self.blocks[k] = self.blocks[k].subset(kept - self._block_starts[k])
        self.blocks = [
            block for block, kept in zip(self.blocks, by_block, strict=True) if len(kept)
        ]
        self._block_starts = _start_offsets([block.keys for block in self.blocks])

    def subset(self, indices: np.ndarray) -> "PackedCharacters":
        """Return a new sequence of only the characters at these ascending indices."""
        subset = PackedCharacters(self.blocks)
        subset.keep_only(indices)
        return subset

    def ink(self, index: int) -> np.ndarray:
        """Return a character's cropped and scaled ink image, as uint8 with 0 for paper."""
        [(block, k)] = self._locate(np.array([index]))
        return inflate_ink(block.deflated_ink_of(k), block.shapes[k])

    def grey_scan(self, index: int) -> np.ndarray | None:
        """Return the small grey scan around a character, or None if none was kept."""
        [(block, k)] = self._locate(np.array([index]))
        return inflate_grey(block.deflated_grey_of(k))

    def all_have_grey_scans(self) -> bool:
        """Return whether every character has its small grey scan stored, as well as its ink."""
        return all(np.diff(block.grey_starts).all() for block in self.blocks)

    def glyphs(self, options: ScoreOptions, indices: np.ndarray | None = None) -> Glyphs:
        """Unpack the strokes, nodes and edges of the characters at `indices`, or all, to match.

        Each node's label, a shape context of the kind that the metric in `options` needs, is
        computed anew at every call.
        """
        locations = self._locate(np.arange(len(self)) if indices is None else indices)
        strokes = [block.strokes_of(k) for block, k in locations]
        node_counts = [block.n_nodes[k] for block, k in locations]
        nodes = [rows[:count] for rows, count in zip(strokes, node_counts, strict=True)]
        edges = [block.edges_of(k) for block, k in locations]
        stroke_starts, node_starts = _start_offsets(strokes), _start_offsets(nodes)
        stroke_points = np.concatenate(strokes) * _STROKE_UNITS
        return Glyphs(
            keys=np.array([block.keys[k] for block, k in locations]),
            stroke_starts=stroke_starts,
            node_starts=node_starts,
            edge_starts=_start_offsets(edges),
            strokes=stroke_points,
            nodes=np.concatenate(nodes) * _STROKE_UNITS,
            labels=node_labels(stroke_points, stroke_starts, node_starts, options),
            edges=np.concatenate(edges) * _EDGE_UNITS,
        )
