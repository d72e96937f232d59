"""Estimate the lighting in the log ratio of two images: a smooth surface that ignores lesions.

By its level alone, a wide lesion cannot be told from lighting. By its slopes it can, as in Retinex:
they are the lighting's everywhere but on its outline, which is thin however wide the lesion is. So
a cubic B-spline is fitted to the slopes, by iteratively reweighted least squares. Small errors of
slope add up, so later rounds also hold the surface to the level of the cells that lie near it.
compare.py subtracts the result.
"""

from typing import NamedTuple

import cv2
import numpy as np

_CELL_SIZE = 8.0  # working px; the surface is fitted to the means of such squares
_KNOT_SPACING = 60.0  # working px
_ROUNDS = 3  # This many rounds fit slopes alone, and as many more fit levels too.

# Weights in the fit, in which a slope has the weight 1.
_STIFFNESS = 0.02  # the weight of the bending energy
_LEVEL_WEIGHT = 0.1  # the weight of a cell's level
_RIDGE = 1e-8  # Slopes alone leave the level free.

_MIN_EDGE_CONTRAST = 0.04  # the least contrast, across three cells, that counts as an edge
_EDGE_MEDIANS = 1.7  # So many times the pair's median contrast applies instead, if that is more.
_OUTLIER_DISTANCE = 0.05  # A cell this far from the surface gets a quarter of the weight.
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class _Term(NamedTuple):
    """A weighted least-squares term, which asks that ``rows @ C @ columns.T`` be near `values`."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def estimate_lighting(ratio: np.ndarray, overlap: np.ndarray, scale: float) -> np.ndarray:
    """Return the smooth part of the log `ratio` of two images, fitted within the mask `overlap`.

    It is a robust B-spline surface of the same shape, which stands for the change of lighting. The
    spacing of its knots is proportional to `scale`, the number of pixels for each working pixel.
    """
    cell = max(round(_CELL_SIZE * scale), 1)
    coverage = _cell_means(overlap.astype(np.float32), cell)
    means = _cell_means(ratio * overlap, cell) / np.maximum(coverage, 1e-6)
    known = coverage > coverage.max() / 2

    down, across = (_b_spline_basis(side, _KNOT_SPACING * scale) for side in ratio.shape)
    rows = down.take(np.arange(means.shape[0]) * cell + cell // 2, axis=0, mode="clip")
    columns = across.take(np.arange(means.shape[1]) * cell + cell // 2, axis=0, mode="clip")
    coefficients = _fit_surface(means, known, rows, columns)
    return (down @ coefficients).astype(np.float32) @ across.T.astype(np.float32)


def _fit_surface(
    means: np.ndarray, known: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the coefficients C of a robust fit of ``rows @ C @ columns.T`` to the cells' `means`.

    `rows` and `columns` are the B-spline bases at the cells' centres. Only `known` cells count. The
    fit follows the slopes between cells, ignoring sharp edges, and only later the levels of the
    cells that lie near it. So a wide lesion does not pull the surface.
    """
    penalty = _STIFFNESS * _bending_energy(rows.shape[1], columns.shape[1])
    penalty += _RIDGE * np.eye(len(penalty))
    slopes_down = np.diff(rows, axis=0), columns, np.diff(means, axis=0)
    slopes_across = rows, np.diff(columns, axis=0), np.diff(means, axis=1)
    smoothness = known.astype(np.float32)
    level_weights = np.zeros_like(means)
    for rounds_done in range(1, 2 * _ROUNDS + 1):
        terms = [
            _Term(*slopes_down, weights=np.minimum(smoothness[1:], smoothness[:-1])),
            _Term(*slopes_across, weights=np.minimum(smoothness[:, 1:], smoothness[:, :-1])),
            _Term(rows, columns, means, level_weights),
        ]
        coefficients = _solve_least_squares(terms, penalty)
        residual = (means - rows @ coefficients @ columns.T).astype(np.float32)
        offset = np.median(residual[known])  # Most of the overlap has not changed.
        coefficients = coefficients + offset
        residual = residual - offset
        smoothness = _smoothness_weights(residual, known)
        if rounds_done >= _ROUNDS:
            is_near = np.abs(residual) < 2 * _OUTLIER_DISTANCE
            closeness = _geman_mcclure_weights(residual / _OUTLIER_DISTANCE)
            level_weights = _LEVEL_WEIGHT * smoothness * is_near * closeness
    return coefficients


