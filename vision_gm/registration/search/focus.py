"""Bringing two images into one focus. Blur merges vessels and moves their centrelines."""

import cv2
import numpy as np

from vision_gm.contours.frame import scale_of
from vision_gm.contours.intensity import blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.registration.retina import Retina, shrinking
from vision_gm.registration.search.poses import Pair, Pose, views_in_one_shape
from vision_gm.registration.search.settings import FOCUS


def with_one_focus(pair: Pair, pose: Pose) -> Pair | None:
    """With the sharper image blurred like the other. None if they are about as sharp."""
    if not (views := views_in_one_shape(pair, pose)):
        return None
    retinas = [pair.fixed, pair.moving]
    fixed, moving = (
        _contrasts(retina.fundus, view, points)
        for retina, view, points in zip(retinas, views, np.hsplit(pose.ties, 2), strict=True)
    )
    shown = np.isfinite(fixed[0] + moving[0])
    if shown.sum() < FOCUS.least_points:
        return None
    fixed, moving = fixed[:, shown], moving[:, shown]
    likeness = np.array([_correlations(fixed, moving[0]), _correlations(moving, fixed[0])])
    sharper, best = np.unravel_index(likeness.argmax(), likeness.shape)
    gain = likeness[sharper, best] - likeness[sharper, 0]
    if FOCUS.blurs[best] < FOCUS.least_blur or gain < FOCUS.least_gain:
        return None
    softened = retinas[sharper].fundus.blurred(FOCUS.blurs[best] / scale_of(views[sharper]))
    retinas[sharper] = Retina.of(trace_fundus(softened, bright=pose.bright[sharper]))
    return pair._replace(fixed=retinas[0], moving=retinas[1])


def _contrasts(fundus: Fundus, view: np.ndarray, points: np.ndarray) -> np.ndarray:
    """At these points of the image, a row for each blur. NaN near the rim, which blur darkens."""
    small = shrinking(FOCUS.level)
    contrast, frame = fundus.flattened(small @ view)
    inner = cv2.erode(frame.inside.view(np.uint8), np.ones((FOCUS.rim,) * 2), borderValue=0)
    last = np.subtract(contrast.shape[::-1], 1)
    columns, rows = np.rint(frame.from_image(points)).astype(int).clip(0, last).T
    blurred = (blur(contrast, sigma * scale_of(small)) for sigma in FOCUS.blurs)
    return np.where(inner[rows, columns], [each[rows, columns] for each in blurred], np.nan)


def _correlations(rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of either sign, since vessels may be bright in one image. Contrasts have a mean of 0."""
    return np.abs(rows @ other) / (np.linalg.norm(rows, axis=1) * np.linalg.norm(other) + 1e-12)
