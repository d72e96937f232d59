"""Keeping small labelled objects alive through a warp, and counting what a warp loses of them.

The nearest pixel can step over an object that is smaller than a pixel of the output. Such an object
is given the one pixel that is nearest to its true place.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from vision_gm.datatypes.masks import label_codes

# From a pixel to those within two of it, nearest first
_OFFSETS = sorted(np.ndindex(5, 5), key=lambda at: np.hypot(at[0] - 2, at[1] - 2)) - np.array(2)


def restore_objects(
    pixels: np.ndarray, sources: np.ndarray, forward: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return `sources`, changed so that every object that lands in the output shows there.

    `sources` gives each output pixel's flat index in `pixels`, or -1. An object is a connected
    region of one label. It may take a pixel of the background, and a label that would otherwise
    vanish may also take one from a label that has more.
    """
    from skimage.measure import label as connected_regions

    codes = label_codes(pixels)
    objects = connected_regions(codes, connectivity=2).ravel()
    is_shown = np.zeros(objects.max() + 1, bool)
    is_shown[0] = is_shown[objects[sources[sources >= 0]]] = True
    if not len(lost := np.flatnonzero(~is_shown[objects])):
        return sources
    targets = forward(np.column_stack(np.divmod(lost, codes.shape[1]))[:, ::-1].astype(float))
    lands = ((targets >= -0.5) & (targets < np.array(sources.shape[::-1]) - 0.5)).all(axis=1)
    lost, targets = lost[lands], np.rint(targets[lands]).astype(int)
    _, first = np.unique(objects[lost], return_index=True)
    lost, targets = lost[first], targets[first]

    values, ranks = np.unique(np.r_[codes.ravel()[lost], 0], return_inverse=True)
    result, flat_codes = sources.copy(), np.r_[codes.ravel(), np.zeros(1, codes.dtype)]
    shown, counts = np.unique(flat_codes[result], return_counts=True)
    has_vanished = ~np.isin(values, shown)
    waiting = np.ones(len(lost), bool)
    for offset in _OFFSETS:
        x, y = (targets + offset).clip(0, np.array(result.shape[::-1]) - 1).T
        occupants = flat_codes[result[y, x]]
        place = np.searchsorted(shown, occupants).clip(max=len(shown) - 1)
        has_more = (shown[place] == occupants) & (counts[place] > 1)
        may_take = np.flatnonzero(
            waiting & ((occupants == 0) | has_vanished[ranks[:-1]] & has_more)
        )
        # Each round takes no pixel twice, and at most one from each label.
        claims = np.where(occupants == 0, -1 - np.ravel_multi_index((y, x), result.shape), place)
        taken = may_take[np.unique(claims[may_take], return_index=True)[1]]
        result[y[taken], x[taken]], waiting[taken] = lost[taken], False
        counts[place[taken][occupants[taken] != 0]] -= 1
        has_vanished[ranks[taken]] = False
    return result


class Losses:
    """How much of each label fell outside the output, or where the warp is not reliable."""

    def __init__(self) -> None:
        self._counts: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(3, int))

    def add(self, pixels: np.ndarray, outside: np.ndarray, unreliable: np.ndarray) -> None:
        codes = label_codes(pixels)
        marked = codes != 0
        if pixels.shape[2:] == (4,):  # Opaque black is background too.
            marked = pixels[..., :3].any(axis=2)
        _, first, ranks = np.unique(codes[marked], return_index=True, return_inverse=True)
        parts = (None, outside[marked], (unreliable & ~outside)[marked])
        counts = np.array([np.bincount(ranks, part, len(first)) for part in parts], int).T
        for value, own in zip(pixels[marked][first].tolist(), counts, strict=True):
            self._counts[tuple(value) if isinstance(value, list) else value] += own

    def shares(self) -> list[dict[str, Any]]:
        """Return a row for each label that lost anything, with the greatest loss first."""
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
