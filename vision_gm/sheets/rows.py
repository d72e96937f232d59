"""Finding rows of characters on a page without a grid, be they printed or written freehand."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter1d

from vision_gm.contours.intensity import resize
from vision_gm.sheets.faults import NoGrid
from vision_gm.sheets.settings import ROWS

_MOST_POINTS = 50_000  # of ink, from which the slant is found
_SIZE_FOR_ROWS = 8  # px of a character, in the view in which rows are followed


class Writing(NamedTuple):
    """A page of dark ink that is turned so that its rows are level."""

    page: np.ndarray
    paper: np.ndarray
    marks: np.ndarray  # a number for each connected mark
    sides: np.ndarray  # of each: left, top, right and bottom
    areas: np.ndarray  # of each; 0 for one that is no writing
    size: float  # of a usual character


def find_rows(page: np.ndarray, shape: tuple[int, int]) -> tuple[Writing, list[list[list[int]]]]:
    """For each row and column, the numbers of its character's marks; none for an empty place."""
    if (zoom := ROWS.side / max(page.shape[:2])) < 1:
        page = resize(page, *np.rint(zoom * np.array(page.shape[1::-1])).astype(int))
    narrow, wide = sorted(np.divide(page.shape[:2], shape))
    room = float(min(wide, 2 * narrow))
    writing = _writing(page, room)
    if degrees := _slant(writing):
        writing = _writing(_turned(page, writing.paper, degrees), room)
    rows = _rows(writing, shape[1])
    if len(rows) != shape[0]:
        raise NoGrid(f"its writing lies in {len(rows)} rows")
    height = np.median([np.ptp(writing.sides[row][:, 1::2]) for row in rows])
    characters = [_characters(writing, row, shape[1], min(height, writing.size)) for row in rows]
    return writing, _in_columns(writing, characters, shape[1])


def bounds(writing: Writing, marks: list[int]) -> np.ndarray:
    sides = writing.sides[marks]
    return np.concatenate([sides[:, :2].min(axis=0), sides[:, 2:].max(axis=0)])


def may_be_two(writing: Writing, marks: list[int]) -> bool:
    """Whether a character has parts side by side that could each be one, as 八 and 11 have."""
    in_order = sorted(marks, key=lambda mark: writing.sides[mark, ::2].sum())
    for split in range(1, len(marks)):
        boxes = np.array([bounds(writing, in_order[:split]), bounds(writing, in_order[split:])])
        sizes, overlap = boxes[:, 2:] - boxes[:, :2], boxes[0, 2] - boxes[1, 0]
        if (
            overlap <= sizes[:, 0].min() / 2
            and sizes.max(axis=1).min() >= ROWS.speck * writing.size
        ):
            return True
    return False


def _writing(page: np.ndarray, room: float) -> Writing:
    """`room` is the most that a character can have, in pixels."""
    paper, is_page = _paper_and_page(page, ROWS.widest_stroke * room)
    shade = np.atleast_3d(cv2.divide(page, paper, scale=255)).min(axis=2)
    ink = _without_rules(~shade * is_page, round(ROWS.rule * room))
    level = max(cv2.threshold(ink, 0, 1, cv2.THRESH_OTSU)[0], 255 * ROWS.least_contrast)
    count, marks, stats, _ = cv2.connectedComponentsWithStats((ink > ROWS.ink * level).view("u1"))
    sides, extents = np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4]]), stats[:, 2:4].max(1)
    is_clear = np.bincount(marks[ink > level], minlength=count) > 0
    areas = stats[:, cv2.CC_STAT_AREA] * (is_clear & (extents < ROWS.largest * room))
    if not areas.any():
        raise NoGrid("it holds no writing")
    # Long marks count for more, so that neither specks nor one blot set the size.
    order = np.argsort(extents)
    lengths = np.cumsum((extents * (areas > 0))[order])
    size = float(extents[order][np.searchsorted(lengths, 0.6 * lengths[-1])])
    return Writing(page, paper, marks, sides, areas * (extents < ROWS.largest * size), size)


