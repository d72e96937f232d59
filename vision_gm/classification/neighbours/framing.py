"""A character's size and place in its image, which tell c from C and a comma from an apostrophe."""

from dataclasses import dataclass

import numpy as np

from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.settings import CHOOSING, FRAMING


@dataclass(frozen=True, eq=False)
class Frames:
    """How the examples of each class are framed."""

    sums: np.ndarray  # of each class's measures
    sizes: np.ndarray
    spread: np.ndarray  # of each measure, within a class
    least_shape: np.ndarray  # of an image that is framed as the examples are
    greatest_shape: np.ndarray
    tight: bool

    @classmethod
    def of(cls, examples: PackedCharacters, codes: np.ndarray, tight: bool) -> "Frames | None":
        """None for examples that were stored without their frames."""
        boxes, shapes = examples.each("boxes"), examples.each("image_shapes")
        if not np.isfinite(boxes).all():
            return None
        measures, sizes = _measures(boxes, shapes, tight), np.bincount(codes)
        sums = np.column_stack([np.bincount(codes, column) for column in measures.T])
        squares = np.square(measures - (sums / sizes[:, None])[codes]).sum(axis=0)
        spread = np.hypot(np.sqrt(squares / max(len(codes) - len(sizes), 1)), FRAMING.least_spread)
        least, greatest = np.quantile(shapes, [0.005, 0.995], axis=0)
        return cls(
            sums, sizes, spread, least / FRAMING.tolerance, greatest * FRAMING.tolerance, tight
        )

    def likelihoods(
        self, box: np.ndarray, shape: np.ndarray, classes: np.ndarray, own: int = -1
    ) -> np.ndarray:
        """The log likelihood under each class, or zeros for an image that is framed otherwise.

        `own` is the class among whose examples this one is, so that it can be left out.
        """
        sized = (self.least_shape <= shape).all() and (shape <= self.greatest_shape).all()
        if not sized or (box[2:].max() > CHOOSING.tight) != self.tight:
            return np.zeros(len(classes))
        measure, left_out = _measures(box[None], shape[None], self.tight), (classes == own)[:, None]
        counts = np.maximum(self.sizes[classes, None] - left_out, 1)
        means = (self.sums[classes] - left_out * measure) / counts
        squares = np.square((measure - means) / self.spread) / (1 + 1 / counts)
        return -(FRAMING.freedom + 1) / 2 * np.log1p(squares / FRAMING.freedom).sum(axis=1)


def _measures(boxes: np.ndarray, shapes: np.ndarray, tight: bool) -> np.ndarray:
    """Log width and height, and the middle. A tight crop shows its size only in pixels."""
    corners, sides = boxes[:, :2], boxes[:, 2:]
    sizes = sides * shapes[:, ::-1] if tight else sides
    # A thin stroke's width is the pen's, and says nothing.
    return np.hstack([np.log(sizes + 0.15 * sizes.max(axis=1, keepdims=True)), corners + sides / 2])
