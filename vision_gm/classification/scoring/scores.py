"""The scores of pairs of glyphs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vision_gm.classification.scoring.glyphs import Glyphs
from vision_gm.classification.scoring.matching import KernelOptions, match_pairs, problems
from vision_gm.classification.scoring.settings import (
    MAPPING,
    STIFF_MAPPING,
    WARPING,
    Options,
)
from vision_gm.classification.scoring.spline import warped_differences
from vision_gm.compiled import kernel
from vision_gm.threads import single_threaded
from vision_gm.warping.field import field_basis

_PAIRS_A_CALL = 128
_PAIRS_A_BLOCK = 1 << 18


def score_matrix(left: Glyphs, right: Glyphs | None, options: Options, n_jobs: int) -> np.ndarray:
    other = left if right is None else right
    scores = np.zeros((len(left.keys), len(other.keys)))
    for start in range(0, scores.size, _PAIRS_A_BLOCK):
        entries = np.arange(start, min(start + _PAIRS_A_BLOCK, scores.size))
        pairs = np.column_stack(np.unravel_index(entries, scores.shape))
        pairs = pairs[pairs[:, 0] < pairs[:, 1]] if right is None else pairs
        scores[pairs[:, 0], pairs[:, 1]] = score_pairs(left, other, pairs, options, n_jobs)
    return scores + scores.T if right is None else scores


def score_pairs(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, options: Options, n_jobs: int
) -> np.ndarray:
    """The scores of rows of (index in `left`, index in `right`)."""

    def score(start: int) -> np.ndarray:
        return compare(left, right, pairs[start : start + _PAIRS_A_CALL], options)[0]

    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        return np.concatenate([[], *pool.map(score, range(0, len(pairs), _PAIRS_A_CALL))])


def compare(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs' scores and, for the metric "warp", a row each of what still differs."""
    pairs = np.ascontiguousarray(pairs)
    assignments = match_pairs(left, right, pairs, options)
    if options.metric == "warp":
        found = warped_differences(
            left, right, pairs, assignments, field_basis(), WARPING, MAPPING, STIFF_MAPPING
        )
    else:
        found = (
            _objectives(left, right, pairs, assignments, KernelOptions.of(options)),
            np.empty((len(pairs), 0)),
        )
    # A heuristic solver may miss the identity, which is the optimum for two copies of one image.
    for part in found:
        part[left.keys[pairs[:, 0]] == right.keys[pairs[:, 1]]] = 0
    return found


@kernel
def _objectives(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, assignments: np.ndarray, setup: KernelOptions
) -> np.ndarray:
    """As `match` reports it, but a node without a partner pays the highest label cost, 1."""
    scores = np.empty(len(pairs))
    for k in range(len(pairs)):
        stacks = problems(left, right, pairs[k : k + 1], setup)
        a, b, cost = stacks[0][0], stacks[1][0], stacks[2][0]
        links = np.dot(a.ravel(), a.ravel()) + np.dot(b.ravel(), b.ravel())
        labels, partner = setup.alpha * abs(len(a) - len(b)), assignments[k]
        for i in range(len(a)):
            if partner[i] >= 0:
                labels += setup.alpha * cost[i, partner[i]]
                for other in range(len(a)):
                    if partner[other] >= 0:
                        links -= 2 * a[i, other] * b[partner[i], partner[other]]
        scores[k] = (1 - setup.alpha) * max(links, 0.0) + labels
    return scores
