"""Printed lines around and behind a character: ruled and squared paper, boxes and guide crosses.

A printed line has one tone all along a straight path, and runs off the image at both ends or lies
along its edge. A stroke can do that too, so what is left is only one reading of the image.
"""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.characters.marks import pen_of
from vision_gm.contours.characters.settings import RULING
from vision_gm.contours.intensity import disc, resize

_MARGIN, _INSIDE = RULING.margin, RULING.inside


class Ruling(NamedTuple):
    rest: np.ndarray  # the colours without the lines and the paper
    lines: np.ndarray  # the tone of the lines at each pixel
    level: np.ndarray  # the same, of the nearly level ones alone


def may_be_ruled(ink: np.ndarray) -> bool:
    """A quick look at clean paper: whether any mark has a long edge as straight as a ruler's."""
    if min(ink.shape) < RULING.least_side:
        return False
    marked = ink > 2 * RULING.faintest * ink.max()
    views = marked, np.ascontiguousarray(marked.T)
    return any(_straightest_edge(view, RULING.steepest) > RULING.straight for view in views)


@kernel
def _straightest_edge(marked: np.ndarray, steepest: float) -> float:
    """The most of the width, as a share, along which upper or lower edges keep within a pixel.

    An edge away from the margins counts for less, since a line there must run right across.
    """
    height, width = marked.shape
    steps = int(steepest * width) + 1
    votes = np.zeros((2, 2 * steps + 1, height + 2 * steps + 2), np.int32)
    for y in range(1, height):
        for x in range(width):
            if marked[y, x] != marked[y - 1, x]:
                for k in range(2 * steps + 1):
                    row = y + steps + (k - steps) * (x / width - 0.5)
                    votes[int(marked[y, x]), k, int(row)] += 1
    most = 0.0
    for side in range(2):
        for k in range(2 * steps + 1):
            for row in range(height + 2 * steps):
                at_margin = abs((row - steps) / height - 0.5) > 0.5 - _MARGIN
                share = (votes[side, k, row] + votes[side, k, row + 1]) / width
                most = max(most, share if at_margin else share - _INSIDE)
    return most


def without_ruling(colour: np.ndarray) -> tuple[Ruling, Ruling]:
    """Without the lines along its edges, and without all. Ink is high in each of the channels."""
    rest = colour - np.median(colour[::2, ::2].reshape(-1, colour.shape[2]), axis=0)
    faintest = RULING.faintest * float(_mean(rest).max())
    layers = np.zeros((2, *colour.shape[:2]), np.float32)
    # A box goes first, or a stroke within it would seem to run from edge to edge. Two lines of one
    # image may differ in their tilt, so the rest takes two rounds.
    for zone in ("margin", "all", "all"):
        before = layers.sum()
        for upright in (False, True):
            view = _turned(rest, upright)
            layer, lines = _along(view, _tilt(_mean(view)), faintest, zone)
            rest -= _turned(layer, upright)
            layers[int(upright)] += _turned(lines, upright)
        if zone == "margin":
            borders = Ruling(rest.copy(), layers.max(axis=0), layers[0].copy())
        elif layers.sum() == before:
            break
    lines = layers.max(axis=0)
    if min(lines.shape) >= RULING.least_diagonal_side and all(layer.any() for layer in layers):
        for slope in np.array([1, -1]) * lines.shape[0] / lines.shape[1]:  # as in the guide 米
            slope += _tilt(_mean(_sheared(rest, slope)))
            layer, diagonal = _along(rest, slope, faintest, "middle")
            rest, lines = rest - layer, np.maximum(lines, diagonal)
    return borders, Ruling(rest, lines, layers[0])


def _mean(colour: np.ndarray) -> np.ndarray:
    return colour[..., 0] if colour.shape[2] == 1 else cv2.transform(colour, np.full((1, 3), 1 / 3))


def _turned(image: np.ndarray, upright: bool) -> np.ndarray:
    return np.ascontiguousarray(image.swapaxes(0, 1)) if upright else image


