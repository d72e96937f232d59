"""Printed lines around and behind a character: boxes, ruled and squared paper, and guide crosses.

A printed line is thin, as straight as a ruler, and ends at the image's edge or at another such
line. 口, 回, 田 and 国 can look like that too, so lines go only if what remains is writing of
another kind: wider, darker or less regular.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.intensity import quantile


@dataclass(frozen=True)
class RulingSettings:
    """Lengths are shares of the image's side."""

    least_side: int = 40  # px; in a smaller image every stroke is straight
    widest: float = 0.04
    faintest: float = 0.1  # of the darkest ink
    steepest: float = 0.07  # slope of a crooked scan
    shortest: float = 0.55
    gap: float = 0.09  # between dashes
    wobble: tuple[float, float] = (0.2, 0.0015)  # px and a share, by which a line may stray
    skew: float = 0.012  # by which the slopes of one sheet's lines may differ
    like_width: float = 1.3  # ratios within which lines and writing are of one pen
    like_tone: float = 1.18
    crowded: float = 0.3  # share of the pixels that are ink, from which it may be the paper
    squared: float = 0.5  # share of upright and level edges, from which writing is like print


RULING = RulingSettings()


class Line(NamedTuple):
    """y = offset + slope x from `start` to `end`, in the image or, if `upright`, its transpose."""

    upright: bool
    offset: float
    slope: float
    start: int
    end: int
    width: float
    tone: float
    peak: float  # where it falls on the middle of a pixel


def without_ruling(grey: np.ndarray) -> np.ndarray:
    """The image with printed lines painted over, or the very same array if it has none.

    A sheet with nothing written on it comes back flat.
    """
    if min(grey.shape) < RULING.least_side:
        return grey
    paper = np.float32(quantile(grey[::2, ::2], 0.5))
    sign = np.float32(1 if grey.max() - paper > paper - grey.min() else -1)
    paper = np.float32(quantile(grey[::2, ::2], 0.3 if sign > 0 else 0.7))
    ink = sign * (grey - paper)
    views = ink, np.ascontiguousarray(ink.T)
    lines = _of_one_sheet([line for k in (0, 1) for line in _lines(views[k], bool(k))], ink.shape)
    if not lines:
        return grey
    rest = reduce(_erased, lines, ink)
    # With the sheet known, less will do for the lines that the writing mostly hides.
    hidden = [*_guides(ink, lines), *_parallels(rest, lines)]
    rest = _without_crumbs(reduce(_erased, hidden, rest), lines + hidden)
    if _is_other_writing(rest, lines):
        return paper + sign * rest
    return np.zeros_like(grey) if _is_empty_sheet(rest, lines) else grey


def _reach(ink: np.ndarray) -> int:
    return max(round(RULING.widest * max(ink.shape) * 0.6), 2) + 1


def _thin_part(ink: np.ndarray, reach: int) -> np.ndarray:
    """What stands out within `reach` above and below."""
    padded = cv2.copyMakeBorder(ink, reach, reach, 0, 0, cv2.BORDER_CONSTANT, value=0)
    bar = np.ones((2 * reach + 1, 1), np.uint8)
    return cv2.morphologyEx(padded, cv2.MORPH_TOPHAT, bar)[reach:-reach]


