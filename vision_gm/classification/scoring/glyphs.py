"""Hold characters' graphs and edges as the flat arrays that the scoring kernels take.

`PackedCharacters.glyphs` unpacks characters into this form just before they are matched. A glyph
holds the nodes of a `Graph` and their labels, but no links: node_matching.py links the nodes as
`Graph.weights` does, anew for each pair, which is quicker than fetching stored links.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.classification.parameters import ScoreOptions
from vision_gm.compiled import kernel
from vision_gm.graphs.graph import CHARACTER_BINS
from vision_gm.graphs.shape_context import Bins, classic_bins, context_histograms

X, Y, COSINE, SINE = range(4)
"""The columns of strokes and nodes. The angle is twice the stroke's, which has no front or back."""
DX, DY, WEIGHT = 2, 3, 4
"""The columns of edges, after X and Y. (DX, DY) is a short step along the edge."""


class Glyph(NamedTuple):
    """One character in its normalised frame, ready to be matched."""

    key: int  # a hash of the ink
    strokes: np.ndarray  # (points, 4): points along the centre lines, starting with the nodes
    nodes: np.ndarray  # (nodes, 4)
    labels: np.ndarray  # (nodes, bins): each node's shape context
    edges: np.ndarray  # (points, 5): points along the boundary of the ink


class Glyphs(NamedTuple):
    """Many glyphs with their arrays concatenated.

    Glyph k has the rows from ``stroke_starts[k]`` up to ``stroke_starts[k + 1]`` of `strokes`.
    `node_starts` indexes `nodes` and `labels` in that way, and `edge_starts` indexes `edges`.
    """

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
    """Return character `k`'s hash key, strokes, nodes, node labels and edges, without copying."""
    first_node, end_node = glyphs.node_starts[k], glyphs.node_starts[k + 1]
    return Glyph(
        glyphs.keys[k],
        glyphs.strokes[glyphs.stroke_starts[k] : glyphs.stroke_starts[k + 1]],
        glyphs.nodes[first_node:end_node],
        glyphs.labels[first_node:end_node],
        glyphs.edges[glyphs.edge_starts[k] : glyphs.edge_starts[k + 1]],
    )


@kernel
def ordered_pair(left: Glyphs, right: Glyphs, pair: np.ndarray) -> tuple[Glyph, Glyph]:
    """Return the two glyphs that `pair` names, with the one of the lower hash key first.

    `pair` is (index in `left`, index in `right`). This fixed order makes every score symmetric.
    """
    a, b = glyph_at(left, pair[0]), glyph_at(right, pair[1])
    return (a, b) if a.key <= b.key else (b, a)


def node_labels(
    strokes: np.ndarray, stroke_starts: np.ndarray, node_starts: np.ndarray, options: ScoreOptions
) -> np.ndarray:
    """Return a shape context for each node of many glyphs, as an array of (nodes, bins).

    The arrays are laid out as in `Glyphs`, and a glyph's nodes are its first stroke points.
    For the metric "warp", a label is the square root of a histogram of all the stroke points by
    position and direction. For "objective", it is the classic histogram of the nodes' positions.
    """
    points = strokes[:, :COSINE].astype(float)
    upright = np.zeros(options.n_nodes)
    if options.metric == "warp":
        angles = np.arctan2(strokes[:, SINE], strokes[:, COSINE], dtype=float) / 2
        bins = CHARACTER_BINS
        contexts = _directed_contexts(points, angles, stroke_starts, node_starts, upright, bins)
        return np.sqrt(contexts)
    labels = []
    for first, count in zip(stroke_starts[:-1], np.diff(node_starts), strict=True):
        nodes = points[first : first + count]
        labels.append(context_histograms(nodes, upright, nodes, upright, classic_bins(nodes)))
    return np.concatenate(labels)


@kernel
def _directed_contexts(
    points: np.ndarray,
    angles: np.ndarray,
    stroke_starts: np.ndarray,
    node_starts: np.ndarray,
    upright: np.ndarray,
    bins: Bins,
) -> np.ndarray:
    """Return each node's histogram of its own glyph's stroke points, by position and direction.

    `points` and `angles` (in radians) describe the strokes of many glyphs, laid out as in `Glyphs`.
    `upright` holds zeros, so that no histogram is rotated. One call does all the glyphs, since
    each call would wait for the GIL.
    """
    out = np.empty((node_starts[-1], bins.rings * bins.sectors * bins.directions), np.float32)
    for k in range(len(node_starts) - 1):
        first, end = stroke_starts[k], stroke_starts[k + 1]
        row = node_starts[k]
        nodes = points[first : first + node_starts[k + 1] - row]
        contexts = context_histograms(nodes, upright, points[first:end], angles[first:end], bins)
        for i in range(len(contexts)):
            for j in range(contexts.shape[1]):
                out[row + i, j] = contexts[i, j]
    return out
