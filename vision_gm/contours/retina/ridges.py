"""Ridge filters that are based on the Hessian of a smooth image (Steger, IEEE TPAMI 20(2), 1998).

The tracer in vessel_centrelines.py calls these to measure how line-like and how noisy each pixel
is, to find the crests of lines, and to denoise a poor image beforehand.
"""

import cv2
import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.contours.filters import blur

_DENOISING_DIRECTIONS = 8
_DENOISING_SIGMA_ALONG = 4.0  # px
_DENOISING_SIGMA_ACROSS = 0.6  # px
_DENOISING_RADIUS = 9  # px
_CURVATURE_SIGMA = 1.5  # px


def ridge_strength(smooth: np.ndarray, blob_penalty: float) -> np.ndarray:
    """Return how line-like each pixel of a smooth image is: positive if dark, negative if bright.

    The strength is the curvature across the line, less `blob_penalty` times the curvature along it.
    It is 0 where that penalty outweighs it, and on the image's outermost pixels.
    """
    strength = np.zeros(smooth.shape, np.float32)
    _fill_ridge_strength(strength, smooth, blob_penalty)
    return strength


@vector_kernel
def _fill_ridge_strength(out: np.ndarray, smooth: np.ndarray, blob_penalty: float) -> None:
    """Write each inner pixel's signed ridge strength into `out`, from its Hessian's eigenvalues.

    That is the larger magnitude less `blob_penalty` times the smaller, positive on dark lines.
    """
    height, width = smooth.shape
    half, quarter, penalty = np.float32(0.5), np.float32(0.25), np.float32(blob_penalty)
    for y in range(1, height - 1):
        up, row, down, target = smooth[y - 1], smooth[y], smooth[y + 1], out[y]
        for x in range(width - 2):
            twice = row[x + 1] + row[x + 1]
            xx, yy = row[x] + row[x + 2] - twice, up[x + 1] + down[x + 1] - twice
            xy = quarter * (up[x] - up[x + 2] - down[x] + down[x + 2])
            # The eigenvalues are mean + spread and mean - spread.
            mean, spread = half * (xx + yy), np.sqrt(quarter * (xx - yy) * (xx - yy) + xy * xy)
            strength = max(abs(mean) + spread - penalty * abs(abs(mean) - spread), np.float32(0))
            target[x + 1] = strength if mean > 0 else -strength


def lesser_curvature(smooth: np.ndarray, stride: int) -> np.ndarray:
    """Return the smaller magnitude of the Hessian's eigenvalues, at every `stride`-th pixel.

    This measures noise, which curves every way, whereas a line does not curve along itself.
    """
    curvature = np.zeros(smooth[::stride, ::stride].shape, np.float32)
    _fill_lesser_curvature(curvature, smooth, stride)
    return curvature


