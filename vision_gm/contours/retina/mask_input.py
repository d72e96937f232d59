"""Recognising a vessel mask that is given in place of a photograph, and extracting its lines.

A mask has thin lines on a flat background. The lines may be of several classes, such as arteries
and veins, in any values or colours. `crop_fundus` and `vessel_mask` test every image for this.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import quantile, thumbnail
from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.contours.retina.overlays import wide_parts

_MAX_CLASSES = 16
_SOLID_RADIUS = 1 / 50  # radius of a disc that fits in no vessel, as a fraction of the long side
_FAINTEST_CLASS = 0.15  # fraction of the range; anything fainter in a compressed mask is ringing
_HISTOGRAM_BINS = 32


def extract_mask_lines(pixels: np.ndarray) -> np.ndarray | None:
    """Return the lines of a vessel mask as a boolean image, or None if the image is no mask.

    An image counts as a mask if it has mostly thin lines on one flat background. The lines may have
    any values or colours, and may be blurred by compression.
    """
    sample, _ = thumbnail(pixels)
    sample = _visible_colour(sample)
    height, width = sample.shape[:2]
    if min(height, width) < 8:
        return None
    # The background is judged in the middle, so that a caption does not set the range.
    middle = sample[height // 4 : -height // 4, width // 4 : -width // 4]
    background = np.median(middle.reshape(-1, sample.shape[2]), axis=0).astype(np.float32)
    middle_distance = _colour_distance(middle, background)
    if np.mean(middle_distance <= 0.03 * quantile(middle_distance, 0.99)) < 0.5:
        return None

    distance = _colour_distance(sample, background)
    values = np.unique(distance)
    has_exact_classes = 1 < len(values) <= _MAX_CLASSES
    threshold = values[1] / 2 if has_exact_classes else _lossy_mask_threshold(distance)
    if threshold is None:
        return None

    def threshold_lines(colour: np.ndarray) -> np.ndarray:
        """Return which pixels of the image, or of its thumbnail, belong to the mask's lines.

        They are those that differ enough from the background colour. In a mask of a few exact
        values, a filled area around the field of view is left out.
        """
        lines = _colour_distance(colour, background) > threshold
        return _remove_surround(lines) if has_exact_classes else lines

    sample_lines = threshold_lines(sample)
    solid = wide_parts(sample_lines, max(sample_lines.shape) * _SOLID_RADIUS)
    is_mostly_thin = 2 * solid.sum() < sample_lines.sum()
    return threshold_lines(_visible_colour(pixels)) if is_mostly_thin else None


def _visible_colour(pixels: np.ndarray) -> np.ndarray:
    """Return the image as (height, width, channels) without alpha. Transparent pixels become 0."""
    colour = np.atleast_3d(pixels)
    if colour.shape[2] == 4:
        return colour[..., :3] * (colour[..., 3:] > 0)
    return colour


def _colour_distance(colour: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return each pixel's largest absolute difference from the background colour in any channel."""
    channels = zip(np.moveaxis(colour, 2, 0), background, strict=True)
    return np.maximum.reduce([np.abs(channel - value) for channel, value in channels])


def _lossy_mask_threshold(distance: np.ndarray) -> float | None:
    """Return the threshold that separates the lines of a compressed or resized mask.

    `distance` is each pixel's difference from the background. Each class makes a peak in its
    histogram, and the threshold is halfway to the first. With no such peak, it is half the largest
    difference. None means that too many pixels have middling values for the image to be a mask.
    """
    largest = float(distance.max())
    relative = distance / (largest or 1)
    if np.mean((relative > 0.1) & (relative < 0.9)) > 0.2 or np.median(relative) > 0.03:
        return None
    counts, _ = np.histogram(relative, bins=_HISTOGRAM_BINS, range=(0, 1))
    first = round(_HISTOGRAM_BINS * _FAINTEST_CLASS) + 2
    smoothed = np.convolve(counts, np.ones(3), "same")
    min_peak = 0.1 * counts[first:].sum()
    for k in range(first, _HISTOGRAM_BINS - 6):
        if smoothed[k] > max(min_peak, 1.5 * smoothed[k - 3], 1.5 * smoothed[k + 3]):
            return (k + 0.5) / (2 * _HISTOGRAM_BINS) * largest
    return largest / 2


def _remove_surround(lines: np.ndarray) -> np.ndarray:
    """Return a vessel mask without the area around its field of view, if that area is set too.

    That is assumed if at least three corners are set. All that lies outside the convex hull of the
    unset pixels is then cleared.
    """
    corners = lines[np.ix_([0, -1], [0, -1])]
    if corners.sum() < 3 or lines.all():
        return lines
    field = cv2.fillConvexPoly(np.zeros(lines.shape, np.uint8), convex_outline(~lines), 1)
    return lines & field.view(bool)
