"""What the index keeps of an image: its strongest nodes, and their labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.graphs.graph import BINS, Graph, half_turned
from vision_gm.registration.options import DEFAULTS
from vision_gm.registration.retina import Retina, has_vessels


@dataclass(frozen=True)
class SignatureSettings:
    """Pairs of a level and a number of nodes. Smaller tracings find magnified and poor images."""

    upright_nodes: tuple[tuple[int, int], ...] = ((0, 300), (2, 150))
    turning_nodes: tuple[tuple[int, int], ...] = ((0, 200), (2, 120))  # for turned images


SIGNING = SignatureSettings()
_LEVELS = 255 / 0.6  # of a stored label, few of whose entries reach that


class Signature(NamedTuple):
    """A row for each node."""

    points: np.ndarray  # (x, y) in the original image
    frames: np.ndarray  # as complex numbers: the label's direction, and the size of its pixels
    upright: np.ndarray
    labels: np.ndarray  # bytes


def signature(retina: Retina) -> Signature:
    size = BINS.rings * BINS.sectors * BINS.directions
    nothing = (
        np.empty((0, 2), "f4"),
        np.empty(0, "c8"),
        np.empty(0, bool),
        np.empty((0, size), "u1"),
    )
    parts = [Signature(*nothing)]
    for level, count in SIGNING.upright_nodes:
        if has_vessels(contours := retina.level(level, retina.lines.bright)):
            graph = retina.graph(contours, DEFAULTS)
            labels = graph.labels[:count]
            parts.append(_part(graph, labels, np.zeros(len(labels)), upright=True))
    for level, count in SIGNING.turning_nodes:
        if has_vessels(contours := retina.level(level, retina.lines.bright)):
            graph = retina.graph(contours, DEFAULTS, invariant=True)
            labels, angles = graph.labels[:count], graph._normal_angles[:count]
            # A vessel has no front or back, so the side with more in it is called the front.
            halves = labels.reshape(len(labels), BINS.rings, 2, -1).sum(axis=(1, 3))
            back = halves[:, 0] < halves[:, 1]
            labels = np.where(back[:, None], half_turned(labels), labels)
            parts.append(_part(graph, labels, angles + np.pi * back, upright=False))
    return Signature(*map(np.concatenate, zip(*parts, strict=True)))


def _part(graph: Graph, labels: np.ndarray, angles: np.ndarray, *, upright: bool) -> Signature:
    """Labels are kept as square roots, so that a dot product compares two."""
    steps = np.column_stack([np.cos(angles), np.sin(angles)]) @ graph._lines.frame.axes.T
    return Signature(
        graph.nodes[: len(labels)].astype(np.float32),
        (steps @ [1, 1j]).astype(np.complex64),
        np.full(len(labels), upright),
        np.rint(np.sqrt(labels) * _LEVELS).clip(0, 255).astype(np.uint8),
    )
