"""`pairwise_scores`: how unlike each two characters are, once their graphs are matched.

contours, nodes, labels          glyphs.py
graphs, label costs, matching    assignments.py
spline, and what still differs   deformation.py
k-NN                             library.py finds the neighbours, and voting.py weighs them
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vision_gm.classification.assignments import Setup, match_pairs, problems
from vision_gm.classification.deformation import warp_scores
from vision_gm.classification.glyphs import Glyphs, describe, read_ink
from vision_gm.classification.settings import DEFAULTS, MAPPING, WARPING, Options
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

    Examples
    --------
    >>> bar = np.pad(np.ones((3, 20)), 9)
    >>> scores = pairwise_scores([bar, bar.T], [bar[:, :-12]])
    >>> bool(scores[0, 0] < scores[1, 0])
    True
    """
    options, n_jobs = Options(method, alpha, metric, adjacency, radius, n_nodes), as_jobs(n_jobs)
    left = describe(read_inks(images, "images"), options)
    right = None if others is None else describe(read_inks(others, "others"), options)
    return score_matrix(left, right, options, n_jobs)


def read_inks(images: Sequence[ImageLike] | np.ndarray, name: str) -> list[np.ndarray]:
    return [
        read_ink(image, name_of(image, name, k))
        for k, image in enumerate(as_characters(images, name))
    ]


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
        some = np.ascontiguousarray(pairs[start : start + _PAIRS_A_CALL])
        assignments = match_pairs(left, right, some, options)
        if options.metric == "warp":
            return warp_scores(left, right, some, assignments, field_basis(), WARPING, MAPPING)
        return _objectives(left, right, some, assignments, Setup.of(options))

    with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
        scores = np.concatenate([[], *pool.map(score, range(0, len(pairs), _PAIRS_A_CALL))])
    # A heuristic solver may miss the identity, which is the optimum for two copies of one image.
    return scores * (left.keys[pairs[:, 0]] != right.keys[pairs[:, 1]])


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
