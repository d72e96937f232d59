"""Build a labelled graph from contours: nodes, weighted links and a shape context for each node.

`build_graph` is the second public stage. It takes the `Contours` of vessels or of a character, and
returns the `Graph` that `match` and `align` take.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from vision_gm.checks import as_positive
from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.characters.normalising import Strokes
from vision_gm.contours.contours import Contours
from vision_gm.errors import InputError
from vision_gm.graphs.match_defaults import GraphPairDefaults
from vision_gm.graphs.nodes_and_links import sample_nodes
from vision_gm.graphs.shape_context import Bins, context_histograms, shape_context
from vision_gm.graphs.working_graph import CONTEXT_RADIUS, WorkingGraph

# Graphs of vessels. Lengths are working pixels.
VESSEL_LINK_RADIUS = 80.0
VESSEL_LENGTH_SCALE = 40.0
_NODE_SPACING = 16.0
_CLEAR_NODE_SPACING = 18.0  # the spacing of nodes when the faint vessels are left out
# Faint vessels are left out if a larger fraction of the centreline points than this stands out from
# the noise.
_ENOUGH_CLEAR_FRACTION = 0.3
# A shape context counts only a fraction of the centreline points. That fraction is interpolated
# from the vessel's strength, by this table.
_CONTEXT_STRENGTHS = (1.0, 2.5)
_CONTEXT_FRACTIONS = (0.04, 0.5)

# Graphs of characters. Lengths are in the normalised frame, where a character is about 2 across.
CHARACTER_NODE_COUNT = 40
CHARACTER_LINK_RADIUS = 0.6
CHARACTER_BINS = Bins(inner=0.2, outer=1.6, rings=3, sectors=8, directions=4, soft=True)
_CHARACTER_LENGTH_SCALE = 0.3
_CHARACTER_UNIT = 50.0  # working px for each unit of the normalised frame


@dataclass(frozen=True, eq=False)
class Graph:
    """The result of `build_graph`, which `match` and `align` take.

    Attributes
    ----------
    nodes : (n, 2) array
        The nodes, as (x, y) in the image's pixels.
    weights : (n, n) sparse matrix
        The weights of the links.
    labels : (n, bins) array
        Each node's shape context, for `label_costs`.
    contours : Contours
        The contours on which the graph was built.
    """

    contours: Contours
    nodes: np.ndarray = field(repr=False)
    # The rest of the package reaches all other data through this field. It is not public.
    internal: WorkingGraph = field(repr=False)

    def __len__(self) -> int:
        """Return the number of nodes."""
        return len(self.nodes)

    @property
    def weights(self) -> sparse.csr_array:
        """The sparse (n, n) matrix of link weights."""
        return self.internal.weights

    @property
    def labels(self) -> np.ndarray:
        """The (n, bins) shape contexts of the nodes."""
        return self.internal.labels

    def __match_defaults__(self, other: "Graph") -> GraphPairDefaults:
        """Return the options that `match` uses by default to match this graph to `other`."""
        return GraphPairDefaults(self.internal, other.internal)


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

    This calls `sample_nodes`, `radius_graph` and `shape_context`. Lengths are working pixels:
    the image is scaled so that its field of view is 850 wide. Sparse points are enlarged less, so
    that neighbours along a line stay about a pixel apart. A character from `trace_strokes` is
    normalised to be about 100 wide, and its graph is the classifier's.

    Parameters
    ----------
    contours : Contours
        From `trace_vessels`, `trace_strokes` or `Contours(points)`.
    spacing : float, optional
        The least distance between two nodes. By default 16, or 18 if faint lines are left out.
    count : int, optional
        The largest number of nodes, in place of a spacing. A character gets 40 by default.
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
        nodes, graph = _build_stroke_graph(contours, spacing, count)
    else:
        nodes, graph = _build_vessel_graph(contours, spacing, count, all_lines)
    if radius is not None:
        graph = replace(graph, radius=as_positive(radius, "radius"))
    if length_scale is not None:
        graph = replace(graph, length_scale=as_positive(length_scale, "length_scale"))
    return Graph(contours, nodes, graph)


def rotate_graph(graph: Graph, rotation: float | None) -> Graph:
    """Return a copy of the graph with the labels and link directions of a rotated image.

    The labels are the nodes' shape contexts, and the link weights do not change. `rotation` is in
    radians, and the nodes stay where they are. With None, labels and links are measured from the
    contour's direction at each node, and so are invariant to rotation.
    """
    return replace(graph, internal=graph.internal.with_rotation(rotation))


def has_enough_clear_lines(lines: Centrelines) -> bool:
    """Return whether enough vessels stand out from the noise for a graph to omit the faint ones.

    The test is on the fraction of the centreline points that stand out, and not on their number.
    """
    return lines.clear_fraction > _ENOUGH_CLEAR_FRACTION


def _build_vessel_graph(
    contours: Contours, spacing: float | None, count: int | None, all_lines: bool
) -> tuple[np.ndarray, WorkingGraph]:
    """Choose nodes on vessels, strongest first. Return them in image pixels, and their graph.

    The nodes are at least `spacing` working pixels apart, and a default applies if neither that nor
    `count` is given. With `count`, up to that many are spread evenly, whatever their strength.
    Faint vessels are left out if there are enough clear ones, unless `all_lines` is set.
    """
    lines = contours.internal.centrelines
    only_clear = not all_lines and has_enough_clear_lines(lines)
    if only_clear:
        lines = lines.only_clear
    if spacing is None and count is None:
        spacing = _CLEAR_NODE_SPACING if only_clear else _NODE_SPACING
    strongest_first = np.argsort(-lines.strengths)
    kept = sample_nodes(lines.points[strongest_first], spacing=spacing, count=count)
    indices = strongest_first[kept]
    points = lines.points[indices]

    # The contexts sample strong lines more densely, so that noise counts for little.
    fractions = np.interp(lines.strengths, _CONTEXT_STRENGTHS, _CONTEXT_FRACTIONS)
    counted = np.flatnonzero(np.diff(np.floor(np.cumsum(fractions)), prepend=-1))
    compute_contexts = partial(
        shape_context,
        points,
        lines.points[counted],
        radius=CONTEXT_RADIUS,
        angles=lines.angles[counted],
    )
    graph = WorkingGraph(
        contours,
        points=points,
        indices=indices,
        normal_angles=lines.angles[indices],
        compute_contexts=compute_contexts,
        radius=VESSEL_LINK_RADIUS,
        length_scale=VESSEL_LENGTH_SCALE,
        only_clear=only_clear,
    )
    return lines.frame.to_image(points), graph


def _build_stroke_graph(
    strokes: Strokes, spacing: float | None, count: int | None
) -> tuple[np.ndarray, WorkingGraph]:
    """Choose nodes on a normalised character. Return them in image pixels, and their graph.

    The nodes are at least `spacing` apart on a character about 100 wide, or else number up to
    `count`. With neither, a default count applies.
    """
    points, angles = strokes.normalised
    if spacing is not None:
        spacing = as_positive(spacing, "spacing") / _CHARACTER_UNIT
    elif count is None:
        count = CHARACTER_NODE_COUNT
    indices = sample_nodes(points, spacing=spacing, count=count)
    graph = WorkingGraph(
        strokes,
        points=_CHARACTER_UNIT * points[indices],
        indices=indices,
        normal_angles=angles[indices] + np.pi / 2,
        compute_contexts=partial(_stroke_contexts, strokes, indices),
        radius=_CHARACTER_UNIT * CHARACTER_LINK_RADIUS,
        length_scale=_CHARACTER_UNIT * _CHARACTER_LENGTH_SCALE,
    )
    return strokes.points[indices], graph


def _stroke_contexts(strokes: Strokes, node_indices: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the shape contexts of a character's nodes, each measured from its angle in `axes`.

    Only the nodes and every second point along the strokes are counted, in the character's
    normalised frame.
    """
    points, angles = strokes.normalised
    counted = strokes.subsample_indices(node_indices)
    return context_histograms(
        points[node_indices], axes, points[counted], angles[counted], CHARACTER_BINS
    )
