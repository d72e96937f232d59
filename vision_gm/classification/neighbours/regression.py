"""Kernel ridge regression from the examples' points to their classes, at a bounded cost for each.

Up to some thousands of examples it is exact. With more, examples of different classes see each
other only through a fixed number of centres, while those of one class keep their exact kernel. That
is the partially independent conditional approximation (Snelson and Ghahramani 2007). Centres alone
would not do, since among thousands of classes each would have less than one.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from vision_gm.classification.embedding.layer import sums_by, unit
from vision_gm.classification.neighbours.settings import REGRESSING


class Regression(NamedTuple):
    """A class's value is a weighted sum of a query's kernel with the centres and its examples."""

    centres: np.ndarray
    weights: np.ndarray  # a row for each class, and a column for each centre
    own_weights: np.ndarray  # of each example, for its own class alone

    @classmethod
    def fit(cls, points: np.ndarray, bounds: np.ndarray) -> "Regression":
        """The points come class after class, and `bounds` has the first row of each."""
        codes = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
        if len(points) > REGRESSING.exact_up_to:
            return _bounded(points, bounds, codes)
        targets = np.zeros((len(points), len(bounds) - 1), np.float32, order="F")
        targets[np.arange(len(points)), codes] = 1
        weights = _solved(_with_ridge(kernel_of(points @ points.T), REGRESSING.ridge), targets)
        return cls(points, weights.T, np.zeros(len(points), np.float32))

    def from_centres(self, point: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Their part of these classes' values."""
        weights = self.weights if len(classes) == len(self.weights) else self.weights[classes]
        return weights @ kernel_of(self.centres @ point)


def kernel_of(likeness: np.ndarray) -> np.ndarray:
    """The Gaussian kernel of unit vectors, from their dot products."""
    kernel = likeness - np.float32(1)
    kernel *= np.float32(REGRESSING.sharpness)
    return np.exp(kernel, out=kernel)


class _Block(NamedTuple):
    """Some examples of one class."""

    code: int
    rows: slice
    features: np.ndarray  # whose dot products are the kernel as the centres see it
    whitening: np.ndarray  # of the rest of the kernel, with the ridge


def _bounded(points: np.ndarray, bounds: np.ndarray, codes: np.ndarray) -> Regression:
    centres = _centres(points, codes)
    to_features = _whitening(_with_ridge(kernel_of(centres @ centres.T), REGRESSING.centre_ridge))

    # First the weights of the features, by generalised least squares.
    system = np.eye(len(centres))
    sides = np.zeros((len(bounds) - 1, len(centres)), np.float32)
    for blocks in _in_blocks(points, bounds, centres, to_features):
        whitened = [block.whitening @ block.features for block in blocks]
        for block, rows in zip(blocks, whitened, strict=True):
            sides[block.code] += block.whitening.sum(axis=1) @ rows
        stacked = np.concatenate(whitened)
        system += stacked.T @ stacked
    shared = np.ascontiguousarray(_solved(system, sides.T).T, np.float32)

    # Then each block explains what those leave of its own class. A class takes its blocks' mean.
    weights, own_weights = shared.copy(), np.empty(len(points), np.float32)
    for blocks in _in_blocks(points, bounds, centres, to_features):
        for code, rows, features, whitening in blocks:
            share = len(features) / (bounds[code + 1] - bounds[code])
            own_weights[rows] = share * whitening.T @ (whitening @ (1 - features @ shared[code]))
            weights[code] -= own_weights[rows] @ features
    return Regression(centres, weights @ to_features, own_weights)


def _centres(points: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The classes' means, and then examples."""
    rng, count = np.random.default_rng(0), REGRESSING.centres
    means = rng.permutation(unit(sums_by(codes, points, codes[-1] + 1)))
    return np.concatenate([means, points[rng.permutation(len(points))[:count]]])[:count]


def _in_blocks(
    points: np.ndarray, bounds: np.ndarray, centres: np.ndarray, to_features: np.ndarray
) -> Iterator[list[_Block]]:
    """A few thousand examples at a time. A large class is parted evenly."""
    parts = [
        np.linspace(low, high, -((low - high) // REGRESSING.block), endpoint=False, dtype=int)
        for low, high in pairwise(bounds)
    ]
    starts = np.concatenate([*parts, bounds[-1:]])
    batches = np.flatnonzero(np.diff(starts[:-1] // REGRESSING.exact_up_to, prepend=-1))
    for first, last in pairwise([*batches, len(starts) - 1]):
        offset, blocks = starts[first], []
        kernels = kernel_of(points[offset : starts[last]] @ centres.T)
        features = linalg.blas.strmm(1, to_features, kernels.T, lower=True, overwrite_b=True).T
        for low, high in pairwise(starts[first : last + 1]):
            own, seen = points[low:high], features[low - offset : high - offset]
            rest = _with_ridge(kernel_of(own @ own.T) - seen @ seen.T, REGRESSING.ridge)
            code = int(np.searchsorted(bounds, low, "right")) - 1
            blocks.append(_Block(code, slice(low, high), seen, _whitening(rest)))
        yield blocks


def _with_ridge(kernel: np.ndarray, ridge: float) -> np.ndarray:
    kernel.flat[:: len(kernel) + 1] += ridge
    return kernel


def _whitening(kernel: np.ndarray) -> np.ndarray:
    """The inverse of its lower Cholesky factor."""
    factor = linalg.cholesky(kernel, lower=True, check_finite=False)
    return linalg.lapack.strtri(factor, lower=True, overwrite_c=True)[0]


def _solved(system: np.ndarray, sides: np.ndarray) -> np.ndarray:
    factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, sides, overwrite_b=True, check_finite=False)
