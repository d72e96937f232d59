"""One layer of a convolutional kernel network (Mairal 2014, 2016), which needs no gradient descent.

Each patch of a sketch is described by how like it is to some anchors, which are typical patches.
So a corner or a crossing gets features of its own, where a sketch has only its two directions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from vision_gm.classification.embedding.settings import LAYERING, SKETCHING
from vision_gm.classification.embedding.sketches import pooling

PATCH_SIZE = LAYERING.patch**2 * SKETCHING.directions
FEATURES = LAYERING.cells**2 * LAYERING.anchors
_POOLING = np.kron(*[pooling(SKETCHING.cells, LAYERING.cells)] * 2)


@dataclass(frozen=True, eq=False)
class Layer:
    anchors: np.ndarray  # a patch of unit length in each row

    @classmethod
    def fit(cls, sketches: Sequence[np.ndarray], rng: np.random.Generator) -> "Layer":
        """By spherical k-means, on patches that are drawn by their strength."""
        patches, strengths = map(np.concatenate, zip(*map(_patches, sketches), strict=True))
        odds = strengths.ravel().astype(float) + 1e-12
        count = max(LAYERING.patches * len(sketches), LAYERING.anchors)
        patches = patches[rng.choice(len(patches), count, p=odds / odds.sum())]
        anchors = patches[: LAYERING.anchors]
        for _ in range(LAYERING.rounds):
            nearest = np.argmax(patches @ anchors.T, axis=1)
            anchors = unit(anchors + sums_by(nearest, patches, len(anchors)))
        return cls(anchors)

    def __call__(self, sketch: np.ndarray) -> np.ndarray:
        """A vector of unit length."""
        patches, strengths = _patches(sketch)
        weights = _POOLING * strengths.T ** np.float32(LAYERING.power)
        return unit((weights @ self._likeness(patches) @ self._decorrelation).ravel())

    def _likeness(self, patches: np.ndarray) -> np.ndarray:
        return np.exp(np.float32(LAYERING.sharpness) * (patches @ self.anchors.T - 1))

    @cached_property
    def _decorrelation(self) -> np.ndarray:
        """The inverse square root of the anchors' own kernel, so that like ones count once."""
        values, vectors = np.linalg.eigh(self._likeness(self.anchors).astype(float))
        return (vectors / np.sqrt(values.clip(0) + LAYERING.ridge) @ vectors.T).astype(np.float32)


def _patches(sketch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row of unit length around each cell, and a column of the lengths that they had."""
    margin, side = LAYERING.patch // 2, len(sketch)
    padded = np.zeros((side + 2 * margin, side + 2 * margin, sketch.shape[2]), np.float32)
    padded[margin:-margin, margin:-margin] = sketch
    window = (LAYERING.patch, LAYERING.patch, sketch.shape[2])
    patches = sliding_window_view(padded, window).reshape(-1, PATCH_SIZE)
    strengths = np.sqrt(np.einsum("ij,ij->i", patches, patches))[:, None]
    return patches / (strengths + np.float32(1e-9)), strengths


def unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + np.float32(1e-12))


def sums_by(groups: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """The sum of the rows in each of so many groups."""
    members = np.ones(len(rows), rows.dtype), (groups, np.arange(len(rows)))
    return sparse.csr_array(members, shape=(count, len(rows))) @ rows
