"""Finding and removing the printed lines around and behind a character, which are its ruling.

`separate_scan` calls this for ruled and squared paper, boxes and guide crosses. A printed line has
one intensity all along a straight path, and runs off the image at both ends or lies along its edge.
A stroke can do that too, so what is left is only one reading of the image.

Ink is higher than paper in every image here. Lengths are fractions of the image's side, unless they
are given in pixels.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.characters.marks import MARGIN_WIDTH, measure_pen
from vision_gm.contours.filters import disc, quantile, resize

MIN_RULED_SIDE = 24
"""The side in pixels below which no lines are sought, since every stroke is then straight."""

# The quick test for ruling
_MIN_STRAIGHT_LENGTH = 0.68  # length of straight edge that a line at the margin must show
_EXTRA_LENGTH_INSIDE = 0.1  # A line elsewhere must show this much more.

# The lines' direction
_MAX_SLOPE = 0.1
_MAX_SLOPE_STEPS = 10  # number of slopes that are tried on each side of 0
_SLOPE_SEARCH_WIDTH = 72  # The image is narrowed to this many px for the search.
_MIN_SIDE_FOR_DIAGONALS = 48  # px
_DIAGONAL_OFFSET = 0.06  # A diagonal must pass within this distance of the centre.

# What counts as a line
_MIN_LINE_INTENSITY = 0.05  # fraction of the strongest ink
_MAX_LINE_WIDTH = 0.2
_MAX_GAP_FRACTION = 0.35  # fraction of a line that may be missing
_END_LENGTH = 0.13  # A line that is no border must show over this length at both ends.
_MIN_END_INTENSITY = 0.15  # Each end must have this fraction of the line's intensity.
_DASH_LENGTH = 0.09  # length over which dashes are averaged
_MIN_DASHES = 6

# How much of a line is subtracted
_STRONG_QUANTILE = 0.8  # quantile of a line's intensities that stands for its stronger stretches
_DASH_GAIN = 2.5  # A dash has this many times its line's mean intensity.
_MAX_SUBTRACTED = 1.3  # multiple of a line's usual intensity

# Repairing strokes
_HEAVY_LINE = 0.35  # A line with this fraction of the ink's peak leaves remnants and cuts strokes.
_REMNANT_THRESHOLD = 0.2  # threshold at a remnant's boundary, as a fraction of the ink's peak
_MIN_REMNANT_OVERLAP = 0.6  # A patch of ink is a remnant if this fraction lies by a heavy line.
# The main patch is no remnant beyond this multiple of the line's peak.
_MAX_REMNANT_INTENSITY = 1.1
_THIN_LINE_RATIO = 2.0  # The remains of a line this many times thinner than the pen are no stroke.

_Zone = Literal["margin", "middle", "all"]


class Ruling(NamedTuple):
    """A scan separated into printed lines and everything else."""

    residual: np.ndarray  # (height, width, channels): the colours without the lines and the paper
    lines: np.ndarray  # the lines' intensity at each pixel
    horizontal: np.ndarray  # the intensity of the nearly horizontal lines alone


def may_be_ruled(ink: np.ndarray) -> bool:
    """Return whether the ink on clean paper has any long, straight, nearly axis-parallel edge.

    This quick test spares most images the full search for printed lines. A tiny image gives False.
    """
    if min(ink.shape) < MIN_RULED_SIDE:
        return False
    marked = ink > 2 * _MIN_LINE_INTENSITY * ink.max()
    views = marked, np.ascontiguousarray(marked.T)
    return any(_longest_straight_edge(view, _MAX_SLOPE) > _MIN_STRAIGHT_LENGTH for view in views)


@kernel
def _longest_straight_edge(marked: np.ndarray, max_slope: float) -> float:
    """Return the length of a mask's longest nearly horizontal edge, as a fraction of its width.

    This is a Hough transform of upper and of lower edges, which may wander by a pixel. An edge away
    from the margins counts for less, since a line there must run right across. Slopes dy/dx up to
    `max_slope` are tried.
    """
    height, width = marked.shape
    steps = int(max_slope * width) + 1
    votes = np.zeros((2, 2 * steps + 1, height + 2 * steps + 2), np.int32)
    for y in range(1, height):
        for x in range(width):
            if marked[y, x] != marked[y - 1, x]:
                for k in range(2 * steps + 1):
                    row = y + steps + (k - steps) * (x / width - 0.5)
                    votes[int(marked[y, x]), k, int(row)] += 1
    longest = 0.0
    for side in range(2):
        for k in range(2 * steps + 1):
            for row in range(height + 2 * steps):
                at_margin = abs((row - steps) / height - 0.5) > 0.5 - MARGIN_WIDTH
                length = (votes[side, k, row] + votes[side, k, row + 1]) / width
                longest = max(longest, length if at_margin else length - _EXTRA_LENGTH_INSIDE)
    return longest


def remove_ruling(colour: np.ndarray) -> tuple[Ruling, Ruling]:
    """Subtract the paper and the printed lines from a (height, width, channels) scan.

    In the first result only the lines along the edges are removed, and in the second all lines are.
    Each result holds what is left of the scan, and images of the removed lines. Lines must be
    nearly horizontal or vertical, but if both kinds are found, the second result also loses any
    diagonals.
    """
    residual = colour - np.median(colour[::2, ::2].reshape(-1, colour.shape[2]), axis=0)
    min_intensity = _MIN_LINE_INTENSITY * float(_mean_channel(residual).max())
    found = np.zeros((2, *colour.shape[:2]), np.float32)
    horizontal, vertical = found
    slopes: dict[bool, float] = {}  # The estimates hold until something is subtracted.

    def subtract_lines(zone: _Zone) -> None:
        """Take the horizontal and then the vertical lines of a zone out of `residual`, the scan.

        All that is constant along the lines' slope is subtracted, including the paper's own shade.
        Only the lines that are strong enough are added to `found`. `zone` is "margin" for the lines
        near the image's edges, or "all".
        """
        for transposed, total in ((False, horizontal), (True, vertical)):
            view = _transpose_if(residual, transposed)
            if transposed not in slopes:
                slopes[transposed] = _estimate_slope(_mean_channel(view))
            background, lines = _find_lines(view, slopes[transposed], min_intensity, zone)
            if background.any():
                np.subtract(residual, _transpose_if(background, transposed), out=residual)
                slopes.clear()
            total += _transpose_if(lines, transposed)

    # A box goes first, or a stroke within it would seem to run from edge to edge.
    subtract_lines("margin")
    box = Ruling(residual.copy(), found.max(axis=0), horizontal.copy())
    # Two lines of one image may differ in their slope, so the others take two rounds.
    for _ in range(2):
        before = found.sum()
        subtract_lines("all")
        if found.sum() == before:
            break

    ruling = Ruling(residual, found.max(axis=0), horizontal)
    if min(colour.shape[:2]) >= _MIN_SIDE_FOR_DIAGONALS and horizontal.any() and vertical.any():
        ruling = _remove_diagonals(ruling, min_intensity)
    return box, ruling


def _remove_diagonals(ruling: Ruling, min_intensity: float) -> Ruling:
    """Subtract any printed lines from corner to corner, as in the guide 米, and record them.

    `ruling` holds the scan and the lines found so far. It is left unchanged, and a new `Ruling` is
    returned. Only diagonals above `min_intensity` are added to its lines.
    """
    residual, lines = ruling.residual, ruling.lines
    height, width = lines.shape
    for slope in np.array([1, -1]) * height / width:
        slope += _estimate_slope(_mean_channel(_shear(residual, slope)))
        background, diagonal = _find_lines(residual, slope, min_intensity, zone="middle")
        residual = residual - background
        lines = np.maximum(lines, diagonal)
    return Ruling(residual, lines, ruling.horizontal)


def _mean_channel(colour: np.ndarray) -> np.ndarray:
    """Return the mean over the channels of a (height, width, 1 or 3) image."""
    return colour[..., 0] if colour.shape[2] == 1 else cv2.transform(colour, np.full((1, 3), 1 / 3))


def _transpose_if(image: np.ndarray, transposed: bool) -> np.ndarray:
    """Return a copy with rows and columns swapped if `transposed`, and otherwise the image."""
    return np.ascontiguousarray(image.swapaxes(0, 1)) if transposed else image


def _odd_size(length: float) -> int:
    """Return an odd size for a filter's window, within two pixels of `length`."""
    return 1 + 2 * round(length / 2)


