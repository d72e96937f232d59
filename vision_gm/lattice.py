"""Regular lattices of points, on which the stages sample transforms and place control points."""

import numpy as np


def lattice_grid(xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Return the point (x, y) for every row and column, in an array of shape (rows, columns, 2)."""
    return np.stack(np.meshgrid(xs, ys), axis=-1)


def lattice_points(xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Return the same points as `lattice_grid`, row after row, in an array of shape (n, 2)."""
    return lattice_grid(xs, ys).reshape(-1, 2)
