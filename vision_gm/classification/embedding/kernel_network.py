"""Describe an edge map by one layer of a convolutional kernel network (Mairal 2014, 2016).

Each patch of the edge map is described by its similarity to some anchors, which are typical
patches. So a corner or a crossing gets features of its own, where the edge map has only its two
directions. The layer needs no gradient descent. projection.py fits it, and reduces its features.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from vision_gm.classification.embedding.edge_maps import MAP_CELLS, MAP_DIRECTIONS, pooling_matrix

N_ANCHORS = 128
_PATCH_SIDE = 3  # cells of the edge map
_POOLED_SIDE = 5  # cells along a side, after pooling
_KERNEL_SHARPNESS = 4.0  # the kernel of a patch and an anchor is exp(this * (cosine - 1))
_STRENGTH_POWER = 0.7  # In pooling, a patch's weight is its norm to this power.
_ANCHOR_RIDGE = 0.01  # added to the eigenvalues of the anchors' own kernel matrix
_PATCHES_PER_MAP = 60  # sample size for k-means, per edge map
_K_MEANS_ROUNDS = 6

PATCH_LENGTH = _PATCH_SIDE**2 * MAP_DIRECTIONS
N_FEATURES = _POOLED_SIDE**2 * N_ANCHORS
_AXIS_POOLING = pooling_matrix(MAP_CELLS, _POOLED_SIDE)
_POOLING = np.kron(_AXIS_POOLING, _AXIS_POOLING)


@dataclass(frozen=True, eq=False)
class KernelLayer:
    """A fitted layer, which turns an edge map into `N_FEATURES` features."""

    anchors: np.ndarray  # a patch of unit length in each row

    @classmethod
    def fit(cls, edge_maps: Sequence[np.ndarray], rng: np.random.Generator) -> "KernelLayer":
        """Return a layer whose anchors (typical patches) are cluster centres of the maps' patches.

        They come from spherical k-means, on patches that are drawn in proportion to their norm.
        """
        patches_by_map, strengths_by_map = zip(*map(_extract_patches, edge_maps), strict=True)
        patches = np.concatenate(patches_by_map)
        odds = np.concatenate(strengths_by_map).ravel().astype(float) + 1e-12
        count = max(_PATCHES_PER_MAP * len(edge_maps), N_ANCHORS)
        patches = patches[rng.choice(len(patches), count, p=odds / odds.sum())]
        anchors = patches[:N_ANCHORS]
        for _ in range(_K_MEANS_ROUNDS):
            nearest = np.argmax(patches @ anchors.T, axis=1)
            anchors = normalise_rows(anchors + sum_by_group(nearest, patches, len(anchors)))
        return cls(anchors)

    def features(self, edge_map: np.ndarray) -> np.ndarray:
        """Return a unit feature vector that says which typical patches occur where in an edge map.

        Each 3 x 3 patch is compared with every anchor (typical patch). The similarities are
        weighted by the strength of the patch's edges, pooled over regions and decorrelated.
        """
        patches, strengths = _extract_patches(edge_map)
        weights = _POOLING * strengths.T ** np.float32(_STRENGTH_POWER)
        pooled = weights @ self._anchor_kernel(patches) @ self._decorrelation
        return normalise_rows(pooled.ravel())

    def _anchor_kernel(self, patches: np.ndarray) -> np.ndarray:
        """Return the Gaussian kernel of each unit-length patch (rows) and each anchor (columns)."""
        kernel = patches @ self.anchors.T
        kernel -= 1
        kernel *= _KERNEL_SHARPNESS
        return np.exp(kernel, out=kernel)

    @cached_property
    def _decorrelation(self) -> np.ndarray:
        """The inverse square root of the anchors' kernel matrix, so similar anchors count once."""
        values, vectors = np.linalg.eigh(self._anchor_kernel(self.anchors).astype(float))
        return (vectors / np.sqrt(values.clip(0) + _ANCHOR_RIDGE) @ vectors.T).astype(np.float32)


def _extract_patches(edge_map: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the 3 x 3 patch around each cell as a unit row vector, and a column of their norms.

    The norms are those before normalising, and so measure the strength of each patch's edges.
    """
    side, _, directions = edge_map.shape
    margin = _PATCH_SIDE // 2
    padded = np.zeros((side + 2 * margin, side + 2 * margin, directions), np.float32)
    padded[margin:-margin, margin:-margin] = edge_map
    row_step, cell_step, direction_step = padded.strides
    shape = side, side, _PATCH_SIDE, _PATCH_SIDE * directions
    steps = row_step, cell_step, row_step, direction_step
    patches = as_strided(padded, shape, steps).reshape(-1, PATCH_LENGTH)
    strengths = np.sqrt(np.einsum("ij,ij->i", patches, patches))[:, None]
    return patches / (strengths + np.float32(1e-9)), strengths


def normalise_rows(rows: np.ndarray) -> np.ndarray:
    """Return a vector, or each row of a matrix, scaled to unit length. Zeros stay zeros."""
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + np.float32(1e-12))


def sum_by_group(groups: np.ndarray, rows: np.ndarray, n_groups: int) -> np.ndarray:
    """Return for each group the sum of its rows. `groups` gives each row's group, from 0."""
    ones = np.ones(len(rows), rows.dtype)
    membership = sparse.csr_array(
        (ones, (groups, np.arange(len(rows)))), shape=(n_groups, len(rows))
    )
    return membership @ rows
