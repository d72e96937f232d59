"""Label costs between the nodes of two retinas, whether or not the angle between them is known."""

import numpy as np

from vision_gm.registration.retina import BINS, Retina
from vision_gm.registration.search.settings import MATCHING


def label_costs(
    fixed: Retina, moving: Retina, angle: float | None, allowed: np.ndarray | bool
) -> np.ndarray:
    """Hellinger distances; infinite for pairs that are not allowed, or that share nothing."""
    affinity = label_affinity(fixed, moving, angle)
    barred = affinity <= 0 if allowed is True else ~((affinity > 0) & allowed)
    costs = np.subtract(1, affinity, out=affinity)
    np.sqrt(np.maximum(costs, 0, out=costs), out=costs)
    np.copyto(costs, np.inf, where=barred)
    return costs


def label_affinity(
    fixed: Retina, moving: Retina, angle: float | None, count: int | None = None
) -> np.ndarray:
    """The overlap of shape contexts, between all nodes or the `count` strongest of each image."""
    if angle is not None:
        frames = np.full(len(moving.nodes), -angle)
        labels = moving.labels(frames) if angle else moving.upright_labels
        return _overlap(
            labels[:count], moving.visibility(frames)[:count], fixed.upright_labels[:count]
        )
    # A vessel has no front or back, so the better of both ways counts.
    labels, visible = moving.turning_labels[:count], moving.visibility(moving.node_angles)[:count]
    others = fixed.turning_labels[:count]
    opposite = _overlap(half_turned(labels), half_turned(visible), others)
    return np.maximum(_overlap(labels, visible, others), opposite)


def half_turned(labels: np.ndarray) -> np.ndarray:
    rings = labels.reshape(len(labels), BINS.rings, -1)
    return np.roll(rings, rings.shape[2] // 2, axis=2).reshape(labels.shape)


def _overlap(labels: np.ndarray, visible: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The cosine between labels, over the places that are `visible` around the first ones."""
    visible = np.maximum(visible, np.float32(MATCHING.unseen_weight))
    masses = np.square(others).reshape(len(others), -1, BINS.directions) @ np.ones(
        BINS.directions, np.float32
    )
    seen = labels * np.sqrt(visible).repeat(BINS.directions, axis=1)
    overlap, norms = seen @ others.T, visible @ (masses.T + np.float32(1e-10))
    return np.divide(overlap, np.sqrt(norms, out=norms), out=overlap)
