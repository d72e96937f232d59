"""The rim of a view in a mosaic: each point's distance from it, and the flare along it."""

import cv2
import numpy as np
from scipy.ndimage import median_filter

from vision_gm.contours.intensity import blur

_SIDE = 300  # px across a view, at which both are computed
_MARGIN = 4  # px around that
_ROUND = (0.85, 1.01)  # shares of its enclosing circle that a camera's field fills
_BAND = 0.14  # of the radius, within which flare is sought
_ANGLES, _ARC = 120, 13  # around the rim; and how many of them a flare must span half of
_POLAR = cv2.INTER_LINEAR | cv2.WARP_FILL_OUTLIERS


class Rim:
    """A convex outline on a small raster, whose pixel ``scale * p + offset`` is the view's p."""

    def __init__(self, outline: np.ndarray) -> None:
        self.scale = _SIDE / float(np.ptp(outline, axis=0).max())
        self.offset = _MARGIN - self.scale * outline.min(axis=0)
        self.corners = cv2.convexHull(self.place(outline).astype(np.float32))[:, 0]
        self.depths = _signed_distances(self.corners, _SIDE + 2 * _MARGIN + 1)

    def place(self, points: np.ndarray) -> np.ndarray:
        return self.scale * points + self.offset

    def without_flare(self, pixels: np.ndarray) -> np.ndarray:
        """Subtract the bright crescent that light from the iris leaves along a round field's rim.

        It is whatever makes a long arc brighter than the retina just inside it. A lesion or the
        optic disc is too short for that.
        """
        centre, radius = cv2.minEnclosingCircle(self.corners)
        if not _ROUND[0] < cv2.contourArea(self.corners) / (np.pi * radius**2) < _ROUND[1]:
            return pixels
        matrix, size = np.column_stack([self.scale * np.eye(2), self.offset]), self.depths.shape
        small = cv2.warpAffine(pixels, matrix, size).astype(np.float32)

        def unrolled(image: np.ndarray) -> np.ndarray:
            return cv2.warpPolar(image, (round(radius), _ANGLES), centre, radius, _POLAR)

        start = round((1 - _BAND) * radius)
        arcs = np.atleast_3d(unrolled(blur(small, 0.7)))
        band = median_filter(arcs[:, start:], (_ARC, 1, 1), mode="wrap")
        excess = (band - band[:, :3].mean(axis=1, keepdims=True)).clip(0)
        at_edge = unrolled(self.depths)[:, start:, None] < 2  # where the dark surround blurs in
        arcs[:, :start] = 0
        arcs[:, start:] = np.where(at_edge, np.maximum.accumulate(excess, axis=1), excess)
        y, x = np.indices(size, np.float32) - np.array(centre[::-1], np.float32)[:, None, None]
        rows = np.arctan2(y, x) % (2 * np.pi) * np.float32(_ANGLES / (2 * np.pi))
        closed = np.concatenate([arcs, arcs[:1]])
        flare = cv2.remap(closed, np.hypot(x, y), rows, 1, borderMode=cv2.BORDER_REPLICATE)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        whole = cv2.warpAffine(flare.astype(pixels.dtype), matrix, pixels.shape[1::-1], flags=flags)
        return cv2.subtract(pixels, whole)


def _signed_distances(corners: np.ndarray, side: int) -> np.ndarray:
    """Return each pixel's distance inside a convex polygon, which is negative outside it.

    Unlike a distance transform it is exact between the pixels, so an enlarged rim has no steps.
    """
    edges = np.roll(corners, -1, axis=0) - corners
    inward = (
        edges[:, ::-1]
        * np.array([-1, 1], np.float32)
        / np.linalg.norm(edges, axis=1, keepdims=True)
    )
    ticks, distances = np.arange(side, dtype=np.float32), np.full((side, side), np.inf, np.float32)
    for (x, y), (across, down) in zip(corners, inward, strict=True):
        np.minimum(distances, (ticks - x) * across + (ticks[:, None] - y) * down, out=distances)
    return distances
