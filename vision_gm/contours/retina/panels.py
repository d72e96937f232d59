"""Finding the fundus panel in an OCT viewer's export, beside its B-scans and above its caption.

A B-scan is known by its layers: nearly all of its edges run the same way, whereas vessels run in
every direction. Only a B-scan is cut away, so an ordinary photograph always stays whole.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.intensity import blur, quantile, resizable, thumbnail

Window = tuple[slice, slice]

_LEAST_PANEL = 0.12  # share of the picture's width or height
_STEP, _SEAM = 0.04, 0.35  # a step, of the range; and the share of a seam that has it
_FLAT = 0.008  # of the range, within which nearly all of a gap or a margin lies
_EDGES = 0.25  # share of the pixels, with the steepest slopes, that count as edges
_LEVEL = 1.5  # times the slope along the rows, that a level edge has down the columns
_LAYERED, _UNLAYERED = 0.68, 0.55  # shares of level edges in a B-scan, and at most in a fundus
_TILTS = (0, 30, -30, 90)  # degrees, of a B-scan's layers
_TILTED_BREADTH = 0.45  # in a narrower strip, a few parallel vessels can pass for tilted layers
_VIVID = 0.8  # saturation
_MOST_SCANS = 3


class _Cut(NamedTuple):
    """One way to cut a part off the picture at a border."""

    axis: int
    end: int  # of the axis, at which the part lies
    part: slice
    rest: slice
    breadth: int  # of the part, in rows or columns
    left: float  # share of the rows or columns that remain, and are not blank


def fundus_panel(pixels: np.ndarray) -> Window:
    """Return the rows and columns of the fundus panel, or of the whole picture."""
    height, width = pixels.shape[:2]
    sample, stride = thumbnail(np.atleast_3d(pixels))
    rough = _grey(sample[::2, ::2])
    if min(rough.shape) < 16 or not (len(_borders(rough)) or len(_borders(rough.T))):
        return np.s_[0:height, 0:width]
    colour = resizable(np.ascontiguousarray(np.atleast_3d(pixels)[..., :3]))
    small = cv2.resize(colour, None, fx=1 / stride, fy=1 / stride, interpolation=cv2.INTER_AREA)
    grey, tinted = _grey(small), _tinted(np.atleast_3d(small))
    box = whole = np.array([[0, 0], grey.shape])
    for _ in range(_MOST_SCANS):
        if (rest := _beside_a_scan(grey[_window(box)], tinted[_window(box)])) is None:
            break
        box = box[0] + rest
    if box is whole:
        return np.s_[0:height, 0:width]
    box = box[0] + _within_margins(grey[_window(box)])
    # A pixel at the panel's edge is a blend with its neighbour.
    inward = np.array([[1], [-1]]) * (box != whole)
    return _window(np.minimum((box + inward) * stride, (height, width)))


def _window(box: np.ndarray) -> Window:
    """A box has a row for its first (y, x), and one for the (y, x) just beyond it."""
    return np.s_[box[0, 0] : box[1, 0], box[0, 1] : box[1, 1]]


def _grey(pixels: np.ndarray) -> np.ndarray:
    channels = np.moveaxis(np.atleast_3d(pixels)[..., :3], 2, 0).astype(np.float32, order="C")
    grey = channels.sum(axis=0)
    return (grey - grey.min()) / (float(np.ptp(grey)) or 1.0)


def _tinted(colour: np.ndarray) -> np.ndarray:
    """Return where scan lines may lie, which are level too. A false-colour B-scan is more vivid."""
    high, low = (blur(each.astype(np.float32), 1.5) for each in (colour.max(2), colour.min(2)))
    return (high - low > _STEP * high.max()) & (high - low < _VIVID * high)


def _borders(lines: np.ndarray) -> np.ndarray:
    """Return the rows at which a panel may begin: after a straight seam, or a gap between two."""
    even = cv2.medianBlur(np.ascontiguousarray(lines), 3)  # This keeps a step, and not a line.
    stepping = np.mean(np.abs(even[2:] - even[:-2]) > _STEP, axis=1)
    beside = np.minimum(np.roll(stepping, 3), np.roll(stepping, -3))
    is_peak = stepping >= np.maximum(np.roll(stepping, 1), np.roll(stepping, -1))
    is_border = np.r_[False, is_peak & (stepping > beside + _SEAM), False]
    is_flat = _flat_rows(lines)
    is_border[1:] |= is_flat[1:] != is_flat[:-1]
    before = np.cumsum(~is_flat)
    has_room = np.minimum(before, before[-1] - before) > _LEAST_PANEL * len(lines)
    return np.flatnonzero(is_border & has_room)


def _flat_rows(lines: np.ndarray) -> np.ndarray:
    middles = np.sort(lines, axis=1)[:, lines.shape[1] // 2, None]
    return np.mean(np.abs(lines - middles) < _FLAT, axis=1) > 0.9


def _beside_a_scan(grey: np.ndarray, tinted: np.ndarray) -> np.ndarray | None:
    """Return the box that is left when a B-scan is cut off one side, or None if there is none."""
    if min(grey.shape) < 16 or not (cuts := _cuts(grey)):
        return None
    smooth = blur(np.sqrt(grey), 1.5)  # The root keeps a dark fundus from being outshone.
    across, down = cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)
    slopes = np.hypot(across, down)
    edges = slopes > max(quantile(slopes, 1 - _EDGES), _STEP / 2)
    # Most B-scans lie level, so the other tilts are tried only where none does.
    for tilt in np.radians(_TILTS):
        along = np.cos(tilt) * across + np.sin(tilt) * down
        through = np.cos(tilt) * down - np.sin(tilt) * across
        level = edges & (np.abs(through) > _LEVEL * np.abs(along)) & ~tinted
        kinds = np.array([edges, level & (through > 0), level & (through < 0)])
        least_breadth = _TILTED_BREADTH if tilt else 0
        broad = [cut for cut in cuts if cut.breadth >= least_breadth * grey.shape[1 - cut.axis]]
        if scans := _layered(broad, kinds):
            break
    else:
        return None
    # A layer can pass for a seam, so upright cuts come first. A faint fundus can pass for part of
    # the B-scan, so the end that leaves most is cut off.
    widest, _ = max(scans, key=lambda scan: (scan[0].axis, scan[0].left))
    same_end = (scan for scan in scans if (scan[0].axis, scan[0].end) == (widest.axis, widest.end))
    best, _ = max(same_end, key=lambda scan: scan[1])
    box = np.array([[0, 0], grey.shape])
    box[:, best.axis] = best.rest.start, best.rest.stop
    return box


def _cuts(grey: np.ndarray) -> list[_Cut]:
    """Return both ways to cut the picture at each of its borders."""
    cuts = []
    for axis in (0, 1):
        lines = np.moveaxis(grey, axis, 0)
        is_filled = ~_flat_rows(lines)
        for border in _borders(lines):
            sides = slice(0, border), slice(border, len(lines))
            for end, (part, rest) in enumerate((sides, sides[::-1])):
                left = is_filled[rest].sum() / len(lines)
                cuts.append(_Cut(axis, end, part, rest, len(lines[part]), left))
    return cuts


def _layered(cuts: list[_Cut], kinds: np.ndarray) -> list[tuple[_Cut, float]]:
    """Return the cuts that take off a B-scan, each with its level edges beyond those of a fundus.

    `kinds` holds three masks: all the edges, and the layers' upper and lower ones.
    """
    by_axis, scans = (kinds.sum(axis=2), kinds.sum(axis=1)), []
    for cut in cuts:
        counts = by_axis[cut.axis]
        share, count = _layering(counts[:, cut.part])
        is_scan = share > _LAYERED and count > _LEAST_PANEL * counts[0].sum()
        if is_scan and _layering(counts[:, cut.rest])[0] < share - (_LAYERED - _UNLAYERED):
            scans.append((cut, (share - _UNLAYERED) * count))
    return scans


def _layering(counts: np.ndarray) -> tuple[float, int]:
    """Return the share of a part's edges that bound layers, and the number of all its edges.

    A layer has an upper and a lower edge, unlike the rim of a field.
    """
    edges, rising, falling = counts.sum(axis=1)
    return min(rising + falling, 3 * min(rising, falling)) / max(edges, 1), edges


def _within_margins(grey: np.ndarray) -> np.ndarray:
    """Return the box of the longest runs of rows and of columns that are not flat."""
    box = np.array([[0, 0], grey.shape])
    for axis in (0, 1):
        lines = np.moveaxis(grey[_window(box)], axis, 0)
        ends = np.flatnonzero(np.r_[True, _flat_rows(lines), True])
        longest = np.diff(ends).argmax()
        if ends[longest + 1] - ends[longest] > _LEAST_PANEL * len(lines):
            box[:, axis] = ends[longest], ends[longest + 1] - 1
    return box
