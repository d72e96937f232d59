"""The trained baselines: SVMs on pixels and on histograms of oriented gradients."""

import cv2
import numpy as np
from skimage.feature import hog
from sklearn.svm import SVC

from vision_gm.contours.intensity import blur

BASELINES = {
    "linear SVM, pixels": ("pixels", SVC(kernel="linear", C=1)),
    "RBF SVM, pixels": ("pixels", SVC(C=10)),
    "HOG + SVM": ("hog", SVC(C=10)),
}
"""The features and the unfitted model of each."""

_SIDE = 64  # px
_SPAN = 4.5  # standard deviations of the ink, across the normalised image


def baseline_features(inks: list[np.ndarray]) -> dict[str, np.ndarray]:
    images = [blur(_moment_normalised(ink), 1.0) for ink in inks]
    return {
        "pixels": np.array([image[::2, ::2].ravel() for image in images]),
        "hog": np.array([hog(image, 9, (8, 8), (2, 2)) for image in images]),
    }


def _moment_normalised(ink: np.ndarray) -> np.ndarray:
    image = ink / np.float32(255)
    m = cv2.moments(image)
    centre = np.array([m["m10"], m["m01"]]) / m["m00"]
    spread = np.sqrt(np.array([m["mu20"], m["mu02"]]) / m["m00"] + 1)
    step = np.maximum(spread, spread.max() / 2) * _SPAN / _SIDE
    matrix = np.column_stack([np.diag(step), centre - step * (_SIDE - 1) / 2])
    return cv2.warpAffine(
        image, matrix, (_SIDE, _SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )
