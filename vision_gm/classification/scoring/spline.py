"""From matched nodes to the spline between two glyphs, and what still differs under it."""

import numpy as np

from vision_gm.classification.scoring.direction_maps import direction_map
from vision_gm.classification.scoring.glyphs import COSINE, SINE, Glyph, Glyphs, X, Y, ordered
from vision_gm.classification.scoring.settings import Mapping, Warping
from vision_gm.compiled import kernel, vector_kernel
from vision_gm.warping.field import displacement, fit_field, halfway

_A_X, _A_Y, _B_X, _B_Y, _STRENGTH = range(5)  # the columns of a tie between two points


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
        ax, ay, bx, by = tie[_A_X], tie[_A_Y], tie[_B_X], tie[_B_Y]
        dx, dy = displacement(field, (ax + bx) / 2, (ay + by) / 2)
        miss = (bx - ax - 2 * dx) ** 2 + (by - ay - 2 * dy) ** 2
        tie[_STRENGTH] /= 1 + miss / warping.node_scale**2
    field, energy = fit_field(basis, ties, warping.bending, warping.affine)
    ties, loose = np.zeros((n + m, 5)), warping.loosening
    for _ in range(warping.rounds):
        _pull(ties[:n], a.nodes, b.strokes, field, 1.0, warping)
        _pull(ties[n:], b.nodes, a.strokes, field, -1.0, warping)
        field, energy = fit_field(basis, ties, loose * warping.bending, loose * warping.affine)
    return field, energy, fit_field(basis, ties, warping.stiff_bending, warping.affine)[0]


@kernel
def _tie(row: np.ndarray, first: np.ndarray, second: np.ndarray, weight: float) -> None:
    row[_A_X], row[_A_Y] = first[X], first[Y]
    row[_B_X], row[_B_Y] = second[X], second[Y]
    row[_STRENGTH] = weight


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
    moved = np.empty((4, len(strokes)), np.float32)
    xs, ys, cosines, sines = moved[0], moved[1], moved[2], moved[3]
    for k in range(len(strokes)):
        xs[k], ys[k] = halfway(field, -sign, strokes[k, X], strokes[k, Y])
        cosines[k], sines[k] = strokes[k, COSINE], strokes[k, SINE]
    gaps, turn = np.empty(len(strokes), np.float32), np.float32(warping.turn_length**2 / 4)
    bits = gaps.view(np.int32)  # Positive floats order as their bits do.
    for i in range(len(nodes)):
        there = halfway(field, sign, nodes[i, X], nodes[i, Y])
        x, y, cosine, sine = (
            np.float32(there[0]),
            np.float32(there[1]),
            nodes[i, COSINE],
            nodes[i, SINE],
        )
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
def warped_differences(
    left: Glyphs,
    right: Glyphs,
    pairs: np.ndarray,
    assignments: np.ndarray,
    basis: np.ndarray,
    warping: Warping,
    fine: Mapping,
    coarse: Mapping,
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's score, and its left direction maps less its right ones once both are warped."""
    first, second = (
        (fine.cells + 2) ** 2 * fine.directions,
        (coarse.cells + 2) ** 2 * coarse.directions,
    )
    scores, differences = np.empty(len(pairs)), np.empty((len(pairs), first + second), np.float32)
    for k in range(len(pairs)):
        a, b = ordered(left, right, pairs[k])
        field, energy, stiff = deform(a, b, assignments[k], basis, warping)
        sign = 1.0 if a.key == left.keys[pairs[k, 0]] else -1.0
        scores[k] = warping.energy_weight * energy
        scores[k] += _differ(differences[k, :first], sign, a, b, field, fine)
        # A supple spline can bend a 3 into a 5, so what a stiff one leaves over counts as well.
        sign *= np.sqrt(warping.stiff_weight)
        scores[k] += _differ(differences[k, first:], sign, a, b, stiff, coarse)
    return scores, differences


@vector_kernel
def _differ(
    out: np.ndarray, factor: float, a: Glyph, b: Glyph, field: np.ndarray, mapping: Mapping
) -> float:
    """Write the difference of the two maps times `factor`, and return its squared length."""
    first = direction_map(a.edges, field, 1.0, mapping)
    second = direction_map(b.edges, field, -1.0, mapping)
    total, scale = np.float32(0), np.float32(factor)
    for k in range(len(out)):
        out[k] = difference = scale * (first[k] - second[k])
        total += difference * difference
    return float(total)
