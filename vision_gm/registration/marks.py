"""Marks that are burnt into both images at one place, such as a grid, a reticle or a watermark.

They line up under no warp at all, whatever eyes lie beneath. So do the vessels of a pair that is
aligned already. The difference shows once those lines are painted over: beneath marks, each image
still has clear vessels that the other lacks there.
"""

from dataclasses import dataclass

import numpy as np

from vision_gm.contours.intensity import blur
from vision_gm.registration.retina import Retina
from vision_gm.registration.verdict import distances_to


@dataclass(frozen=True)
class MarkSettings:
    """Lengths are working pixels, and shares are of an image's centrelines."""

    stride: int = 7  # through the centreline points, for the first look
    exact: float = 0.4  # within which a line lies on one of the other image
    suspect: float = 0.06  # share that does, from which there may be marks
    slack: float = 2.5  # within which a line is common to both
    brush: float = 5.0  # radius
    among: float = 40.0  # the distance over which lines lie among the marks
    clear: float = 1.8  # strength of a vessel
    # Beneath marks, so much clear line for each pixel has no partner. Less is proof enough where
    # the common lines coincide more exactly than those of two photographs do.
    own: tuple[float, float] = (0.0065, 0.0025)
    identical: tuple[float, float] = (0.1, 0.3)  # a distance, and the share of them within it


MARKS = MarkSettings()
NOTE = (
    ". Lines that lie on the same pixels in both images were left out, as a grid or a watermark; "
    "if they are vessels, the pair is aligned already"
)


def without_marks(fixed: Retina, moving: Retina) -> tuple[Retina, Retina]:
    """The pair traced again with its common marks painted over, or itself if it has none."""
    if fixed.fundus.drawing or moving.fundus.drawing:
        return fixed, moving
    gaps = _gaps(fixed, moving, MARKS.stride)
    if np.sum(gaps < MARKS.exact) <= MARKS.suspect * len(gaps):
        return fixed, moving
    # Of white marks on a photograph, what has been traced is the dark gaps between them.
    inverted = [r.level(0, not r.centrelines.bright) for r in (fixed, moving)]
    a, b = max([fixed, moving], inverted, key=lambda pair: _common_contrast(*pair))
    first = _painted(a, b, None)
    opposite = fixed.centrelines.bright != moving.centrelines.bright
    second = _painted(b, a, first.centrelines.bright != opposite)
    gaps = _gaps(a, b)
    identical = np.sum(gaps < MARKS.identical[0]) > MARKS.identical[1] * np.isfinite(gaps).sum()
    marks = [_common(a, b, MARKS.exact), _common(b, a, MARKS.exact)]
    own = min(_own_density(first, second, marks[0]), _own_density(second, first, marks[1]))
    return (first, second) if own > MARKS.own[int(identical)] else (fixed, moving)


def _common_contrast(retina: Retina, other: Retina) -> float:
    return float(retina.centrelines.contrasts @ np.isfinite(_gaps(retina, other)))


def _gaps(retina: Retina, other: Retina, stride: int = 1) -> np.ndarray:
    """From each centreline point to the other's lines, with the two images laid edge on edge."""
    zoom = np.divide(other.frame.shape, retina.frame.shape)[::-1]
    points, normals = retina.centrelines.points[::stride], retina.centrelines.normals[::stride]
    there = other.frame.from_image((retina.frame.to_image(points) + 0.5) * zoom - 0.5)
    return distances_to(other.lines, there, np.ascontiguousarray(normals), MARKS.slack)


def _common(retina: Retina, other: Retina, distance: float) -> np.ndarray:
    """The image points of the centrelines that lie this near the other's."""
    return retina.frame.to_image(retina.centrelines.points[_gaps(retina, other) <= distance])


def _painted(retina: Retina, other: Retina, bright: bool | None) -> Retina:
    common = _common(retina, other, MARKS.slack)
    return Retina.of(retina.fundus.painted_over(common, MARKS.brush), np.eye(2), bright)


def _own_density(retina: Retina, other: Retina, marks: np.ndarray) -> float:
    """Of clear lines without a partner, around the median mark.

    A pair that is aligned in one part only has such lines too, but elsewhere.
    """
    lines, own = retina.centrelines, np.zeros(retina.frame.inside.shape, np.float32)
    alone = np.isinf(_gaps(retina, other)) & (lines.strengths > MARKS.clear)
    places = [
        np.ravel_multi_index(points.T[::-1].astype(int), own.shape, mode="clip")
        for points in (lines.points[alone], retina.frame.from_image(marks))
    ]
    own.flat[places[0]] = 1
    return float(np.median(blur(own, MARKS.among).flat[places[1]])) if len(marks) else 0.0