def _lines(ink: np.ndarray, upright: bool, known: float | None = None) -> list[Line]:
    """The nearly level ones, or those of a `known` slope. The crests of thin marks vote."""
    (height, width), reach = ink.shape, _reach(ink)
    thin = cv2.GaussianBlur(_thin_part(ink, reach), (3, 5), 0)
    crests = (thin >= cv2.dilate(thin, np.ones((3, 1), np.uint8))) & (
        thin > 0.5 * RULING.faintest * ink.max()
    )
    ys, xs = np.nonzero(crests)
    slopes = np.linspace(-1, 1, 2 * int(RULING.steepest * width) + 1) * RULING.steepest
    slopes = slopes if known is None else np.array([known])
    rows = (ys - slopes[:, None] * (xs - width / 2) + 1).astype(int).clip(0, height + 1)
    places = (rows + (height + 2) * np.arange(len(slopes))[:, None]).ravel()
    votes = np.bincount(places, minlength=len(slopes) * (height + 2)).reshape(len(slopes), -1)
    votes, found = votes[:, 1:] + votes[:, :-1], []
    while votes.max() >= (0.55 * RULING.shortest if known is None else 0.12) * width:
        k, row = divmod(int(votes.argmax()), height + 1)
        votes[:, max(row - reach, 0) : row + reach + 1] = 0
        found.append(
            _examined(ink, upright, row - slopes[k] * width / 2, slopes[k], known is not None)
        )
    if known is None:
        found = [_examined(ink, upright, k.offset, k.slope, False) for k in found if k]
    return [line for line in found if line]


def _strip(ink: np.ndarray, offset: float, slope: float, reach: int) -> np.ndarray:
    matrix = np.array([[1, 0, 0], [slope, 1, offset - reach]], float)
    size, flags = (ink.shape[1], 2 * reach + 1), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(ink, matrix, size, flags=flags)


def _examined(
    ink: np.ndarray, upright: bool, offset: float, slope: float, known: bool
) -> Line | None:
    """The line near this one, if it is long, straight and even. Less of a `known` one need show."""
    reach, length = _reach(ink) + 2 * (abs(slope) > 0.5), ink.shape[1]
    strip = _strip(ink, offset, slope, reach + 1)
    sides, middle = np.maximum(strip[0], strip[-1]), strip[reach - 1 : reach + 4].max(axis=0)
    alone = (middle > RULING.faintest * ink.max()) & (sides < 0.25 * middle)
    least = 0.1 if known else 0.22
    if alone.sum() < least * length:
        return None
    tone, peak = quantile(middle[alone], 0.5), quantile(middle[alone], 0.85)
    marked = np.flatnonzero(middle > 0.4 * tone)
    run = max(np.split(marked, np.flatnonzero(np.diff(marked) > RULING.gap * length) + 1), key=len)
    xs = run[alone[run]]
    if run[-1] - run[0] < RULING.shortest * length or len(xs) < least * length:
        return None
    profiles = (strip[:, xs] - np.maximum(sides[xs], 0) - 0.1 * tone).clip(0) + 1e-9
    masses = profiles.sum(axis=0)
    usual = quantile(masses, 0.5)
    even, width = (masses > 0.6 * usual) & (masses < 1.3 * usual), usual / tone / 0.85
    widest = max(RULING.widest * max(ink.shape), 2.6) * np.hypot(1, slope)
    if even.sum() < max(least * length, (0.4 if known else 0.6) * len(xs)) or width > widest:
        return None
    xs, centres = xs[even], (np.arange(-reach - 1, reach + 2) @ profiles / masses)[even]
    tilt, lift = np.polyfit(xs, centres, 1)
    misses = [
        abs(np.median(part))
        for part in np.array_split(centres - lift - tilt * xs, 4 if known else 7)
    ]
    if max(misses) > (RULING.wobble[0] + RULING.wobble[1] * length) * (1 + known):
        return None
    if known and np.ptp(xs) < 0.5 * length:
        tilt, lift = 0, np.median(centres)
    return Line(upright, offset + lift, slope + tilt, run[0], run[-1], width, tone, peak)


