"""Fit the first stage's kernel ridge regression, from the examples' points to their classes.

Up to some thousands of examples it is exact. With more, the cost for each example is bounded:
examples of different classes see each other only through a fixed number of centres, while those of
one class keep their exact kernel. That is the partially independent conditional approximation
(Snelson and Ghahramani 2007). Centres alone would not do, since among thousands of classes each
class would have less than one.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from vision_gm.classification.embedding.kernel_network import normalise_rows, sum_by_group

_KERNEL_SHARPNESS = 2.0  # the kernel is exp(this * (cosine - 1))
_RIDGE = 0.03
_MAX_EXACT_EXAMPLES = 4096  # This is also about the batch size of the approximation.
_N_CENTRES = 1536
_CENTRE_RIDGE = 0.002  # A ridge is needed because two centres may be alike.
_MAX_BLOCK_EXAMPLES = 256  # size of the groups within a class that keep their exact kernel


class Regression(NamedTuple):
    """A fitted regression. The field names are those of the arrays in a saved classifier.

    A class's value is a weighted sum of a query's kernel with the centres, and with the examples of
    that class. In an exact regression every example is a centre, and `own_weights` are 0.
    """

    centres: np.ndarray  # (centres, dimensions)
    weights: np.ndarray  # (classes, centres)
    own_weights: np.ndarray  # the weight of each example, for its own class alone

    @classmethod
    def fit(cls, points: np.ndarray, class_starts: np.ndarray) -> "Regression":
        """Fit the regression from unit vectors to one-hot classes, approximately if they are many.

        `points` are sorted by class. `class_starts` has each class's first row, and then the total.
        It is a kernel ridge regression, with a Gaussian kernel.
        """
        n_classes = len(class_starts) - 1
        codes = np.arange(n_classes).repeat(np.diff(class_starts))
        if len(points) > _MAX_EXACT_EXAMPLES:
            return _fit_approximately(points, class_starts, codes)
        targets = np.zeros((len(points), n_classes), np.float32, order="F")
        targets[np.arange(len(points)), codes] = 1
        system = _add_ridge(gaussian_kernel(points @ points.T), _RIDGE)
        weights = _solve_by_cholesky(system, targets)
        return cls(points, weights.T, np.zeros(len(points), np.float32))

    def centre_terms(self, point: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Return the part of each class's regression value that comes from the kernel's centres.

        `point` is the query's embedding, and `classes` holds ascending class codes. The caller adds
        the part that comes from each class's own examples.
        """
        weights = self.weights if len(classes) == len(self.weights) else self.weights[classes]
        return weights @ gaussian_kernel(self.centres @ point)


def gaussian_kernel(cosines: np.ndarray) -> np.ndarray:
    """Return the Gaussian kernel of unit vectors, given their dot products."""
    kernel = cosines - np.float32(1)
    kernel *= np.float32(_KERNEL_SHARPNESS)
    return np.exp(kernel, out=kernel)


class _ClassBlock(NamedTuple):
    """Consecutive examples of one class, which keep their exact kernel with each other."""

    code: int
    rows: slice  # the block's rows among all the points
    features: np.ndarray  # their dot products are the kernel as the centres approximate it
    whitening: np.ndarray  # the whitening matrix of the rest of the kernel, plus the ridge


