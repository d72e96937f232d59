"""The pictures by which the first stage sees a character, and the point that they make together.

One is the ink. On rough material, such as rubbings, no reading tells faint strokes from grain, and
much is lost in trying. So there the grey scan around the character is a second. On other material
it would only teach the first stage the examples' paper.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vision_gm.classification.embedding.projection import Projection
from vision_gm.classification.embedding.sketches import Picture
from vision_gm.classification.neighbours.material import Material
from vision_gm.classification.neighbours.packed import BLOCK_SIZE, PackedCharacters

INK, GREY = "ink", "grey"
_PARTS = ("anchors", "centre", "axes")


@dataclass(frozen=True, eq=False)
class Views:
    projections: dict[str, Projection]

    @classmethod
    def fit(cls, characters: PackedCharacters, chosen: np.ndarray, pairs: np.ndarray) -> "Views":
        """On the `chosen` examples, and rows of two that are of one class."""
        use_grey = characters.have_greys() and Material.of(characters, chosen).rough
        return cls(
            {
                view: Projection.fit(partial(_picture, characters, view), chosen, pairs)
                for view in ((INK, GREY) if use_grey else (INK,))
            }
        )

    @property
    def dimensions(self) -> int:
        return sum(projection.axes.shape[1] for projection in self.projections.values())

    def points(self, characters: PackedCharacters, chosen: np.ndarray) -> np.ndarray:
        """A unit vector for each, in which the views weigh alike."""
        points = np.empty((len(chosen), self.dimensions), np.float32)
        for start in range(0, len(chosen), BLOCK_SIZE):
            some = np.s_[start : start + BLOCK_SIZE]
            parts = [
                projection(_picture(characters, view, k) for k in chosen[some])
                for view, projection in self.projections.items()
            ]
            points[some] = np.hstack(parts) / np.sqrt(len(parts))
        return points

    def stored(self) -> dict[str, np.ndarray]:
        return {
            f"{view}_{part}": array
            for view, each in self.projections.items()
            for part, array in zip(
                _PARTS, (each.layer.anchors, each.centre, each.axes), strict=True
            )
        }

    @classmethod
    def restored(cls, stored: dict[str, np.ndarray]) -> "Views":
        views = (INK, GREY) if f"{GREY}_axes" in stored else (INK,)
        return cls({v: Projection.restored(*(stored[f"{v}_{p}"] for p in _PARTS)) for v in views})


def _picture(characters: PackedCharacters, view: str, index: int) -> Picture:
    """The ink stands in for a missing grey scan, as that of a half of an image."""
    grey = characters.grey(index) if view == GREY else None
    return Picture.of_ink(characters.ink(index)) if grey is None else Picture.whole(grey)
