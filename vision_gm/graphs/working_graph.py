"""The internal graph behind a public `Graph`, which the package reaches as `graph.internal`.

`build_graph` makes it. Its lengths are in working pixels, and it holds what registration, grouping
and the classifier need beyond the public attributes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.contours import Contours
from vision_gm.graphs.nodes_and_links import radius_graph
from vision_gm.graphs.shape_context import bin_centres, local_bins
from vision_gm.similarity import as_complex, as_rows

CONTEXT_RADIUS = 70.0  # the radius of a vessel node's shape context, in working px
VESSEL_BINS = local_bins(CONTEXT_RADIUS)

_OUTSIDE_WEIGHT = 0.15  # the weight of a shape context's bin outside the field of view

# Two partner links may differ by a constant tolerance, plus an amount for each pixel of length.
_LINK_TOLERANCE = 16.0  # working px
_TOLERANCE_PER_PIXEL = 0.08
_INVARIANT_TOLERANCE_PER_PIXEL = 0.35  # the amount per pixel in a rotation-invariant graph


@dataclass(frozen=True, eq=False)
class WorkingGraph:
    """A graph in working pixels, whose links and labels are computed on first use.

    Working pixels are those of the image once it is scaled to a standard size.

    Attributes
    ----------
    contours : the contours on which the graph was built
    points : the (n, 2) nodes, in working pixels
    indices : each node's index among the points from which the nodes were chosen
    normal_angles : the direction of the line's normal at each node, in radians
    compute_contexts : returns the nodes' shape contexts, given the keyword `axes`
    radius, length_scale : nodes a distance d <= radius apart are linked, by exp(-d / length_scale)
    only_clear : whether the lines that hardly stand out from the noise were left out
    rotation : the angle in radians by which the image is taken to be rotated, or None for labels
        and links that are invariant to rotation
    """

    contours: Contours
    points: np.ndarray
    indices: np.ndarray
    normal_angles: np.ndarray
    compute_contexts: Callable[..., np.ndarray]
    radius: float
    length_scale: float
    only_clear: bool = False
    rotation: float | None = 0.0

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The (n, n) matrix of link weights."""
        return radius_graph(self.points, radius=self.radius, length_scale=self.length_scale)

    @cached_property
    def labels(self) -> np.ndarray:
        """The (n, bins) shape contexts of the nodes."""
        return self.compute_contexts(axes=self.context_axes).astype(np.float32)

    @property
    def lines(self) -> Centrelines:
        """The centrelines on which the nodes lie. This applies only to a graph of vessels."""
        lines = self.contours.internal.centrelines
        return lines.only_clear if self.only_clear else lines

    @property
    def context_axes(self) -> np.ndarray:
        """For each node, the direction in radians from which its shape context is measured."""
        if self.rotation is None:
            return self.normal_angles
        return np.full(len(self.points), -self.rotation)

    @cached_property
    def link_attributes(self) -> np.ndarray:
        """A row for each link that gives its length and direction, for `match` to compare.

        Each link has a row for either direction, in the order of the entries of `weights`. The unit
        is the amount by which two partner links may differ. A row is the link's vector, or in a
        rotation-invariant graph its length and its angles to the lines at both ends.
        """
        starts = np.repeat(np.arange(len(self.points)), np.diff(self.weights.indptr))
        ends = self.weights.indices
        nodes = as_complex(self.points)
        links = nodes[ends] - nodes[starts]
        lengths = np.abs(links)
        if self.rotation is not None:
            tolerance = _LINK_TOLERANCE + _TOLERANCE_PER_PIXEL * lengths
            return as_rows(links * np.exp(1j * self.rotation) / tolerance)
        # Angles are doubled, since a line has no front or back.
        tolerance = _LINK_TOLERANCE + _INVARIANT_TOLERANCE_PER_PIXEL * lengths
        doubled_links = links**2 / (2 * lengths * tolerance)
        doubled_lines = np.exp(-2j * self.normal_angles)
        at_start = as_rows(doubled_links * doubled_lines[starts])
        at_end = as_rows(doubled_links * doubled_lines[ends])
        return np.column_stack([lengths / _LINK_TOLERANCE, at_start, at_end])

    def with_rotation(self, rotation: float | None) -> "WorkingGraph":
        """Return a copy with another `rotation`, which shares this graph's link weights.

        The nodes stay where they are, but the shape contexts and link directions become those of an
        image rotated by that many radians. With None they are invariant to rotation.
        """
        rotated = replace(self, rotation=rotation)
        vars(rotated)["weights"] = self.weights
        return rotated

    def bin_visibility(self) -> np.ndarray:
        """Return a weight for each spatial bin of each node's context, for `label_costs`.

        The shape is (n, rings * sectors). A bin of a shape context weighs 1 if its centre lies in
        the field of view, and less otherwise. This applies only to a graph of vessels.
        """
        offsets = np.exp(1j * self.context_axes)[:, None] * bin_centres(VESSEL_BINS)
        centres = as_complex(self.points)[:, None] + offsets
        inside = self.lines.frame.contains(centres[..., None].view(float))
        return np.where(inside, np.float32(1), np.float32(_OUTSIDE_WEIGHT))


def rotate_labels_by_half_turn(labels: np.ndarray) -> np.ndarray:
    """Return the shape contexts of vessel nodes as they are when measured from the opposite axis.

    A line has no front or back, so a context that is measured from the line has both forms.
    """
    rings = labels.reshape(len(labels), VESSEL_BINS.rings, -1)
    return np.roll(rings, rings.shape[2] // 2, axis=2).reshape(labels.shape)
