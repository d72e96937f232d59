"""Trace a character's strokes, by thinning its ink to a skeleton and pruning the spurs.

`trace_strokes` is the first public stage for characters. The classifier has found the ink already,
and calls `thin_ink`.
"""

from dataclasses import replace

import cv2
import numpy as np
from skimage.morphology import skeletonize

from vision_gm.checks import as_choice
from vision_gm.compiled import kernel
from vision_gm.contours.characters.ink import find_ink
from vision_gm.contours.characters.normalising import Strokes
from vision_gm.contours.characters.polarity import INKS
from vision_gm.contours.contours import Contours
from vision_gm.contours.filters import blur, pad_with_zeros
from vision_gm.io.images.image_reader import ImageLike, as_image, is_path

_EDGE_LEVEL = 0.4  # threshold at a stroke's edge, as a fraction of the strongest ink
_SPUR_LENGTH = 1.5  # A branch shorter than this many half widths of the stroke is only a corner.
_DIRECTION_SIGMA = 1.5  # px


def trace_strokes(image: ImageLike, *, remove_lines: bool = True, ink: str = "auto") -> Contours:
    """Thin a handwritten character to the centrelines of its strokes.

    The ink may be dark or light, or lie on a transparent ground. Points are about 1/64 of the
    character's size apart; `build_graph` picks evenly among them. A blank image raises
    `InputError`. Printed boxes, rules and guide crosses are removed first, unless `remove_lines`
    is false. `ink` may state the polarity as "dark" or "light", where the image alone misleads.

    Examples
    --------
    >>> image = np.zeros((40, 40))
    >>> image[18:23, 5:35] = 1
    >>> float(np.median(trace_strokes(image).points[:, 1]).round())
    20.0
    """
    name = str(image) if is_path(image) else "image"
    pixels = as_image(image)
    reading = find_ink(pixels, name, remove_lines, as_choice(ink, "ink", INKS))
    strokes = thin_ink(reading.pixels)
    shape = pixels.shape[:2]
    points = (reading.origin + reading.step * strokes.points).clip(-1, shape[::-1])
    return replace(
        strokes, points=points, shape=shape, ink_origin=reading.origin, ink_step=reading.step
    )


def stroke_points(image: ImageLike, *, remove_lines: bool = True) -> np.ndarray:
    """Return the (x, y) points that `trace_strokes` finds along a character's strokes.

    Printed boxes, rules and guide crosses are removed first, unless `remove_lines` is false.
    """
    return trace_strokes(image, remove_lines=remove_lines).points


def thin_ink(ink: np.ndarray) -> Strokes:
    """Return the centrelines of the strokes in a uint8 ink image (0 is paper), in its pixels.

    The ink is thresholded and thinned to a skeleton, whose short spurs are pruned. The result also
    holds the direction at each point, and half the strokes' mean width.
    """
    smooth = blur(ink.astype(np.float32), 0.7)
    mask = pad_with_zeros(smooth > _EDGE_LEVEL * smooth.max(), 1)
    depth = cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, maskSize=5)
    skeleton = skeletonize(mask)
    _prune_spurs(skeleton, _SPUR_LENGTH * depth)
    rows, columns = np.nonzero(skeleton)

    # The structure tensor gives the cosine and the sine of twice the stroke's direction.
    line = blur(skeleton.astype(np.float32), 1.0)
    dx = cv2.Sobel(line, -1, dx=1, dy=0)
    dy = cv2.Sobel(line, -1, dx=0, dy=1)
    cosine = blur(dy * dy - dx * dx, _DIRECTION_SIGMA)[rows, columns]
    sine = blur(-2 * dx * dy, _DIRECTION_SIGMA)[rows, columns]
    directions = np.arctan2(sine, cosine).astype(float) / 2
    points = np.column_stack([columns, rows]) - 1.0
    return Strokes(points, directions, half_width=_stroke_half_width(ink, len(points)))


def _stroke_half_width(ink: np.ndarray, length: int) -> float:
    """Return half the strokes' mean width in pixels, given the `length` of their skeleton.

    A lone dot has next to no length, so the result is at most the radius of a disc of all the ink.
    """
    area = float(ink.sum()) / 255
    return min(area / length / 2, np.sqrt(area / np.pi))


@kernel
def _prune_spurs(skeleton: np.ndarray, longest_spur: np.ndarray) -> None:
    """Erase, in place, the short branches of a skeleton that lead from a free end to a fork.

    `longest_spur` gives, for each pixel, the longest branch that is erased at a fork there. A dot
    has no fork, so it stays.
    """
    whole = skeleton.copy()
    ring = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))
    # The crossing number of a pixel is 1 at a free end, and 3 or more at a fork.
    branches = np.zeros(whole.shape, np.int64)
    for y in range(1, whole.shape[0] - 1):
        for x in range(1, whole.shape[1] - 1):
            for k in range(8 if whole[y, x] else 0):
                here, last = ring[k], ring[(k + 7) % 8]
                branches[y, x] += whole[y + here[0], x + here[1]] > whole[y + last[0], x + last[1]]
    limit = int(longest_spur.max()) + 1
    for top, left in zip(*np.nonzero(branches == 1)):  # noqa: B905, as Numba's zip has no strict
        # Follow the skeleton from this free end, preferring steps along an axis.
        trail = [(top, left)]
        while len(trail) <= limit and branches[trail[-1]] < 3:
            y, x = trail[-1]
            for k in (0, 2, 4, 6, 1, 3, 5, 7):
                onward = (y + ring[k][0], x + ring[k][1])
                if whole[onward] and onward not in trail:
                    trail.append(onward)
                    break
            if trail[-1] == (y, x):
                break
        if branches[trail[-1]] >= 3 and len(trail) - 1 <= longest_spur[trail[-1]]:
            for place in trail[:-1]:
                skeleton[place] = False
