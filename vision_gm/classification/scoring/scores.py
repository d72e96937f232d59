"""Score pairs of glyphs: match their nodes, and measure the result by the chosen metric.

`pairwise_scores` and cross-validation call `score_matrix`. The neighbour search calls
`match_and_score` on the few pairs that it needs.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.glyphs import Glyphs
from vision_gm.classification.scoring.node_matching import (
    KernelOptions,
    build_matching_problems,
    match_pairs,
)
from vision_gm.classification.scoring.warp_score import (
    COARSE_MAP,
    FINE_MAP,
    SPLINE_SETTINGS,
    warp_scores,
)
from vision_gm.compiled import kernel
from vision_gm.threads import single_threaded
from vision_gm.warping.halfway_spline import field_basis

_PAIRS_PER_TASK = 128  # pairs that a thread scores in one call
_PAIRS_PER_BLOCK = 1 << 18  # pairs whose indices are held in memory at a time


def score_matrix(
    left: Glyphs, right: Glyphs | None, options: ScoreOptions, n_jobs: int
) -> np.ndarray:
    """Return the score of each `left` glyph (rows) against each `right` glyph (columns).

    If `right` is None, `left` is scored against itself, and each pair is matched only once. A glyph
    is a character unpacked for matching. Lower scores are more alike.
    """
    other = left if right is None else right
    scores = np.zeros((len(left.keys), len(other.keys)))
    for start in range(0, scores.size, _PAIRS_PER_BLOCK):
        entries = np.arange(start, min(start + _PAIRS_PER_BLOCK, scores.size))
        pairs = np.column_stack(np.unravel_index(entries, scores.shape))
        if right is None:
            pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        scores[pairs[:, 0], pairs[:, 1]] = score_pairs(left, other, pairs, options, n_jobs)
    return scores + scores.T if right is None else scores


def score_pairs(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, options: ScoreOptions, n_jobs: int
) -> np.ndarray:
    """Return the score of each row of (index in `left`, index in `right`), on `n_jobs` threads.

    Each pair of characters is graph-matched under `options`. Lower scores are more alike.
    """

    def score_batch(start: int) -> np.ndarray:
        """Return the scores of one task's pairs, which begin at the row `start`."""
        scores, _ = match_and_score(left, right, pairs[start : start + _PAIRS_PER_TASK], options)
        return scores

    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        batches = pool.map(score_batch, range(0, len(pairs), _PAIRS_PER_TASK))
        return np.concatenate([[], *batches])  # The empty list serves where there are no pairs.


def match_and_score(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, options: ScoreOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Match each row of (index in `left`, index in `right`), and return (scores, differences).

    For the metric "warp", a row of `differences` is the left glyph's warped histograms of edge
    direction minus the right glyph's. For "objective", `differences` has no columns. Lower scores
    are more alike, and two copies of one image score 0.
    """
    pairs = np.ascontiguousarray(pairs)
    assignments = match_pairs(left, right, pairs, options)
    if options.metric == "warp":
        scores, differences = warp_scores(
            left, right, pairs, assignments, field_basis(), SPLINE_SETTINGS, FINE_MAP, COARSE_MAP
        )
    else:
        scores = _objective_scores(left, right, pairs, assignments, KernelOptions.of(options))
        differences = np.empty((len(pairs), 0))
    # A heuristic solver may miss the identity, which is the optimum for two copies of one image.
    identical = left.keys[pairs[:, 0]] == right.keys[pairs[:, 1]]
    scores[identical] = 0
    differences[identical] = 0
    return scores, differences


@kernel
def _objective_scores(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, assignments: np.ndarray, options: KernelOptions
) -> np.ndarray:
    """Return the graph-matching objective of each pair under its assignment.

    It is (1 - alpha) times the squared difference of the links, plus alpha times the label costs,
    as `match` reports it. But a node without a partner pays the highest label cost, which is 1.
    """
    scores = np.empty(len(pairs))
    for k in range(len(pairs)):
        a_stack, b_stack, costs = build_matching_problems(left, right, pairs[k : k + 1], options)
        a, b, cost = a_stack[0], b_stack[0], costs[0]
        link_term = np.dot(a.ravel(), a.ravel()) + np.dot(b.ravel(), b.ravel())
        label_term = options.alpha * abs(len(a) - len(b))
        partner = assignments[k]
        for i in range(len(a)):
            if partner[i] >= 0:
                label_term += options.alpha * cost[i, partner[i]]
                for other in range(len(a)):
                    if partner[other] >= 0:
                        link_term -= 2 * a[i, other] * b[partner[i], partner[other]]
        scores[k] = (1 - options.alpha) * max(link_term, 0.0) + label_term
    return scores