def _paper_and_page(page: np.ndarray, widest: float) -> tuple[np.ndarray, np.ndarray]:
    """The image without any mark up to this wide, and where that is the page and not a desk.

    A median would fail where the writing is dense.
    """
    step = max(round(widest / 12), 1)
    small = cv2.blur(page, (step + 2,) * 2)[::step, ::step]
    reach = round(widest / step) | 1
    padded = cv2.copyMakeBorder(small, *[reach] * 4, cv2.BORDER_REPLICATE)
    closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((reach, reach), np.uint8))
    paper = closed[reach:-reach, reach:-reach]
    is_page = _is_page(np.atleast_3d(paper).mean(axis=2, dtype=np.float32))
    return cv2.resize(paper, page.shape[1::-1]), cv2.resize(is_page, page.shape[1::-1]) > 0


def _is_page(paper: np.ndarray) -> np.ndarray:
    """As 1 and 0: the bright regions, away from any sharp step in brightness."""
    window = np.ones((7, 7), np.uint8)
    is_smooth = cv2.erode(paper, window) > (1 - ROWS.edge) * cv2.dilate(paper, window)
    count, regions = cv2.connectedComponents(is_smooth.view(np.uint8), connectivity=4)
    brightness = np.bincount(regions.ravel(), paper.ravel()) / np.bincount(regions.ravel()).clip(1)
    is_bright = (brightness > ROWS.desk * np.quantile(paper, 0.9)) & (np.arange(count) > 0)
    return is_bright[regions].view(np.uint8)


def _without_rules(ink: np.ndarray, length: int) -> np.ndarray:
    """Less the tone of any long, level line, as on a page from a notebook."""
    slack = cv2.dilate(ink, np.ones((3, 1), np.uint8))
    rules = cv2.morphologyEx(
        slack, cv2.MORPH_OPEN, np.ones((1, length | 1), np.uint8), borderValue=0
    )
    return cv2.subtract(ink, rules)


