"""Find and paint out marks that are burnt into both images, such as a grid, reticle or watermark.

Such marks line up under no warp at all, whatever eyes lie beneath. So do the vessels of a pair that
is aligned already. The difference shows in what the images do not share: between marks they are
unrelated, and each has clear vessels that the other lacks there.

`align` and the first attempt refuse a marked pair, and the search then goes on without the marks.
"Unwarped" means with the two images resized to coincide. Lengths are working pixels.
"""

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.filters import blur, disc
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.verdict.agreement import distances_to_lines
from vision_gm.registration.verdict.refusal import Judgement, Verdict
from vision_gm.warping.icp import rotate_normals

# The quick tests of whether there may be marks.
_STRIDE = 7  # the step through the centreline points
_COINCIDENT_DISTANCE = 0.4  # Centrelines of the two images coincide if they lie this close.
_MIN_COINCIDENT_FRACTION = 0.035  # There may be marks if more of the centrelines coincide.
_MIN_EDGE_CORRELATION = 0.3  # There may also be marks if the images' edges correlate more.
_THUMBNAIL_SIDE = 128  # px; the size of the thumbnails whose edges are correlated
# A warp is real if, without it, at most this fraction as many centrelines coincide.
_UNWARPED_RATIO = 0.6

# Finding the edges that both images share.
_GRADIENT_SIGMA = 1.0  # the blur before the gradients are taken
_WINDOW_SIGMA = 3.0  # the window over which the gradients are correlated
_GRADIENT_FLOOR = 0.3  # Squared gradients below this fraction of their median hardly correlate.
_SHARED_CORRELATION = 0.7  # A place with a higher correlation is common to both images.
_EDGE_LEVEL = 0.5  # An edge exceeds this fraction of its window's mean product of gradients.
_MARGIN = 8.0  # the distance kept from the common places, and from the rim, which is always shared
# A pair is aligned already if its mean correlation away from the common places is higher.
_ALIGNED_CORRELATION = 0.13

# Painting those edges out, and checking what lies beneath.
_STROKE_WIDTHS = (16.0, 40.0)  # Both widths are tried; a fine grid needs the first.
_BRUSH_MARGIN = 2.0  # A stroke is widened by this much.
_PARTNER_RADIUS = 2.5  # A centreline point seeks a partner within this distance.
_VESSEL_STRENGTH = 2.6  # A line with a higher ridge strength is a clear vessel.
_DENSITY_SIGMA = 40.0  # the distance over which lines count as lying among the marks
# Beneath true marks lies at least this length of unpaired clear vessel for each pixel.
_MIN_UNPAIRED_DENSITY = 0.0005


def refuse_if_marked(judgement: Judgement, fixed: Centrelines, moving: Centrelines) -> Judgement:
    """Return the judgement, with the verdict `MARKS` if the same marks are burnt into both images.

    Marks are overlays such as a grid or a watermark. The costly search for them is skipped for a
    well-supported fit whose agreement they cannot explain.
    """
    in_doubt = not judgement.well_supported_throughout or _agrees_without_warp(judgement.alignment)
    if in_doubt and trace_without_marks(fixed, moving) is not None:
        return judgement._replace(verdict=Verdict.MARKS)
    return judgement


def trace_without_marks(
    fixed: Centrelines, moving: Centrelines
) -> tuple[Centrelines, Centrelines] | None:
    """Trace both images again, with any grid or watermark that they share painted out.

    Return the (fixed, moving) tracings, or None if the images share no such marks, or if either is
    a vessel mask or a drawing. The result is None too if the pair seems to be aligned already, so
    that the shared lines are vessels. Marks count only if painting them out leaves vessels that the
    images do not share.
    """
    if not (fixed.fundus and moving.fundus) or fixed.fundus.drawing or moving.fundus.drawing:
        return None
    distances = _unwarped_distances(fixed, moving, _STRIDE)
    lines_coincide = np.sum(distances < _COINCIDENT_DISTANCE) > _MIN_COINCIDENT_FRACTION * len(
        distances
    )
    if not (lines_coincide or _thumbnail_edges_correlate(fixed.fundus, moving.fundus)):
        return None
    fixed_edges, correlation_elsewhere = _find_shared_edges(fixed.fundus, moving.fundus)
    if correlation_elsewhere > _ALIGNED_CORRELATION:
        return None
    moving_edges, _ = _find_shared_edges(moving.fundus, fixed.fundus)
    fixed_marks = _sample_mask_points(fixed.fundus, fixed_edges)
    moving_marks = _sample_mask_points(moving.fundus, moving_edges)

    # The best stroke width is the one that uncovers the most vessels that the images do not share.
    best = None
    best_density = _MIN_UNPAIRED_DENSITY
    for width in _STROKE_WIDTHS:
        bare_fixed = _paint_out_and_trace(fixed.fundus, fixed_edges, width)
        bare_moving = _paint_out_and_trace(moving.fundus, moving_edges, width)
        density = min(
            _unpaired_density(bare_fixed, bare_moving, fixed_marks),
            _unpaired_density(bare_moving, bare_fixed, moving_marks),
        )
        if density > best_density:
            best = bare_fixed, bare_moving
            best_density = density
    return best