def _estimate_slope(grey: np.ndarray) -> float:
    """Return the slope dy/dx of an image's nearly horizontal lines.

    It is the slope along which neighbouring rows differ most sharply. Only slight slopes are tried,
    and those nearer to 0 are favoured.
    """
    height, full_width = grey.shape
    small = resize(grey, _SLOPE_SEARCH_WIDTH, height) if full_width > _SLOPE_SEARCH_WIDTH else grey
    width = small.shape[1]
    slopes, indices = _sloping_row_indices(height, width, full_width)
    rows = cv2.blur(small, (_odd_size(_DASH_LENGTH * width), 1)).take(indices)
    # The fainter part of a row holds its line, and none of the strokes that cross it.
    rows.sort(axis=2)
    profiles = rows[..., width // 8 : width // 3].mean(axis=2)
    sharpness = sum(((profiles[:, k:] - profiles[:, :-k]) ** 2).sum(axis=1) for k in (1, 2))
    return float(slopes[np.argmax(sharpness * (1 - np.abs(slopes)))])


@lru_cache(maxsize=32)
def _sloping_row_indices(height: int, width: int, full_width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes to try, and for each the flat indices of the rows that run at that slope.

    A slope is dy/dx, and a row that leaves the image is held at its edge. The indices are (slopes,
    height, width), into an image that was narrowed from `full_width`.
    """
    steps = min(max(round(_MAX_SLOPE * full_width), 2), _MAX_SLOPE_STEPS)
    slopes = np.linspace(-1, 1, 2 * steps + 1) * _MAX_SLOPE
    rises = np.rint(slopes[:, None] * np.linspace(-0.5, 0.5, width) * full_width).astype(np.int32)
    rows = (np.arange(height, dtype=np.int32)[:, None] + rises[:, None]).clip(0, height - 1)
    return slopes, rows * width + np.arange(width, dtype=np.int32)


def _shear(image: np.ndarray, slope: float) -> np.ndarray:
    """Shear an image about its middle column, so that lines of this slope become horizontal."""
    if not slope:
        return image
    height, width = image.shape[:2]
    matrix = np.array([[1, 0, 0], [slope, 1, -slope * (width - 1) / 2]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    sheared = cv2.warpAffine(
        image, matrix, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
    return sheared.reshape(image.shape)


def _find_lines(
    colour: np.ndarray, slope: float, min_intensity: float, zone: _Zone
) -> tuple[np.ndarray, np.ndarray]:
    """Find the printed lines that run at `slope` through one zone of a colour image.

    Returns a colour image of all that is constant along the slope, which is to be subtracted, and a
    grey image of the lines in it that exceed `min_intensity`. The paper is part of the first image,
    except in the zone "middle". The `zone` is "margin" (near the top and bottom), "middle" (through
    the centre) or "all". A line may be solid or dashed, and must show at both ends of the image
    unless it is a solid one in the margin.
    """
    # Each sheared row is a candidate line. `solid` and `dashed` are its intensity in each channel,
    # above the paper's, if it is taken for that kind of line.
    height, width = colour.shape[:2]
    rows = _shear(colour, slope)
    averaged = cv2.blur(rows, (_odd_size(_DASH_LENGTH * width), 1)).reshape(rows.shape)
    ordered = np.sort(rows, axis=1)
    usual_rank = int(_MAX_GAP_FRACTION * width)
    usual, strong = ordered[:, usual_rank], ordered[:, int(_STRONG_QUANTILE * width)]
    paper = _paper_between_lines(usual)
    is_dashed = _count_dashes(rows, (usual + strong) / 2) >= _MIN_DASHES
    dashed = np.where(is_dashed[:, None], np.sort(averaged, axis=1)[:, usual_rank], usual) - paper
    solid = usual - paper
    intensity = np.maximum(solid, dashed).mean(axis=1)
    end_intensity = _fainter_end_intensity(averaged, paper)

    from_edge = np.minimum(np.arange(height), np.arange(height)[::-1]) / height
    at_margin = from_edge < MARGIN_WIDTH
    is_border = at_margin & (solid.mean(axis=1) > intensity / 2)
    is_printed = is_border | (end_intensity > _MIN_END_INTENSITY * intensity)
    if zone == "margin":
        is_printed &= at_margin
    elif zone == "middle":
        is_printed &= from_edge > 0.5 - _DIAGONAL_OFFSET
    # Where a stroke lies along a line, the line is only as strong as its ends.
    shown_by_ends = (2 * end_intensity / (intensity + 1e-9)).clip(0, 1)
    printed_fraction = np.where(is_border, 1, shown_by_ends).astype(np.float32)
    line_intensity = intensity * printed_fraction
    is_line = is_printed & (line_intensity > min_intensity)

    # A line's stronger stretches must go too, but not the strokes that cross it.
    limit = _MAX_SUBTRACTED * np.where(dashed > 2 * solid, _DASH_GAIN * dashed, solid)
    line_colour = np.maximum(np.minimum(strong - paper, limit), solid)
    profile = np.where(is_line[:, None], line_colour, solid * is_printed[:, None])
    profile = profile * printed_fraction[:, None]
    if zone != "middle":
        profile += paper
    background = np.repeat(profile[:, None], width, axis=1)
    lines = np.repeat((line_intensity * is_line)[:, None], width, axis=1)
    return _shear(background, -slope), _shear(lines, -slope)


def _paper_between_lines(row_colours: np.ndarray) -> np.ndarray:
    """Return the paper's colour in each row, by an opening that takes lines out of the profile.

    `row_colours` is (rows, channels), and holds each row's usual colour.
    """
    size = _odd_size(_MAX_LINE_WIDTH * len(row_colours))
    outside = quantile(row_colours, 0.5)
    padded = cv2.copyMakeBorder(row_colours, size, size, 0, 0, cv2.BORDER_CONSTANT, value=outside)
    return cv2.morphologyEx(padded, cv2.MORPH_OPEN, np.ones((size, 1), np.uint8))[size:-size]


def _count_dashes(rows: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Return how many times each row of a colour image rises above its own threshold colour."""
    above = _mean_channel(rows) > thresholds.mean(axis=1, keepdims=True)
    return np.count_nonzero(above[:, 1:] > above[:, :-1], axis=1)


def _fainter_end_intensity(rows: np.ndarray, paper: np.ndarray) -> np.ndarray:
    """Return the intensity, above the paper's, of the fainter end of each row of a colour image.

    A neighbouring row's value is taken if it is higher, since a line may wander by a pixel.
    """
    length = max(round(_END_LENGTH * rows.shape[1]), 2)
    left = np.sort(rows[:, :length], axis=1)[:, length // 2]
    right = np.sort(rows[:, -length:], axis=1)[:, length // 2]
    fainter = (np.minimum(left, right) - paper).mean(axis=1)
    return cv2.dilate(fainter, np.ones((3, 1), np.uint8)).ravel()


def repair_strokes(ink: np.ndarray, ink_with_lines: np.ndarray, ruling: Ruling) -> np.ndarray:
    """Rejoin the strokes that were cut when heavy lines were removed, and erase the lines' remains.

    A gap is never filled with more ink than it had before, which is given by `ink_with_lines`. If
    the lines were faint beside the ink, the ink is returned unchanged. `ruling` holds the images of
    the removed lines.
    """
    heavy = _HEAVY_LINE * max(float(ink.max()), 0)
    if not (ruling.lines > heavy).any():
        return ink
    near_lines = _dilate_by_one(ruling.lines > heavy)
    near_horizontal = _dilate_by_one(ruling.horizontal > heavy)
    ink = _remove_remnants(ink, near_lines, float(ruling.lines.max()))

    line_width = measure_pen(ruling.lines).width
    if measure_pen(ink).width > _THIN_LINE_RATIO * line_width:
        # An opening erases what is left of the lines, which is too thin to be from the pen.
        opened = cv2.morphologyEx(ink, cv2.MORPH_OPEN, disc(max((line_width + 1) / 2, 1)))
        ink = np.where(cv2.dilate(near_lines.view(np.uint8), disc(radius=2)) > 0, opened, ink)

    gap = 2 * float(cv2.distanceTransform(near_lines.view(np.uint8), cv2.DIST_C, 3).max())
    gap = _odd_size(min(gap, _MAX_LINE_WIDTH * max(ink.shape)))
    near_others = near_lines & ~near_horizontal
    for window, zone in (((gap, 1), near_horizontal), ((1, gap), near_others)):
        closed = cv2.morphologyEx(ink, cv2.MORPH_CLOSE, np.ones(window, np.uint8), borderValue=0)
        ink = np.where(zone, np.maximum(ink, np.minimum(closed, ink_with_lines)), ink)
    return ink


def _remove_remnants(ink: np.ndarray, near_lines: np.ndarray, line_intensity: float) -> np.ndarray:
    """Erase the patches of ink that lie mostly in the mask `near_lines`, and the faint ink there.

    A character may lie along a line too. So a patch stays if it is most of the ink, and is stronger
    than `line_intensity`, which is that of the removed lines.
    """
    _, labels = cv2.connectedComponents((ink > _REMNANT_THRESHOLD * ink.max()).view(np.uint8))
    masses = np.bincount(labels.ravel(), weights=ink.ravel())
    masses_near = np.bincount(labels[near_lines], weights=ink[near_lines], minlength=len(masses))
    is_remnant = masses_near > _MIN_REMNANT_OVERLAP * masses
    is_remnant[0] = False
    strongest = labels.flat[ink.argmax()]
    if masses[strongest] > masses[1:].sum() / 2:
        is_remnant[strongest] &= ink.max() < _MAX_REMNANT_INTENSITY * line_intensity
    is_faint_near_line = near_lines & (labels == 0)
    return ink * ~is_faint_near_line * ~is_remnant[labels]


def _dilate_by_one(mask: np.ndarray) -> np.ndarray:
    """Return the boolean mask grown by one pixel in every direction."""
    return cv2.dilate(mask.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