def _slant(writing: Writing) -> float:
    """The angle along which the ink lies most sharply in rows, in degrees."""
    points = np.argwhere(writing.areas[writing.marks])
    ys, xs = points[:: len(points) // _MOST_POINTS + 1].T * _SIZE_FOR_ROWS / (2 * writing.size)

    def sharpness(degrees: float) -> float:
        heights = ys * np.cos(np.radians(degrees)) - xs * np.sin(np.radians(degrees))
        profile = np.bincount((heights - heights.min()).astype(int)).astype(float)
        return float(np.square(gaussian_filter1d(profile, 1, mode="constant")).sum())

    return float(
        max(sorted(np.arange(-ROWS.steepest, ROWS.steepest + 0.1, 0.5), key=abs), key=sharpness)
    )


def _turned(page: np.ndarray, paper: np.ndarray, degrees: float) -> np.ndarray:
    size = np.array(page.shape[1::-1])
    matrix = cv2.getRotationMatrix2D(size / 2, degrees, 1)
    larger = np.abs(matrix[:, :2]) @ size
    matrix[:, 2] += (larger - size) / 2
    canvas = cv2.warpAffine(paper, matrix, larger.astype(int), borderMode=cv2.BORDER_REPLICATE)
    return cv2.warpAffine(
        page, matrix, larger.astype(int), canvas, borderMode=cv2.BORDER_TRANSPARENT
    )


def _rows(writing: Writing, columns: int) -> list[np.ndarray]:
    """The marks of each row, from the top. A row is a ridge of the ink, blurred along it."""
    written = np.flatnonzero(writing.areas)
    sides, zoom = writing.sides[written], min(_SIZE_FOR_ROWS / writing.size, 1)
    is_large = (sides[:, 2:] - sides[:, :2]).max(axis=1) >= ROWS.speck * writing.size
    step = max(np.ptp(sides[is_large, ::2]) / columns, writing.size)
    marked = np.isin(writing.marks, written[is_large]).astype(np.float32)
    marked = cv2.resize(marked, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    sigmas = {"sigmaX": zoom * step, "sigmaY": zoom * ROWS.blur * writing.size}
    density = cv2.GaussianBlur(marked, (0, 0), **sigmas, borderType=cv2.BORDER_CONSTANT)
    ridges = -cv2.Sobel(density, -1, 0, 2, borderType=cv2.BORDER_CONSTANT)
    centres = ((sides[:, :2] + sides[:, 2:]) / 2 * zoom).clip(0, np.subtract(marked.shape[::-1], 1))
    xs, ys = centres.astype(int).T
    is_ridge = ridges > ROWS.faintest_row * max(np.median(ridges[ys, xs][is_large]), 0)
    bands = cv2.connectedComponents(is_ridge.view(np.uint8), connectivity=4)[1]
    nearest = distance_transform_edt(~is_ridge, return_distances=False, return_indices=True)
    owners = bands[tuple(nearest[:, ys, xs])]
    parts = [written[owners == band] for band in np.unique(owners[is_large])]
    heights = np.array([writing.sides[part, 1::2].mean() for part in parts])
    order = np.argsort(heights)  # A wide gap breaks a ridge into parts of one height.
    starts = np.flatnonzero(np.diff(heights[order]) > ROWS.same_row * writing.size) + 1
    return [np.concatenate([parts[k] for k in row]) for row in np.split(order, starts)]


def _characters(writing: Writing, row: np.ndarray, columns: int, height: float) -> list[list[int]]:
    """From the left. The closest neighbours are joined, for as long as they may be one."""
    extents = (writing.sides[row, 2:] - writing.sides[row, :2]).max(axis=1)
    large, specks = (row[(extents >= ROWS.speck * writing.size) == kind] for kind in (True, False))
    groups = [[mark] for mark in large[np.argsort(writing.sides[large, ::2].sum(axis=1))]]
    step = np.ptp(writing.sides[large, ::2]) / max(columns - 0.5, 1)
    while len(groups) > 1:
        left, _, right, _ = np.transpose([bounds(writing, group) for group in groups])
        distances = np.diff(left + right) / 2
        widths = np.maximum(right[1:], right[:-1]) - np.minimum(left[1:], left[:-1])
        widest_gap = ROWS.gaps[len(groups) > columns] * height
        own = right - left
        widest = min(max(ROWS.wider * own.max(), writing.size), ROWS.widest * height)
        distances[(widths > widest) | (left[1:] - right[:-1] > widest_gap)] = np.inf
        overlaps = own[1:] + own[:-1] - widths
        distances[overlaps > np.minimum(own[1:], own[:-1]) / 2] = 0
        if distances.min() >= ROWS.close * step:
            break
        k = int(distances.argmin())
        groups[k : k + 2] = [groups[k] + groups[k + 1]]
    boxes = np.array([bounds(writing, group) for group in groups])
    for speck in specks:  # A dot belongs to a character close by, and is dirt elsewhere.
        centre = writing.sides[speck].reshape(2, 2).mean(axis=0)
        gaps = np.maximum(boxes[:, :2] - centre, centre - boxes[:, 2:]).max(axis=1)
        if gaps.min() < writing.size / 2:
            groups[gaps.argmin()].append(speck)
    return groups


def _in_columns(
    writing: Writing, rows: list[list[list[int]]], columns: int
) -> list[list[list[int]]]:
    """A row may lack characters only if the others show where its columns are."""
    boxes = [np.array([bounds(writing, marks) for marks in row]) for row in rows]
    if max((b[:, 3] - b[:, 1]).max() for b in boxes) > ROWS.tallest * writing.size:
        raise NoGrid("its rows of writing run into each other")
    centres = [b[:, ::2].mean(axis=1) for b in boxes]
    full = np.array([xs for xs in centres if len(xs) == columns])
    if len(full) < len(rows) / 2:
        counts = sorted({len(row) for row in rows})
        found = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        raise NoGrid(f"its rows of writing have {found} characters")
    usual = np.median(full, axis=0)
    slack = ROWS.aligned * np.ptp(usual) / max(columns - 1, 1)
    is_aligned = np.quantile(np.abs(full - usual), 0.95) < slack
    placed = []
    for number, (row, xs) in enumerate(zip(rows, centres, strict=True), 1):
        own = np.abs(xs[:, None] - usual).argmin(axis=1)
        fits = is_aligned and np.abs(xs - usual[own]).max() < slack and np.diff(own).all()
        if len(row) != columns and not fits:
            raise NoGrid(f"row {number} of its writing has {len(row)} characters")
        by_column = dict(zip(range(columns) if len(row) == columns else own, row, strict=True))
        placed.append([by_column.get(column, []) for column in range(columns)])
    return placed
