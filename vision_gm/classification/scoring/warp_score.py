"""Compute the score of the metric "warp" from the matched nodes of two glyphs.

A thin-plate spline through the matches takes both glyphs halfway to each other. The warped edges
of each are binned into a direction map, and the score is the squared difference of the maps plus
the spline's bending. scores.py calls `warp_scores`. The spline itself is a displacement *field*,
which `fit_field` fits and `move_point_halfway` applies.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.classification.scoring.glyphs import (
    COSINE,
    DX,
    DY,
    SINE,
    WEIGHT,
    Glyph,
    Glyphs,
    X,
    Y,
    ordered_pair,
)
from vision_gm.compiled import kernel, vector_kernel
from vision_gm.graphs.fast_angles import coarse_angle_in_turns
from vision_gm.warping.halfway_spline import displacement_at, fit_field, move_point_halfway

_A_X, _A_Y, _B_X, _B_Y, _FIT_WEIGHT = range(5)  # the columns of a correspondence
_MAX_PASS_VARIANCE = 0.6  # variance of one three-tap blur, in squared cells


class SplineSettings(NamedTuple):
    """The tuned numbers of the spline and of the score, as the kernels take them.

    Lengths are in the normalised frame.
    """

    bending_penalty: float = 0.3
    affine_penalty: float = 1.0
    node_scale: float = 0.3  # a match that the first fit misses by this distance counts half
    refinement_rounds: int = 3  # rounds of iterated closest points
    refinement_loosening: float = 0.6  # the factor on both penalties in those rounds
    right_angle_distance: float = 0.3  # a right angle between strokes counts as this distance
    stroke_scale: float = 0.15  # a node this far from its point on the other strokes counts half
    total_weight: float = 40.0  # summed weight of all the nodes in a fit
    energy_weight: float = 0.22  # weight of the spline's bending energy in the score
    stiff_bending_penalty: float = 10.0
    stiff_weight: float = 0.6  # weight in the score of what differs under the stiff spline


class DirectionMapSettings(NamedTuple):
    """The bins of a direction map, which says how much edge of each direction lies in each cell."""

    cells: int = 24  # cells along each side
    width: float = 2.4  # side of the whole map, in the normalised frame
    directions: int = 8
    blur: float = 0.8  # sigma, in cells
    floor: float = 0.1  # fraction of the total that is added evenly, to tame the square root


SPLINE_SETTINGS = SplineSettings()
FINE_MAP = DirectionMapSettings()
COARSE_MAP = DirectionMapSettings(cells=18, width=2.6)  # for the stiff spline


@kernel
def warp_scores(
    left: Glyphs,
    right: Glyphs,
    pairs: np.ndarray,
    assignments: np.ndarray,
    basis: np.ndarray,
    settings: SplineSettings,
    fine: DirectionMapSettings,
    coarse: DirectionMapSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Warp the glyphs of each matched pair halfway together, and return (scores, differences).

    A row of `assignments` gives each node of the glyph with the lower hash key its partner in the
    other, or -1. `basis` is the spline's. A row of `differences` is the left glyph's histograms of
    edge direction minus the right glyph's: first the `fine` one under the flexible spline, and then
    the `coarse` one under the stiff spline. A score is that row's squared length, plus a multiple
    of the flexible spline's bending energy.
    """
    fine_size = (fine.cells + 2) ** 2 * fine.directions
    coarse_size = (coarse.cells + 2) ** 2 * coarse.directions
    scores = np.empty(len(pairs))
    differences = np.empty((len(pairs), fine_size + coarse_size), np.float32)
    for k in range(len(pairs)):
        a, b = ordered_pair(left, right, pairs[k])
        field, energy, stiff_field = fit_halfway_spline(a, b, assignments[k], basis, settings)
        factor = 1.0 if a.key == left.keys[pairs[k, 0]] else -1.0
        scores[k] = settings.energy_weight * energy
        scores[k] += _map_difference(differences[k, :fine_size], factor, a, b, field, fine)
        # A flexible spline can bend a 3 into a 5, so what a stiff one leaves over counts as well.
        factor *= np.sqrt(settings.stiff_weight)
        scores[k] += _map_difference(differences[k, fine_size:], factor, a, b, stiff_field, coarse)
    return scores, differences


