"""What the examples show of the material, and so of what to expect in a query."""

from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.settings import CHOOSING
from vision_gm.contours.characters.settings import BLANK


class Material(NamedTuple):
    tight: bool  # cropped so that the ink runs from edge to edge
    rough: bool  # as noisy as rubbings, so that faint marks cannot be told from grain
    most_crossings: float  # of strokes by one row, beyond which an image is a text
    high_aspect: float  # width over height, which a tenth of the examples exceed

    @classmethod
    def of(
        cls, characters: PackedCharacters, chosen: np.ndarray | slice = slice(None)
    ) -> "Material":
        spans = characters.each("boxes")[chosen, 2:].max(axis=1)
        busiest = float(np.quantile(characters.each("crossings")[chosen], 0.98))
        return cls(
            tight=bool(np.mean(spans > CHOOSING.tight) > 0.5),
            rough=bool(np.median(characters.each("noises")[chosen]) > BLANK.roughest),
            most_crossings=max(CHOOSING.text * busiest, CHOOSING.least_text),
            high_aspect=float(np.quantile(aspect_ratios(characters)[chosen], 0.9)),
        )


def aspect_ratios(characters: PackedCharacters) -> np.ndarray:
    """Return the width of each character's ink over its height."""
    heights, widths = characters.each("shapes").T
    return widths / heights
