"""Turn the scores of a query's matched neighbours into a class score for each of their classes.

A class is near if its best example is. The scores between the neighbours count too: kriging
(Gaussian-process regression) weights let near copies share a vote, and let what two classes have in
common, such as a radical, cancel. So one k serves a single example a class and hundreds.
The search and the cross-validation both call `vote`.
"""

import numpy as np

_KRIGING_WEIGHT = 1.5  # weight of a class's summed kriging weights, relative to its best log score
_TIE_BREAK = 1e-9  # bonus for the nearest neighbour's class in a plain vote

# The kriging kernel is exp(-sharpness * score**power / mean of score**power over the nearest).
_KERNEL_SHARPNESS = 0.6
_KERNEL_POWER = 0.85
_NEIGHBOURS_FOR_SCALE = 10
_RIDGE = 0.04


def vote(scores: np.ndarray, mutual_scores: np.ndarray | None, classes: np.ndarray) -> np.ndarray:
    """Return for each neighbour the class score of its class. The highest is the prediction.

    `scores`, `classes` and the result have the shape (queries, k), with the nearest neighbour
    first. `mutual_scores` holds the scores between each query's neighbours, as (queries, k, k). If
    it is None, the vote is plain, and a class score is the class's fraction of the neighbours, with
    ties going to the nearest one's class. Otherwise it is a multiple of the class's summed kriging
    weights, less the log of its best score. Kriging weights are those of a Gaussian-process
    regression, under which near copies share one vote.
    """
    same_class = classes[:, :, None] == classes[:, None]
    if mutual_scores is None:
        return same_class.mean(axis=2) + _TIE_BREAK * same_class[:, 0]
    # An identical image scores 0, which has no logarithm.
    scores = scores + 1e-6 * scores.mean(axis=1, keepdims=True) + 1e-12
    best_of_class = np.where(same_class, scores[:, None], np.inf).min(axis=2)
    weight_of_class = (same_class @ _kriging_weights(scores, mutual_scores)[..., None])[..., 0]
    return _KRIGING_WEIGHT * weight_of_class - np.log(best_of_class)


def _kriging_weights(scores: np.ndarray, mutual_scores: np.ndarray) -> np.ndarray:
    """Return the (queries, k) kriging weights that best rebuild each query from its neighbours.

    `scores` are between a query and its k neighbours, and `mutual_scores` between the neighbours.
    Both are dissimilarities, which an exponential kernel turns into the terms of a ridge
    regression.
    """
    nearest = scores[:, :_NEIGHBOURS_FOR_SCALE]
    scale = (nearest**_KERNEL_POWER).mean(axis=1, keepdims=True) / _KERNEL_SHARPNESS
    # The added 1 is a constant term, which draws the weights' sum towards 1.
    systems = np.exp(-(mutual_scores**_KERNEL_POWER) / scale[..., None]) + 1
    systems += _RIDGE * np.eye(scores.shape[1])
    right_sides = np.exp(-(scores**_KERNEL_POWER) / scale) + 1
    return _solve_robustly(systems, right_sides)


def _solve_robustly(systems: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """Solve a stack of symmetric linear systems that may not be positive definite.

    Scores are no true metric, so an eigenvalue can be too small or negative. If any is, each
    eigenvalue is replaced by its magnitude, or by the ridge if that is larger.
    """
    try:
        np.linalg.cholesky(systems - _RIDGE / 2 * np.eye(right_sides.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(systems)
        projections = np.einsum("qik,qi->qk", vectors, right_sides)
        coefficients = projections / np.maximum(np.abs(values), _RIDGE)
        return np.einsum("qik,qk->qi", vectors, coefficients)
    return np.linalg.solve(systems, right_sides[..., None])[..., 0]


def best_by_class(codes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct class codes, and the highest value of each, with the highest first."""
    order = np.argsort(-values, kind="stable")
    _, first_of_class = np.unique(codes[order], return_index=True)
    best = order[np.sort(first_of_class)]
    return codes[best], values[best]
