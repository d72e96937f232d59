"""Characters' graphs and edges, as the arrays that the kernels take.

A glyph holds the nodes of a `Graph` and the square roots of its labels. matching.py links the nodes
as `Graph.weights` does, for each pair anew, which is quicker than to fetch the links.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel

X, Y, COSINE, SINE = range(4)
"""The columns of strokes and nodes. The angle is twice the stroke's, which has no front or back."""
DX, DY, WEIGHT = 2, 3, 4
"""The columns of edges, after X and Y."""


class Glyph(NamedTuple):
    key: int  # a hash of the ink
    strokes: np.ndarray
    nodes: np.ndarray
    labels: np.ndarray  # a row for each node
    edges: np.ndarray


class Glyphs(NamedTuple):
    """Many glyphs end to end, with the row at which each one's parts start."""

    keys: np.ndarray
    stroke_starts: np.ndarray
    node_starts: np.ndarray
    edge_starts: np.ndarray
    strokes: np.ndarray
    nodes: np.ndarray
    labels: np.ndarray
    edges: np.ndarray


@kernel
def glyph_at(glyphs: Glyphs, k: int) -> Glyph:
    first_node, end_node = glyphs.node_starts[k], glyphs.node_starts[k + 1]
    return Glyph(
        glyphs.keys[k],
        glyphs.strokes[glyphs.stroke_starts[k] : glyphs.stroke_starts[k + 1]],
        glyphs.nodes[first_node:end_node],
        glyphs.labels[first_node:end_node],
        glyphs.edges[glyphs.edge_starts[k] : glyphs.edge_starts[k + 1]],
    )


@kernel
def ordered(left: Glyphs, right: Glyphs, pair: np.ndarray) -> tuple[Glyph, Glyph]:
    """The pair's glyphs in an order of their own, which makes every score symmetric."""
    a, b = glyph_at(left, pair[0]), glyph_at(right, pair[1])
    return (a, b) if a.key <= b.key else (b, a)
