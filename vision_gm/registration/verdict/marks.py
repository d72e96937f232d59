"""Marks that are burnt into both images at one place, such as a grid, a reticle or a watermark.

They line up under no warp at all, whatever eyes lie beneath. So do the vessels of a pair that is
aligned already. The difference shows in what the images do not share: between marks they are
unrelated, and each has clear vessels that the other lacks there.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.intensity import blur, disc
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.registration.retina import Retina
from vision_gm.registration.verdict.agreement import distances_to
from vision_gm.warping.grid import GridFit
from vision_gm.warping.refinement import turned


@dataclass(frozen=True)
class MarkSettings:
    """Lengths are working pixels."""

    stride: int = 7  # through the centreline points, for the first look
    exact: float = 0.4  # within which a line lies on one of the other image
    suspect: float = 0.035  # share of the centrelines that does, from which there may be marks
    explained: float = 0.6  # times the share under a warp, below which that explains them
    grain: float = 1.0  # blur before the gradients are taken
    window: float = 3.0  # over which they are correlated
    faint: float = 0.3  # of the median squared gradient; less does not correlate
    shared: float = 0.7  # correlation from which a place is common to both
    edge: float = 0.5  # of the window's mean product of gradients, from which a pixel is an edge
    strokes: tuple[float, ...] = (16.0, 40.0)  # widths that are tried; a fine grid needs the first
    brush: float = 2.0  # by which a stroke is widened
    margin: float = 8.0  # kept from the rim, which both share anyway, and from common places
    related: float = 0.13  # mean correlation away from the common places, in an aligned pair
    slack: float = 2.5  # within which a line has a partner
    clear: float = 2.6  # strength of a vessel
    among: float = 40.0  # the distance over which lines lie among the marks
    own: float = 0.0014  # clear line without a partner for each pixel there, beneath marks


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
    edges, related = _compared(fixed.fundus, moving.fundus)
    if related > MARKS.related:
        return fixed, moving
    theirs = _compared(moving.fundus, fixed.fundus)[0]
    marks = _coinciding(fixed, moving), _coinciding(moving, fixed)
    best, most = (fixed, moving), MARKS.own
    for width in MARKS.strokes:
        a, b = _painted(fixed.fundus, edges, width), _painted(moving.fundus, theirs, width)
        if (own := min(_own_density(a, b, marks[0]), _own_density(b, a, marks[1]))) > most:
            best, most = (a, b), own
    return best


def may_be_marks(fit: GridFit, fixed: Retina, moving: Retina) -> bool:
    """Whether the lines agree nearly as well under no warp at all as under this one."""
    points, normals = (
        rows[:: MARKS.stride] for rows in (moving.centrelines.points, moving.centrelines.normals)
    )
    unwarped = np.mean(_gaps(moving, fixed, MARKS.stride) < MARKS.exact)
    if unwarped <= MARKS.suspect:
        return False
    warped = distances_to(fixed.lines, fit(points), turned(normals, fit.turn))
    return bool(unwarped > MARKS.explained * np.mean(warped < MARKS.exact))


def _compared(fundus: Fundus, other: Fundus) -> tuple[np.ndarray, float]:
    """The edges of `fundus` that the other has too, and how far the rest correlates."""
    likeness, edges = _correlation(fundus, other)
    margin = disc(MARKS.margin * fundus.detail)
    inner = cv2.erode(fundus.field().view(np.uint8), margin, borderValue=0) > 0
    alike = inner & (likeness > MARKS.shared)
    rest = inner & (cv2.dilate(alike.view(np.uint8), margin) == 0)
    return alike & edges, float(likeness[rest].sum() / max(rest.sum(), 1))


def _painted(fundus: Fundus, edges: np.ndarray, width: float) -> Retina:
    """Without those edges, and the strokes up to this wide that lie between them."""
    half = width / 2 * fundus.detail
    far = cv2.distanceTransform((~edges).view(np.uint8), cv2.DIST_L2, 5) > half
    depth = cv2.distanceTransform((~far).view(np.uint8), cv2.DIST_L2, 5)
    return Retina.of(fundus.painted_over(depth > half - MARKS.brush * fundus.detail), np.eye(2))


def _correlation(fundus: Fundus, other: Fundus) -> tuple[np.ndarray, np.ndarray]:
    """Of the gradients around each pixel of `fundus`, and the edges that give rise to it."""
    zoom = np.divide(other.shape, fundus.shape)[::-1]
    shift = (fundus.origin + 0.5) * zoom - 0.5 - other.origin
    here, there = (blur(f.grey.astype(np.float32), MARKS.grain * f.detail) for f in (fundus, other))
    there = cv2.warpAffine(
        there,
        np.column_stack([np.diag(fundus.step * zoom), shift]) / other.step,
        here.shape[::-1],
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    a, b = ((cv2.Sobel(g, -1, 1, 0), cv2.Sobel(g, -1, 0, 1)) for g in (here, there))
    products = [p[0] * q[0] + p[1] * q[1] for p, q in ((a, b), (a, a), (b, b))]
    cross, *powers = (blur(product, MARKS.window * fundus.detail) for product in products)
    first, second = (np.sqrt(p + MARKS.faint * np.median(p[::5, ::5])) for p in powers)
    return cross / (first * second + np.float32(1e-20)), products[0] > MARKS.edge * cross


def _gaps(retina: Retina, other: Retina, stride: int = 1) -> np.ndarray:
    """From each centreline point to the other's lines, with the two images laid edge on edge."""
    zoom = np.divide(other.frame.shape, retina.frame.shape)[::-1]
    points, normals = retina.centrelines.points[::stride], retina.centrelines.normals[::stride]
    there = other.frame.from_image((retina.frame.to_image(points) + 0.5) * zoom - 0.5)
    return distances_to(other.lines, there, np.ascontiguousarray(normals), MARKS.slack)


def _coinciding(retina: Retina, other: Retina) -> np.ndarray:
    return retina.frame.to_image(retina.centrelines.points[_gaps(retina, other) <= MARKS.exact])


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