@kernel
def _fill_lesser_curvature(out: np.ndarray, smooth: np.ndarray, stride: int) -> None:
    """Write into `out` the smaller absolute Hessian eigenvalue of every `stride`-th inner pixel."""
    height, width = smooth.shape
    for y in range(stride, height - 1, stride):
        up, row, down = smooth[y - 1], smooth[y], smooth[y + 1]
        for x in range(stride, width - 1, stride):
            xx, yy = row[x - 1] + row[x + 1] - 2 * row[x], up[x] + down[x] - 2 * row[x]
            xy = (up[x - 1] - up[x + 1] - down[x - 1] + down[x + 1]) / 4
            spread = np.sqrt((xx - yy) ** 2 / 4 + xy * xy)
            out[y // stride, x // stride] = abs(abs(xx + yy) / 2 - spread)


@kernel
def _sample_bilinear(image: np.ndarray, x: float, y: float) -> float:
    """Return the image's value at (x, y) by bilinear interpolation, without checking bounds."""
    i, j = int(y), int(x)
    u, v = x - j, y - i
    top = image[i, j] * (1 - u) + image[i, j + 1] * u
    return top * (1 - v) + (image[i + 1, j] * (1 - u) + image[i + 1, j + 1] * u) * v


@vector_kernel
def _list_row_peaks(
    out: np.ndarray, strength: np.ndarray, candidates: np.ndarray, y: int
) -> np.int64:
    """List the candidates of row `y` whose strength is a horizontal or a vertical local maximum.

    `candidates` is that row's mask. The columns are written to the start of `out`, and their number
    is returned. The two columns at either end are skipped. Every point on a line's centre is such a
    peak, so this quick test spares most of the exact ones.
    """
    up, row, down, count = strength[y - 1, 2:], strength[y, 1:], strength[y + 1, 2:], np.uint64(0)
    for x in range(len(out) - 4):
        here = row[x + 1]
        peaks_in_row = (here >= row[x]) & (here >= row[x + 2])
        peaks_in_column = (here >= up[x]) & (here >= down[x])
        out[x] = candidates[x + 2] & (peaks_in_row | peaks_in_column)
    # The flags are compacted in place into a list of columns, without a branch.
    for x in range(len(out) - 4):
        is_peak = out[x]
        out[count] = x + 2
        count += np.uint64(is_peak)
    return np.int64(count)


@kernel
def ridge_crests(
    smooth: np.ndarray, strength: np.ndarray, candidates: np.ndarray, max_slope: float
) -> np.ndarray:
    """Find the pixels of the mask `candidates` at which `strength` peaks across a dark line.

    Returns rows of (column, row, x, y, nx, ny): the pixel, the sub-pixel crest and its unit normal.
    The side of a step edge in `smooth` curves like a line, but it also slopes. A crest whose slope
    is more than `max_slope` times its curvature is therefore dropped.
    """
    height, width = smooth.shape
    count = 0
    for y in range(height):
        for x in range(width):
            count += candidates[y, x]
    crests, count = np.empty((count, 6)), 0
    peaks = np.empty(width, np.int64)
    for y in range(2, height - 2):
        for x in peaks[: _list_row_peaks(peaks, strength, candidates[y], y)]:
            here = strength[y, x]
            xx = smooth[y, x - 1] + smooth[y, x + 1] - 2 * smooth[y, x]
            yy = smooth[y - 1, x] + smooth[y + 1, x] - 2 * smooth[y, x]
            xy = smooth[y - 1, x - 1] - smooth[y - 1, x + 1]
            xy = (xy - smooth[y + 1, x - 1] + smooth[y + 1, x + 1]) / 4
            spread = np.sqrt((xx - yy) ** 2 / 4 + xy * xy)
            if spread == 0:
                continue
            # The normal is the Hessian's first eigenvector, found from twice its angle.
            cosine = min(max((xx - yy) / (2 * spread), -1.0), 1.0)
            nx, ny = np.sqrt((1 + cosine) / 2), np.copysign(np.sqrt((1 - cosine) / 2), xy)
            ahead = _sample_bilinear(strength, x + nx, y + ny)
            behind = _sample_bilinear(strength, x - nx, y - ny)
            if here < ahead or here <= behind:
                continue
            slope = nx * (smooth[y, x + 1] - smooth[y, x - 1])
            slope += ny * (smooth[y + 1, x] - smooth[y - 1, x])
            if abs(slope) / 2 > max_slope * (abs(xx + yy) / 2 + spread):
                continue
            # The crest lies at the vertex of the parabola through the three strengths.
            shift = (ahead - behind) / (2 * (2 * here - ahead - behind))
            row = crests[count]
            row[0], row[1], row[4], row[5] = x, y, nx, ny
            row[2], row[3] = x + shift * nx, y + shift * ny
            count += 1
    return crests[:count]


def denoise_along_lines(contrast: np.ndarray) -> np.ndarray:
    """Smooth an image along its lines and not across them, which lifts faint vessels from noise.

    The result blends blurs in several directions, weighted by the curvature across each direction.
    """
    smooth = blur(contrast, _CURVATURE_SIGMA)
    xx, xy, yy = (cv2.Sobel(smooth, -1, *order) for order in ((2, 0), (1, 1), (0, 2)))
    span = slice(-_DENOISING_RADIUS, _DENOISING_RADIUS + 1)
    y, x = np.mgrid[span, span]
    total, total_weight = np.zeros_like(contrast), np.full_like(contrast, 1e-30)
    for angle in np.arange(_DENOISING_DIRECTIONS) * np.pi / _DENOISING_DIRECTIONS:
        c, s = float(np.cos(angle)), float(np.sin(angle))
        across = (x * c + y * s) / _DENOISING_SIGMA_ACROSS
        along = (y * c - x * s) / _DENOISING_SIGMA_ALONG
        gaussian = np.exp(-(across**2 + along**2) / 2)
        gaussian = (gaussian / gaussian.sum()).astype(np.float32)
        curvature = cv2.filter2D(c * c * xx + 2 * c * s * xy + s * s * yy, -1, gaussian)
        weight = np.square(np.square(curvature))
        total += weight * cv2.filter2D(contrast, -1, gaussian)
        total_weight += weight
    return total / total_weight
