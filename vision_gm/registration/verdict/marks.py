"""Marks that are burnt into both images at one place, such as a grid, a reticle or a watermark.

They line up under no warp at all, whatever eyes lie beneath. So do the vessels of a pair that is
aligned already. The difference shows in what the images do not share: between marks they are
unrelated, and each has clear vessels that the other lacks there.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.intensity import blur, disc
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.verdict.agreement import distances_to
from vision_gm.warping.icp import turned


@dataclass(frozen=True)
class MarkSettings:
    """Lengths are working pixels."""

    stride: int = 7  # through the centreline points, for the first look
    exact: float = 0.4  # within which a line lies on one of the other image
    suspect: float = 0.035  # share of the centrelines that does, from which there may be marks
    alike: float = 0.3  # correlation of the two images' edges, from which there may be too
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
    own: float = 0.0005  # clear line without a partner for each pixel there, beneath marks


MARKS = MarkSettings()
_THUMBNAIL = 128  # px
NOTE = (
    ". Lines that lie on the same pixels in both images were left out, as a grid or a watermark; "
    "if they are vessels, the pair is aligned already"
)


def without_marks(
    fixed: Centrelines, moving: Centrelines
) -> tuple[Centrelines, Centrelines] | None:
    """The pair traced again with its common marks painted over, or None if it has none."""
    if not (fixed.fundus and moving.fundus) or fixed.fundus.drawing or moving.fundus.drawing:
        return None
    gaps = _gaps(fixed, moving, MARKS.stride)
    coincide = np.sum(gaps < MARKS.exact) > MARKS.suspect * len(gaps)
    if not (coincide or _look_alike(fixed.fundus, moving.fundus)):
        return None
    edges, related = _compared(fixed.fundus, moving.fundus)
    if related > MARKS.related:
        return None
    theirs = _compared(moving.fundus, fixed.fundus)[0]
    marks = _places(fixed.fundus, edges), _places(moving.fundus, theirs)
    best, most = None, MARKS.own
    for width in MARKS.strokes:
        a, b = _painted(fixed.fundus, edges, width), _painted(moving.fundus, theirs, width)
        if (own := min(_own_density(a, b, marks[0]), _own_density(b, a, marks[1]))) > most:
            best, most = (a, b), own
    return best


def may_be_marks(alignment: Alignment | None) -> bool:
    """Whether the lines agree nearly as well under no warp at all as under this one."""
    if alignment is None:
        return False
    fit, fixed, moving = alignment.line_fit, alignment.matches.fixed, alignment.matches.moving
    unwarped = np.mean(_gaps(moving, fixed, MARKS.stride) < MARKS.exact)
    if unwarped <= MARKS.suspect:
        return False
    points, normals = moving.points[:: MARKS.stride], moving.normals[:: MARKS.stride]
    warped = distances_to(fixed.index, fit(points), turned(normals, fit.turn))
    return bool(unwarped > MARKS.explained * np.mean(warped < MARKS.exact))


def _compared(fundus: Fundus, other: Fundus) -> tuple[np.ndarray, float]:
    """The edges of `fundus` that the other has too, and how far the rest correlates."""
    likeness, edges = _correlation(fundus, other)
    margin = disc(MARKS.margin * fundus.detail)
    inner = cv2.erode(fundus.field().view(np.uint8), margin, borderValue=0) > 0
    alike = inner & (likeness > MARKS.shared)
    rest = inner & (cv2.dilate(alike.view(np.uint8), margin) == 0)
    return alike & edges, float(likeness[rest].sum() / max(rest.sum(), 1))


def _painted(fundus: Fundus, edges: np.ndarray, width: float) -> Centrelines:
    """Without those edges, and the strokes up to this wide that lie between them."""
    half = width / 2 * fundus.detail
    far = cv2.distanceTransform((~edges).view(np.uint8), cv2.DIST_L2, 5) > half
    depth = cv2.distanceTransform((~far).view(np.uint8), cv2.DIST_L2, 5)
    return trace_fundus(fundus.painted_over(depth > half - MARKS.brush * fundus.detail))


def _correlation(fundus: Fundus, other: Fundus) -> tuple[np.ndarray, np.ndarray]:
    """Of the gradients around each pixel of `fundus`, and the edges that give rise to it."""
    here, there = (blur(f.grey.astype(np.float32), MARKS.grain * f.detail) for f in (fundus, other))
    there = _sampled(there, _same_places(fundus, other), here.shape)
    a, b = ((cv2.Sobel(g, -1, 1, 0), cv2.Sobel(g, -1, 0, 1)) for g in (here, there))
    products = [p[0] * q[0] + p[1] * q[1] for p, q in ((a, b), (a, a), (b, b))]
    cross, *powers = (blur(product, MARKS.window * fundus.detail) for product in products)
    first, second = (np.sqrt(p + MARKS.faint * np.median(p[::5, ::5])) for p in powers)
    return cross / (first * second + np.float32(1e-20)), products[0] > MARKS.edge * cross


def _gaps(lines: Centrelines, other: Centrelines, stride: int = 1) -> np.ndarray:
    """From each centreline point to the other's lines, with the two images laid edge on edge."""
    zoom = np.divide(other.frame.shape, lines.frame.shape)[::-1]
    points, normals = lines.points[::stride], lines.normals[::stride]
    there = other.frame.from_image((lines.frame.to_image(points) + 0.5) * zoom - 0.5)
    return distances_to(other.index, there, np.ascontiguousarray(normals), MARKS.slack)


