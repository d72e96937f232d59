"""`build_graph`: from contours to nodes, weighted links and shape contexts."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vision_gm.checks import as_positive
from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.contours import Contours, centrelines_of
from vision_gm.errors import InputError
from vision_gm.graphs.nodes import sample_nodes
from vision_gm.graphs.radius import radius_graph
from vision_gm.graphs.shape_context import local_bins, probes, shape_context
from vision_gm.warping.similarity import as_complex, as_rows


@dataclass(frozen=True)
class GraphSettings:
    """Lengths are working pixels."""

    spacing: float = 16.0  # between nodes
    clear_spacing: float = 18.0  # the same on clear lines alone
    radius: float = 80.0
    length_scale: float = 40.0
    context_radius: float = 70.0
    # Two strengths, and the shares of centreline points of those strengths that a context counts.
    context_weights: tuple[tuple[float, float], tuple[float, float]] = ((1.0, 2.5), (0.04, 0.5))
    unseen_weight: float = 0.15  # of the part of a context that lies outside the field of view
    ample: float = 0.3  # share of the lines that are clear, from which the others are not needed
    link_slack: float = 16.0  # the unit in which the ends of two links differ
    link_give: float = 0.08  # added to that for each pixel of length
    invariant_give: float = 0.35  # the same, where directions are taken against the lines


GRAPH = GraphSettings()
BINS = local_bins(GRAPH.context_radius)


@dataclass(frozen=True, eq=False)
class Graph:
    """The result of `build_graph`, which `match` and `align` take.

    Attributes
    ----------
    nodes : (n, 2) array
        As (x, y) in the image's pixels.
    weights : (n, n) sparse matrix
        Of the links.
    labels : (n, bins) array
        Each node's shape context, for `label_costs`.
    contours : Contours
        That it was built on.
    """

    contours: Contours
    _lines: Centrelines = field(repr=False)  # the contours, or only their clear lines
    _indices: np.ndarray = field(repr=False)  # of the nodes among those
    _radius: float = field(repr=False)
    _length_scale: float = field(repr=False)
    _angle: float | None = field(default=0.0, repr=False)  # see `turned`

    def __len__(self) -> int:
        return len(self._indices)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self._lines.frame.to_image(self._points)

    @cached_property
    def weights(self) -> sparse.csr_array:
        return radius_graph(self._points, radius=self._radius, length_scale=self._length_scale)

    @cached_property
    def labels(self) -> np.ndarray:
        # Strong lines are sampled more densely, so that noise counts for little.
        lines = self._lines
        shares = np.interp(lines.strengths, *GRAPH.context_weights)
        counted = np.flatnonzero(np.diff(np.floor(np.cumsum(shares)), prepend=-1))
        return shape_context(
            self._points,
            lines.points[counted],
            radius=GRAPH.context_radius,
            angles=lines.angles[counted],
            axes=self._axes,
        ).astype(np.float32)

    @cached_property
    def _points(self) -> np.ndarray:
        """The nodes in working pixels."""
        return self._lines.points[self._indices]

    @property
    def _normal_angles(self) -> np.ndarray:
        return self._lines.angles[self._indices]

    @property
    def _axes(self) -> np.ndarray:
        """The direction from which each node's context is measured."""
        return self._normal_angles if self._angle is None else np.full(len(self), -self._angle)

    @cached_property
    def _link_shapes(self) -> np.ndarray:
        """Each link's length and direction, in units of how far a partner's may differ."""
        starts = np.repeat(np.arange(len(self)), np.diff(self.weights.indptr))
        ends, nodes = self.weights.indices, as_complex(self._points)
        links = nodes[ends] - nodes[starts]
        lengths = np.abs(links)
        if self._angle is not None:
            slack = GRAPH.link_slack + GRAPH.link_give * lengths
            return as_rows(links * np.exp(1j * self._angle) / slack)
        # Angles are doubled, since a line has no front or back.
        slack = GRAPH.link_slack + GRAPH.invariant_give * lengths
        doubled, lines = links**2 / (2 * lengths * slack), np.exp(-2j * self._normal_angles)
        against = [as_rows(doubled * lines[nodes]) for nodes in (starts, ends)]
        return np.column_stack([lengths / GRAPH.link_slack, *against])


def build_graph(
    contours: Contours,
    *,
    spacing: float | None = None,
    radius: float = GRAPH.radius,
    length_scale: float = GRAPH.length_scale,
    all_lines: bool = False,
) -> Graph:
    """Choose nodes on the contours, link those near each other, and give each a shape context.

    Its parts are `sample_nodes`, `radius_graph` and `shape_context`. Lengths are working pixels:
    the image is scaled so that its field of view is 850 wide, or less if the points would then lie
    more than a pixel or so apart. A character is about 100 wide.

    Parameters
    ----------
    contours : Contours
    spacing : float, optional
        The least distance between two nodes. By default 16, or 18 without faint lines.
    radius, length_scale : float
        Nodes within `radius` are linked with weight ``exp(-d / length_scale)``.
    all_lines : bool
        Keep the lines that hardly stand out from the noise. By default they are left out where
        there are enough others.

    Examples
    --------
    >>> graph = build_graph(Contours([[x, x % 2] for x in range(200)]), spacing=50)
    >>> graph.nodes[:3, 0].round().tolist(), graph.weights.shape, graph.labels.shape
    ([0.0, 48.0, 96.0], (5, 5), (5, 128))
    """
    if not isinstance(contours, Contours):
        raise InputError(
            f"contours must come from trace_vessels, trace_strokes or Contours(points), and not be "
            f"a {type(contours).__name__}"
        )
    if not len(contours):
        raise InputError("contours has no points: the image is blank or shows no lines")
    lines, usual = centrelines_of(contours), GRAPH.spacing
    if not all_lines and has_enough_clear(lines):
        lines, usual = lines.only_clear(), GRAPH.clear_spacing
    strongest_first = np.argsort(-lines.strengths)
    kept = sample_nodes(
        lines.points[strongest_first], spacing=usual if spacing is None else spacing
    )
    lengths = as_positive(radius, "radius"), as_positive(length_scale, "length_scale")
    return Graph(contours, lines, strongest_first[kept], *lengths)


def has_enough_clear(lines: Centrelines) -> bool:
    return lines.clear_share > GRAPH.ample


def turned(graph: Graph, angle: float | None) -> Graph:
    """As if its image were turned by this angle. With None, labels and links ignore any turn."""
    other = replace(graph, _angle=angle)
    vars(other)["weights"] = graph.weights
    return other


def half_turned(labels: np.ndarray) -> np.ndarray:
    """A line has no front or back, so a context that is measured from it has this twin."""
    rings = labels.reshape(len(labels), BINS.rings, -1)
    return np.roll(rings, rings.shape[2] // 2, axis=2).reshape(labels.shape)


def visibility(graph: Graph) -> np.ndarray:
    """For each node, a weight for each ring's each sector: low outside the field of view."""
    places = as_complex(graph._points)[:, None] + np.exp(1j * graph._axes)[:, None] * probes(BINS)
    inside = graph._lines.frame.contains(places[..., None].view(float))
    return np.where(inside, np.float32(1), np.float32(GRAPH.unseen_weight))