def _of_one_sheet(lines: list[Line], shape: tuple[int, ...]) -> list[Line]:
    """Those that share one turn, are about as long as any, and have no free end."""
    if not lines:
        return []
    turns = np.array([-line.slope if line.upright else line.slope for line in lines])
    agreeing = max((np.abs(turns - turn) <= RULING.skew for turn in turns), key=np.sum)
    lines = [line for line, agrees in zip(lines, agreeing, strict=True) if agrees]

    def is_held(line: Line, x: int) -> bool:
        length, y = shape[not line.upright], line.offset + line.slope * x
        stops = [o.offset + o.slope * y for o in lines if o.upright != line.upright]
        at_edge = min(x, length - 1 - x) <= (0.04 * length if stops else 1)
        return at_edge or any(abs(x - stop) <= RULING.gap * length / 2 for stop in stops)

    def is_long(line: Line) -> bool:
        longest = max(o.end - o.start for o in lines if o.upright == line.upright)
        return line.end - line.start >= 0.8 * longest

    count = 0
    while count != len(lines):
        count = len(lines)
        lines = [k for k in lines if is_long(k) and is_held(k, k.start) and is_held(k, k.end)]
    return lines


def _guides(ink: np.ndarray, lines: list[Line]) -> list[Line]:
    """The middle lines and the diagonals of a practice sheet's box, as in 田 and 米."""
    ways = [
        sorted((k for k in lines if k.upright == way), key=lambda k: k.offset) for way in (0, 1)
    ]
    if min(map(len, ways)) < 2:
        return []
    (top, *_, bottom), (left, *_, right) = ways

    def corner(level: Line, upright: Line) -> tuple[float, float]:
        x = upright.offset + upright.slope * level.offset
        return x, level.offset + level.slope * x

    found = []
    for view, a, b in ((ink, top, bottom), (np.ascontiguousarray(ink.T), left, right)):
        found.append(
            _examined(view, a.upright, (a.offset + b.offset) / 2, (a.slope + b.slope) / 2, True)
        )
    for first, last in ((top, bottom), (bottom, top)):
        (x, y), (far_x, far_y) = corner(first, left), corner(last, right)
        slope = (far_y - y) / max(far_x - x, 1)
        found.append(_examined(ink, False, y - slope * x, slope, True))
    return [
        k
        for k in found
        if k and _is_like(k, lines) and k.end - k.start > 0.75 * (top.end - top.start)
    ]


def _parallels(rest: np.ndarray, lines: list[Line]) -> list[Line]:
    """Further lines from edge to edge, at the sheet's turn."""
    turn, found = np.median([-k.slope if k.upright else k.slope for k in lines]), []
    for upright, view in ((False, rest), (True, np.ascontiguousarray(rest.T))):
        for line in _lines(view, upright, -turn if upright else turn):
            if line.end - line.start > 0.9 * view.shape[1] and _is_like(line, lines):
                found.append(line)
    return found


def _is_like(line: Line, lines: list[Line]) -> bool:
    weight = line.width * line.tone / np.hypot(1, line.slope)
    return bool(weight < max(1.5 * max(k.width * k.tone for k in lines), 1.2))


