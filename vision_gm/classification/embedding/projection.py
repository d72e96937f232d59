"""Embed pictures: project the kernel layer's features to fewer dimensions, found in closed form.

The projection whitens the ways in which one character varies, and keeps the directions in which
characters then differ most. Jittered copies show that variation, and so do pairs of examples of
one class. The first stage fits one `Projection` for each view of the characters.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from vision_gm.classification.embedding.edge_maps import Picture, edge_map
from vision_gm.classification.embedding.kernel_network import (
    N_ANCHORS,
    N_FEATURES,
    PATCH_LENGTH,
    KernelLayer,
    normalise_rows,
)

MAX_UNIT_LENGTH = 1.001
"""The bound on a stored unit vector's entries and squared length, which allows for rounding."""

_MAX_EXAMPLES = 3000  # The projection is fitted on this many examples and their jittered copies.
_MAX_ANCHOR_EXAMPLES = 200  # The anchors are sought among the patches of this many examples.
_MAX_COPIES_EACH = 4
_MAX_COPIES_IN_ALL = 6000
_MAX_PAIRS = 12_000  # pairs of examples from one class
_HALF_WEIGHT_PAIRS = 4000.0  # This many pairs count half as much as the jittered copies.
_N_COMPONENTS = 1000  # principal components, within which the projection is sought
_SUBSPACE_ITERATIONS = 2
_N_DIMENSIONS = 256
_SHRINKAGE = 0.15  # ridge, as a fraction of the mean variance within a class


@dataclass(frozen=True, eq=False)
class Projection:
    """The whole fitted embedding of one kind of picture: edge map, kernel layer and linear map."""

    layer: KernelLayer
    centre: np.ndarray  # the mean of the layer's features
    axes: np.ndarray  # (features, dimensions)

    @classmethod
    def fit(
        cls, picture_of: Callable[[int], Picture], examples: np.ndarray, pairs: np.ndarray
    ) -> "Projection":
        """Fit the kernel features of pictures, and a discriminant projection to few dimensions.

        The projection favours what varies between the `examples` (indices), over what varies within
        a class or between jittered copies. `picture_of` returns the picture for an index. Each row
        of `pairs` holds the indices of two examples of one class. If there are very many examples
        or pairs, a fixed random sample of them is used.
        """
        rng = np.random.default_rng(0)
        pictures = [picture_of(k) for k in rng.permutation(examples)[:_MAX_EXAMPLES]]
        anchor_maps = [edge_map(picture) for picture in pictures[:_MAX_ANCHOR_EXAMPLES]]
        layer = KernelLayer.fit(anchor_maps, rng)

        # The features of all the pictures come first, and then those of each round of copies.
        n_copies = min(_MAX_COPIES_EACH, _MAX_COPIES_IN_ALL // len(pictures))
        jitters = [None] + [rng] * n_copies
        features = np.array(
            [layer.features(edge_map(each, jitter)) for jitter in jitters for each in pictures]
        )
        centre = features.mean(axis=0)
        features -= centre
        components = _principal_components(features)
        reduced = features @ components

        copies = reduced.reshape(len(jitters), len(pictures), -1)
        within_class = _scatter_matrix((copies - copies.mean(axis=0)).reshape(reduced.shape))
        pairs = rng.permutation(pairs)[:_MAX_PAIRS]
        if len(pairs):
            distinct, rows = np.unique(pairs, return_inverse=True)
            paired = np.array([layer.features(edge_map(picture_of(k))) for k in distinct])
            paired = paired @ components
            first, second = paired[rows.reshape(-1, 2).T]
            pair_scatter = _scatter_matrix(first - second)
            within_class += pair_scatter * len(pairs) / (len(pairs) + _HALF_WEIGHT_PAIRS)
        within_class += _SHRINKAGE * np.eye(len(within_class))

        _, eigenvectors = linalg.eigh(_scatter_matrix(reduced), within_class)
        axes = eigenvectors[:, -_N_DIMENSIONS:]
        return cls(layer, centre, components @ axes.astype(np.float32))

    @classmethod
    def from_arrays(cls, anchors: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> "Projection":
        """Rebuild a saved projection, and raise `ValueError` if its arrays are inconsistent."""
        shapes = anchors.shape, centre.shape, axes.shape
        expected = (N_ANCHORS, PATCH_LENGTH), (N_FEATURES,), (N_FEATURES, axes.shape[-1])
        if shapes != expected or np.abs(anchors).max() > MAX_UNIT_LENGTH:
            raise ValueError("its first stage does not fit together")
        return cls(KernelLayer(anchors), centre, axes)

    def embed(self, pictures: Iterable[Picture]) -> np.ndarray:
        """Return a unit vector for each picture, as an array of (pictures, dimensions).

        Each is computed singly, so that its rounding does not depend on the other pictures.
        """
        features = (self.layer.features(edge_map(picture)) for picture in pictures)
        return normalise_rows(np.array([(row - self.centre) @ self.axes for row in features]))


def _principal_components(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that nearly span the leading principal components of centred rows.

    They are a basis of that subspace, found by subspace iteration, and not the components
    themselves. With few rows, the columns simply span all the rows.
    """
    components = rows[:_N_COMPONENTS].T
    if len(rows) > _N_COMPONENTS:
        for _ in range(_SUBSPACE_ITERATIONS):
            components = rows.T @ (rows @ _orthonormalise(components))
    return _orthonormalise(components)


def _orthonormalise(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span, by a QR decomposition."""
    q, _ = linalg.qr(columns, mode="economic", check_finite=False)
    return q


def _scatter_matrix(rows: np.ndarray) -> np.ndarray:
    """Return the covariance matrix of the rows about 0, scaled so that the mean variance is 1."""
    scatter = (rows.T @ rows).astype(float)
    return scatter / (np.trace(scatter) / len(scatter) + 1e-30)
