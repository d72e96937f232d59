"""Compute an image's signature for the index: its strongest nodes, and their labels.

`group_by_eye` and the series compute one for each image, and pass them to `propose_candidates`.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.graphs.graph import Graph
from vision_gm.graphs.working_graph import VESSEL_BINS, rotate_labels_by_half_turn
from vision_gm.registration.options import DEFAULTS
from vision_gm.registration.tracings import Retina, has_enough_centreline

# The number of nodes that is kept at each level. Smaller tracings find magnified and poor images.
_UPRIGHT_NODES = {0: 300, 2: 150}
_INVARIANT_NODES = {0: 200, 2: 120}  # These nodes find rotated images.

_LABEL_SCALE = 255 / 0.6  # Few square roots of a label's entries reach 0.6, so bytes can hold them.


class Signature(NamedTuple):
    """An image's nodes, with a row for each. The fields' names are the keys of a stored file."""

    points: np.ndarray  # (x, y) in the original image
    # Complex numbers: the direction of each label's axis, and the size of its working pixels.
    frames: np.ndarray
    upright: np.ndarray  # for each node, False if its label is rotation-invariant
    labels: np.ndarray  # scaled square roots of the shape contexts, as bytes


def compute_signature(retina: Retina) -> Signature:
    """Return an image's strongest graph nodes and their shape contexts, as its key in the index.

    Nodes come from tracings at two sizes, with both upright and rotation-invariant labels. An image
    without enough vessels gets an empty signature.
    """
    label_size = VESSEL_BINS.rings * VESSEL_BINS.sectors * VESSEL_BINS.directions
    empty = Signature(
        points=np.empty((0, 2), np.float32),
        frames=np.empty(0, np.complex64),
        upright=np.empty(0, bool),
        labels=np.empty((0, label_size), np.uint8),
    )
    parts = [empty]
    for level, count in _UPRIGHT_NODES.items():
        contours = retina.tracing(level, retina.lines.bright)
        if has_enough_centreline(contours):
            graph = retina.graph(contours, DEFAULTS)
            labels = graph.labels[:count]
            parts.append(_encode_nodes(graph, labels, np.zeros(len(labels)), upright=True))
    for level, count in _INVARIANT_NODES.items():
        contours = retina.tracing(level, retina.lines.bright)
        if has_enough_centreline(contours):
            graph = retina.graph(contours, DEFAULTS, invariant=True)
            labels, angles = _orient_labels(graph, count)
            parts.append(_encode_nodes(graph, labels, angles, upright=False))
    return Signature(*map(np.concatenate, zip(*parts, strict=True)))


def _orient_labels(graph: Graph, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an invariant graph's first `count` labels in a canonical direction, and their axes.

    The labels are shape contexts, each measured from its vessel's own direction. A vessel has no
    front or back, so a label is turned by half a turn if that puts more centreline in its first
    half. The axes are angles in radians.
    """
    labels = graph.labels[:count]
    angles = graph.internal.normal_angles[:count]
    halves = labels.reshape(len(labels), VESSEL_BINS.rings, 2, -1).sum(axis=(1, 3))
    is_backwards = halves[:, 0] < halves[:, 1]
    labels = np.where(is_backwards[:, None], rotate_labels_by_half_turn(labels), labels)
    return labels, angles + np.where(is_backwards, np.pi, 0.0)


def _encode_nodes(
    graph: Graph, labels: np.ndarray, angles: np.ndarray, *, upright: bool
) -> Signature:
    """Pack the position, axis and label of a graph's first nodes as rows of an image's index key.

    `labels` are the nodes' shape contexts, whose axes lie at `angles` radians. They are kept as
    square roots in bytes, so that a dot product compares two of them. `upright` is recorded in each
    row, and says that the labels follow the image's axes rather than the vessel's direction.
    """
    working_axes = np.column_stack([np.cos(angles), np.sin(angles)])
    image_axes = working_axes @ graph.internal.lines.frame.axes.T
    return Signature(
        points=graph.nodes[: len(labels)].astype(np.float32),
        frames=(image_axes @ [1, 1j]).astype(np.complex64),
        upright=np.full(len(labels), upright),
        labels=np.rint(np.sqrt(labels) * _LABEL_SCALE).clip(0, 255).astype(np.uint8),
    )
