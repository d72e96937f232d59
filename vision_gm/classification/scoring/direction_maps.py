"""Direction maps of a character's edges."""

import numpy as np

from vision_gm.classification.scoring.glyphs import DX, DY, WEIGHT, X, Y
from vision_gm.classification.scoring.settings import Mapping
from vision_gm.compiled import vector_kernel
from vision_gm.graphs.fast_angles import rough_angle_in_turns
from vision_gm.warping.field import halfway

_MAX_VARIANCE = 0.6  # of one three-tap pass, in squared cells


@vector_kernel
def direction_map(
    edges: np.ndarray, field: np.ndarray, sign: float, mapping: Mapping
) -> np.ndarray:
    """Move rows of (x, y, dx, dy, weight) halfway, and bin them softly by place and direction.

    The result is the square root of a blurred histogram, so its squared distance is Hellinger's.
    """
    cells, directions = mapping.cells, mapping.directions
    bins, total = np.zeros((cells + 2, cells + 2, directions), np.float32), 1e-9
    for k in range(len(edges)):
        dx, dy = halfway(field, sign, edges[k, X] + edges[k, DX], edges[k, Y] + edges[k, DY])
        x, y = halfway(field, sign, edges[k, X], edges[k, Y])
        dx, dy = dx - x, dy - y
        weight = edges[k, WEIGHT] * np.sqrt(dx * dx + dy * dy)
        angle = rough_angle_in_turns(dx, dy)
        turn = (angle + 1 if dy < 0 else angle) * directions
        first = min(int(turn), directions - 1)
        second, share = first + 1 if first + 1 < directions else 0, turn - first
        u = min(max((x / mapping.width + 0.5) * cells + 0.5, 1.0), cells - 0.001)
        v = min(max((y / mapping.width + 0.5) * cells + 0.5, 1.0), cells - 0.001)
        i, j, u, v = int(v), int(u), u - int(u), v - int(v)
        for row, down in ((i, weight * (1 - v)), (i + 1, weight * v)):
            for column, part in ((j, down * (1 - u)), (j + 1, down * u)):
                bins[row, column, first] += part * (1 - share)
                bins[row, column, second] += part * share
        total += weight
    flat, across = bins.ravel(), np.zeros(bins.size, np.float32)
    passes = int(np.ceil(mapping.blur**2 / _MAX_VARIANCE))
    for _ in range(passes):
        _smooth(flat, across, directions, mapping.blur**2 / passes)
        _smooth(across, flat, directions * (cells + 2), mapping.blur**2 / passes)
    scale, floor = np.float32(1 / total), np.float32(mapping.floor / len(flat))
    for k in range(len(flat)):
        flat[k] = np.sqrt(flat[k] * scale + floor)
    return flat


@vector_kernel
def _smooth(source: np.ndarray, target: np.ndarray, stride: int, variance: float) -> None:
    side, middle = np.float32(variance / 2), np.float32(1 - variance)
    before, here, after, out = source, source[stride:], source[2 * stride :], target[stride:]
    for k in range(len(after)):
        out[k] = middle * here[k] + side * (before[k] + after[k])
