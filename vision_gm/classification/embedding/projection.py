"""The projection of the layer's features, found in closed form.

It whitens the ways in which one character varies, and keeps the directions in which characters
then differ most. Jittered copies show those ways, and so do pairs of examples of one class.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from vision_gm.classification.embedding.layer import FEATURES, PATCH_SIZE, Layer, unit
from vision_gm.classification.embedding.settings import LAYERING, PROJECTING
from vision_gm.classification.embedding.sketches import Picture, sketch


@dataclass(frozen=True, eq=False)
class Projection:
    layer: Layer
    centre: np.ndarray
    axes: np.ndarray  # a column for each dimension

    @classmethod
    def fit(
        cls, picture_of: Callable[[int], Picture], examples: np.ndarray, pairs: np.ndarray
    ) -> "Projection":
        """From the `examples`' numbers, and rows of two that are of one class."""
        rng = np.random.default_rng(0)
        pictures = [picture_of(k) for k in rng.permutation(examples)[: PROJECTING.jittered]]
        layer = Layer.fit([sketch(picture) for picture in pictures[: LAYERING.sketches]], rng)
        jitters = [None] + [rng] * min(PROJECTING.copies, PROJECTING.all_copies // len(pictures))
        features = np.array([layer(sketch(p, jitter)) for jitter in jitters for p in pictures])
        centre = features.mean(axis=0)
        features -= centre
        components = _principal_components(features)
        rows = features @ components

        copies = rows.reshape(len(jitters), len(pictures), -1)
        variation = _scatter((copies - copies.mean(axis=0)).reshape(rows.shape))
        if len(pairs := rng.permutation(pairs)[: PROJECTING.pairs]):
            distinct, places = np.unique(pairs, return_inverse=True)
            real = np.array([layer(sketch(picture_of(k))) for k in distinct]) @ components
            first, second = real[places.reshape(-1, 2).T]
            variation += _scatter(first - second) * len(pairs) / (len(pairs) + PROJECTING.distrust)
        variation += PROJECTING.shrinkage * np.eye(len(variation))
        axes = linalg.eigh(_scatter(rows), variation)[1][:, -PROJECTING.dimensions :]
        return cls(layer, centre, components @ axes.astype(np.float32))

    @classmethod
    def restored(cls, anchors: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> "Projection":
        expected = (LAYERING.anchors, PATCH_SIZE), (FEATURES,), (FEATURES, axes.shape[-1])
        if (anchors.shape, centre.shape, axes.shape) != expected or np.abs(anchors).max() > 1.001:
            raise ValueError("its first stage does not fit together")
        return cls(Layer(anchors), centre, axes)

    def __call__(self, pictures: Iterable[Picture]) -> np.ndarray:
        """A unit vector for each. They are worked out singly, so that none depends on the rest."""
        return unit(np.array([(self.layer(sketch(p)) - self.centre) @ self.axes for p in pictures]))


def _principal_components(rows: np.ndarray) -> np.ndarray:
    """Columns that nearly span the leading ones, by two steps of subspace iteration."""
    components = rows[: PROJECTING.components].T
    for _ in range(2 if len(rows) > PROJECTING.components else 0):
        components = rows.T @ (rows @ _orthonormal(components))
    return _orthonormal(components)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return linalg.qr(columns, mode="economic", check_finite=False)[0]


def _scatter(rows: np.ndarray) -> np.ndarray:
    """Their covariance about 0, scaled so that the mean variance is 1."""
    scatter = (rows.T @ rows).astype(float)
    return scatter / (np.trace(scatter) / len(scatter) + 1e-30)
