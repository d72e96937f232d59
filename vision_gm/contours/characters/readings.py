"""The ways in which one image may be read: with its lines and what touches its edge, or without.

Nothing is decided for good here. The likeliest reading comes first, and the examples have the last
word.
"""

from enum import IntEnum
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.marks import (
    enclosed,
    pen_of,
    squareness,
    without_bars,
    without_dirt,
)
from vision_gm.contours.characters.paper import Scan, along_ink_colour, paper_tone
from vision_gm.contours.characters.ruling import Ruling, may_be_ruled, mended, without_ruling
from vision_gm.contours.characters.settings import BLANK, INK, RULING
from vision_gm.contours.intensity import blur, quantile


class Doubt(IntEnum):
    """Why a reading may be of no character at all."""

    NONE = 0
    FAINT = 1  # it may be grain, or show through from the back
    GRAIN = 2  # it does not stand out from the paper
    LINES = 3  # it is all lines that cross the image, as in ruled paper or a tight crop of 十
    BORDERS = 4  # it is all lines along the edge, as in an empty cell or a tight crop of 口


class Reading(NamedTuple):
    marks: np.ndarray  # on the scan's grid, with 0 for paper
    doubt: Doubt = Doubt.NONE
    noise: float = 0.0  # of the paper, as a share of its brightness
    partial: bool = False  # lines or marks were left out
    unlikely: bool = False  # it keeps lines that are clearly printed


def read(scan: Scan, remove_lines: bool) -> list[Reading]:
    """Likeliest first, and none if the paper is bare."""
    contrast = max(float(np.ptp(scan.colour[..., k])) for k in range(scan.colour.shape[2]))
    whole = (scan.grey - paper_tone(scan.grey)) * np.float32(contrast)
    if not remove_lines:
        return _as_reading(whole, scan.even)
    ruled = (not scan.even and min(whole.shape) >= RULING.least_side) or may_be_ruled(whole)
    borders, ruling = without_ruling(scan.colour) if ruled else (None, None)
    if borders and ruling and (ruling.lines.any() or scan.colour.shape[2] == 3):
        found = _without_lines(whole, borders, ruling, scan.even)
    else:
        found = _without_outside(whole, scan.even, dirty=False)
    if found and not scan.even and _is_outside(found[0].marks, scan.grey):
        found = [reading._replace(doubt=Doubt.BORDERS) for reading in found]
    if found and (rest := without_bars(found[0].marks)) is not None:
        found.append(found[0]._replace(marks=rest, partial=True))
    return _distinct(found)


def _cleaned(whole: np.ndarray, ruling: Ruling, even: bool) -> list[Reading]:
    rest = along_ink_colour(ruling.rest)
    if not even:
        rest = rest - paper_tone(rest / max(float(rest.max()), 1e-6)) * rest.max()
    if not (line_tone := float(ruling.lines.max())):
        return _without_outside(rest, even, dirty=False)
    noise = _noise(rest, even)
    found = _without_outside(
        mended(rest, whole, ruling), even, dirty=True, noise=noise, beside=line_tone
    )
    return [reading._replace(partial=True) for reading in found]


def _is_outside(marks: np.ndarray, grey: np.ndarray) -> bool:
    """Whether these lie at the side, and were joined to the edge before anything was taken out."""
    if _middle_share(marks) >= 0.1:
        return False
    above, held = grey - np.float32(quantile(grey, 0.5)), marks > 0
    return bool(enclosed(above)[held].sum() < 0.3 * above[held].sum())


