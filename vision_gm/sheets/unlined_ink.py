"""Telling the writing on a page without a grid from folds, shadows and ink on the page's back.

The paper's brightness and all long lines are divided out, and what remains is split into marks.
Dark marks are writing. Faint marks are judged together with their like in the same row: pencil has
edges as sharp as the pen's and keeps clear of it, whereas show-through is blurred by the paper and
falls anywhere. Contrast and sharpness are relative to those of the page's dark writing.
"""

from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from vision_gm.sheets.grid_checks import GridNotFoundError
from vision_gm.sheets.long_lines import measure_long_lines

MAX_MARK_SIZE = 3.5
"""The size, in characters, above which a mark is a line, the page's edge or a picture."""

MAX_SPECK_SIZE = 0.25
"""The size, in characters, below which a mark is no character on its own."""

# The paper
_MAX_STROKE_WIDTH = 0.7  # characters; what is dark and wider is a shadow
# Until a character's size is known, lengths are multiples of the room that the page has for each.
_ROUGH_STROKE_WIDTH, _ROUGH_LINE_LENGTH = 0.5, 2.5
_PAGE_EDGE_STEP = 0.25  # relative change in brightness at the page's edge
_MAX_DESK_BRIGHTNESS = 0.6  # A region below this fraction of the paper's brightness is the desk.
_MAX_FOLD_WIDTH = 21  # px of the reduced image in which the paper is estimated

# Marks
_MIN_DARK_INK = 20  # out of 255; a page whose strongest strokes are fainter is blank
_MIN_INK = 8  # out of 255
_NEARBY = 0.12  # characters; a stroke is outlined at half of the darkest ink within this distance
_SQUARE = np.ones((3, 3), np.uint8)

# Faint marks
_MIN_REFERENCE_CONTRAST, _N_REFERENCES = 0.7, 7  # the dark marks that set the sharpness nearby
_MIN_DARK_CONTRAST, _MIN_DARK_RUN_CONTRAST = 0.5, 0.42  # Show-through is fainter than these.
_MIN_PENCIL_CONTRAST = 0.15
_MIN_DARK_SHARPNESS = 0.5  # What is dark but softer than this is a shadow.
_MIN_PENCIL_SHARPNESS, _SURE_PENCIL_SHARPNESS = 0.78, 0.92
_SOFTEST_PENCIL = ((0.2, 0.4), (0.9, _MIN_PENCIL_SHARPNESS))  # contrasts, and the sharpness at each
_SIMILAR_CONTRAST = 1.35  # ratio
_SIMILAR_SHARPNESS = 0.15  # difference
_ROW_REACH = (4.0, 0.7)  # characters in x and y, within which marks are neighbours in a row
_MIN_RUN = 3  # This many similar marks in a row are no accident.
_MIN_PART_CONTRASTS = (0.35, 0.6)  # of a sharp and of a softer part, relative to its character
_MAX_PART_DISTANCE = 1.2  # characters between the centres of two marks of one character
_MAX_COLLIDING = 0.2  # fraction of pencil marks that may touch much darker writing


class Ink(NamedTuple):
    """The writing that was found on a page."""

    paper: np.ndarray  # the page without its ink
    sure: np.ndarray  # a mask of what is surely writing
    possible: np.ndarray  # a mask that adds the faint marks which may be writing


class _Marks(NamedTuple):
    """Measures of the connected patches of ink, as arrays that are indexed by their labels."""

    centres: np.ndarray  # (x, y), in characters
    extents: np.ndarray  # the longer side, in characters
    heights: np.ndarray  # in characters
    contrast: np.ndarray
    sharpness: np.ndarray  # the steepness of the edges, divided by the contrast
    collides: np.ndarray  # whether the mark touches much darker ink
    is_line: np.ndarray  # whether the mark is only what remains of a long line or an edge


