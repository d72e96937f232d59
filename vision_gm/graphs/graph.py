"""`build_graph`: from contours to nodes, weighted links and shape contexts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from vision_gm.checks import as_positive
from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.characters.normalising import Strokes, every_second_after
from vision_gm.contours.contours import Contours, centrelines_of
from vision_gm.errors import InputError
from vision_gm.graphs.nodes import sample_nodes
from vision_gm.graphs.radius import radius_graph
from vision_gm.graphs.shape_context import Bins, histograms, local_bins, probes, shape_context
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


@dataclass(frozen=True)
class CharacterGraphSettings:
    """Lengths are in a character's normalised frame, where it is about 2 across."""

    count: int = 40  # of nodes
    radius: float = 0.6
    length_scale: float = 0.3
    bins: Bins = Bins(inner=0.2, outer=1.6, rings=3, sectors=8, directions=4, soft=True)
    unit: float = 50.0  # working pixels


GRAPH, CHARACTER_GRAPH = GraphSettings(), CharacterGraphSettings()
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
    nodes: np.ndarray = field(repr=False)
    _indices: np.ndarray = field(repr=False)  # of the nodes, among the points they were chosen from
    _points: np.ndarray = field(repr=False)  # the nodes in working pixels
    _normal_angles: np.ndarray = field(repr=False)
    _contexts: Callable[..., np.ndarray] = field(repr=False)  # which gives the labels, from `axes`
    _radius: float = field(repr=False)
    _length_scale: float = field(repr=False)
    _only_clear: bool = field(default=False, repr=False)
    _angle: float | None = field(default=0.0, repr=False)  # see `turned`

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def weights(self) -> sparse.csr_array:
        return radius_graph(self._points, radius=self._radius, length_scale=self._length_scale)

    @cached_property
    def labels(self) -> np.ndarray:
        return self._contexts(axes=self._axes).astype(np.float32)

    @property
    def _lines(self) -> Centrelines:
        """Those that the nodes of a graph of vessels lie on."""
        lines = centrelines_of(self.contours)
        return lines.only_clear if self._only_clear else lines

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
    count: int | None = None,
    radius: float | None = None,
    length_scale: float | None = None,
    all_lines: bool = False,
) -> Graph:
    """Choose nodes on the contours, link those near each other, and give each a shape context.

    Its parts are `sample_nodes`, `radius_graph` and `shape_context`. Lengths are working pixels:
    the image is scaled so that its field of view is 850 wide, or less if the points would then lie
    more than a pixel or so apart. A character from `trace_strokes` is normalised to be about 100
    wide, and its graph is the classifier's.

    Parameters
    ----------
    contours : Contours
    spacing : float, optional
        The least distance between two nodes. By default 16, or 18 without faint lines.
    count : int, optional
        Instead of a spacing, the most nodes. A character gets 40 by default.
    radius, length_scale : float, optional
        Nodes within `radius` are linked with weight ``exp(-d / length_scale)``. By default 80 and
        40, and for a character 30 and 15.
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
    if isinstance(contours, Strokes):
        graph = _of_strokes(contours, spacing, count)
    else:
        graph = _of_vessels(contours, spacing, count, all_lines)
    if radius is not None:
        graph = replace(graph, _radius=as_positive(radius, "radius"))
    if length_scale is not None:
        graph = replace(graph, _length_scale=as_positive(length_scale, "length_scale"))
    return graph


def _of_vessels(
    contours: Contours, spacing: float | None, count: int | None, all_lines: bool
) -> Graph:
    lines = centrelines_of(contours)
    if only_clear := not all_lines and has_enough_clear(lines):
        lines = lines.only_clear
    if spacing is None and count is None:
        spacing = GRAPH.clear_spacing if only_clear else GRAPH.spacing
    strongest_first = np.argsort(-lines.strengths)
    kept = sample_nodes(lines.points[strongest_first], spacing=spacing, count=count)
    indices = strongest_first[kept]
    points = lines.points[indices]
    # Strong lines are sampled more densely, so that noise counts for little.
    shares = np.interp(lines.strengths, *GRAPH.context_weights)
    counted = np.flatnonzero(np.diff(np.floor(np.cumsum(shares)), prepend=-1))
    around, angles = lines.points[counted], lines.angles[counted]
    return Graph(
        contours,
        nodes=lines.frame.to_image(points),
        _indices=indices,
        _points=points,
        _normal_angles=lines.angles[indices],
        _contexts=partial(
            shape_context, points, around, radius=GRAPH.context_radius, angles=angles
        ),
        _radius=GRAPH.radius,
        _length_scale=GRAPH.length_scale,
        _only_clear=only_clear,
    )


def _of_strokes(strokes: Strokes, spacing: float | None, count: int | None) -> Graph:
    (places, angles), unit = strokes._normalised, CHARACTER_GRAPH.unit
    if spacing is not None:
        spacing = as_positive(spacing, "spacing") / unit
    elif count is None:
        count = CHARACTER_GRAPH.count
    indices = sample_nodes(places, spacing=spacing, count=count)
    return Graph(
        strokes,
        nodes=strokes.points[indices],
        _indices=indices,
        _points=unit * places[indices],
        _normal_angles=angles[indices] + np.pi / 2,
        _contexts=partial(_stroke_contexts, strokes, indices),
        _radius=unit * CHARACTER_GRAPH.radius,
        _length_scale=unit * CHARACTER_GRAPH.length_scale,
    )


def _stroke_contexts(strokes: Strokes, nodes: np.ndarray, axes: np.ndarray) -> np.ndarray:
    (places, angles), counted = strokes._normalised, every_second_after(strokes, nodes)
    return histograms(places[nodes], axes, places[counted], angles[counted], CHARACTER_GRAPH.bins)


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