@kernel
def fit_halfway_spline(
    a: Glyph, b: Glyph, assignment: np.ndarray, basis: np.ndarray, settings: SplineSettings
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit the spline that takes two glyphs halfway to each other, and refine it on their strokes.

    `assignment` gives each node of `a` its partner in `b`, or -1. The first fit follows those
    matches, and discounts outliers. The refinement then pairs each node with the nearest point on
    the other glyph's strokes instead. Returns the displacement field, its bending energy, and the
    field of a much stiffer spline through the same correspondences.
    """
    n, m = len(a.nodes), len(b.nodes)
    bending, affine = settings.bending_penalty, settings.affine_penalty
    correspondences = np.zeros((n, 5))
    for i in range(n):
        if assignment[i] >= 0:
            weight = settings.total_weight / max(n, m)
            _set_correspondence(correspondences[i], a.nodes[i], b.nodes[assignment[i]], weight)
    field, energy = fit_field(basis, correspondences, bending, affine)

    # Fit again, with less weight on the matches that the first fit misses.
    for row in correspondences:
        ax, ay, bx, by = row[_A_X], row[_A_Y], row[_B_X], row[_B_Y]
        dx, dy = displacement_at(field, (ax + bx) / 2, (ay + by) / 2)
        squared_residual = (bx - ax - 2 * dx) ** 2 + (by - ay - 2 * dy) ** 2
        row[_FIT_WEIGHT] /= 1 + squared_residual / settings.node_scale**2
    field, energy = fit_field(basis, correspondences, bending, affine)

    # Refine by iterated closest points, from the nodes of each glyph to the strokes of the other.
    correspondences = np.zeros((n + m, 5))
    loosening = settings.refinement_loosening
    for _ in range(settings.refinement_rounds):
        _pair_with_strokes(correspondences[:n], a.nodes, b.strokes, field, 1.0, settings)
        _pair_with_strokes(correspondences[n:], b.nodes, a.strokes, field, -1.0, settings)
        field, energy = fit_field(basis, correspondences, loosening * bending, loosening * affine)
    stiff_field, _energy = fit_field(basis, correspondences, settings.stiff_bending_penalty, affine)
    return field, energy, stiff_field


@kernel
def _set_correspondence(
    row: np.ndarray, point_a: np.ndarray, point_b: np.ndarray, weight: float
) -> None:
    """Write (x and y of `point_a`, x and y of `point_b`, `weight`) to `row`."""
    row[_A_X], row[_A_Y] = point_a[X], point_a[Y]
    row[_B_X], row[_B_Y] = point_b[X], point_b[Y]
    row[_FIT_WEIGHT] = weight


@vector_kernel
def _pair_with_strokes(
    correspondences: np.ndarray,
    nodes: np.ndarray,
    strokes: np.ndarray,
    field: np.ndarray,
    sign: float,
    settings: SplineSettings,
) -> None:
    """Pair each node with the point of the other glyph's strokes that is nearest and most parallel.

    Both are compared after `field` has moved them halfway. A row of `correspondences` is written
    for each node, with the unwarped points and a weight that falls with their distance.
    `sign` is 1 if the nodes belong to the first glyph, and -1 if they belong to the second.
    """
    warped = np.empty((4, len(strokes)), np.float32)
    xs, ys, cosines, sines = warped[0], warped[1], warped[2], warped[3]
    for k in range(len(strokes)):
        xs[k], ys[k] = move_point_halfway(field, -sign, strokes[k, X], strokes[k, Y])
        cosines[k], sines[k] = strokes[k, COSINE], strokes[k, SINE]
    squared_distances = np.empty(len(strokes), np.float32)
    angle_weight = np.float32(settings.right_angle_distance**2 / 4)
    bits = squared_distances.view(np.int32)  # Positive floats order as their bits do.
    for i in range(len(nodes)):
        warped_x, warped_y = move_point_halfway(field, sign, nodes[i, X], nodes[i, Y])
        x, y = np.float32(warped_x), np.float32(warped_y)
        cosine, sine = nodes[i, COSINE], nodes[i, SINE]
        for k in range(len(squared_distances)):
            misalignment = (cosines[k] - cosine) ** 2 + (sines[k] - sine) ** 2
            squared_distances[k] = (xs[k] - x) ** 2 + (ys[k] - y) ** 2 + angle_weight * misalignment
        least, nearest = bits[0], 0
        for k in range(len(bits)):
            least = min(least, bits[k])
        while bits[nearest] != least:
            nearest += 1
        full_weight = settings.total_weight / (2 * len(nodes))
        weight = full_weight / (1 + squared_distances[nearest] / settings.stroke_scale**2)
        if sign > 0:
            _set_correspondence(correspondences[i], nodes[i], strokes[nearest], weight)
        else:
            _set_correspondence(correspondences[i], strokes[nearest], nodes[i], weight)


@vector_kernel
def _map_difference(
    out: np.ndarray,
    factor: float,
    a: Glyph,
    b: Glyph,
    field: np.ndarray,
    settings: DirectionMapSettings,
) -> float:
    """Write `factor` times the difference of two glyphs' edge histograms, `a` - `b`, to `out`.

    Both glyphs are first moved halfway by `field`. Returns the squared length of `out`.
    """
    map_a = direction_map(a.edges, field, 1.0, settings)
    map_b = direction_map(b.edges, field, -1.0, settings)
    total, scale = np.float32(0), np.float32(factor)
    for k in range(len(out)):
        out[k] = difference = scale * (map_a[k] - map_b[k])
        total += difference * difference
    return float(total)


@vector_kernel
def direction_map(
    edges: np.ndarray, field: np.ndarray, sign: float, settings: DirectionMapSettings
) -> np.ndarray:
    """Move a glyph's edges halfway by `field`, and return their histogram by cell and direction.

    `edges` has rows of (x, y, dx, dy, weight). `sign` is 1 for the first glyph of a pair, and -1
    for the second. The result is a flattened array of (cells + 2, cells + 2, directions). It is the
    square root of a blurred histogram, so the squared distance between maps is Hellinger's. The
    histogram is normalised by the total weight, and edges beyond the map count in its outermost
    cells.
    """
    cells, directions = settings.cells, settings.directions
    bins = np.zeros((cells + 2, cells + 2, directions), np.float32)
    total = 1e-9
    for k in range(len(edges)):
        tip_x, tip_y = move_point_halfway(
            field, sign, edges[k, X] + edges[k, DX], edges[k, Y] + edges[k, DY]
        )
        x, y = move_point_halfway(field, sign, edges[k, X], edges[k, Y])
        dx, dy = tip_x - x, tip_y - y
        weight = edges[k, WEIGHT] * np.sqrt(dx * dx + dy * dy)

        # The weight is shared linearly between two directions, two rows and two columns.
        angle = coarse_angle_in_turns(dx, dy)
        direction = (angle + 1 if dy < 0 else angle) * directions
        first = min(int(direction), directions - 1)
        second = first + 1 if first + 1 < directions else 0
        fraction = direction - first
        u = min(max((x / settings.width + 0.5) * cells + 0.5, 1.0), cells - 0.001)
        v = min(max((y / settings.width + 0.5) * cells + 0.5, 1.0), cells - 0.001)
        i, j = int(v), int(u)
        u, v = u - int(u), v - int(v)
        for row, row_weight in ((i, weight * (1 - v)), (i + 1, weight * v)):
            for column, cell_weight in ((j, row_weight * (1 - u)), (j + 1, row_weight * u)):
                bins[row, column, first] += cell_weight * (1 - fraction)
                bins[row, column, second] += cell_weight * fraction
        total += weight

    flat = bins.ravel()
    blurred_along_x = np.zeros(bins.size, np.float32)
    passes = int(np.ceil(settings.blur**2 / _MAX_PASS_VARIANCE))
    for _ in range(passes):
        _blur_axis(flat, blurred_along_x, directions, settings.blur**2 / passes)
        _blur_axis(blurred_along_x, flat, directions * (cells + 2), settings.blur**2 / passes)
    scale, floor = np.float32(1 / total), np.float32(settings.floor / len(flat))
    for k in range(len(flat)):
        flat[k] = np.sqrt(flat[k] * scale + floor)
    return flat


@vector_kernel
def _blur_axis(source: np.ndarray, target: np.ndarray, stride: int, variance: float) -> None:
    """Blur a flattened array into `target` with three taps, which lie `stride` elements apart.

    `variance` is in squared cells. The first and last `stride` elements are not written.
    """
    side, middle = np.float32(variance / 2), np.float32(1 - variance)
    before, here, after = source, source[stride:], source[2 * stride :]
    out = target[stride:]
    for k in range(len(after)):
        out[k] = middle * here[k] + side * (before[k] + after[k])