def _tilt(grey: np.ndarray) -> float:
    """The slope along which the rows differ most sharply."""
    zoom = min(RULING.searched_side / grey.shape[1], 1)
    small = resize(grey, RULING.searched_side, len(grey)) if zoom < 1 else grey
    slopes, places = _sheared_places(*small.shape, grey.shape[1])
    rows = cv2.blur(small, (_odd(RULING.dash * small.shape[1]), 1)).take(places)
    # The lighter part of a row holds its line, and none of the strokes that cross it.
    tones = np.sort(rows, axis=2)[..., small.shape[1] // 8 : small.shape[1] // 3].mean(axis=2)
    sharpness = sum(((tones[:, k:] - tones[:, :-k]) ** 2).sum(axis=1) for k in (1, 2))
    return float(slopes[np.argmax(sharpness * (1 - np.abs(slopes)))])


@lru_cache(maxsize=32)
def _sheared_places(height: int, width: int, full_width: int) -> tuple[np.ndarray, np.ndarray]:
    """Slopes, and for each the flat indices of the rows that run at it."""
    steps = min(max(round(RULING.steepest * full_width), 2), RULING.most_tilts)
    slopes = np.linspace(-1, 1, 2 * steps + 1) * RULING.steepest
    rises = np.rint(slopes[:, None] * np.linspace(-0.5, 0.5, width) * full_width).astype(np.int32)
    rows = (np.arange(height, dtype=np.int32)[:, None] + rises[:, None]).clip(0, height - 1)
    return slopes, rows * width + np.arange(width, dtype=np.int32)


def _sheared(image: np.ndarray, slope: float) -> np.ndarray:
    """With lines of this slope level."""
    matrix = np.array([[1, 0, 0], [slope, 1, -slope * (image.shape[1] - 1) / 2]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    moved = cv2.warpAffine(image, matrix, image.shape[1::-1], None, flags, cv2.BORDER_REPLICATE)
    return moved.reshape(image.shape)


def _along(
    colour: np.ndarray, slope: float, faintest: float, zone: str
) -> tuple[np.ndarray, np.ndarray]:
    """What is constant along this slope, to be subtracted; and the tone of the lines among that.

    Each row is a candidate line. Its tones below are for each channel, and above the paper's.
    """
    height, width = colour.shape[:2]
    rows = _sheared(colour, slope)
    averaged = cv2.blur(rows, (_odd(RULING.dash * width), 1)).reshape(rows.shape)
    ordered, low = np.sort(rows, axis=1), int(RULING.gaps * width)
    usual, strong = ordered[:, low], ordered[:, int(RULING.darker * width)]
    paper = _between_lines(usual)
    is_dashed = _dashes(rows, (usual + strong) / 2) >= RULING.least_dashes
    dashed = np.where(is_dashed[:, None], np.sort(averaged, axis=1)[:, low], usual) - paper
    solid, ends = usual - paper, _end_tones(averaged, paper)
    tone = np.maximum(solid, dashed).mean(axis=1)

    from_edge = np.minimum(np.arange(height), np.arange(height)[::-1]) / height
    at_margin = from_edge < RULING.margin
    is_border = at_margin & (solid.mean(axis=1) > tone / 2)
    in_zone = {"margin": at_margin, "middle": from_edge > 0.5 - RULING.middle, "all": True}[zone]
    runs_off = (is_border | (ends > RULING.end_tone * tone)) & in_zone
    # Where a stroke lies along a line, the line is only as dark as its ends.
    share = np.where(is_border, 1, (2 * ends / (tone + 1e-9)).clip(0, 1)).astype(np.float32)
    is_line = runs_off & (tone * share > faintest)

    # A line's darker stretches must go too, but not the strokes that cross it.
    line_tones = RULING.overshoot * np.where(dashed > 2 * solid, RULING.dash_tone * dashed, solid)
    line_tones = np.maximum(np.minimum(strong - paper, line_tones), solid)
    profile = np.where(is_line[:, None], line_tones, solid * runs_off[:, None]) * share[:, None]
    if zone != "middle":
        profile += paper
    layer, lines = (np.repeat(p[:, None], width, axis=1) for p in (profile, tone * share * is_line))
    return _sheared(layer, -slope), _sheared(lines, -slope)


def _odd(length: float) -> int:
    return 1 + 2 * round(length / 2)


def _between_lines(usual: np.ndarray) -> np.ndarray:
    """The paper's tone in each row, from each row's usual one."""
    reach, outside = _odd(RULING.widest * len(usual)), float(np.median(usual))
    padded = cv2.copyMakeBorder(usual, reach, reach, 0, 0, cv2.BORDER_CONSTANT, value=outside)
    return cv2.morphologyEx(padded, cv2.MORPH_OPEN, np.ones((reach, 1), np.uint8))[reach:-reach]


def _dashes(rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How often each row rises above its level."""
    above = _mean(rows) > levels.mean(axis=1, keepdims=True)
    return np.count_nonzero(above[:, 1:] > above[:, :-1], axis=1)


def _end_tones(rows: np.ndarray, paper: np.ndarray) -> np.ndarray:
    """Of each row's fainter end, or of a neighbour's, since a line may stray by a pixel."""
    end = max(round(RULING.end * rows.shape[1]), 2)
    left, right = (np.sort(part, axis=1)[:, end // 2] for part in (rows[:, :end], rows[:, -end:]))
    fainter = (np.minimum(left, right) - paper).mean(axis=1)
    return cv2.dilate(fainter, np.ones((3, 1), np.uint8)).ravel()


def mended(ink: np.ndarray, whole: np.ndarray, ruling: Ruling) -> np.ndarray:
    """With the strokes joined that heavy lines had cut, and without the crumbs that those left."""
    heavy = RULING.heavy * max(float(ink.max()), 0)
    if not (ruling.lines > heavy).any():
        return ink
    beside, beside_level = (_widened(tones > heavy) for tones in (ruling.lines, ruling.level))
    ink = _without_crumbs(ink, beside, float(ruling.lines.max()))
    line_width = pen_of(ruling.lines).width
    if pen_of(ink).width > RULING.thinner * line_width:  # What is left of them is too thin for it.
        opened = cv2.morphologyEx(ink, cv2.MORPH_OPEN, disc(max((line_width + 1) / 2, 1)))
        ink = np.where(cv2.dilate(beside.view(np.uint8), disc(2)) > 0, opened, ink)
    gap = 2 * float(cv2.distanceTransform(beside.view(np.uint8), cv2.DIST_C, 3).max())
    gap = _odd(min(gap, RULING.widest * max(ink.shape)))
    for across, zone in (((gap, 1), beside_level), ((1, gap), beside & ~beside_level)):
        closed = cv2.morphologyEx(ink, cv2.MORPH_CLOSE, np.ones(across, np.uint8), borderValue=0)
        ink = np.where(zone, np.maximum(ink, np.minimum(closed, whole)), ink)
    return ink


def _without_crumbs(ink: np.ndarray, beside: np.ndarray, line_tone: float) -> np.ndarray:
    """A crumb lies mostly beside a line. So may a character, but that is most of the ink."""
    _, labels = cv2.connectedComponents((ink > RULING.mark * ink.max()).view(np.uint8))
    masses = np.bincount(labels.ravel(), ink.ravel())
    crumbs = np.bincount(labels[beside], ink[beside], len(masses)) > RULING.crumb * masses
    crumbs[0] = False
    if masses[darkest := labels.flat[ink.argmax()]] > masses[1:].sum() / 2:
        crumbs[darkest] &= ink.max() < RULING.darkest_crumb * line_tone
    return ink * ~(beside & (labels == 0)) * ~crumbs[labels]


def _widened(mask: np.ndarray) -> np.ndarray:
    return cv2.dilate(mask.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
