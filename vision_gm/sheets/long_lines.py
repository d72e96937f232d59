"""Finding the lines that are too long to be strokes: folds, their shadows, and a notebook's rules.

These lines may run in any direction and have any width. They need to be straight only over a few
characters, so a crease on a curled page is followed too.
"""

import cv2
import numpy as np

_WORKING_LENGTH = 100  # px; an image in which the shortest line is longer is reduced
_END_SPACING = 3.5  # px between the far ends of the segments that are tried in turn
# A fold's shadow comes and goes. It is followed where it is up to so many times as dark as along
# its whole length, over stretches of at least this fraction of that length.
_MAX_DARKENING, _MIN_STRETCH = 4, 0.4


def measure_long_lines(ink: np.ndarray, min_length: float) -> np.ndarray:
    """Return the part of a uint8 image of ink that belongs to lines of `min_length` px or more.

    Each pixel gets the most ink that a straight line through it has along all of that length. Where
    a stroke crosses a line, the result is thus the line's darkness, and not the stroke's.
    """
    zoom = min(_WORKING_LENGTH / min_length, 1)
    thickened = cv2.dilate(ink, np.ones((round(1 / zoom),) * 2, np.uint8))
    small = cv2.resize(thickened, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    whole = _open_in_any_direction(small, zoom * min_length)
    stretches = _open_in_any_direction(small, zoom * min_length * _MIN_STRETCH)
    lines = np.minimum(stretches, cv2.convertScaleAbs(whole, alpha=_MAX_DARKENING))
    return cv2.resize(np.maximum(lines, whole), ink.shape[::-1])


def _open_in_any_direction(image: np.ndarray, length: float) -> np.ndarray:
    """Return the largest of an image's openings by the line segments of `length` pixels."""
    # Smoothing along a line bridges its grain, and thickening lets it waver by a pixel.
    flat = cv2.dilate(cv2.blur(image, (3, 1)), np.ones((3, 1), np.uint8))
    steep = cv2.dilate(cv2.blur(image, (1, 3)), np.ones((1, 3), np.uint8))
    lines = np.zeros_like(image)
    for degrees in np.linspace(-45, 135, 4 * int(np.pi * length / _END_SPACING / 4 + 1), False):
        end = length * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        np.maximum(lines, _open_along(flat if degrees < 45 else steep, end), out=lines)
    return lines


def _open_along(image: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return an image's morphological opening by the line segment from the origin to (x, y) `end`.

    The segment is built by doubling, so the time grows only with the logarithm of its length.
    """
    n_shifts = int(np.ceil(np.log2(max(np.abs(end).max(), 2))))
    reached = np.rint(end / 2.0 ** np.arange(n_shifts, -1, -1)[:, None]).astype(int)
    shifts = np.diff(reached, axis=0, prepend=0)
    # With a border of zeros, a shift in two dimensions is a shift of the flattened image.
    border = int(np.abs(shifts).max()) + 1
    padded = cv2.copyMakeBorder(image, 0, border, 0, border, cv2.BORDER_CONSTANT, value=0)
    offsets = [offset for offset in np.abs(shifts @ [1, padded.shape[1]]) if offset]
    pixels, spare = padded.ravel(), np.empty(padded.size, np.uint8)
    for offset in offsets:
        np.minimum(pixels[:-offset], pixels[offset:], out=spare[:-offset])
        spare[-offset:] = 0
        pixels, spare = spare, pixels
    for offset in offsets:
        np.maximum(pixels[offset:], pixels[:-offset], out=spare[offset:])
        spare[:offset] = pixels[:offset]
        pixels, spare = spare, pixels
    return pixels.reshape(padded.shape)[:-border, :-border]
