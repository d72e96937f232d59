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
    if min(lines.shape) >= 2 * RULING.least_side and all(layer.any() for layer in layers):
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
    small = cv2.blur(small, (1 + 2 * round(RULING.dash * small.shape[1] / 2), 1))
    tones = np.sort(small.take(places), axis=2)[
        ..., small.shape[1] // 8 : small.shape[1] // 3
    ].mean(axis=2)
    sharpness = (np.diff(tones, axis=1) ** 2).sum(axis=1) + (
        (tones[:, 2:] - tones[:, :-2]) ** 2
    ).sum(axis=1)
    return float(slopes[np.argmax(sharpness * (1 - np.abs(slopes)))])


@lru_cache(maxsize=32)
def _sheared_places(height: int, width: int, full_width: int) -> tuple[np.ndarray, np.ndarray]:
    """Slopes, and for each the flat indices of the rows that run at it."""
    steps = min(max(round(RULING.steepest * full_width), 2), 10)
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
    """What is constant along this slope, to be subtracted; and the tone of the lines among that."""
    height, width = colour.shape[:2]
    rows = _sheared(colour, slope)
    averaged = cv2.blur(rows, (1 + 2 * round(RULING.dash * width / 2), 1)).reshape(rows.shape)
    ordered, low = np.sort(rows, axis=1), int(RULING.gaps * width)
    usual, strong = ordered[:, low], ordered[:, int(0.8 * width)]
    dashed = np.sort(averaged, axis=1)[:, low]
    window = np.ones((1 + 2 * round(RULING.widest * height / 2), 1), np.uint8)
    padded = cv2.copyMakeBorder(
        usual, len(window), len(window), 0, 0, cv2.BORDER_CONSTANT, value=float(np.median(usual))
    )
    paper = cv2.morphologyEx(padded, cv2.MORPH_OPEN, window)[len(window) : -len(window)]
    end = max(round(RULING.end * width), 2)
    end_tones = (
        np.sort(part, axis=1)[:, end // 2] for part in (averaged[:, :end], averaged[:, -end:])
    )
    ends = cv2.dilate(
        (np.minimum(*end_tones) - paper).mean(axis=1), np.ones((3, 1), np.uint8)
    ).ravel()
    from_edge = np.minimum(np.arange(height), np.arange(height)[::-1]) / height
    on = _mean(rows) > (usual + strong).mean(axis=1, keepdims=True) / 2
    dashes = np.count_nonzero(on[:, 1:] > on[:, :-1], axis=1) >= RULING.least_dashes
    dashed = np.where(dashes[:, None], dashed, usual)
    tone = (np.maximum(usual, dashed) - paper).mean(axis=1)
    at_margin = from_edge < RULING.margin
    bordering = at_margin & ((usual - paper).mean(axis=1) > 0.5 * tone)
    # Where a stroke lies along a line, the line is only as dark as its ends.
    share = np.where(bordering, 1, (2 * ends / (tone + 1e-9)).clip(0, 1)).astype(np.float32)
    held = bordering | (ends > 0.15 * tone)
    tone *= share
    held &= {"margin": at_margin, "middle": from_edge > 0.44, "all": True}[zone]
    found = held & (tone > faintest)
    # A line's darker stretches must go too, but not the strokes that cross it.
    solid, averaged_tone = usual - paper, dashed - paper
    raised = np.where(averaged_tone > 2 * solid, 2.5 * averaged_tone, solid)
    raised = np.minimum(strong - paper, RULING.overshoot * raised)
    profile = (
        np.where(found[:, None], np.maximum(raised, solid), solid * held[:, None]) * share[:, None]
    )
    if zone != "middle":
        profile += paper
    layer = _sheared(np.repeat(profile[:, None], width, axis=1), -slope)
    return layer, _sheared(np.repeat((tone * found)[:, None], width, axis=1), -slope)


def mended(ink: np.ndarray, whole: np.ndarray, ruling: Ruling) -> np.ndarray:
    """With the strokes joined that heavy lines had cut, and without the crumbs that those left."""
    heavy = ruling.lines > RULING.heavy * ink.max()
    if not heavy.any():
        return ink
    beside = cv2.dilate(heavy.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
    _, labels = cv2.connectedComponents((ink > 0.2 * ink.max()).view(np.uint8))
    masses = np.bincount(labels.ravel(), ink.ravel())
    crumbs = np.bincount(labels[beside], ink[beside], len(masses)) > 0.6 * masses
    crumbs[0] = False
    ink = ink * ~(beside & (labels == 0)) * ~crumbs[labels]
    pen, line = pen_of(ink)[0], pen_of(ruling.lines)[0]
    if pen > 2 * line:  # What is left of thin lines is too thin for this pen.
        zone = cv2.dilate(beside.view(np.uint8), disc(2)) > 0
        ink = np.where(
            zone, cv2.morphologyEx(ink, cv2.MORPH_OPEN, disc(max(line / 2 + 0.5, 1))), ink
        )
    reach = round(2 * float(cv2.distanceTransform(beside.view(np.uint8), cv2.DIST_C, 3).max()))
    reach = min(reach, round(RULING.widest * max(ink.shape)))
    level = cv2.dilate((ruling.level > RULING.heavy * ink.max()).view(np.uint8), np.ones((3, 3)))
    for across, zone in (((reach + 1, 1), level > 0), ((1, reach + 1), level == 0)):
        closed = cv2.morphologyEx(
            ink, cv2.MORPH_CLOSE, np.ones(across | np.ones(2, int), np.uint8), borderValue=0
        )
        ink = np.where(beside & zone, np.maximum(ink, np.minimum(closed, whole)), ink)
    return ink
