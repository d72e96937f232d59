"""A reduced copy of an image to draw on with OpenCV, addressed in the full image's pixels.

The pictures of a registration and of a series are all drawn on a `Canvas`.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.filters import as_display_rgb, as_resizable
from vision_gm.io.images.image_reader import ImageLike, Preview, as_preview
from vision_gm.warping.resample import resample
from vision_gm.warping.spline import ThinPlateSpline

Colour = tuple[int, int, int]
WHITE = (255, 255, 255)
_SUBPIXEL_BITS = 4  # OpenCV takes the ends of lines as integers with this many fractional bits.


@dataclass(frozen=True, eq=False)
class Canvas:
    """An 8-bit RGB picture of an image, whose point p lies here at ``zoom * p + offset``."""

    pixels: np.ndarray
    zoom: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, image: ImageLike | Preview, side: int) -> "Canvas":
        """Return a canvas that shows an image, resized so that its longer side is `side` px.

        A canvas is a resized RGB copy for drawing on, which keeps its scale to the full image.
        """
        preview = image if isinstance(image, Preview) else as_preview(image, short_side=side)
        size = np.array(preview.pixels.shape[1::-1])
        width, height = np.rint(size * side / size.max()).astype(int).clip(1).tolist()
        pixels = as_resizable(preview.pixels)
        # Halving and then a linear step is several times as fast as one averaging step.
        while pixels.shape[1] >= 2 * width and pixels.shape[0] >= 2 * height:
            pixels = cv2.resize(pixels, (pixels.shape[1] // 2, pixels.shape[0] // 2))
        pixels = cv2.resize(pixels, (width, height))
        zoom = np.array(pixels.shape[1::-1]) / size
        offset = zoom * (0.5 - np.array(preview.offset) / preview.reduction) - 0.5
        return cls(as_display_rgb(pixels), zoom / preview.reduction, offset)

    def to_canvas(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from the full image's pixels to those of this resized copy."""
        return self.zoom * points + self.offset

    def from_canvas(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from the pixels of this resized copy to those of the full image."""
        return (points - self.offset) / self.zoom

    def dim(self, brightness: float) -> "Canvas":
        """Return a copy whose values are multiplied by `brightness`, where 0 gives black."""
        return Canvas(cv2.convertScaleAbs(self.pixels, alpha=brightness), self.zoom, self.offset)

    def warp_from(self, moving: "Canvas", transform: ThinPlateSpline) -> np.ndarray:
        """Return the pixels of `moving`, the resized moving image, warped onto this canvas.

        This canvas is a resized copy of the fixed image. `transform` maps the full moving image to
        the full fixed image.
        """

        def source_of(points: np.ndarray) -> np.ndarray:
            """Map (x, y) points of the resized fixed image to the resized moving image."""
            return moving.to_canvas(transform.inverse(self.from_canvas(points)))

        return resample(moving.pixels, source_of, self.pixels.shape[:2])

    def draw_centrelines(self, points: np.ndarray, colour: Colour) -> None:
        """Draw centrelines, given as (n, 2) points of the full image, as 2 x 2 pixels for each."""
        x, y = np.floor(self.to_canvas(points)).astype(int).T
        height, width = self.pixels.shape[:2]
        shown = (x >= 0) & (x < width - 1) & (y >= 0) & (y < height - 1)
        for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
            self.pixels[y[shown] + down, x[shown] + right] = colour

    def draw_dots(self, points: np.ndarray, colour: Colour, width: int) -> None:
        """Draw a dot, `width` canvas pixels across, at each of these points of the full image."""
        centres = self.to_canvas(points)
        draw_lines(self.pixels, centres, centres, colour, width)


def draw_lines(
    pixels: np.ndarray, starts: np.ndarray, ends: np.ndarray, colour: Colour, width: int = 1
) -> None:
    """Draw an antialiased line into `pixels` from each of the (n, 2) `starts` to its end."""
    lines = np.rint(np.stack([starts, ends], axis=1) * 2**_SUBPIXEL_BITS).astype(np.int32)
    cv2.polylines(
        pixels,
        list(lines),
        isClosed=False,
        color=colour,
        thickness=width,
        lineType=cv2.LINE_AA,
        shift=_SUBPIXEL_BITS,
    )


def draw_text(pixels: np.ndarray, text: str, corner: tuple[int, int], size: float) -> None:
    """Draw white ASCII text with its lower left at `corner`. `size` is OpenCV's font scale."""
    font = cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(pixels, text, corner, font, size, WHITE, thickness=1, lineType=cv2.LINE_AA)


def side_by_side(*pictures: np.ndarray) -> np.ndarray:
    """Join RGB pictures from left to right. Shorter ones are padded with black at the bottom."""
    height = max(len(picture) for picture in pictures)
    padded = [np.pad(each, ((0, height - len(each)), (0, 0), (0, 0))) for each in pictures]
    return np.hstack(padded)


def add_caption(picture: np.ndarray, text: str) -> np.ndarray:
    """Return a copy of a picture with ASCII `text` in its top-left corner."""
    out = picture.copy()
    size = max(picture.shape[:2]) / 900
    draw_text(out, text, corner=(round(12 * size), round(34 * size)), size=size)
    return out
