"""The nodes' labels: shape contexts, ours with stroke directions or the paper's classic ones."""

import numpy as np

from vision_gm.classification.scoring.glyphs import COSINE, SINE
from vision_gm.classification.scoring.settings import Options
from vision_gm.compiled import kernel
from vision_gm.graphs.graph import CHARACTER_BINS
from vision_gm.graphs.shape_context import Bins, classic_bins, context_histograms


def node_labels(
    strokes: np.ndarray, stroke_starts: np.ndarray, node_starts: np.ndarray, options: Options
) -> np.ndarray:
    """Of many glyphs end to end, whose nodes are the first points of their strokes."""
    points, upright = strokes[:, :COSINE].astype(float), np.zeros(options.n_nodes)
    if options.metric == "warp":
        angles = np.arctan2(strokes[:, SINE], strokes[:, COSINE], dtype=float) / 2
        bins = CHARACTER_BINS
        return np.sqrt(_contexts(points, angles, stroke_starts, node_starts, upright, bins))
    spans = zip(stroke_starts[:-1], np.diff(node_starts), strict=True)
    every = (points[first : first + count] for first, count in spans)
    return np.concatenate(
        [context_histograms(p, upright, p, upright, classic_bins(p)) for p in every]
    )


@kernel
def _contexts(
    points: np.ndarray,
    angles: np.ndarray,
    stroke_starts: np.ndarray,
    node_starts: np.ndarray,
    upright: np.ndarray,
    bins: Bins,
) -> np.ndarray:
    """Of all glyphs in one call, since each call would wait for the GIL."""
    out = np.empty((node_starts[-1], bins.rings * bins.sectors * bins.directions), np.float32)
    for k in range(len(node_starts) - 1):
        first, last, row = stroke_starts[k], stroke_starts[k + 1], node_starts[k]
        nodes = points[first : first + node_starts[k + 1] - row]
        found = context_histograms(nodes, upright, points[first:last], angles[first:last], bins)
        for i in range(len(found)):
            for j in range(found.shape[1]):
                out[row + i, j] = found[i, j]
    return out
