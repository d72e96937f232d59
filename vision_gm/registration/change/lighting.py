"""The lighting in the log ratio of two images: a smooth surface that ignores patches with edges.

By its level alone, a wide lesion cannot be told from lighting. By its slopes it can, as in Retinex:
they are the lighting's everywhere but on its outline, which is thin however wide the lesion is. So
a cubic B-spline is fitted to the slopes, by iteratively reweighted least squares. Small errors of
slope add up, so later rounds also hold it to the level of the cells that lie near it.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.registration.change.settings import ChangeSettings

_RIDGE = 1e-8  # slopes alone leave the level free
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class _Term(NamedTuple):
    """Asks that ``rows @ C @ columns.T`` be near `values`."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def estimate_lighting(
    ratio: np.ndarray, overlap: np.ndarray, settings: ChangeSettings
) -> np.ndarray:
    cell = max(round(settings.cell * settings.scale), 1)
    cover = _cell_means(overlap.astype(np.float32), cell)
    means = _cell_means(ratio * overlap, cell) / np.maximum(cover, 1e-6)
    known = cover > cover.max() / 2

    spacing = settings.knot_spacing * settings.scale
    down, across = (_b_splines(side, spacing) for side in ratio.shape)
    rows = down.take(np.arange(means.shape[0]) * cell + cell // 2, axis=0, mode="clip")
    columns = across.take(np.arange(means.shape[1]) * cell + cell // 2, axis=0, mode="clip")
    coefficients = _robust_fit(means, known, rows, columns, settings)
    return (down @ coefficients).astype(np.float32) @ across.T.astype(np.float32)


def _robust_fit(
    means: np.ndarray,
    known: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    settings: ChangeSettings,
) -> np.ndarray:
    """The coefficients C of the surface ``rows @ C @ columns.T``."""
    penalty = settings.stiffness * _bending_energy(rows.shape[1], columns.shape[1])
    penalty += _RIDGE * np.eye(len(penalty))
    slopes_down = np.diff(rows, axis=0), columns, np.diff(means, axis=0)
    slopes_across = rows, np.diff(columns, axis=0), np.diff(means, axis=1)
    smooth, levels = known.astype(np.float32), np.zeros_like(means)
    for done in range(1, 2 * settings.rounds + 1):
        terms = [
            _Term(*slopes_down, np.minimum(smooth[1:], smooth[:-1])),
            _Term(*slopes_across, np.minimum(smooth[:, 1:], smooth[:, :-1])),
            _Term(rows, columns, means, levels),
        ]
        coefficients = _least_squares(terms, penalty)
        residual = (means - rows @ coefficients @ columns.T).astype(np.float32)
        offset = np.median(residual[known])  # most of the overlap has not changed
        coefficients, residual = coefficients + offset, residual - offset
        smooth = _off_edges(residual, known, settings)
        if done >= settings.rounds:
            near = np.abs(residual) < 2 * settings.outlier
            levels = settings.level_weight * smooth * near * _weight(residual / settings.outlier)
    return coefficients


def _off_edges(residual: np.ndarray, known: np.ndarray, settings: ChangeSettings) -> np.ndarray:
    """Weights near 1 for cells like their neighbours, and near 0 on and beside an edge."""
    highest = cv2.dilate(np.where(known, residual, residual.min()), _NEIGHBOURS)
    lowest = cv2.erode(np.where(known, residual, residual.max()), _NEIGHBOURS)
    spread = highest - lowest
    edge = max(settings.least_edge, settings.edge_medians * float(np.median(spread[known])))
    return known * _weight(spread / edge)


def _weight(errors: np.ndarray) -> np.ndarray:
    """Geman and McClure's."""
    return 1 / (1 + errors**2) ** 2


def _least_squares(terms: list[_Term], penalty: np.ndarray) -> np.ndarray:
    """Solves the normal equations, which are summed an axis at a time."""
    n, m = terms[0].rows.shape[1], terms[0].columns.shape[1]
    (i, k), (j, h) = _overlapping_knots(n), _overlapping_knots(m)
    matrix = penalty.copy()
    matrix.reshape(n, m, n, m)[i[:, None], j, k[:, None], h] += sum(
        (rows[:, i] * rows[:, k]).T @ weights @ (columns[:, j] * columns[:, h])
        for rows, columns, _, weights in terms
    )
    vector = sum(rows.T @ (weights * values) @ columns for rows, columns, values, weights in terms)
    return np.linalg.solve(matrix, np.ravel(vector)).reshape(n, m)


def _overlapping_knots(count: int) -> tuple[np.ndarray, ...]:
    """The pairs whose B-splines, or their differences, can both be nonzero in one cell."""
    knots = np.arange(count)
    return np.nonzero(np.abs(knots[:, None] - knots) <= 4)


def _bending_energy(n: int, m: int) -> np.ndarray:
    """A thin plate's, as a quadratic form in n by m coefficients."""

    def squared(size: int, order: int) -> np.ndarray:
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences

    return (
        np.kron(squared(n, 2), squared(m, 0))
        + np.kron(2 * squared(n, 1), squared(m, 1))
        + np.kron(squared(n, 0), squared(m, 2))
    )


def _b_splines(length: int, spacing: float) -> np.ndarray:
    """A row for each pixel, and a column for each knot's cubic B-spline."""
    knots = np.arange(-1, round(length / spacing) + 2)
    distance = np.abs(np.arange(length)[:, None] / spacing - knots)
    splines = (2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3
    return splines / splines.sum(axis=1, keepdims=True)


def _cell_means(image: np.ndarray, cell: int) -> np.ndarray:
    below, right = (-side % cell for side in image.shape)
    whole_cells = cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_CONSTANT)
    return cv2.resize(whole_cells, None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