def _agrees_without_warp(alignment: Alignment | None) -> bool:
    """Return whether merely resizing the images lines them up nearly as well as this fit does.

    More than a minimum fraction of the centrelines must then coincide, and over half as many as
    under the fit. The result is False if there is no fit.
    """
    if alignment is None:
        return False
    fixed, moving = alignment.matches.fixed, alignment.matches.moving
    unwarped_fraction = np.mean(_unwarped_distances(moving, fixed, _STRIDE) < _COINCIDENT_DISTANCE)
    if unwarped_fraction <= _MIN_COINCIDENT_FRACTION:
        return False
    fit = alignment.line_fit
    points = fit(moving.points[::_STRIDE])
    normals = rotate_normals(moving.normals[::_STRIDE], fit.scaled_rotation)
    distances = distances_to_lines(fixed.index, points, normals)
    return bool(unwarped_fraction > _UNWARPED_RATIO * np.mean(distances < _COINCIDENT_DISTANCE))


def _unwarped_distances(lines: Centrelines, other: Centrelines, stride: int = 1) -> np.ndarray:
    """Return the distance from every `stride`-th point of `lines` to the other image's lines.

    The images are not registered, but only resized to coincide. The distance is infinite unless a
    line of the same direction lies within a few pixels.
    """
    zoom = np.divide(other.frame.shape, lines.frame.shape)[::-1]
    image_points = lines.frame.to_image(lines.points[::stride])
    points = other.frame.from_image((image_points + 0.5) * zoom - 0.5)
    normals = np.ascontiguousarray(lines.normals[::stride])
    return distances_to_lines(other.index, points, normals, _PARTNER_RADIUS)