def _without_lines(whole: np.ndarray, borders: Ruling, ruling: Ruling, even: bool) -> list[Reading]:
    cleaned = _cleaned(whole, ruling, even)
    if not (line_tone := float(ruling.lines.max())):
        return cleaned
    kept = _as_reading(whole, even)
    if not cleaned or cleaned[0].doubt:
        height, width = whole.shape
        middle = ruling.lines[height // 3 : -height // 3, width // 3 : -width // 3]
        doubt = Doubt.LINES if middle.max() > 0.5 * line_tone else Doubt.BORDERS
        kept = [reading._replace(doubt=doubt) for reading in kept]
        return kept if even else cleaned + kept
    pen = pen_of(cleaned[0].marks)
    inner_width, inner_tone = pen_of(ruling.lines * (borders.lines == 0))
    if inner_tone * INK.like_tone > pen[1] and inner_width > INK.pen_share * pen[0]:
        # A line across the middle that this pen could have drawn is likelier a stroke.
        cleaned = (_cleaned(whole, borders, even) if borders.lines.any() else kept) + cleaned
    if cleaned and _may_be_strokes(ruling.lines, cleaned[0].marks, even):
        return kept + cleaned
    return cleaned + [reading._replace(unlikely=not even) for reading in kept]


def _may_be_strokes(lines: np.ndarray, rest: np.ndarray, even: bool) -> bool:
    """Whether lines are of the writing's pen, and that is cropped tightly or is square itself."""
    (line_width, line_tone), (width, tone) = pen_of(lines), pen_of(rest)
    if tone > INK.like_tone**2 * line_tone or width > INK.like_width**2 * line_width:
        return False
    if not even:
        return _spans(rest > 0.5 * tone)
    return (
        _edge_tone(rest * (lines < 0.2 * line_tone)) > 0.5 * tone or squareness(rest) > INK.squared
    )


def _spans(marked: np.ndarray) -> bool:
    """Whether it touches two opposite edges."""
    return any(side[0].any() and side[-1].any() for side in (marked, marked.T))


def _without_outside(
    ink: np.ndarray, even: bool, *, dirty: bool, noise: float | None = None, beside: float = 0.0
) -> list[Reading]:
    """With and without what comes in from the edge. Of `dirty` paper, that is likely no stroke."""
    noise = _noise(ink, even) if noise is None else noise
    everything = _as_reading(ink, even, noise, beside)
    if not everything or _edge_tone(everything[0].marks) < 0.2 * everything[0].marks.max():
        return everything
    inner = enclosed(ink)
    if even and (inner.max() < BLANK.sure_beside_lines * ink.max() or _is_own(ink, inner)):
        return everything
    within = [found._replace(partial=True) for found in _as_reading(inner, even, noise, beside)]
    outer = everything[0].marks * (inner < 0.5 * ink)
    if not within or within[0].doubt > everything[0].doubt:
        if not even and _middle_share(everything[0].marks) < 0.1:
            return [*within, everything[0]._replace(doubt=Doubt.BORDERS)]
        return everything
    pen, area = pen_of(within[0].marks)[0], np.count_nonzero(within[0].marks > 0.5 * inner.max())
    long = area / pen > max(8 * pen, BLANK.speck * max(ink.shape)) if pen else False
    thick = long and pen_of(outer)[0] > INK.like_width**2 * pen
    aside = _middle_share(outer) < 0.1
    if (thick or ((dirty or not even) and aside)) and _middle_share(within[0].marks) > 0.3:
        return within + everything
    scrap = within[0].marks.sum() > (0.3 if aside else 3) * outer.sum()
    return everything + within if scrap else everything


def _is_own(ink: np.ndarray, inner: np.ndarray) -> bool:
    """Whether most ink touches the edge and is of one pen with the rest, as in a tight crop."""
    outer = ink - inner
    return outer.sum() > inner.sum() and pen_of(outer)[0] < INK.like_width**2 * pen_of(inner)[0]


def _as_reading(
    ink: np.ndarray, even: bool, noise: float | None = None, beside: float = 0.0
) -> list[Reading]:
    """The marks that stand out from the noise, if any. `beside` is the printed lines' tone."""
    noise, peak = _noise(ink, even) if noise is None else noise, float(ink.max())
    if peak <= BLANK.least_beside * beside or peak <= 0:
        return []
    doubt = _doubt(ink, even, noise, beside)
    grain = 0.0 if even else 1.05 * quantile(np.abs(np.diff(ink.ravel())), 0.5)
    if grain > 0.04 * peak and min(ink.shape) > 32:
        ink = blur(ink, 0.8)
    ink = (ink - np.float32(min(2 * grain, 0.2 * float(ink.max())))).clip(0)
    if not ink.any():
        return []
    kept = without_dirt(ink / ink.max())
    if not even or beside:
        doubt = max(doubt, _doubt_by_shape(ink, kept, noise))
    return [
        Reading(
            ink * cv2.dilate(kept.view(np.uint8), np.ones((3, 3), np.uint8)),
            doubt,
            0.0 if even else noise,
        )
    ]


def _doubt(ink: np.ndarray, even: bool, noise: float, beside: float) -> Doubt:
    if even:
        return Doubt.FAINT if ink.max() < BLANK.sure_beside_lines * beside else Doubt.NONE
    contrast = float(blur(ink, 0.8).max())
    outshone = contrast < BLANK.sure_beside_lines * beside
    if contrast >= BLANK.strong_contrast or noise > BLANK.roughest:
        return Doubt.GRAIN if _is_white_noise(ink) else Doubt.FAINT if outshone else Doubt.NONE
    least = BLANK.sure_noises if outshone else BLANK.least_noises
    if contrast < max(least * noise, BLANK.least_contrast):
        return Doubt.GRAIN
    sure = contrast >= max(BLANK.sure_noises * noise, BLANK.sure_contrast) and not outshone
    return Doubt.NONE if sure else Doubt.FAINT


def _doubt_by_shape(ink: np.ndarray, kept: np.ndarray, noise: float) -> Doubt:
    """Writing is a few long marks. Grain and dirt are many small ones, or one."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(
        (kept & (ink > 0.4 * ink.max())).view(np.uint8)
    )
    if len(stats) < 2:
        return Doubt.GRAIN
    areas, longest = stats[1:, cv2.CC_STAT_AREA], stats[1:, 2:4].max()
    small = longest < min(BLANK.speck * max(ink.shape), 16)
    scattered = len(areas) > 6 and areas.max() < 0.35 * areas.sum()
    if ink.max() < BLANK.strong_contrast and noise <= BLANK.roughest:
        return Doubt.GRAIN if small else Doubt.FAINT if scattered else Doubt.NONE
    return Doubt.FAINT if small else Doubt.NONE


def _is_white_noise(ink: np.ndarray) -> bool:
    """Whether neighbours are no more alike than chance has them, as they are along strokes."""
    centred = ink - ink.mean()
    likeness = np.mean(centred[1:] * centred[:-1]) + np.mean(centred[:, 1:] * centred[:, :-1])
    chance = 5 / np.sqrt(2 * ink.size) * centred.var()
    return ink.size > 400 and bool(likeness / 2 < chance) and ink.max() < 6 * centred.std()


def _noise(ink: np.ndarray, even: bool) -> float:
    """The paper's standard deviation, at the scale of a thin stroke."""
    if even:
        return 0.0
    smooth = blur(ink, 0.8)
    sample = np.sort(smooth[:: 1 + len(ink) // 100, :: 1 + ink.shape[1] // 100], axis=None)
    return float(sample[len(sample) // 2] - sample[len(sample) // 6])


def _edge_tone(marks: np.ndarray) -> float:
    return float(max(marks[[0, -1]].max(), marks[:, [0, -1]].max()))


def _middle_share(marks: np.ndarray) -> float:
    top, left = (round(RULING.margin * side) for side in marks.shape)
    return float(marks[top : -top or None, left : -left or None].sum() / (marks.sum() + 1e-9))


def _distinct(readings: list[Reading]) -> list[Reading]:
    if len(readings) < 2:
        return readings
    kept, masks = [], list[np.ndarray]()
    for reading in readings:
        mask = reading.marks > 0.3 * reading.marks.max()
        if mask.any() and all(np.sum(mask != other) > INK.same * other.sum() for other in masks):
            kept.append(reading)
            masks.append(mask)
    return kept
