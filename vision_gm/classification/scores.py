"""`pairwise_scores`: how unlike each two characters are, once their graphs are matched.

contours, nodes, labels          glyphs.py, packed by shelf.py
graphs, label costs, matching    assignments.py
spline, and what still differs   deformation.py
k-NN                             first_stage.py proposes, library.py matches, voting.py weighs
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from vision_gm.classification.assignments import Setup, match_pairs, problems
from vision_gm.classification.deformation import warped_differences
from vision_gm.classification.glyphs import Glyphs
from vision_gm.classification.intake import take_in
from vision_gm.classification.settings import DEFAULTS, MAPPING, STIFF_MAPPING, WARPING, Options
from vision_gm.classification.shelf import Shelf
from vision_gm.compiled import kernel
from vision_gm.io.characters.flat import as_characters
from vision_gm.io.images.read import ImageLike, name_of
from vision_gm.threads import as_jobs, single_threaded
from vision_gm.warping.field import field_basis

_PAIRS_A_CALL = 128
_PAIRS_A_BLOCK = 1 << 18


def pairwise_scores(
    images: Sequence[ImageLike] | np.ndarray,
    others: Sequence[ImageLike] | np.ndarray | None = None,
    *,
    method: str = DEFAULTS.method,
    alpha: float = DEFAULTS.alpha,
    metric: str = DEFAULTS.metric,
    adjacency: str = DEFAULTS.adjacency,
    radius: float = DEFAULTS.radius,
    n_nodes: int = DEFAULTS.n_nodes,
    n_jobs: int | None = -1,
    remove_lines: bool = DEFAULTS.remove_lines,
) -> np.ndarray:
    """Score every image against every other. Lower is more alike, and 0 is identical.

    Parameters
    ----------
    images, others : lists of paths or arrays of any size, or stacked arrays
        One handwritten character each. Without `others`, `images` are scored against themselves.
    method : str
        A solver of `match`.
    alpha : float in [0, 1]
        The weight of the labels against the links.
    metric : {"warp", "objective"}
        "warp" is what still differs once a spline through the matches has aligned the strokes.
        "objective" is the PATH paper's score: the objective, with classic shape contexts.
    adjacency : {"exp", "binary"}
        Links weigh ``exp(-2 d / radius)``, or 1.
    radius : float
        The longest link, where the character is about 2 across.
    n_nodes : int
        Nodes for each character.
    n_jobs : int
        Threads; -1 is one for each core.
    remove_lines : bool
        Whether printed boxes, ruled lines and guide crosses are taken out of each image first.

    Examples
    --------
    >>> bar = np.pad(np.ones((3, 20)), 9)
    >>> scores = pairwise_scores([bar, bar.T], [bar[:, :-12]])
    >>> bool(scores[0, 0] < scores[1, 0])
    True
    """
    options = Options(method, alpha, metric, adjacency, radius, n_nodes, remove_lines)
    n_jobs = as_jobs(n_jobs)
    left = shelved(images, "images", options, n_jobs).glyphs(options)
    right = None if others is None else shelved(others, "others", options, n_jobs).glyphs(options)
    return score_matrix(left, right, options, n_jobs)


def shelved(images: Any, name: str, options: Options, n_jobs: int = 1) -> Shelf:
    listed = enumerate(as_characters(images, name))
    return take_in(((x, name_of(x, name, k)) for k, x in listed), options, n_jobs).complete()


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
            _objectives(left, right, pairs, assignments, Setup.of(options)),
            np.empty((len(pairs), 0)),
        )
    # A heuristic solver may miss the identity, which is the optimum for two copies of one image.
    for part in found:
        part[left.keys[pairs[:, 0]] == right.keys[pairs[:, 1]]] = 0
    return found


@kernel
def _objectives(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, assignments: np.ndarray, setup: Setup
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