def find_ink(page: np.ndarray, room: float, n_places: int) -> Ink:
    """Find the writing on a page of dark ink that is meant to hold `n_places` characters.

    `room` is the space that the page has for each character, in pixels. A page with no writing
    raises `GridNotFoundError`.
    """
    paper = _estimate_paper(page, _ROUGH_STROKE_WIDTH * room)
    is_page = _find_page(paper, _ROUGH_STROKE_WIDTH * room)
    rough = _darkness(page, paper) * is_page
    rough = cv2.subtract(rough, measure_long_lines(rough, _ROUGH_LINE_LENGTH * room))
    size = _estimate_character_size(rough, room, n_places)

    # Once the size of the writing is known, narrower shadows and shorter lines can be told from it.
    paper = _estimate_paper(page, min(_MAX_STROKE_WIDTH * size, _ROUGH_STROKE_WIDTH * room))
    with_lines = _darkness(page, paper) * is_page
    lines = measure_long_lines(with_lines, MAX_MARK_SIZE * size)
    ink = _darkness(~with_lines, ~lines.clip(max=254))
    window = np.ones((2 * round(_NEARBY * size) + 1,) * 2, np.uint8)
    creases = cv2.morphologyEx(lines, cv2.MORPH_TOPHAT, np.ones(np.add(window.shape, 6), np.uint8))
    creases = cv2.dilate(creases, _SQUARE)

    # Each stroke is outlined at a fraction of its own darkness, which parts it from fainter ink.
    smooth = cv2.GaussianBlur(ink, (3, 3), sigmaX=0)
    darkest = cv2.dilate(smooth, window)
    is_core = smooth > (np.maximum(darkest, creases) // 2).clip(_MIN_INK)
    labels, marks = _measure_marks(is_core, ink, darkest, creases, size)

    def outline(chosen: np.ndarray) -> np.ndarray:
        """Return a mask of the chosen marks, with their strokes mended where a line crosses."""
        cores = chosen[labels].view(np.uint8)
        mask = cv2.dilate(cores, _SQUARE).view(bool) & (ink > darkest // 4)
        # A line is measured a little too wide, and so takes some of a stroke that runs along it.
        stroke = cv2.dilate(smooth * cores, window)
        beside_line = _darkness(~with_lines, ~cv2.erode(lines, _SQUARE).clip(max=254))
        is_lost = (stroke > 0) & (beside_line > stroke // 2)
        is_gap = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, window).view(bool)
        is_crossed = (is_lost | (is_gap & (with_lines >= lines))) & (creases > stroke // 4)
        return mask | is_crossed | (is_gap & (ink > darkest // 4))

    is_sure, is_possible = _judge_marks(marks)
    sure = outline(is_sure)
    return Ink(paper, sure, outline(is_possible) if (is_possible != is_sure).any() else sure)


def usual_extent(extents: np.ndarray) -> float:
    """Return the size of a usual character, given the longer side of each patch of ink.

    Long patches count for more, so that neither specks nor one blot set the size.
    """
    ordered = np.sort(extents)
    cumulative = np.cumsum(ordered)
    return float(ordered[np.searchsorted(cumulative, 0.6 * cumulative[-1])])


def _darkness(page: np.ndarray, paper: np.ndarray) -> np.ndarray:
    """Return the fraction of the paper's light that each pixel lacks in any channel, out of 255."""
    return ~reduce(np.minimum, cv2.split(cv2.divide(page, paper, scale=255)))


def _estimate_paper(page: np.ndarray, max_stroke_width: float) -> np.ndarray:
    """Return the image without its strokes.

    Strokes are removed by a closing, since a median would fail where the writing is dense.
    """
    step = _paper_step(max_stroke_width)
    small = cv2.blur(page, (step + 2, step + 2))[::step, ::step]
    size = round(max_stroke_width / step) | 1
    padded = cv2.copyMakeBorder(small, size, size, size, size, cv2.BORDER_REPLICATE)
    closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((size, size), np.uint8))
    return cv2.resize(closed[size:-size, size:-size], page.shape[1::-1])


def _paper_step(max_stroke_width: float) -> int:
    """Return the spacing in pixels at which the paper's brightness is sampled."""
    return max(round(max_stroke_width / 12), 1)


def _find_page(paper: np.ndarray, max_stroke_width: float) -> np.ndarray:
    """Return a mask of the bright regions of an image without ink, away from their sharp edges.

    These regions are taken for the page, and the darker ones for the desk around it.
    """
    step = _paper_step(max_stroke_width)
    brightness = np.atleast_3d(paper[::step, ::step]).mean(axis=2, dtype=np.float32)
    window = np.ones((7, 7), np.uint8)
    darkest, brightest = cv2.erode(brightness, window), cv2.dilate(brightness, window)
    is_smooth = darkest > (1 - _PAGE_EDGE_STEP) * brightest
    _, regions = cv2.connectedComponents(is_smooth.view(np.uint8), connectivity=4)
    totals = np.bincount(regions.ravel(), weights=brightness.ravel())
    means = totals / np.bincount(regions.ravel()).clip(1)
    is_bright = means > _MAX_DESK_BRIGHTNESS * np.quantile(brightness, 0.9)
    is_bright[0] = False
    # A step with the page on both of its sides is a fold, and not the page's edge.
    fold = np.ones((_MAX_FOLD_WIDTH, _MAX_FOLD_WIDTH), np.uint8)
    padded = np.pad(is_bright[regions].view(np.uint8), _MAX_FOLD_WIDTH)
    inside = slice(_MAX_FOLD_WIDTH, -_MAX_FOLD_WIDTH)
    is_page = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, fold)[inside, inside]
    return cv2.resize(is_page, paper.shape[1::-1]) > 0


def _estimate_character_size(ink: np.ndarray, room: float, n_places: int) -> float:
    """Return the rough size in pixels of a page's dark characters, or raise `GridNotFoundError`.

    The writing's darkness is read at the steepest edges, which neither shadows nor show-through
    have. The number of edge pixels used is a small part of what `n_places` characters have.
    """
    smooth = cv2.GaussianBlur(ink, (3, 3), sigmaX=0)
    steepness = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, _SQUARE)
    steeper = np.cumsum(np.bincount(steepness.ravel(), minlength=256)[::-1])
    is_edge = steepness >= max(255 - int(np.searchsorted(steeper, n_places * room / 8)), 1)
    darkness = np.median(cv2.dilate(ink, _SQUARE)[is_edge]) if is_edge.any() else 0
    _, labels, stats, _ = cv2.connectedComponentsWithStats((ink > 0.4 * darkness).view(np.uint8))
    extents = stats[np.unique(labels[ink > 0.8 * darkness]), 2:4].max(axis=1)
    extents = extents[extents < MAX_MARK_SIZE * room]
    if darkness < _MIN_DARK_INK or not len(extents):
        raise GridNotFoundError("it holds no writing")
    # What is larger than its room is more likely a piece of a crease than a character.
    return usual_extent(extents[extents <= max(room, extents.min())])


def _measure_marks(
    is_core: np.ndarray, ink: np.ndarray, darkest: np.ndarray, lines: np.ndarray, size: float
) -> tuple[np.ndarray, _Marks]:
    """Label the connected patches of the mask `is_core`, and return the labels and their measures.

    `darkest` is the strongest `ink` near each pixel, and `lines` is the darkness of the long lines
    that were taken out of it. A character is `size` pixels across.
    """
    cores = is_core.view(np.uint8)
    n_labels, labels, stats, centres = cv2.connectedComponentsWithStats(cores)
    pixels = np.flatnonzero(is_core)
    owners = labels.ravel()[pixels]

    def mean(image: np.ndarray) -> np.ndarray:
        """Return the mean of an image over each mark."""
        return np.bincount(owners, image.ravel()[pixels], n_labels) / stats[:, 4].clip(1)

    crest = cv2.dilate(cv2.GaussianBlur(ink, (3, 3), sigmaX=0), _SQUARE, iterations=2)
    contrast = mean(crest).clip(1)
    slope = cv2.magnitude(cv2.Sobel(ink, cv2.CV_32F, 1, 0), cv2.Sobel(ink, cv2.CV_32F, 0, 1))
    # An edge that a line has cut says little about the stroke.
    weights = np.where(lines > crest // 4, np.float32(0.05), np.float32(1))
    edges = (cores > cv2.erode(cores, _SQUARE)) * weights
    sharpness = mean(cv2.dilate(slope, _SQUARE) * edges) / mean(edges).clip(1e-6) / contrast
    beside = cv2.dilate(darkest, _SQUARE, iterations=2).ravel()[pixels]
    collides = np.bincount(owners, beside > 2 * contrast[owners], n_labels) > 0
    is_line = mean(cv2.dilate(lines, _SQUARE)) > contrast
    extents = stats[:, 2:4].max(axis=1) / size
    is_line |= extents > MAX_MARK_SIZE
    # A sliver along the picture's border is the desk, where the page's edge leaves the picture.
    corners, sizes = stats[:, :2], stats[:, 2:4]
    is_at_border = (corners == 0) | (corners + sizes == ink.shape[::-1])
    is_line |= (is_at_border & (sizes < MAX_SPECK_SIZE * size)).any(axis=1)
    is_line[0] = True
    heights = stats[:, cv2.CC_STAT_HEIGHT] / size
    return labels, _Marks(centres / size, extents, heights, contrast, sharpness, collides, is_line)


def _judge_marks(marks: _Marks) -> tuple[np.ndarray, np.ndarray]:
    """Return for each mark whether it is surely writing, and whether it is possibly writing."""
    large = np.flatnonzero((marks.extents >= MAX_SPECK_SIZE) & ~marks.is_line)
    if not len(large):
        raise GridNotFoundError("it holds no writing")
    contrast, sharpness = _compare_with_dark_writing(marks, large)
    is_sure, is_possible = np.zeros((2, len(marks.extents)), bool)
    is_sure[large] = (contrast >= _MIN_DARK_CONTRAST) & (sharpness >= _MIN_DARK_SHARPNESS)
    runs = _find_runs(marks.centres[large], contrast, sharpness)
    for run in range(runs.max() + 1):
        members = large[runs == run]
        run_contrast, run_sharpness = np.median([contrast[runs == run], sharpness[runs == run]], 1)
        if run_contrast >= _MIN_DARK_RUN_CONTRAST:
            is_sure[members] = run_sharpness >= _MIN_DARK_SHARPNESS
            continue
        is_alike = np.abs(np.log(contrast / run_contrast)) < np.log(_SIMILAR_CONTRAST)
        is_alike &= np.abs(sharpness - run_sharpness) < _SIMILAR_SHARPNESS
        collisions = np.count_nonzero(marks.collides[large[is_alike]])
        is_behind = collisions >= max(_MIN_RUN, _MAX_COLLIDING * is_alike.sum())
        if is_behind or run_contrast < _MIN_PENCIL_CONTRAST:
            continue
        if is_alike.any():  # Marks of one kind, all over the page, give a steadier measure.
            run_sharpness = np.median(sharpness[is_alike])
        is_long, is_sharp = len(members) >= _MIN_RUN, run_sharpness >= _SURE_PENCIL_SHARPNESS
        may_be_pencil = run_sharpness >= np.interp(run_contrast, *_SOFTEST_PENCIL)
        is_flat = np.median(marks.heights[members]) < MAX_SPECK_SIZE  # as a broken crease is
        is_sure[members] |= is_long and is_sharp and not is_flat
        is_possible[members] = is_sharp or (is_long and may_be_pencil)
    return _add_parts(marks, is_sure), _add_parts(marks, is_sure | is_possible)


def _compare_with_dark_writing(marks: _Marks, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the contrast and the sharpness of the `chosen` labels, relative to the dark writing.

    Sharpness is compared with the nearest dark marks, since the focus varies across a photograph.
    """
    contrast, sharpness = marks.contrast[chosen], marks.sharpness[chosen]
    # The marks with the steepest edges stand for the dark writing, whatever else outnumbers them.
    steepness, weights = contrast * sharpness, marks.extents[chosen] * contrast**2
    steep = np.quantile(steepness, 0.8, weights=weights, method="inverted_cdf")
    contrast = contrast / np.median(contrast[steepness >= 0.8 * steep])

    centres, dark = marks.centres[chosen], np.flatnonzero(contrast >= _MIN_REFERENCE_CONTRAST)
    _, nearest = KDTree(centres[dark]).query(centres, range(1, min(_N_REFERENCES, len(dark)) + 1))
    return contrast, sharpness / np.median(sharpness[dark[nearest]], axis=1).clip(1e-6)


def _find_runs(centres: np.ndarray, contrast: np.ndarray, sharpness: np.ndarray) -> np.ndarray:
    """Return a label for each mark, shared by the chains of similar marks that lie side by side."""
    tones = np.log(contrast) / np.log(_SIMILAR_CONTRAST)
    places = np.column_stack([centres / _ROW_REACH, tones, sharpness / _SIMILAR_SHARPNESS])
    first, second = KDTree(places).query_pairs(1, p=np.inf, output_type="ndarray").T
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(places),) * 2)
    return sparse.csgraph.connected_components(links, directed=False)[1]


def _add_parts(marks: _Marks, is_writing: np.ndarray) -> np.ndarray:
    """Extend a choice of marks by the dots and the lighter strokes of the same characters.

    These lie close to a chosen mark. They are dark, or else resemble that mark in contrast and
    sharpness.
    """
    chosen = np.flatnonzero(is_writing)
    if not len(chosen):
        raise GridNotFoundError("it holds no writing")
    distances, indices = KDTree(marks.centres[chosen]).query(marks.centres)
    contrast = marks.contrast / marks.contrast[chosen[indices]]
    sharpness = marks.sharpness / marks.sharpness[chosen[indices]].clip(1e-6)
    is_part = contrast >= np.where(sharpness >= _SURE_PENCIL_SHARPNESS, *_MIN_PART_CONTRASTS)
    is_part &= sharpness >= _MIN_PENCIL_SHARPNESS
    is_part |= marks.contrast >= _MIN_REFERENCE_CONTRAST * np.quantile(marks.contrast[chosen], 0.9)
    return is_writing | (is_part & (distances < _MAX_PART_DISTANCE) & ~marks.is_line)
