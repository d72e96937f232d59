"""A reduced copy of an image to draw on, addressed in the full image's pixels."""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.intensity import displayable, resizable
from vision_gm.io.images.image_reader import ImageLike, Preview, as_preview
from vision_gm.warping.resample import resample
from vision_gm.warping.spline import ThinPlateSpline

Colour = tuple[int, int, int]
_SUBPIXEL_BITS = 4


@dataclass(frozen=True, eq=False)
class Canvas:
    """8-bit RGB `pixels`, where the full image's point p lies at ``zoom * p + offset``."""

    pixels: np.ndarray
    zoom: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, image: ImageLike | Preview, side: int) -> "Canvas":
        preview = image if isinstance(image, Preview) else as_preview(image, short_side=side)
        size, pixels = np.array(preview.pixels.shape[1::-1]), resizable(preview.pixels)
        wanted = np.rint(size * side / size.max()).astype(int).clip(1).tolist()
        # Halving and then a linear step is several times as fast as one averaging step.
        while pixels.shape[1] >= 2 * wanted[0] and pixels.shape[0] >= 2 * wanted[1]:
            pixels = cv2.resize(pixels, (pixels.shape[1] // 2, pixels.shape[0] // 2))
        pixels = cv2.resize(pixels, wanted)
        zoom = np.array(pixels.shape[1::-1]) / size
        offset = zoom * (0.5 - np.array(preview.offset) / preview.reduction) - 0.5
        return cls(displayable(pixels), zoom / preview.reduction, offset)

    def place(self, points: np.ndarray) -> np.ndarray:
        return self.zoom * points + self.offset

    def shaded(self, brightness: float) -> "Canvas":
        return Canvas(cv2.convertScaleAbs(self.pixels, alpha=brightness), self.zoom, self.offset)

    def warped_from(self, moving: "Canvas", transform: ThinPlateSpline) -> np.ndarray:
        """`moving` as it looks in this canvas's frame."""

        def source(points: np.ndarray) -> np.ndarray:
            return moving.place(transform.inverse((points - self.offset) / self.zoom))

        return resample(moving.pixels, source, self.pixels.shape[:2])

    def trace(self, points: np.ndarray, colour: Colour) -> None:
        """Draw lines that are given as many points a pixel apart."""
        x, y = np.floor(self.place(points)).astype(int).T
        height, width = self.pixels.shape[:2]
        shown = (x >= 0) & (x < width - 1) & (y >= 0) & (y < height - 1)
        for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
            self.pixels[y[shown] + down, x[shown] + right] = colour

    def dots(self, points: np.ndarray, colour: Colour, width: int) -> None:
        draw_lines(self.pixels, self.place(points), self.place(points), colour, width)


def draw_lines(
    pixels: np.ndarray, starts: np.ndarray, ends: np.ndarray, colour: Colour, width: int = 1
) -> None:
    lines = np.rint(np.stack([starts, ends], axis=1) * 2**_SUBPIXEL_BITS).astype(np.int32)
    cv2.polylines(pixels, list(lines), False, colour, width, cv2.LINE_AA, _SUBPIXEL_BITS)


def side_by_side(*pictures: np.ndarray) -> np.ndarray:
    height = max(len(picture) for picture in pictures)
    return np.hstack([np.pad(p, ((0, height - len(p)), (0, 0), (0, 0))) for p in pictures])


def captioned(picture: np.ndarray, text: str) -> np.ndarray:
    """A copy with ASCII `text` in its top-left corner."""
    out, size = picture.copy(), max(picture.shape[:2]) / 900
    corner = round(12 * size), round(34 * size)
    cv2.putText(out, text, corner, cv2.FONT_HERSHEY_SIMPLEX, size, (255,) * 3, 1, cv2.LINE_AA)
    return out
