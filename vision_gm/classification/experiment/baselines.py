"""Train the cross-validation's baselines: SVMs on pixels and on histograms of oriented gradients.

They see the same extracted ink as the matching does, normalised by its moments.
"""

import warnings

import cv2
import numpy as np
from skimage.feature import hog
from sklearn.base import clone
from sklearn.svm import SVC

from vision_gm.classification.experiment.splits import Split
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.contours.filters import blur

# For each baseline's name, its kind of features and its unfitted model.
_BASELINES = {
    "linear SVM, pixels": ("pixels", SVC(kernel="linear", C=1)),
    "RBF SVM, pixels": ("pixels", SVC(C=10)),
    "HOG + SVM": ("hog", SVC(C=10)),
}

_SIDE = 64  # px of the normalised image
_SPAN = 4.5  # standard deviations of the ink, across the normalised image
_BLUR_SIGMA = 1.0  # px


def predict_with_baselines(
    features_by_kind: dict[str, np.ndarray], codes: np.ndarray, splits: list[Split]
) -> dict[str, list[np.ndarray]]:
    """Train three SVMs on each split, and return by name their predictions for each test part.

    `features_by_kind` comes from `baseline_features`, and `codes` gives the samples' classes. The
    SVMs are a linear and an RBF one on pixels, and an RBF one on HOG features.
    """
    predictions = {}
    for name, (kind, model) in _BASELINES.items():
        features = features_by_kind[kind]
        with warnings.catch_warnings():  # With one example a class, labels look like measurements.
            warnings.filterwarnings("ignore", "The number of unique classes")
            predictions[name] = [
                clone(model).fit(features[train], codes[train]).predict(features[test])
                for _, train, test in splits
            ]
    return predictions


def baseline_features(characters: PackedCharacters) -> dict[str, np.ndarray]:
    """Return the "pixels" and the "hog" features of the characters' ink, with a row for each."""
    inks = map(characters.ink, range(len(characters)))
    images = [blur(_normalise_by_moments(ink), _BLUR_SIGMA) for ink in inks]
    histograms = [
        hog(image, orientations=9, pixels_per_cell=(8, 8), cells_per_block=(2, 2))
        for image in images
    ]
    return {
        "pixels": np.array([image[::2, ::2].ravel() for image in images]),
        "hog": np.array(histograms),
    }


def _normalise_by_moments(ink: np.ndarray) -> np.ndarray:
    """Return a uint8 ink image centred and scaled to a square of `_SIDE`, with tones from 0 to 1.

    Each axis is scaled by the ink's spread along it, but by at most twice as much as the other.
    """
    image = ink / np.float32(255)
    moments = cv2.moments(image)
    centre = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    spread = np.sqrt(np.array([moments["mu20"], moments["mu02"]]) / moments["m00"] + 1)
    step = np.maximum(spread, spread.max() / 2) * _SPAN / _SIDE
    matrix = np.column_stack([np.diag(step), centre - step * (_SIDE - 1) / 2])
    return cv2.warpAffine(
        image, matrix, (_SIDE, _SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )
