"""Estimating a scan's paper, with its shading, grain and printed lines, and subtracting it.

`find_readings` does this once the scan is prepared. A line may be print or a stroke, so the result
has several layers: alternative images of the ink, with more or fewer of the lines removed.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.ruled_lines import (
    MIN_RULED_SIDE,
    Ruling,
    may_be_ruled,
    remove_ruling,
    repair_strokes,
)
from vision_gm.contours.characters.scan import Scan, has_flat_area
from vision_gm.contours.filters import blur, hann_window, quantile

AT_MARGIN, ACROSS = "at the margin", "across"
"""The two kinds of line: along the image's edges, as a box is, and through its middle."""

THIN_STROKE_SIGMA = 0.8
"""The blur, in pixels, after which noise and contrast are measured."""

_MIN_KIND_FRACTION = 0.15  # A kind of line counts if it makes up this fraction of all lines found.
_NOISE_SAMPLE_SIDE = 100  # pixels

# The paper's intensity
_MAX_INK_FRACTION = 0.35  # If less than this is nonzero, the paper is clean and lies at 0.
_FLAT_PAPER_QUANTILE = 0.2  # quantile of the intensities that is taken as uniform paper's
_FLAT_PAPER_SPAN = (0.05, 0.25)  # two quantiles of the intensities, which agree on uniform paper
_FLAT_PAPER_TOLERANCE = 0.01  # the most by which those two quantiles may differ
_MAX_STROKE_WIDTH = 0.3  # fraction of the image's long side, on uneven paper
_GRAIN_QUANTILE = 0.3  # quantile of the residual above the opening that is added back as paper

# The ink's colour
_COLOUR_SAMPLE_SIZE = 60_000  # values
_INK_SAMPLE_FRACTION = 0.025  # The ink's colour comes from this strongest fraction of the pixels.
_PAPER_SAMPLE_FRACTION = 0.85  # The paper's covariance comes from this faintest fraction.
_COVARIANCE_FLOOR = 0.02  # ridge on the paper's covariance, as a fraction of its trace


class InkLayer(NamedTuple):
    """An image of the ink that is left of a scan once the paper and some lines are subtracted."""

    ink: np.ndarray  # contrast, as a fraction of the paper's brightness
    noise: float  # the paper's standard deviation; 0 if the paper is uniform
    line_intensity: float = 0.0  # intensity of the strongest line that was removed
    removed: tuple[str, ...] = ()  # the kinds of line that were removed


class SeparatedScan(NamedTuple):
    """A scan separated into its printed lines, and images of its ink with and without them."""

    is_uniform: bool  # whether the paper has one intensity, as in a drawing or a cleaned scan
    grey: np.ndarray  # the scan itself, with nothing subtracted
    layers: list[InkLayer]  # The first has no lines left, and the last has all of them.
    lines: dict[str, np.ndarray]  # for each kind of line that was found, an image of those lines


def separate_scan(scan: Scan, remove_lines: bool) -> SeparatedScan:
    """Subtract the paper from a scan, and return images of its ink with and without printed lines.

    Without `remove_lines`, or if no lines are found, there is only one such image (layer).
    Otherwise the first layer has no lines and the last has them all. If lines lie both at the
    margin and across the middle, a layer between those lacks only the lines at the margin. Images
    of the lines themselves are returned too.
    """
    n_channels = scan.colour.shape[2]
    contrast = max(float(np.ptp(scan.colour[..., k])) for k in range(n_channels))
    ink = (scan.grey - _paper_intensity(scan.grey)) * np.float32(contrast)
    with_lines = InkLayer(ink, _estimate_noise(ink, scan.is_uniform))
    is_photograph = not scan.is_uniform and min(ink.shape) >= MIN_RULED_SIDE
    if not remove_lines or not (is_photograph or may_be_ruled(ink)):
        return SeparatedScan(scan.is_uniform, scan.grey, [with_lines], lines={})

    box, ruling = remove_ruling(scan.colour)
    kinds = {AT_MARGIN: box.lines, ACROSS: ruling.lines * (box.lines == 0)}
    min_total = _MIN_KIND_FRACTION * ruling.lines.sum()
    lines = {kind: image for kind, image in kinds.items() if image.sum() > min_total}
    if not lines:
        # A colour image still gains from the best mix of its channels.
        only = _make_layer(ruling, (), ink, scan.is_uniform) if n_channels > 1 else with_lines
        return SeparatedScan(scan.is_uniform, scan.grey, [only], lines={})
    layers = [_make_layer(ruling, tuple(lines), ink, scan.is_uniform)]
    if len(lines) == len(kinds):
        layers.append(_make_layer(box, (AT_MARGIN,), ink, scan.is_uniform))
    return SeparatedScan(scan.is_uniform, scan.grey, [*layers, with_lines], lines)


def _make_layer(
    ruling: Ruling, removed: tuple[str, ...], ink_with_lines: np.ndarray, is_uniform: bool
) -> InkLayer:
    """Return a grey image of the ink, with its noise, from a colour scan whose lines were removed.

    `ruling` holds that scan, and `removed` names the kinds of line that are gone. Strokes that they
    cut are repaired from `ink_with_lines`, and shading is subtracted unless the paper `is_uniform`.
    """
    ink = _project_on_ink_colour(ruling.residual)
    if not is_uniform:
        ink = ink - _paper_intensity(ink / max(float(ink.max()), 1e-6)) * ink.max()
    return InkLayer(
        ink=repair_strokes(ink, ink_with_lines, ruling),
        noise=_estimate_noise(ink, is_uniform),
        line_intensity=float(ruling.lines.max()),
        removed=removed,
    )


def _paper_intensity(grey: np.ndarray) -> np.ndarray | float:
    """Estimate the paper's intensity in an image whose ink is higher than the paper, and up to 1.

    Uniform paper gives one number. Shaded paper gives an image, from a morphological opening.
    """
    if np.count_nonzero(grey) < _MAX_INK_FRACTION * grey.size:
        return 0.0
    intensity = quantile(grey, _FLAT_PAPER_QUANTILE)
    low, high = _FLAT_PAPER_SPAN
    is_flat = has_flat_area(grey, intensity)
    if is_flat and quantile(grey, high) - quantile(grey, low) < _FLAT_PAPER_TOLERANCE:
        return intensity
    width = 2 * round(_MAX_STROKE_WIDTH * max(grey.shape) / 2) + 3
    smooth = blur(grey, sigma=1.0)
    padded = cv2.copyMakeBorder(smooth, width, width, width, width, cv2.BORDER_REPLICATE)
    floor = cv2.morphologyEx(padded, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))
    floor = floor[width:-width, width:-width]
    return floor + quantile(grey - floor, _GRAIN_QUANTILE)


def _project_on_ink_colour(colour: np.ndarray) -> np.ndarray:
    """Mix the channels into the grey image in which ink stands out best: a Fisher discriminant.

    `colour` is (height, width, channels), and holds differences from the paper. The ink's colour is
    that of the strongest pixels, with more weight on those near the middle. An image of one channel
    is returned as that channel.
    """
    if colour.shape[2] == 1:
        return colour[..., 0]
    window = hann_window(colour.shape).ravel() ** 0.5
    stride = 1 + colour.size // _COLOUR_SAMPLE_SIZE
    pixels = colour.reshape(-1, 3)[::stride]
    strength = np.linalg.norm(pixels, axis=1)
    central_strength = strength * window[::stride]
    is_ink = central_strength >= quantile(central_strength, 1 - _INK_SAMPLE_FRACTION)
    ink = pixels[is_ink].mean(axis=0)
    paper = pixels[strength <= quantile(strength, _PAPER_SAMPLE_FRACTION)]
    covariance = paper.T @ paper / len(paper)
    floor = _COVARIANCE_FLOOR * np.trace(covariance) + 1e-8
    weights = np.linalg.solve(covariance + floor * np.eye(3), ink)
    return colour @ (weights * np.abs(ink).max() / (weights @ ink + 1e-12)).astype(np.float32)


def _estimate_noise(ink: np.ndarray, is_uniform: bool) -> float:
    """Return the standard deviation of the paper in an image of ink, or 0 if it `is_uniform`.

    It is measured after a slight blur, on the lower half of the values, which holds no ink.
    """
    if is_uniform:
        return 0.0
    row_stride, column_stride = (1 + side // _NOISE_SAMPLE_SIDE for side in ink.shape)
    # In a normal distribution, about a sixth of the values lie more than one standard deviation
    # below the median.
    sample = np.sort(blur(ink, THIN_STROKE_SIGMA)[::row_stride, ::column_stride], axis=None)
    return float(sample[len(sample) // 2] - sample[len(sample) // 6])
