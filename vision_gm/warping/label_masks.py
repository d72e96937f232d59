"""Keeping the small objects of a label mask through a warp, and counting what each label loses.

`Warp` resamples a mask by the nearest pixel, which can step over an object that is smaller than a
pixel of the output. Such an object is given the one pixel that is nearest to its true position.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from vision_gm.datatypes.masks import label_codes
from vision_gm.warping.resample import PointMap

# The offsets from a pixel to the 5 x 5 pixels around it, nearest first.
_OFFSETS = sorted(np.ndindex(5, 5), key=lambda at: np.hypot(at[0] - 2, at[1] - 2)) - np.array(2)


def restore_objects(pixels: np.ndarray, sources: np.ndarray, forward: PointMap) -> np.ndarray:
    """Return `sources`, changed so that small objects of a mask do not vanish in the warp.

    `sources` gives each output pixel's flat index in the mask `pixels`, or -1. `forward` maps the
    mask's points to the output. An object is a connected region of one label. An object that the
    sampling skipped gets one nearby background pixel, if there is one. If its label would otherwise
    vanish, it may also take a pixel from a label that has more than one.
    """
    from skimage.measure import label as connected_regions

    codes = label_codes(pixels)
    objects = connected_regions(codes, connectivity=2).ravel()
    is_shown = np.zeros(objects.max() + 1, bool)
    is_shown[0] = True  # The background needs no restoring.
    is_shown[objects[sources[sources >= 0]]] = True
    skipped = np.flatnonzero(~is_shown[objects])
    if not len(skipped):
        return sources

    # Each skipped object is represented by the first of its pixels that lands in the output.
    rows, columns = np.divmod(skipped, codes.shape[1])
    targets = forward(np.column_stack([columns, rows]).astype(float))
    lands = ((targets >= -0.5) & (targets < np.array(sources.shape[::-1]) - 0.5)).all(axis=1)
    skipped, targets = skipped[lands], np.rint(targets[lands]).astype(int)
    _, first = np.unique(objects[skipped], return_index=True)
    return _insert_pixels(codes, sources, skipped[first], targets[first])


def _insert_pixels(
    codes: np.ndarray, sources: np.ndarray, skipped: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return a copy of `sources` in which each skipped mask pixel has an output pixel, if it can.

    `codes` is the mask, with an integer for each label and 0 for the background. `sources` gives
    each output pixel's flat index in the mask. `skipped` holds flat indices too, and `targets`
    their (x, y) in the output. Each takes the nearest available pixel within two of its target. A
    pixel is available if it is background, or if the skipped label has vanished and the pixel's own
    label has others.
    """
    result = sources.copy()
    # The appended 0 makes the index -1, of a pixel without a source, read as background.
    flat_codes = np.r_[codes.ravel(), np.zeros(1, codes.dtype)]
    skipped_codes, code_indices = np.unique(np.r_[codes.ravel()[skipped], 0], return_inverse=True)
    shown_codes, shown_counts = np.unique(flat_codes[result], return_counts=True)
    has_vanished = ~np.isin(skipped_codes, shown_codes)
    waiting = np.ones(len(skipped), bool)
    for offset in _OFFSETS:
        x, y = (targets + offset).clip(0, np.array(result.shape[::-1]) - 1).T
        occupants = flat_codes[result[y, x]]
        is_background = occupants == 0
        occupant_indices = np.searchsorted(shown_codes, occupants).clip(max=len(shown_codes) - 1)
        can_spare = (shown_codes[occupant_indices] == occupants) & (
            shown_counts[occupant_indices] > 1
        )
        may_displace = has_vanished[code_indices[:-1]] & can_spare
        candidates = np.flatnonzero(waiting & (is_background | may_displace))

        # Each round takes no pixel twice, and at most one pixel from each label. So a claim is a
        # negative number for a background pixel, or else the index of the occupying label.
        pixel_claims = -1 - np.ravel_multi_index((y, x), result.shape)
        claims = np.where(is_background, pixel_claims, occupant_indices)
        _, first = np.unique(claims[candidates], return_index=True)
        winners = candidates[first]

        result[y[winners], x[winners]] = skipped[winners]
        waiting[winners] = False
        shown_counts[occupant_indices[winners][~is_background[winners]]] -= 1
        has_vanished[code_indices[winners]] = False
    return result


class LabelLosses:
    """A tally of each label's pixels that a warp puts outside the output, or maps unreliably."""

    def __init__(self) -> None:
        """Start an empty tally of the pixels that each label of a mask loses in a warp."""
        # For each label, the numbers of all its pixels, of those outside, and of unreliable ones.
        self._counts: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(3, int))

    def add(self, pixels: np.ndarray, outside: np.ndarray, unreliable: np.ndarray) -> None:
        """Add the labelled pixels of one mask to the tally.

        `outside` and `unreliable` are boolean images on the mask's grid. A pixel that is both
        counts as outside.
        """
        codes = label_codes(pixels)
        labelled = codes != 0
        if pixels.shape[2:] == (4,):  # Opaque black is background too.
            labelled = pixels[..., :3].any(axis=2)
        _, first, indices = np.unique(codes[labelled], return_index=True, return_inverse=True)
        selections = (None, outside[labelled], (unreliable & ~outside)[labelled])
        columns = [np.bincount(indices, weights=each, minlength=len(first)) for each in selections]
        labels = pixels[labelled][first].tolist()
        for label, counts in zip(labels, np.array(columns, int).T, strict=True):
            is_colour = isinstance(label, list)
            self._counts[tuple(label) if is_colour else label] += counts

    def fractions(self) -> list[dict[str, Any]]:
        """Return a row for each label that lost any pixels, with the greatest loss first.

        A row has the ``label``, and the fractions ``outside_share`` and ``unreliable_share``.
        """
        rows = [
            {
                "label": label,
                "outside_share": outside / total,
                "unreliable_share": unreliable / total,
            }
            for label, (total, outside, unreliable) in self._counts.items()
            if outside or unreliable
        ]
        return sorted(rows, key=lambda row: -row["outside_share"] - row["unreliable_share"])
