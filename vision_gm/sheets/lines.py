"""A page's long straight lines, and the view in which they are level and upright."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.intensity import quantile, resize
from vision_gm.sheets.settings import GRID


class View(NamedTuple):
    """A page, resized and straightened."""

    ink: np.ndarray  # the contrast of whatever is no wider than a line
    level: np.ndarray  # the strength of its level lines
    upright: np.ndarray  # that of its upright ones, transposed
    page: np.ndarray  # 1 where the view shows the page, and 0 beyond its edges
    to_page: np.ndarray  # a homography

    @classmethod
    def of(cls, dark: np.ndarray, zoom: float) -> "View":
        small = resize(dark, *np.rint(zoom * np.array(dark.shape[::-1])).astype(int))
        steps = np.divide(dark.shape, small.shape)[::-1]
        border = GRID.pitch // 2 + max(small.shape) // 20  # so that no corner is turned out of view
        paper = float(np.median(small[::4, ::4]))
        small = cv2.copyMakeBorder(small, *[border] * 4, cv2.BORDER_CONSTANT, value=paper)
        matrix = straightening(small)
        straight = warped(small, matrix, small.shape[::-1])
        unzoom = np.diag([*steps, 1])
        unzoom[:2, 2] = steps * (0.5 - border) - 0.5
        ink = cv2.morphologyEx(straight, cv2.MORPH_TOPHAT, np.ones((GRID.widest,) * 2, np.uint8))
        page = np.zeros(small.shape, np.uint8)
        page[border:-border, border:-border] = 1
        page = warped(page, matrix, small.shape[::-1])
        return cls(ink, *level_and_upright(straight), page, unzoom @ np.linalg.inv(matrix))

    def on_page(self, points: np.ndarray) -> np.ndarray:
        found = cv2.perspectiveTransform(points.reshape(-1, 1, 2).astype(float), self.to_page)
        return found.reshape(points.shape)


def line_strength(dark: np.ndarray) -> np.ndarray:
    """From 0 to 1, how clearly a nearly level line runs through each pixel of this log darkness."""
    along = cv2.GaussianBlur(dark, (0, 0), 2.5, sigmaY=0.8)
    ridges = cv2.morphologyEx(along, cv2.MORPH_TOPHAT, np.ones((GRID.widest, 1), np.uint8))
    slack = cv2.dilate(ridges, np.ones((3, 1), np.uint8))
    long = cv2.morphologyEx(slack, cv2.MORPH_OPEN, np.ones((1, GRID.length), np.uint8))
    long = np.minimum(long, ridges)
    crests = long >= 0.7 * cv2.dilate(long, np.ones((7, 1), np.uint8))
    level = max(GRID.faintest, 4 * quantile(long[::5, ::5], 0.5))
    clear = long**2 / (long**2 + np.float32(level**2))
    # Of two clear lines side by side, the darker is the grid's and the other a fold or a shadow.
    darkest = cv2.dilate(long, np.ones((GRID.pitch // 2 + 1, 1), np.uint8))
    return crests * clear * (0.6 + 0.4 * long / (darkest + np.float32(1e-6)))


def level_and_upright(dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The strength of the level lines, and that of the upright ones, transposed."""
    return line_strength(dark), line_strength(np.ascontiguousarray(dark.T))


def straightening(dark: np.ndarray) -> np.ndarray:
    """The homography after which the page's lines are level and upright, about its middle."""
    middle = np.array(dark.shape[::-1]) / 2
    matrix = np.vstack([cv2.getRotationMatrix2D(middle, _turn(dark), 1), [0, 0, 1]])
    for _ in range(2 if dark.size < 2e6 else 1):  # A large grid has lines enough at once.
        level, upright = level_and_upright(warped(dark, matrix, dark.shape[::-1]))
        size = middle.max()
        to_unit = np.array([[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, size]])
        across = _vanishing_point(level, middle, size)
        down = _vanishing_point(upright, middle[::-1], size)[[1, 0, 2]]
        basis = np.column_stack([across, down, [0, 0, 1]])
        matrix = np.linalg.inv(to_unit) @ np.linalg.inv(basis) @ to_unit @ matrix
    return matrix


def warped(image: np.ndarray, matrix: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return cv2.warpPerspective(image, matrix, size, borderMode=cv2.BORDER_REPLICATE)


def _turn(dark: np.ndarray) -> float:
    """In degrees, within 45 of upright: the commonest direction of edges."""
    smooth = cv2.GaussianBlur(dark, (0, 0), 1.5)
    slopes = cv2.Scharr(smooth, -1, 1, 0)[::2, ::2] + 1j * cv2.Scharr(smooth, -1, 0, 1)[::2, ::2]
    degrees = np.rint(np.angle(slopes, deg=True)).astype(int) % 90
    votes = np.bincount(degrees.ravel(), np.abs(slopes).ravel(), 90)
    votes = np.sum([np.roll(votes, k) for k in range(-2, 3)], axis=0)
    return (float(np.argmax(votes)) + 45) % 90 - 45


def _vanishing_point(strength: np.ndarray, middle: np.ndarray, size: float) -> np.ndarray:
    """Where the nearly level lines meet, as (1, y, w) in units of `size` from the `middle`."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats((strength > 0.5).view(np.uint8))
    lengths = stats[:, cv2.CC_STAT_WIDTH] * (np.arange(len(stats)) > 0)
    rows, weights = [], []
    for label in np.argsort(-lengths)[:150]:
        left, top, width, height, _ = stats[label]
        if lengths[label] < 2 * GRID.length:
            break
        ys, xs = np.nonzero(labels[top : top + height, left : left + width] == label)
        slope, offset = np.polyfit((xs + left - middle[0]) / size, (ys + top - middle[1]) / size, 1)
        rows.append([1, -offset, slope])  # The point lies on the line if y - offset w = slope.
        weights.append(float(width) ** 2)
    if not rows:
        return np.array([1.0, 0, 0])
    design, slopes = np.array(rows)[:, :2], np.array(rows)[:, 2]
    trust, point = np.array(weights) / sum(weights), np.zeros(2)
    for scale in (0.1, 0.03, 0.015, 0.01):
        weighted = design.T * trust / (1 + ((design @ point - slopes) / scale) ** 2)
        point = np.linalg.solve(weighted @ design + np.diag([1e-9, 1e-4]), weighted @ slopes)
    return np.array([1, point[0], point[1].clip(-0.45, 0.45)])