def _thumbnail_edges_correlate(first: Fundus, second: Fundus) -> bool:
    """Return whether the middles of two unwarped images have their edges in the same places.

    The images are only resized to coincide. This finds burnt-in marks, such as a watermark, that
    are too bright to be traced as lines.
    """
    side = min(first.grey.shape) // 2
    left, top = (np.array(first.grey.shape[::-1]) - side) / 2
    step = side / _THUMBNAIL_SIDE
    thumbnail_to_first = np.array([[step, 0, left], [0, step, top], [0, 0, 1]])
    edges = []
    for fundus in (first, second):
        to_fundus = _unwarped_pixel_map(first, fundus) @ thumbnail_to_first
        thumbnail = _sample_affine(fundus.grey, to_fundus, (_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
        edges.append(cv2.Laplacian(blur(thumbnail.astype(np.float32), 1), -1))
    correlation = cv2.matchTemplate(*edges, cv2.TM_CCOEFF_NORMED)[0, 0]
    return bool(correlation > _MIN_EDGE_CORRELATION)


def _find_shared_edges(fundus: Fundus, other: Fundus) -> tuple[np.ndarray, float]:
    """Return a mask of the edges in `fundus.grey` that `other` has too, and a correlation.

    The images are not warped, but only resized to coincide, so shared edges suggest a burnt-in
    overlay. The correlation is the mean one of the images' gradients away from what they share. The
    rim of the field of view is left out of both.
    """
    correlation, edges = _gradient_correlation(fundus, other)
    margin = disc(_MARGIN * fundus.detail)
    inner = cv2.erode(fundus.field().view(np.uint8), margin, borderValue=0) > 0
    shared = inner & (correlation > _SHARED_CORRELATION)
    elsewhere = inner & (cv2.dilate(shared.view(np.uint8), margin) == 0)
    return shared & edges, float(correlation[elsewhere].sum() / max(elsewhere.sum(), 1))


def _gradient_correlation(fundus: Fundus, other: Fundus) -> tuple[np.ndarray, np.ndarray]:
    """Return the local correlation of two unwarped images' gradients, and a mask of its edges.

    The images are only resized to coincide. Both results have the shape of `fundus.grey`. The edges
    are the pixels that contribute most to the correlation around them.
    """
    ours = blur(fundus.grey.astype(np.float32), _GRADIENT_SIGMA * fundus.detail)
    theirs = blur(other.grey.astype(np.float32), _GRADIENT_SIGMA * other.detail)
    theirs = _sample_affine(theirs, _unwarped_pixel_map(fundus, other), ours.shape)
    our_dx, our_dy = cv2.Sobel(ours, -1, dx=1, dy=0), cv2.Sobel(ours, -1, dx=0, dy=1)
    their_dx, their_dy = cv2.Sobel(theirs, -1, dx=1, dy=0), cv2.Sobel(theirs, -1, dx=0, dy=1)
    sigma = _WINDOW_SIGMA * fundus.detail

    def local_magnitude(dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """Return the root mean square gradient around each pixel, raised by a floor."""
        power = blur(dx * dx + dy * dy, sigma)
        return np.sqrt(power + _GRADIENT_FLOOR * np.median(power[::5, ::5]))

    products = our_dx * their_dx + our_dy * their_dy
    mean_products = blur(products, sigma)
    magnitudes = local_magnitude(our_dx, our_dy) * local_magnitude(their_dx, their_dy)
    return mean_products / (magnitudes + np.float32(1e-20)), products > _EDGE_LEVEL * mean_products


def _paint_out_and_trace(fundus: Fundus, edges: np.ndarray, width: float) -> Centrelines:
    """Trace an image after painting out the mask `edges`, and the strokes that lie between them.

    A stroke is at most `width` working px wide. It is filled by a morphological closing.
    """
    half_width = width / 2 * fundus.detail
    far = cv2.distanceTransform((~edges).view(np.uint8), cv2.DIST_L2, maskSize=5) > half_width
    depth = cv2.distanceTransform((~far).view(np.uint8), cv2.DIST_L2, maskSize=5)
    return trace_fundus(fundus.inpaint(depth > half_width - _BRUSH_MARGIN * fundus.detail))


def _unwarped_pixel_map(fundus: Fundus, other: Fundus) -> np.ndarray:
    """Return the 2 x 3 map from `fundus.grey` to `other.grey`, with the images made to coincide.

    The original images are only resized to one width and height, and not registered. Each `grey` is
    a cropped and perhaps reduced copy of its original.
    """
    zoom = np.divide(other.shape, fundus.shape)[::-1]
    shift = (fundus.origin + 0.5) * zoom - 0.5 - other.origin
    return np.column_stack([np.diag(fundus.step * zoom), shift]) / other.step


def _sample_affine(image: np.ndarray, to_image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of `shape`, sampled where the 2 x 3 map `to_image` takes its pixels."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        image, to_image, shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


def _sample_mask_points(fundus: Fundus, mask: np.ndarray) -> np.ndarray:
    """Return a sample of the pixels in a mask on `fundus.grey`, as (x, y) in the original image."""
    stride = 3
    return fundus.origin + fundus.step * stride * np.argwhere(mask[::stride, ::stride])[:, ::-1]


def _unpaired_density(lines: Centrelines, other: Centrelines, marks: np.ndarray) -> float:
    """Return the median density, around burnt-in marks, of vessels that the `other` image lacks.

    The two images are only resized to coincide. `marks` are (x, y) points of the image of `lines`,
    and the density is the length of clear vessel per pixel. A pair that is aligned in one part only
    has unpaired vessels too, but elsewhere.
    """
    if not len(marks):
        return 0.0
    unpaired = np.zeros(lines.frame.inside.shape, np.float32)

    def flat_indices(points: np.ndarray) -> np.ndarray:
        """Return the flat index of the canvas pixel in which each (x, y) working point lies."""
        return np.ravel_multi_index(points.T[::-1].astype(int), unpaired.shape, mode="clip")

    is_unpaired = np.isinf(_unwarped_distances(lines, other)) & (lines.strengths > _VESSEL_STRENGTH)
    unpaired.flat[flat_indices(lines.points[is_unpaired])] = 1
    density = blur(unpaired, _DENSITY_SIGMA)
    return float(np.median(density.flat[flat_indices(lines.frame.from_image(marks))]))
