"""From a query's matched neighbours to a merit for each of their classes.

A class is near if its best example is. The scores among the neighbours count too: kriging weights
let near copies share a vote and what two classes have in common, such as a radical, cancel. So one
k serves a single sample a class and hundreds.
"""

import numpy as np

from vision_gm.classification.neighbours.settings import VOTING

_TIE_BREAK = 1e-9  # for the nearest neighbour's class


def merits(scores: np.ndarray, among: np.ndarray | None, classes: np.ndarray) -> np.ndarray:
    """For each neighbour, the merit of its class. The class with the highest is the prediction.

    `scores` and `classes` have a row for each query, nearest first, and `among` the matrix of
    scores between its neighbours. Without that, a merit is the class's share of the neighbours.
    """
    same = classes[:, :, None] == classes[:, None]
    if among is None:
        return same.mean(axis=2) + _TIE_BREAK * same[:, 0]
    scores = scores + 1e-6 * scores.mean(axis=1, keepdims=True) + 1e-12
    best = np.where(same, scores[:, None], np.inf).min(axis=2)
    share = (same @ _kriging(scores, among)[..., None])[..., 0]
    return VOTING.share * share - np.log(best)


def _kriging(scores: np.ndarray, among: np.ndarray) -> np.ndarray:
    reach = (scores[:, :10] ** VOTING.power).mean(axis=1, keepdims=True) / VOTING.sharpness
    # The added 1 is a constant term, which draws the weights' sum towards 1.
    system = np.exp(-(among**VOTING.power) / reach[..., None]) + 1
    system += VOTING.ridge * np.eye(scores.shape[1])
    return _solved(system, np.exp(-(scores**VOTING.power) / reach) + 1)


def _solved(systems: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Scores are no true metric, so an eigenvalue can be too small or negative."""
    try:
        np.linalg.cholesky(systems - VOTING.ridge / 2 * np.eye(sides.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(systems)
        amounts = np.einsum("qik,qi->qk", vectors, sides) / np.maximum(np.abs(values), VOTING.ridge)
        return np.einsum("qik,qk->qi", vectors, amounts)
    return np.linalg.solve(systems, sides[..., None])[..., 0]
