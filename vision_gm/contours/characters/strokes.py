"""A character's strokes: its ink, thinned and pruned."""

from dataclasses import replace

import cv2
import numpy as np
from skimage.morphology import skeletonize

from vision_gm.compiled import kernel
from vision_gm.contours.characters.ink import find_ink
from vision_gm.contours.characters.normalising import Strokes
from vision_gm.contours.contours import Contours
from vision_gm.contours.intensity import blur, framed
from vision_gm.io.images.image_reader import ImageLike, as_image, is_path

_LEVEL = 0.4  # of full strength, at a stroke's edge
_SPUR = 1.5  # of the stroke's half width at the fork; a shorter branch is a corner of the outline
_DIRECTION_SIGMA = 1.5  # px


def trace_strokes(image: ImageLike, *, remove_lines: bool = True) -> Contours:
    """Thin a handwritten character to the centrelines of its strokes.

    The ink may be dark or light, or lie on a transparent ground. Points are about 1/64 of the
    character's size apart; `build_graph` picks evenly among them. A blank image raises
    `InputError`. Printed boxes, rules and guide crosses go first, unless `remove_lines` is false.

    Examples
    --------
    >>> image = np.zeros((40, 40))
    >>> image[18:23, 5:35] = 1
    >>> float(np.median(trace_strokes(image).points[:, 1]).round())
    20.0
    """
    name = str(image) if is_path(image) else "image"
    pixels = as_image(image)
    ink = find_ink(pixels, name, remove_lines)
    strokes, shape = thin(ink.pixels), pixels.shape[:2]
    points = (ink.origin + ink.step * strokes.points).clip(-1, shape[::-1])
    return replace(strokes, points=points, shape=shape, _origin=ink.origin, _step=ink.step)


def stroke_points(image: ImageLike, *, remove_lines: bool = True) -> np.ndarray:
    """The (x, y) points of `trace_strokes`."""
    return trace_strokes(image, remove_lines=remove_lines).points


def thin(ink: np.ndarray) -> Strokes:
    """The strokes of `find_ink`'s result, in its pixels."""
    smooth = blur(ink.astype(np.float32), 0.7)
    mask = framed(smooth > _LEVEL * smooth.max(), 1)
    depth = cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 5)
    skeleton = skeletonize(mask)
    _prune(skeleton, _SPUR * depth)
    rows, columns = np.nonzero(skeleton)
    line = blur(skeleton.astype(np.float32), 1.0)
    dx, dy = cv2.Sobel(line, -1, 1, 0), cv2.Sobel(line, -1, 0, 1)
    cosine, sine = (
        blur(t, _DIRECTION_SIGMA)[rows, columns] for t in (dy * dy - dx * dx, -2 * dx * dy)
    )
    directions = np.arctan2(sine, cosine).astype(float) / 2
    points = np.column_stack([columns, rows]) - 1.0
    return Strokes(points, directions, _half_width=_half_width(ink, len(points)))


def _half_width(ink: np.ndarray, length: int) -> float:
    """Of the strokes. A lone dot has next to no length, and is as wide as it is large."""
    area = float(ink.sum()) / 255
    return min(area / length / 2, np.sqrt(area / np.pi))


@kernel
def _prune(skeleton: np.ndarray, longest_spur: np.ndarray) -> None:
    """Erase short branches that end at a fork. A dot has no fork, so it stays."""
    whole = skeleton.copy()
    ring = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))
    branches = np.zeros(whole.shape, np.int64)
    for y in range(1, whole.shape[0] - 1):
        for x in range(1, whole.shape[1] - 1):
            for k in range(8 if whole[y, x] else 0):
                here, last = ring[k], ring[(k + 7) % 8]
                branches[y, x] += whole[y + here[0], x + here[1]] > whole[y + last[0], x + last[1]]
    limit = int(longest_spur.max()) + 1
    for top, left in zip(*np.nonzero(branches == 1)):  # noqa: B905, as Numba's zip has no strict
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
