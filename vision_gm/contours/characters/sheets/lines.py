"""A page's long straight lines, and the view in which they are level and upright."""

import cv2
import numpy as np

from vision_gm.contours.characters.sheets.settings import SHEETS
from vision_gm.contours.intensity import quantile


def line_strength(dark: np.ndarray) -> np.ndarray:
    """From 0 to 1, how clearly a nearly level line runs through each pixel of this log darkness."""
    along = cv2.GaussianBlur(dark, (0, 0), 2.5, sigmaY=0.8)
    ridges = cv2.morphologyEx(along, cv2.MORPH_TOPHAT, np.ones((SHEETS.widest, 1), np.uint8))
    slack = cv2.dilate(ridges, np.ones((3, 1), np.uint8))
    long = cv2.morphologyEx(slack, cv2.MORPH_OPEN, np.ones((1, SHEETS.length), np.uint8))
    long = np.minimum(long, ridges)
    crests = long >= 0.7 * cv2.dilate(long, np.ones((7, 1), np.uint8))
    level = max(SHEETS.faintest, 4 * quantile(long[::5, ::5], 0.5))
    clear = long**2 / (long**2 + np.float32(level**2))
    # Of two clear lines side by side, the darker is the grid's and the other a fold or a shadow.
    darkest = cv2.dilate(long, np.ones((SHEETS.pitch // 2 + 1, 1), np.uint8))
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
        if lengths[label] < 2 * SHEETS.length:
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


def without_lines(
    ink: np.ndarray, rows: np.ndarray, pitch: int
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """Less the level lines at these rows, but for the strokes that cross them; and each one's band.

    A line's width is that of its whole length, so that no character can widen it.
    """
    clean, bands, reach = ink.copy(), [], max(round(0.2 * pitch), 2)
    for row in rows:
        profile = np.quantile(ink[row - reach : row + reach + 1, ::2], 0.8, axis=1)
        peak = (
            reach - reach // 2 + int(profile[reach - reach // 2 : reach + reach // 2 + 1].argmax())
        )
        clear = np.flatnonzero(profile <= profile.min() + 0.15 * np.ptp(profile))
        top = row - reach + clear[clear < peak].max(initial=0)
        end = row - reach + clear[clear > peak].min(initial=2 * reach) + 1
        above, below, tall = ink[top - 1], ink[end], end - top + 1
        for y in range(top, end):
            share = (y - top + 1) / tall
            slants = np.array([0, -0.5, 0.5, -1, 1, -1.6, 1.6]) * tall
            crossing = [
                np.minimum(
                    np.roll(above, round(s * share)), np.roll(below, -round(s * (1 - share)))
                )
                for s in slants
            ]
            clean[y] = np.minimum(ink[y], np.max(crossing, axis=0))
        bands.append((top, end))
    return clean, bands