def _erased(ink: np.ndarray, line: Line) -> np.ndarray:
    """Within the line, keep what is darker than it, and what crosses it from side to side."""
    out = ink.T.copy() if line.upright else ink.copy()
    padded, half = np.pad(out, 24), line.width / 2 + 1 + abs(line.slope)
    xs = np.arange(out.shape[1])
    centres = line.offset + line.slope * xs
    top = np.floor(centres - half).astype(int)
    tall, crossing = min(int(np.ceil(2 * half)) + 1, 20), np.float32(0)

    def at(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return padded[(rows + 24).clip(0, len(padded) - 1), columns + 24]

    rows, shares = top + np.arange(1, tall)[:, None], np.arange(1, tall)[:, None] / tall
    for slant in (0, -tall / 2, tall / 2, -tall, tall):
        up, down = (
            np.rint(xs - slant * shares).astype(int),
            np.rint(xs + slant * (1 - shares)).astype(int),
        )
        above = at(top + np.rint((up - xs) * line.slope).astype(int), up)
        below = at(top + tall + np.rint((down - xs) * line.slope).astype(int), down)
        crossing = np.maximum(crossing, np.minimum(above, below))
    values = at(rows, xs)
    kept = np.where(values > 1.25 * line.peak + 0.05, values, np.minimum(values, crossing))
    padded[(rows + 24).clip(0, len(padded) - 1), xs + 24] = kept
    out = padded[24:-24, 24:-24]
    return np.ascontiguousarray(out.T if line.upright else out)


def _without_crumbs(rest: np.ndarray, lines: list[Line]) -> np.ndarray:
    """Less the small marks that are left where lines met."""
    marked = rest > 0.3 * min(line.tone for line in lines)
    _, labels, stats, centres = cv2.connectedComponentsWithStats(marked.view(np.uint8))
    crumbs = np.zeros(len(stats), bool)
    for line in lines:
        x, y = centres.T[::-1] if line.upright else centres.T
        on_line = np.abs(y - line.offset - line.slope * x) < line.width + 2
        crumbs |= on_line & (stats[:, cv2.CC_STAT_AREA] < 1.5 * (line.width + 2) ** 2)
    crumbs[0] = False
    return np.where(crumbs[labels], np.float32(0), rest)


def _is_other_writing(rest: np.ndarray, lines: list[Line]) -> bool:
    tone, width = max(line.tone for line in lines), np.median([line.width for line in lines])
    marked = rest > max(0.5 * rest.max(), 0.25 * tone)
    smooth = cv2.GaussianBlur(rest.clip(0), (0, 0), 1)
    dx, dy = (np.abs(cv2.Sobel(smooth, -1, k, 1 - k)) for k in (0, 1))
    outline = cv2.findContours(marked.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    length = sum(cv2.arcLength(part, True) + 4 for part in outline) / 2
    if length < 0.1 * max(rest.shape):
        return False
    bolder, darker = marked.sum() / length / width, quantile(rest[marked], 0.7) / tone
    energy = dx * dx + dy * dy
    squared = energy[np.minimum(dx, dy) < 0.1 * np.maximum(dx, dy)].sum() / energy.sum()
    stronger = bolder > RULING.like_width**2 or (darker > RULING.like_tone and bolder > 0.6)
    widths = [max((k.width for k in lines if k.upright == way), default=0) for way in (False, True)]
    serif = min(widths) and max(widths) > 1.6 * min(widths)
    # In a tight crop, a character's own stroke runs from edge to edge.
    edges = (marked[:2], marked[-2:], marked[:, :2], marked[:, -2:])
    if serif or (len(lines) < 3 and any(edge.any() for edge in edges)):
        return bool(stronger and squared < RULING.squared)
    if _may_be_margin(marked, lines):
        return bool(squared < RULING.squared)
    fainter = darker < 1 / RULING.like_tone
    return bool(stronger or fainter or squared < RULING.squared)


def _may_be_margin(marked: np.ndarray, lines: list[Line]) -> bool:
    """A very bold 田 is taken for the paper, and the thin margin around it for a box."""
    room = (min(k.offset, marked.shape[k.upright] - 1 - k.offset) - k.width / 2 for k in lines)
    share = marked.mean() + sum(k.width / marked.shape[k.upright] for k in lines)
    return min(room) < 1 and bool(share > RULING.crowded)


def _is_empty_sheet(rest: np.ndarray, lines: list[Line]) -> bool:
    """Whether there are only lines that run off the image, with paper beyond the outermost.

    A tight crop of 三 or 田 has strokes along its edges, and 十 and 井 have too few that cross.
    """
    upright = sum(line.upright for line in lines)
    if rest.max() > 0.5 * min(k.tone for k in lines) or 0 < min(upright, len(lines) - upright) < 3:
        return False
    through = all(k.end - k.start >= 0.97 * rest.shape[not k.upright] - 1 for k in lines)
    places = [k.offset / rest.shape[k.upright] for k in lines]
    return through and (min(places) > 0.05 or max(places) < 0.95)
