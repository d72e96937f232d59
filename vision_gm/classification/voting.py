"""From a query's nearest neighbours to a share of the vote for each class.

Kriging weights come from the scores among the neighbours as well as those to the query. Neighbours
that resemble each other share their weight, and what two classes have in common, such as a radical,
cancels. So one k serves a single sample a class and hundreds.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

WEIGHTS = ("kriging", "uniform")
Between = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The scores between the training samples of two index arrays."""

_CONTENDER = 1.6  # a class takes part if its best score is within this factor of the best of all
_POWER = 0.7  # of the scores, which makes them nearly squared distances
_SHARPNESS = 0.6  # likeness is exp(-this * that power / its mean over the neighbours)
_RIDGE = 0.04
_DECISIVENESS = 5.0  # of the softmax that turns the classes' merits into shares
_TIE_BREAK = 1e-9  # for the nearest neighbour's class


def vote(
    scores: np.ndarray, neighbours: np.ndarray, classes: np.ndarray, between: Between | None
) -> np.ndarray:
    """Rows that sum to 1. Without `between`, all neighbours weigh the same.

    `scores` and `neighbours` have a row for each query, nearest first. `classes` numbers the class
    of every training sample from 0.
    """
    theirs, rows = classes[neighbours], np.arange(len(scores))[:, None]
    shares = np.zeros((len(scores), classes.max() + 1))
    if between is None:
        np.add.at(shares, (rows, theirs), 1)
        shares[rows, theirs[:, :1]] += _TIE_BREAK
        return shares / shares.sum(axis=1, keepdims=True)
    best = np.full(shares.shape, np.inf)
    np.minimum.at(best, (rows, theirs), scores + 1e-12)
    active = best[rows, theirs] <= _CONTENDER * best[rows, theirs[:, :1]]
    contested = (active & (theirs != theirs[:, :1])).any(axis=1)
    weights = active / active.sum(axis=1, keepdims=True)
    if contested.any():
        weights[contested] = _kriging(
            scores[contested], neighbours[contested], active[contested], between
        )
    np.add.at(shares, (rows, theirs), weights)
    # A rare way of writing has one near sample at most, so the best score counts on its own too.
    return softmax(_DECISIVENESS * (shares - np.log(best)), axis=1)


def _kriging(
    scores: np.ndarray, neighbours: np.ndarray, active: np.ndarray, between: Between
) -> np.ndarray:
    both = active[:, :, None] & active[:, None, :]
    query, i, j = np.nonzero(np.triu(both, 1))
    among = np.zeros(both.shape)
    among[query, i, j] = among[query, j, i] = between(neighbours[query, i], neighbours[query, j])
    reach = (scores**_POWER).mean(axis=1, where=active, keepdims=True) / _SHARPNESS + 1e-12
    # The added 1 is a constant term, which draws the weights' sum towards 1.
    to_query = (np.exp(-(scores**_POWER) / reach) + 1) * active
    values, vectors = np.linalg.eigh((np.exp(-(among**_POWER) / reach[..., None]) + 1) * both)
    # Scores are no true metric, so some eigenvalues can be negative.
    amounts = np.einsum("qik,qi->qk", vectors, to_query) / (np.abs(values) + _RIDGE)
    return np.einsum("qik,qk->qi", vectors, amounts)
