"""Ridges of a smooth image, from its Hessian (Steger, IEEE TPAMI 20(2), 1998)."""

import numpy as np

from vision_gm.compiled import kernel, vector_kernel


def ridge_strength(smooth: np.ndarray, blob_penalty: float) -> np.ndarray:
    """Curvature across a line, less a share of the curvature along it. Dark lines are positive."""
    _fill_strength(out := np.zeros(smooth.shape, np.float32), smooth, blob_penalty)
    return out


@vector_kernel
def _fill_strength(out: np.ndarray, smooth: np.ndarray, blob_penalty: float) -> None:
    height, width = smooth.shape
    half, quarter, penalty = np.float32(0.5), np.float32(0.25), np.float32(blob_penalty)
    for y in range(1, height - 1):
        up, row, down, target = smooth[y - 1], smooth[y], smooth[y + 1], out[y]
        for x in range(width - 2):
            twice = row[x + 1] + row[x + 1]
            xx, yy = row[x] + row[x + 2] - twice, up[x + 1] + down[x + 1] - twice
            xy = quarter * (up[x] - up[x + 2] - down[x] + down[x + 2])
            mean, spread = half * (xx + yy), np.sqrt(quarter * (xx - yy) * (xx - yy) + xy * xy)
            strength = max(abs(mean) + spread - penalty * abs(abs(mean) - spread), np.float32(0))
            target[x + 1] = strength if mean > 0 else -strength


def lesser_curvature(smooth: np.ndarray, stride: int) -> np.ndarray:
    """At every `stride`-th pixel. A line has none, and noise curves every way."""
    _fill_curvature(out := np.zeros(smooth[::stride, ::stride].shape, np.float32), smooth, stride)
    return out


@kernel
def _fill_curvature(out: np.ndarray, smooth: np.ndarray, stride: int) -> None:
    height, width = smooth.shape
    for y in range(stride, height - 1, stride):
        up, row, down = smooth[y - 1], smooth[y], smooth[y + 1]
        for x in range(stride, width - 1, stride):
            xx, yy = row[x - 1] + row[x + 1] - 2 * row[x], up[x] + down[x] - 2 * row[x]
            xy = (up[x - 1] - up[x + 1] - down[x - 1] + down[x + 1]) / 4
            spread = np.sqrt((xx - yy) ** 2 / 4 + xy * xy)
            out[y // stride, x // stride] = abs(abs(xx + yy) / 2 - spread)


@kernel
def _bilinear(image: np.ndarray, x: float, y: float) -> float:
    i, j = int(y), int(x)
    u, v = x - j, y - i
    top = image[i, j] * (1 - u) + image[i, j + 1] * u
    return top * (1 - v) + (image[i + 1, j] * (1 - u) + image[i + 1, j + 1] * u) * v


@vector_kernel
def _peaks(out: np.ndarray, strength: np.ndarray, candidates: np.ndarray, y: int) -> np.int64:
    """List a row's candidates that peak along the row or their column, as a crest must."""
    up, row, down, count = strength[y - 1, 2:], strength[y, 1:], strength[y + 1, 2:], np.uint64(0)
    for x in range(len(out) - 4):
        here = row[x + 1]
        across, along = (here >= row[x]) & (here >= row[x + 2]), (here >= up[x]) & (here >= down[x])
        out[x] = candidates[x + 2] & (across | along)
    for x in range(len(out) - 4):
        found, out[count] = out[x], x + 2
        count += np.uint64(found)
    return np.int64(count)


@kernel
def ridge_crests(
    smooth: np.ndarray, strength: np.ndarray, candidates: np.ndarray, max_slope: float
) -> np.ndarray:
    """Rows of (column, row, x, y, nx, ny): pixels on a crest, the sub-pixel crest, and its normal.

    The side of a step edge curves like a line, but it also slopes. A crest whose slope is more than
    `max_slope` times its curvature is therefore dropped.
    """
    height, width = smooth.shape
    count = 0
    for y in range(height):
        for x in range(width):
            count += candidates[y, x]
    crests, count = np.empty((count, 6)), 0
    peaks = np.empty(width, np.int64)
    for y in range(2, height - 2):
        for x in peaks[: _peaks(peaks, strength, candidates[y], y)]:
            here = strength[y, x]
            xx = smooth[y, x - 1] + smooth[y, x + 1] - 2 * smooth[y, x]
            yy = smooth[y - 1, x] + smooth[y + 1, x] - 2 * smooth[y, x]
            xy = smooth[y - 1, x - 1] - smooth[y - 1, x + 1]
            xy = (xy - smooth[y + 1, x - 1] + smooth[y + 1, x + 1]) / 4
            spread = np.sqrt((xx - yy) ** 2 / 4 + xy * xy)
            if spread == 0:
                continue
            cosine = min(max((xx - yy) / (2 * spread), -1.0), 1.0)
            nx, ny = np.sqrt((1 + cosine) / 2), np.copysign(np.sqrt((1 - cosine) / 2), xy)
            ahead, behind = _bilinear(strength, x + nx, y + ny), _bilinear(strength, x - nx, y - ny)
            if here < ahead or here <= behind:
                continue
            slope = nx * (smooth[y, x + 1] - smooth[y, x - 1])
            slope += ny * (smooth[y + 1, x] - smooth[y - 1, x])
            if abs(slope) / 2 > max_slope * (abs(xx + yy) / 2 + spread):
                continue
            shift = (ahead - behind) / (2 * (2 * here - ahead - behind))
            row = crests[count]
            row[0], row[1], row[4], row[5] = x, y, nx, ny
            row[2], row[3] = x + shift * nx, y + shift * ny
            count += 1
    return crests[:count]