def _look_alike(first: Fundus, second: Fundus) -> bool:
    """Whether their edges lie in the same places, as under marks that are too bright to trace."""
    side = min(first.grey.shape) // 2
    corner = (np.array(first.grey.shape[::-1]) - side) / 2
    middle = np.array(
        [[side / _THUMBNAIL, 0, corner[0]], [0, side / _THUMBNAIL, corner[1]], [0, 0, 1]]
    )
    edges = []
    for fundus in (first, second):
        grey = _sampled(fundus.grey, _same_places(first, fundus) @ middle, (_THUMBNAIL,) * 2)
        edges.append(cv2.Laplacian(blur(grey.astype(np.float32), 1), -1))
    return bool(cv2.matchTemplate(edges[0], edges[1], cv2.TM_CCOEFF_NORMED)[0, 0] > MARKS.alike)


def _same_places(fundus: Fundus, other: Fundus) -> np.ndarray:
    """The 2 x 3 map from the pixels of one `grey` to the other's, with the images edge on edge."""
    zoom = np.divide(other.shape, fundus.shape)[::-1]
    shift = (fundus.origin + 0.5) * zoom - 0.5 - other.origin
    return np.column_stack([np.diag(fundus.step * zoom), shift]) / other.step


def _sampled(image: np.ndarray, sources: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, sources, shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _places(fundus: Fundus, edges: np.ndarray) -> np.ndarray:
    """Some of these pixels of `grey`, as (x, y) in the original image."""
    return fundus.origin + fundus.step * 3 * np.argwhere(edges[::3, ::3])[:, ::-1]


def _own_density(lines: Centrelines, other: Centrelines, marks: np.ndarray) -> float:
    """Of clear lines without a partner, around the median mark.

    A pair that is aligned in one part only has such lines too, but elsewhere.
    """
    own = np.zeros(lines.frame.inside.shape, np.float32)
    alone = np.isinf(_gaps(lines, other)) & (lines.strengths > MARKS.clear)
    places = [
        np.ravel_multi_index(points.T[::-1].astype(int), own.shape, mode="clip")
        for points in (lines.points[alone], lines.frame.from_image(marks))
    ]
    own.flat[places[0]] = 1
    return float(np.median(blur(own, MARKS.among).flat[places[1]])) if len(marks) else 0.0
