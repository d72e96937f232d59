"""Model the size and place of each class's characters in their images, which is their *framing*.

The score ignores both, but they tell c from C, and a comma from an apostrophe. `Model` adds this
log likelihood to the class scores, with a weight that calibration.py chooses.
"""

from dataclasses import dataclass

import numpy as np

from vision_gm.classification.image_readings import TIGHT_CROP_SPAN, ExampleTraits
from vision_gm.classification.packed_characters import PackedCharacters

_SHAPE_TOLERANCE = 1.2  # the ratio by which a query image's sides may lie outside the examples'
_MIN_SPREAD = (0.05, 0.05, 0.02, 0.02)  # standard deviations of log width, log height, x and y
_DEGREES_OF_FREEDOM = 4.0  # A class has a t distribution, whose heavy tails tolerate outliers.
_SIDE_PADDING = 0.15  # the fraction of a box's longer side that is added to both its sides


@dataclass(frozen=True, eq=False)
class FramingModel:
    """A t distribution for each class, over the ink's log width, log height, x and y."""

    feature_sums: np.ndarray  # (classes, 4)
    class_sizes: np.ndarray
    spread: np.ndarray  # the standard deviation of each feature within a class, pooled
    # The range of (height, width), in px, of an image that is comparable with the examples.
    min_shape: np.ndarray
    max_shape: np.ndarray
    is_tightly_cropped: bool

    @classmethod
    def fit(cls, examples: PackedCharacters, codes: np.ndarray) -> "FramingModel | None":
        """Fit a t distribution to the size and place of each class's ink within its image.

        `codes` gives the examples' classes, which share one variance. If they are tightly cropped,
        sizes are in pixels, and not fractions of the image. The result is None if the ink's
        bounding boxes are unknown, as in the files of an earlier release. The model also records
        the range of the images' sizes, outside which it does not apply.
        """
        boxes, shapes = examples.gather("boxes"), examples.gather("image_shapes")
        if not np.isfinite(boxes).all():
            return None
        is_tightly_cropped = ExampleTraits.measure(examples).is_tightly_cropped
        features = _framing_features(boxes, shapes, is_tightly_cropped)
        class_sizes = np.bincount(codes)
        sums = np.column_stack([np.bincount(codes, weights=column) for column in features.T])
        class_means = sums / class_sizes[:, None]
        squares = np.square(features - class_means[codes]).sum(axis=0)
        pooled_variance = squares / max(len(codes) - len(class_sizes), 1)
        smallest, largest = np.quantile(shapes, [0.005, 0.995], axis=0)
        return cls(
            feature_sums=sums,
            class_sizes=class_sizes,
            spread=np.hypot(np.sqrt(pooled_variance), _MIN_SPREAD),
            min_shape=smallest / _SHAPE_TOLERANCE,
            max_shape=largest * _SHAPE_TOLERANCE,
            is_tightly_cropped=is_tightly_cropped,
        )

    def log_likelihoods(
        self, box: np.ndarray, image_shape: np.ndarray, classes: np.ndarray, own_class: int = -1
    ) -> np.ndarray:
        """Return the log likelihood of a character's size and place under each class in `classes`.

        `box` is the ink's left, top, width and height, as fractions of its image. Constant terms
        are omitted. The result is all zeros if the image is not sized and cropped as the examples
        are. If the character is itself an example, `own_class` is its class, from whose mean it is
        then left out.
        """
        size_fits = (self.min_shape <= image_shape).all() and (image_shape <= self.max_shape).all()
        is_tightly_cropped = box[2:].max() > TIGHT_CROP_SPAN
        if not size_fits or is_tightly_cropped != self.is_tightly_cropped:
            return np.zeros(len(classes))
        features = _framing_features(box[None], image_shape[None], self.is_tightly_cropped)
        is_own = (classes == own_class)[:, None]
        sizes, sums = self.class_sizes[classes, None], self.feature_sums[classes]
        counts = np.maximum(np.where(is_own, sizes - 1, sizes), 1)
        means = np.where(is_own, sums - features, sums) / counts
        squares = np.square((features - means) / self.spread) / (1 + 1 / counts)
        return -(_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM).sum(axis=1)


def _framing_features(
    boxes: np.ndarray, image_shapes: np.ndarray, is_tightly_cropped: bool
) -> np.ndarray:
    """Return a row of (log width, log height, centre x, centre y) for each box of ink.

    `boxes` hold left, top, width and height as fractions of the image, and so does the result. But
    a tight crop fills its image, so its width and height are measured in pixels. Both sides are
    padded by a fraction of the longer one before the logarithm is taken.
    """
    corners, sides = boxes[:, :2], boxes[:, 2:]
    sizes = sides * image_shapes[:, ::-1] if is_tightly_cropped else sides
    # The padding hides a thin stroke's width, which is the pen's, and says nothing of the class.
    padded_sizes = sizes + _SIDE_PADDING * sizes.max(axis=1, keepdims=True)
    return np.hstack([np.log(padded_sizes), corners + sides / 2])