def _fit_approximately(
    points: np.ndarray, class_starts: np.ndarray, codes: np.ndarray
) -> Regression:
    """Fit the regression through a fixed number of centres, with exact kernels within classes.

    `points` are sorted by class, `class_starts` has each class's first row, and `codes` has each
    point's class.
    """
    centres = _choose_centres(points, codes)
    centre_kernel = _add_ridge(gaussian_kernel(centres @ centres.T), _CENTRE_RIDGE)
    to_features = _whitening_matrix(centre_kernel)

    # First find the weights of the features, by generalised least squares.
    system = np.eye(len(centres))
    right_sides = np.zeros((len(class_starts) - 1, len(centres)), np.float32)
    for blocks in _batches_of_blocks(points, class_starts, centres, to_features):
        whitened = [block.whitening @ block.features for block in blocks]
        for block, rows in zip(blocks, whitened, strict=True):
            right_sides[block.code] += block.whitening.sum(axis=1) @ rows
        stacked = np.concatenate(whitened)
        system += stacked.T @ stacked
    feature_weights = np.ascontiguousarray(_solve_by_cholesky(system, right_sides.T).T, np.float32)

    # Then each block explains the residual of its own class. A class takes its blocks' mean.
    weights = feature_weights.copy()
    own_weights = np.empty(len(points), np.float32)
    for blocks in _batches_of_blocks(points, class_starts, centres, to_features):
        for code, rows, features, whitening in blocks:
            fraction = len(features) / (class_starts[code + 1] - class_starts[code])
            residuals = 1 - features @ feature_weights[code]
            own_weights[rows] = fraction * whitening.T @ (whitening @ residuals)
            weights[code] -= own_weights[rows] @ features
    return Regression(centres, weights @ to_features, own_weights)


def _choose_centres(points: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return a limited number of unit vectors as the centres of a kernel regression.

    The means of the classes in `codes` come first, and then a random choice of the `points`. With
    more classes than centres, only a random choice of the means is returned.
    """
    rng = np.random.default_rng(0)
    class_means = rng.permutation(normalise_rows(sum_by_group(codes, points, codes[-1] + 1)))
    examples = points[rng.permutation(len(points))[:_N_CENTRES]]
    return np.concatenate([class_means, examples])[:_N_CENTRES]


def _batches_of_blocks(
    points: np.ndarray, class_starts: np.ndarray, centres: np.ndarray, to_features: np.ndarray
) -> Iterator[list[_ClassBlock]]:
    """Split the points into blocks of one class, and yield a few thousand points' blocks at a time.

    A large class is split evenly into several blocks. `to_features` is the lower triangular matrix
    that turns a point's kernel with the `centres` into its features.
    """
    starts_by_class = []
    for start, end in pairwise(class_starts):
        n_blocks = math.ceil((end - start) / _MAX_BLOCK_EXAMPLES)
        starts_by_class.append(np.linspace(start, end, n_blocks, endpoint=False, dtype=int))
    block_starts = np.concatenate([*starts_by_class, class_starts[-1:]])
    batch_of_block = block_starts[:-1] // _MAX_EXACT_EXAMPLES
    _, first_blocks = np.unique(batch_of_block, return_index=True)

    for first_block, end_block in pairwise([*first_blocks, len(block_starts) - 1]):
        offset = block_starts[first_block]
        kernels = gaussian_kernel(points[offset : block_starts[end_block]] @ centres.T)
        # This is kernels @ to_features.T, as a triangular product in place.
        batch_features = linalg.blas.strmm(
            1, to_features, kernels.T, lower=True, overwrite_b=True
        ).T
        blocks = []
        for start, end in pairwise(block_starts[first_block : end_block + 1]):
            members = points[start:end]
            features = batch_features[start - offset : end - offset]
            remainder = gaussian_kernel(members @ members.T) - features @ features.T
            whitening = _whitening_matrix(_add_ridge(remainder, _RIDGE))
            code = int(np.searchsorted(class_starts, start, side="right")) - 1
            blocks.append(_ClassBlock(code, slice(start, end), features, whitening))
        yield blocks


def _add_ridge(kernel: np.ndarray, ridge: float) -> np.ndarray:
    """Add `ridge` to the diagonal of a square matrix in place, and return the matrix."""
    kernel.flat[:: len(kernel) + 1] += ridge
    return kernel


def _whitening_matrix(kernel: np.ndarray) -> np.ndarray:
    """Return the inverse of the lower Cholesky factor of a positive definite float32 matrix."""
    factor = linalg.cholesky(kernel, lower=True, check_finite=False)
    inverse, _ = linalg.lapack.strtri(factor, lower=True, overwrite_c=True)
    return inverse


def _solve_by_cholesky(system: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """Solve a positive definite system for several right sides. Both inputs may be overwritten."""
    factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, right_sides, overwrite_b=True, check_finite=False)
