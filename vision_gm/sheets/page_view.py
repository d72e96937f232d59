"""Straightening a page so that its long lines are horizontal and vertical, and finding those lines.

The searches for a grid and for boxes both work in the `PageView` that is made here. Its input is
the page's darkness: the negative logarithm of its grey values. Lengths are in the view's pixels.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.filters import quantile, resize

CELL_PITCH = 56
"""The side of a cell in a view that the grid just fills, for which the other lengths are tuned."""

MIN_LINE_LENGTH = 27
"""The length for which a line must run straight."""

MIN_LINE_CONTRAST = 0.012
"""The darkness by which a line must exceed the paper."""

LINE_TOLERANCE = 7
"""The width of the band around a line's expected place, within which it counts as found."""

_MAX_LINE_WIDTH = 13
_MAX_FITTED_LINES = 150  # A vanishing point is fitted to this many of the longest lines.


class PageView(NamedTuple):
    """A resized and straightened page, with the strength of its lines from 0 to 1."""

    ink: np.ndarray  # the contrast of whatever is no wider than a line
    horizontal: np.ndarray  # the strength of the horizontal lines
    vertical: np.ndarray  # the strength of the vertical lines, transposed so that they are rows
    on_page: np.ndarray  # 1 where the view shows the page, and 0 beyond its edges
    homography: np.ndarray  # the map from the view to the original page

    def to_page(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points, in an array of any shape, from the view to the original page."""
        mapped = cv2.perspectiveTransform(points.reshape(-1, 1, 2).astype(float), self.homography)
        return mapped.reshape(points.shape)


def make_page_view(darkness: np.ndarray, zoom: float) -> PageView:
    """Resize a page by `zoom`, undo its rotation and perspective, and measure its lines.

    `darkness` is the negative log of the page's greys. A border is added, so that the corners are
    not cut off. The result holds the ink's contrast, the strengths of horizontal and of vertical
    lines, and the homography back to the page.
    """
    small = resize(darkness, *np.rint(zoom * np.array(darkness.shape[::-1])).astype(int))
    steps = np.divide(darkness.shape, small.shape)[::-1]
    # The border keeps the corners from being rotated out of view.
    border = CELL_PITCH // 2 + max(small.shape) // 20
    paper = float(np.median(small[::4, ::4]))
    small = cv2.copyMakeBorder(
        small, border, border, border, border, cv2.BORDER_CONSTANT, value=paper
    )
    on_page = np.zeros(small.shape, np.uint8)
    on_page[border:-border, border:-border] = 1
    to_full_size = np.diag([*steps, 1])
    to_full_size[:2, 2] = steps * (0.5 - border) - 0.5

    matrix = _find_straightening(small)
    straightened = _warp(small, matrix)
    square = np.ones((_MAX_LINE_WIDTH, _MAX_LINE_WIDTH), np.uint8)
    horizontal, vertical = _line_strengths(straightened)
    return PageView(
        ink=cv2.morphologyEx(straightened, cv2.MORPH_TOPHAT, square),
        horizontal=horizontal,
        vertical=vertical,
        on_page=_warp(on_page, matrix),
        homography=to_full_size @ np.linalg.inv(matrix),
    )


def _line_strengths(darkness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an image of the horizontal lines' strength, and a transposed one of the vertical."""
    transposed = np.ascontiguousarray(darkness.T)
    return _horizontal_line_strength(darkness), _horizontal_line_strength(transposed)


def _horizontal_line_strength(darkness: np.ndarray) -> np.ndarray:
    """Return how clearly a long, nearly horizontal line runs through each pixel, from 0 to 1.

    `darkness` is the negative log of a page's greys. Only the middle of a thin line scores, and it
    scores less beside a darker line.
    """
    smooth = cv2.GaussianBlur(darkness, (0, 0), sigmaX=2.5, sigmaY=0.8)
    thin = cv2.morphologyEx(smooth, cv2.MORPH_TOPHAT, np.ones((_MAX_LINE_WIDTH, 1), np.uint8))
    thickened = cv2.dilate(thin, np.ones((3, 1), np.uint8))
    long = cv2.morphologyEx(thickened, cv2.MORPH_OPEN, np.ones((1, MIN_LINE_LENGTH), np.uint8))
    long = np.minimum(long, thin)
    is_crest = long >= 0.7 * cv2.dilate(long, np.ones((7, 1), np.uint8))
    half_clear = max(MIN_LINE_CONTRAST, 4 * quantile(long[::5, ::5], 0.5))
    clarity = long**2 / (long**2 + np.float32(half_clear**2))
    # Of two clear lines side by side, the darker is the grid's and the other a fold or a shadow.
    darkest = cv2.dilate(long, np.ones((CELL_PITCH // 2 + 1, 1), np.uint8))
    return is_crest * clarity * (0.6 + 0.4 * long / (darkest + np.float32(1e-6)))


def _find_straightening(darkness: np.ndarray) -> np.ndarray:
    """Return the homography that makes a page's lines horizontal and vertical about its middle.

    A rotation comes first, and then both vanishing points are sent to infinity.
    """
    middle = np.array(darkness.shape[::-1]) / 2
    size = middle.max()
    to_unit = np.array([[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, size]])
    rotation = cv2.getRotationMatrix2D(middle, _estimate_rotation(darkness), scale=1)
    matrix = np.vstack([rotation, [0, 0, 1]])
    rounds = 2 if darkness.size < 2e6 else 1  # A large grid has lines enough for one round.
    for _ in range(rounds):
        horizontal, vertical = _line_strengths(_warp(darkness, matrix))
        x_point = _vanishing_point(horizontal, middle, size)
        y_point = _vanishing_point(vertical, middle[::-1], size)[[1, 0, 2]]
        basis = np.column_stack([x_point, y_point, [0, 0, 1]])
        matrix = np.linalg.inv(to_unit) @ np.linalg.inv(basis) @ to_unit @ matrix
    return matrix


def _warp(image: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Warp a grey image by a homography, onto a canvas of its own size."""
    return cv2.warpPerspective(image, matrix, image.shape[::-1], borderMode=cv2.BORDER_REPLICATE)


def _estimate_rotation(darkness: np.ndarray) -> float:
    """Return a page's rotation, from -45 to 45 degrees, by the commonest direction of its edges."""
    smooth = cv2.GaussianBlur(darkness, (0, 0), sigmaX=1.5)
    dx, dy = cv2.Scharr(smooth, -1, dx=1, dy=0), cv2.Scharr(smooth, -1, dx=0, dy=1)
    gradients = dx[::2, ::2] + 1j * dy[::2, ::2]
    degrees = np.rint(np.angle(gradients, deg=True)).astype(int) % 90
    votes = np.bincount(degrees.ravel(), weights=np.abs(gradients).ravel(), minlength=90)
    votes = np.sum([np.roll(votes, k) for k in range(-2, 3)], axis=0)
    return (float(np.argmax(votes)) + 45) % 90 - 45


def _vanishing_point(strength: np.ndarray, middle: np.ndarray, size: float) -> np.ndarray:
    """Return the point where the nearly horizontal lines in an image of line strength meet.

    The point is homogeneous, as (1, y, w), with its origin at `middle` and `size` pixels as its
    unit. It comes from a robust fit, and is (1, 0, 0) if there are no long lines. The size of w is
    capped, so that the point never lies close to the page.
    """
    _, labels, stats, _ = cv2.connectedComponentsWithStats((strength > 0.5).view(np.uint8))
    lengths = stats[:, cv2.CC_STAT_WIDTH].copy()
    lengths[0] = 0
    equations, squared_lengths = [], []
    for label in np.argsort(-lengths)[:_MAX_FITTED_LINES]:
        if lengths[label] < 2 * MIN_LINE_LENGTH:
            break
        left, top, width, height, _ = stats[label]
        ys, xs = np.nonzero(labels[top : top + height, left : left + width] == label)
        xs, ys = (xs + left - middle[0]) / size, (ys + top - middle[1]) / size
        slope, offset = np.polyfit(xs, ys, deg=1)
        equations.append([1, -offset, slope])  # The point lies on the line if y - offset w = slope.
        squared_lengths.append(float(width) ** 2)
    if not equations:
        return np.array([1.0, 0, 0])

    design, slopes = np.array(equations)[:, :2], np.array(equations)[:, 2]
    weights = np.array(squared_lengths) / sum(squared_lengths)
    point = np.zeros(2)
    for scale in (0.1, 0.03, 0.015, 0.01):
        weighted = design.T * weights / (1 + ((design @ point - slopes) / scale) ** 2)
        point = np.linalg.solve(weighted @ design + np.diag([1e-9, 1e-4]), weighted @ slopes)
    y, w = point
    return np.array([1, y, w.clip(-0.45, 0.45)])
