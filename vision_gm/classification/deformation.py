"""From matched nodes to the spline between two glyphs, and what still differs under it."""

import numpy as np

from vision_gm.classification.direction_maps import direction_map, map_distance
from vision_gm.classification.glyphs import Glyph, Glyphs, ordered
from vision_gm.classification.settings import Mapping, Warping
from vision_gm.compiled import kernel, vector_kernel
from vision_gm.warping.field import displacement, fit_field, halfway, moved_halfway


@kernel
def deform(
    a: Glyph, b: Glyph, assignment: np.ndarray, basis: np.ndarray, warping: Warping
) -> tuple[np.ndarray, float, np.ndarray]:
    """The field that fits the matches and then the whole strokes, its energy, and a stiff one."""
    n, m = len(a.nodes), len(b.nodes)
    ties = np.zeros((n, 5))
    for i in range(n):
        if assignment[i] >= 0:
            _tie(ties[i], a.nodes[i], b.nodes[assignment[i]], warping.total_weight / max(n, m))
    field, energy = fit_field(basis, ties, warping.bending, warping.affine)
    for tie in ties:
        dx, dy = displacement(field, (tie[0] + tie[2]) / 2, (tie[1] + tie[3]) / 2)
        miss = (tie[2] - tie[0] - 2 * dx) ** 2 + (tie[3] - tie[1] - 2 * dy) ** 2
        tie[4] /= 1 + miss / warping.node_scale**2
    field, energy = fit_field(basis, ties, warping.bending, warping.affine)
    ties, loose = np.zeros((n + m, 5)), warping.loosening
    for _ in range(warping.rounds):
        _pull(ties[:n], a.nodes, b.strokes, field, 1.0, warping)
        _pull(ties[n:], b.nodes, a.strokes, field, -1.0, warping)
        field, energy = fit_field(basis, ties, loose * warping.bending, loose * warping.affine)
    return field, energy, fit_field(basis, ties, warping.stiff_bending, warping.affine)[0]


@kernel
def _tie(row: np.ndarray, first: np.ndarray, second: np.ndarray, weight: float) -> None:
    row[0], row[1], row[2], row[3], row[4] = first[0], first[1], second[0], second[1], weight


@vector_kernel
def _pull(
    ties: np.ndarray,
    nodes: np.ndarray,
    strokes: np.ndarray,
    field: np.ndarray,
    sign: float,
    warping: Warping,
) -> None:
    """Tie each node to the point of the other glyph's strokes that is nearest and most parallel."""
    xs, ys, cosines, sines = np.ascontiguousarray(moved_halfway(field, -sign, strokes).T)
    gaps, turn = np.empty(len(strokes), np.float32), np.float32(warping.turn_length**2 / 4)
    bits = gaps.view(np.int32)  # Positive floats order as their bits do.
    for i in range(len(nodes)):
        there = halfway(field, sign, nodes[i, 0], nodes[i, 1])
        x, y, cosine, sine = np.float32(there[0]), np.float32(there[1]), nodes[i, 2], nodes[i, 3]
        for k in range(len(gaps)):
            tilt = (cosines[k] - cosine) ** 2 + (sines[k] - sine) ** 2
            gaps[k] = (xs[k] - x) ** 2 + (ys[k] - y) ** 2 + turn * tilt
        least, nearest = bits[0], 0
        for k in range(len(bits)):
            least = min(least, bits[k])
        while bits[nearest] != least:
            nearest += 1
        weight = (
            warping.total_weight / (2 * len(nodes)) / (1 + gaps[nearest] / warping.stroke_scale**2)
        )
        if sign > 0:
            _tie(ties[i], nodes[i], strokes[nearest], weight)
        else:
            _tie(ties[i], strokes[nearest], nodes[i], weight)


@kernel
def warp_scores(
    left: Glyphs,
    right: Glyphs,
    pairs: np.ndarray,
    assignments: np.ndarray,
    basis: np.ndarray,
    warping: Warping,
    mapping: Mapping,
) -> np.ndarray:
    scores = np.empty(len(pairs))
    for k in range(len(pairs)):
        a, b = ordered(left, right, pairs[k])
        field, energy, stiff = deform(a, b, assignments[k], basis, warping)
        scores[k] = _difference(a, b, field, mapping) + warping.energy_weight * energy
        # A supple spline can bend a 3 into a 5, so what a stiff one leaves over counts as well.
        scores[k] += warping.stiff_weight * _difference(a, b, stiff, mapping)
    return scores


@kernel
def _difference(a: Glyph, b: Glyph, field: np.ndarray, mapping: Mapping) -> float:
    first = direction_map(a.edges, field, 1.0, mapping)
    return map_distance(first, direction_map(b.edges, field, -1.0, mapping))