def _smoothness_weights(residual: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return weights near 1 for cells like their neighbours, and near 0 on and beside an edge.

    An edge is a large range of `residual` among neighbouring cells. Cells outside the mask `known`
    are ignored, and get a weight of 0.
    """
    highest = cv2.dilate(np.where(known, residual, residual.min()), _NEIGHBOURS)
    lowest = cv2.erode(np.where(known, residual, residual.max()), _NEIGHBOURS)
    contrast = highest - lowest
    edge_contrast = max(_MIN_EDGE_CONTRAST, _EDGE_MEDIANS * float(np.median(contrast[known])))
    return known * _geman_mcclure_weights(contrast / edge_contrast)


def _geman_mcclure_weights(errors: np.ndarray) -> np.ndarray:
    """Return Geman and McClure's robust weights, which are 1 for no error and 1/4 for 1."""
    return 1 / (1 + errors**2) ** 2


def _solve_least_squares(terms: list[_Term], penalty: np.ndarray) -> np.ndarray:
    """Return the matrix C that minimises weighted squared errors plus the quadratic `penalty`.

    Each of the `terms` adds ``sum(weights * (rows @ C @ columns.T - values) ** 2)``. The normal
    equations are summed one axis at a time, and only over B-spline knots that interact.
    """
    n, m = terms[0].rows.shape[1], terms[0].columns.shape[1]
    i, k = _overlapping_knots(n)
    j, h = _overlapping_knots(m)
    matrix = penalty.copy()
    matrix.reshape(n, m, n, m)[i[:, None], j, k[:, None], h] += sum(
        (rows[:, i] * rows[:, k]).T @ weights @ (columns[:, j] * columns[:, h])
        for rows, columns, _, weights in terms
    )
    vector = sum(rows.T @ (weights * values) @ columns for rows, columns, values, weights in terms)
    return np.linalg.solve(matrix, np.ravel(vector)).reshape(n, m)


def _overlapping_knots(count: int) -> tuple[np.ndarray, ...]:
    """Return two index arrays that list the pairs, among `count` knots, that interact.

    Those are the knots whose B-splines, or their differences, can both be nonzero in one cell.
    """
    knots = np.arange(count)
    return np.nonzero(np.abs(knots[:, None] - knots) <= 4)


def _bending_energy(n: int, m: int) -> np.ndarray:
    """Return a thin plate's bending energy, as a quadratic form in n by m coefficients."""

    def squared_differences(size: int, order: int) -> np.ndarray:
        """Return the quadratic form that sums a vector's squared differences of this order."""
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences

    return (
        np.kron(squared_differences(n, order=2), squared_differences(m, order=0))
        + np.kron(2 * squared_differences(n, order=1), squared_differences(m, order=1))
        + np.kron(squared_differences(n, order=0), squared_differences(m, order=2))
    )


def _b_spline_basis(length: int, spacing: float) -> np.ndarray:
    """Return the (pixels, knots) basis of cubic B-splines with knots `spacing` px apart."""
    knots = np.arange(-1, round(length / spacing) + 2)
    distance = np.abs(np.arange(length)[:, None] / spacing - knots)
    splines = (2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3
    return splines / splines.sum(axis=1, keepdims=True)


def _cell_means(image: np.ndarray, cell: int) -> np.ndarray:
    """Return the mean of each square of `cell` px, after padding with zeros to whole squares."""
    below, right = (-side % cell for side in image.shape)
    padded = cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_CONSTANT)
    return cv2.resize(padded, None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
