"""Finding the fundus panel in an OCT viewer's export, beside its B-scans and above its caption.

`crop_fundus` does this before it looks for the field of view. A B-scan is known by its layers:
nearly all of its edges run the same way, whereas vessels run in every direction. Only a B-scan is
cut away, so an ordinary photograph always stays whole.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.filters import Window, as_resizable, blur, quantile, thumbnail

_MAX_B_SCANS = 3
_MIN_PANEL_SIZE = 0.12  # fraction of the picture's width or height
_MIN_STEP = 0.04  # fraction of the range of intensities that counts as a step
_MIN_SEAM_LENGTH = 0.35  # A seam has steps along this fraction more of its length than rows nearby.
_FLAT_TOLERANCE = 0.008  # fraction of the range within which nearly all of a gap or a margin lies
_MAX_TINT_SATURATION = 0.8  # A false-colour B-scan is more vivid than scan lines on a fundus are.

_EDGE_FRACTION = 0.25  # This fraction of the pixels, with the steepest gradients, count as edges.
_LAYER_GRADIENT_RATIO = 1.5  # least ratio of the gradient across a layer's edge to that along it
_B_SCAN_LAYERING = 0.68  # least fraction of a B-scan's edges that bound layers
_FUNDUS_LAYERING = 0.55  # greatest fraction of a fundus's edges that seem to bound layers
_LAYER_TILTS = (0, 30, -30, 90)  # degrees
_MIN_TILTED_BREADTH = 0.45  # In a narrower strip, a few parallel vessels pass for tilted layers.


class _Cut(NamedTuple):
    """One way to cut a picture in two at a border between panels, and to discard one part."""

    axis: int  # 0 discards rows, and 1 discards columns
    end: int  # 0 discards the start of that axis, and 1 its end
    discarded: slice
    kept: slice
    breadth: int  # number of rows or columns discarded
    kept_fraction: float  # fraction of all the rows or columns that are kept and are not blank


class _BScan(NamedTuple):
    """A cut that discards a B-scan."""

    cut: _Cut
    evidence: float  # number of its layers' edge pixels, beyond what a fundus could have


def find_fundus_panel(pixels: np.ndarray) -> Window:
    """Return slices of the rows and columns that hold the fundus panel of an OCT export.

    The B-scans (cross-sections of the retina) are known by their parallel layers and are cut off,
    and then so are flat margins and captions. An image with no B-scan is kept whole.
    """
    height, width = pixels.shape[:2]
    sample, stride = thumbnail(np.atleast_3d(pixels))
    coarse = _normalised_grey(sample[::2, ::2])
    if min(coarse.shape) < 16 or not (len(_border_rows(coarse)) or len(_border_rows(coarse.T))):
        return np.s_[0:height, 0:width]

    colour = as_resizable(np.ascontiguousarray(np.atleast_3d(pixels)[..., :3]))
    small = cv2.resize(colour, None, fx=1 / stride, fy=1 / stride, interpolation=cv2.INTER_AREA)
    grey, tinted = _normalised_grey(small), _find_tinted(np.atleast_3d(small))
    box = whole = np.array([[0, 0], grey.shape])
    for _ in range(_MAX_B_SCANS):
        remainder = _cut_off_b_scan(grey[_as_window(box)], tinted[_as_window(box)])
        if remainder is None:
            break
        box = box[0] + remainder
    if box is whole:
        return np.s_[0:height, 0:width]

    box = box[0] + _trim_margins(grey[_as_window(box)])
    # A pixel at the panel's edge is a blend with its neighbour, so each side that was cut moves in.
    inward = np.where(box != whole, [[1], [-1]], 0)
    return _as_window(np.minimum((box + inward) * stride, (height, width)))


def _as_window(box: np.ndarray) -> Window:
    """Convert a box ``[[top, left], [bottom, right]]`` to slices of rows and columns."""
    (top, left), (bottom, right) = box
    return np.s_[top:bottom, left:right]


def _normalised_grey(pixels: np.ndarray) -> np.ndarray:
    """Return the sum of the colour channels, stretched to the range from 0 to 1."""
    channels = np.moveaxis(np.atleast_3d(pixels)[..., :3], 2, 0).astype(np.float32, order="C")
    grey = channels.sum(axis=0)
    return (grey - grey.min()) / (float(np.ptp(grey)) or 1.0)


def _find_tinted(colour: np.ndarray) -> np.ndarray:
    """Return a mask of the mildly coloured pixels, where a viewer may have drawn its scan lines.

    Scan lines are parallel too, and must not be counted as the layers of a B-scan.
    """
    high = blur(colour.max(axis=2).astype(np.float32), sigma=1.5)
    low = blur(colour.min(axis=2).astype(np.float32), sigma=1.5)
    chroma = high - low
    return (chroma > _MIN_STEP * high.max()) & (chroma < _MAX_TINT_SATURATION * high)


def _border_rows(grey: np.ndarray) -> np.ndarray:
    """Return the rows at which one panel may end and another begin, with room on both sides.

    Such a row lies at a straight seam, or at the edge of a flat gap.
    """
    smooth = cv2.medianBlur(np.ascontiguousarray(grey), 3)  # This erases lines, but not steps.
    step_lengths = np.mean(np.abs(smooth[2:] - smooth[:-2]) > _MIN_STEP, axis=1)
    nearby = np.minimum(np.roll(step_lengths, 3), np.roll(step_lengths, -3))
    is_peak = step_lengths >= np.maximum(np.roll(step_lengths, 1), np.roll(step_lengths, -1))
    is_border = np.r_[False, is_peak & (step_lengths > nearby + _MIN_SEAM_LENGTH), False]
    is_flat = _flat_rows(grey)
    is_border[1:] |= is_flat[1:] != is_flat[:-1]
    filled_above = np.cumsum(~is_flat)
    filled_below = filled_above[-1] - filled_above
    has_room = np.minimum(filled_above, filled_below) > _MIN_PANEL_SIZE * len(grey)
    return np.flatnonzero(is_border & has_room)


def _flat_rows(grey: np.ndarray) -> np.ndarray:
    """Return whether each row has one intensity nearly all along, as in a gap or a margin."""
    medians = np.sort(grey, axis=1)[:, grey.shape[1] // 2, None]
    return np.mean(np.abs(grey - medians) < _FLAT_TOLERANCE, axis=1) > 0.9


def _cut_off_b_scan(grey: np.ndarray, tinted: np.ndarray) -> np.ndarray | None:
    """Return the box that is left when a B-scan is cut off one side, or None if there is no B-scan.

    A B-scan is an OCT cross-section, which is known by its parallel layers. Among several cuts,
    those at the left or right are preferred. The box is ``[[top, left], [bottom, right]]``. Edges
    in the mask `tinted` are not layers.
    """
    if min(grey.shape) < 16:
        return None
    b_scans = _find_b_scans(grey, tinted)
    if not b_scans:
        return None
    # A layer can pass for a seam, so vertical cuts come first. A faint fundus can pass for part of
    # the B-scan, so the end that leaves most is cut off.
    side = max((scan.cut for scan in b_scans), key=lambda cut: (cut.axis, cut.kept_fraction))
    on_side = [scan for scan in b_scans if (scan.cut.axis, scan.cut.end) == (side.axis, side.end)]
    best = max(on_side, key=lambda scan: scan.evidence).cut
    box = np.array([[0, 0], grey.shape])
    box[:, best.axis] = best.kept.start, best.kept.stop
    return box


def _find_b_scans(grey: np.ndarray, tinted: np.ndarray) -> list[_BScan]:
    """Return the cuts of a picture that discard an OCT B-scan, each with its evidence.

    A B-scan is a cross-section of the retina, and is known by its parallel layers. Horizontal
    layers are sought first, and the first tilt that gives any cut ends the search. Edges in the
    mask `tinted` do not count as layers.
    """
    cuts = _possible_cuts(grey)
    if not cuts:
        return []
    smooth = blur(np.sqrt(grey), sigma=1.5)  # The root strengthens the edges of a dark fundus.
    dx, dy = cv2.Sobel(smooth, -1, dx=1, dy=0), cv2.Sobel(smooth, -1, dx=0, dy=1)
    magnitude = np.hypot(dx, dy)
    edges = magnitude > max(quantile(magnitude, 1 - _EDGE_FRACTION), _MIN_STEP / 2)
    # Most B-scans are horizontal, so the other tilts are tried only where none is.
    for tilt in np.radians(_LAYER_TILTS):
        along = np.cos(tilt) * dx + np.sin(tilt) * dy
        across = np.cos(tilt) * dy - np.sin(tilt) * dx
        of_layers = edges & (np.abs(across) > _LAYER_GRADIENT_RATIO * np.abs(along)) & ~tinted
        edge_masks = np.array([edges, of_layers & (across > 0), of_layers & (across < 0)])
        min_breadth = _MIN_TILTED_BREADTH if tilt else 0
        broad = [cut for cut in cuts if cut.breadth >= min_breadth * grey.shape[1 - cut.axis]]
        if b_scans := _select_layered(broad, edge_masks):
            return b_scans
    return []


def _possible_cuts(grey: np.ndarray) -> list[_Cut]:
    """Return two cuts for each horizontal or vertical border: one that discards either side.

    A border is a straight seam or the edge of a flat gap, at which one panel of a picture may end
    and another begin.
    """
    cuts = []
    for axis in (0, 1):
        rows = np.moveaxis(grey, axis, 0)
        is_filled = ~_flat_rows(rows)
        for border in _border_rows(rows):
            before, after = slice(0, border), slice(border, len(rows))
            for end, (discarded, kept) in enumerate([(before, after), (after, before)]):
                kept_fraction = is_filled[kept].sum() / len(rows)
                cuts.append(_Cut(axis, end, discarded, kept, len(rows[discarded]), kept_fraction))
    return cuts


def _select_layered(cuts: list[_Cut], edge_masks: np.ndarray) -> list[_BScan]:
    """Return the cuts whose discarded part is layered as a B-scan is, and whose kept part is not.

    `edge_masks` holds three masks: all the edges, and the layers' rising and falling edges. The
    kept part need only be clearly less layered, and the discarded part must hold a fair share of
    all the edges. Each cut comes with a measure of its evidence.
    """
    counts_by_axis = edge_masks.sum(axis=2), edge_masks.sum(axis=1)
    b_scans = []
    for cut in cuts:
        counts = counts_by_axis[cut.axis]
        layering, n_edges = _measure_layering(counts[:, cut.discarded])
        if layering > _B_SCAN_LAYERING and n_edges > _MIN_PANEL_SIZE * counts[0].sum():
            kept_layering, _ = _measure_layering(counts[:, cut.kept])
            if kept_layering < layering - (_B_SCAN_LAYERING - _FUNDUS_LAYERING):
                b_scans.append(_BScan(cut, evidence=(layering - _FUNDUS_LAYERING) * n_edges))
    return b_scans


def _measure_layering(counts: np.ndarray) -> tuple[float, int]:
    """Return the fraction of a region's edge pixels that bound retinal layers, and the edge count.

    `counts` is (3, rows of the region): its numbers of all, rising and falling edge pixels. The
    last two must be about balanced, since a layer has two edges, unlike the rim of a field of view.
    """
    edges, rising, falling = counts.sum(axis=1)
    return min(rising + falling, 3 * min(rising, falling)) / max(edges, 1), edges


def _trim_margins(grey: np.ndarray) -> np.ndarray:
    """Return the box of the longest runs of rows and of columns that are not flat.

    The box is ``[[top, left], [bottom, right]]``, and leaves out a panel's margins and caption. An
    axis whose longest run is very short is left whole.
    """
    box = np.array([[0, 0], grey.shape])
    for axis in (0, 1):
        rows = np.moveaxis(grey[_as_window(box)], axis, 0)
        ends = np.flatnonzero(np.r_[True, _flat_rows(rows), True])
        longest = np.diff(ends).argmax()
        if ends[longest + 1] - ends[longest] > _MIN_PANEL_SIZE * len(rows):
            box[:, axis] = ends[longest], ends[longest + 1] - 1
    return box
