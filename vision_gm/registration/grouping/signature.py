"""What the index keeps of an image: its strongest nodes, and their labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.registration.retina import BINS, Retina
from vision_gm.registration.search.labels import half_turned


@dataclass(frozen=True)
class SignatureSettings:
    upright_nodes: int = 300
    # Labels in each node's own frame find turned images, and a smaller tracing magnified ones.
    turning_nodes: tuple[tuple[int, int], ...] = ((0, 200), (2, 120))  # (level, count)


SIGNING = SignatureSettings()
_LEVELS = 255 / 0.6  # of a stored label, few of whose entries reach that


class Signature(NamedTuple):
    """A row for each node."""

    points: np.ndarray  # (x, y) in the original image
    frames: np.ndarray  # as complex numbers: the label's direction, and the size of its pixels
    upright: np.ndarray
    labels: np.ndarray  # bytes


def signature(retina: Retina) -> Signature:
    count = min(SIGNING.upright_nodes, len(retina.nodes)) * retina.has_vessels
    parts = [_part(retina, retina.upright_labels[:count] if count else None, np.zeros(count), True)]
    for level, count in SIGNING.turning_nodes if retina.has_vessels else ():
        view = retina.level(level, retina.centrelines.bright)
        if view.has_vessels:
            labels, angles = view.turning_labels[:count], view.node_angles[:count]
            # A vessel has no front or back, so the side with more in it is called the front.
            halves = np.square(labels).reshape(len(labels), BINS.rings, 2, -1).sum(axis=(1, 3))
            back = halves[:, 0] < halves[:, 1]
            labels = np.where(back[:, None], half_turned(labels), labels)
            parts.append(_part(view, labels, angles + np.pi * back, False))
    return Signature(*map(np.concatenate, zip(*parts, strict=True)))


def _part(view: Retina, labels: np.ndarray | None, angles: np.ndarray, upright: bool) -> Signature:
    if labels is None:
        labels = np.empty((0, BINS.rings * BINS.sectors * BINS.directions))
    steps = np.column_stack([np.cos(angles), np.sin(angles)]) @ view.frame.axes.T
    return Signature(
        view.frame.to_image(view.nodes[: len(labels)]).astype(np.float32),
        (steps @ [1, 1j]).astype(np.complex64),
        np.full(len(labels), upright),
        np.rint(labels * _LEVELS).clip(0, 255).astype(np.uint8),
    )
