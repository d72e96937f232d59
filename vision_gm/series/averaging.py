"""Warping the placed images of a series to the reference's grid, and averaging them there.

`Series.aligned` and `Series.average` use this, and so does the workflow that writes a stabilised
stack. Unlike the mosaic, these results keep the images' own values, so they can be measured.
"""

import cv2
import numpy as np

from vision_gm.datatypes.images import ImageCalibration, StoredImage
from vision_gm.warping.no_data import find_image_gaps
from vision_gm.warping.spline import ThinPlateSpline


def warp_to_reference(
    pixels: np.ndarray, outline: np.ndarray, transform: ThinPlateSpline, no_data: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Warp an image to the reference's grid, given the `outline` of its field in its own pixels.

    Return the warped image as floats, NaN where it does not reach, and the mask of its field there.
    The whole image is warped, including its dark surround. Label masks take the nearest pixel's
    value, and other images are interpolated cubically. Pixels with the value `no_data`, which the
    image's file declares, are not blended with their neighbours, and become NaN too.
    """
    shape = transform.fixed_shape
    assert shape is not None
    corners = cv2.convexHull(np.rint(transform(outline)).astype(np.int32))
    in_field = cv2.fillConvexPoly(np.zeros(shape, np.uint8), corners, 1).view(bool)
    image = StoredImage(
        pixels, colour=pixels.shape[2:] in ((), (3,)), calibration=ImageCalibration(no_data=no_data)
    )
    labels = [layer.is_mask for layer in image.layers()]
    method = "nearest" if all(labels) else "cubic"
    warped = transform.as_warp().image(image, interpolation=method, fill=np.nan, labels=labels)
    if no_data is not None:
        warped.pixels[warped.pixels == no_data] = np.nan
    return warped.pixels, in_field


def match_channels(pixels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return an image with as many channels as `reference` has.

    Colour becomes grey by its green channel, and grey is repeated to make colour. Any channel
    beyond the third, such as alpha, is filled with the reference's highest value in those channels.
    """
    if pixels.shape[2:] == reference.shape[2:]:
        return pixels
    colour = np.atleast_3d(pixels)[..., :3]
    height, width, count = colour.shape
    if reference.ndim == 2:
        return np.ascontiguousarray(colour[..., count // 2])
    colour = np.broadcast_to(colour, (height, width, 3))
    opaque = np.full((height, width), reference[..., 3:].max(initial=0))
    extra_channels = [opaque] * (reference.shape[2] - 3)
    return np.dstack([colour, *extra_channels])


class RunningMean:
    """The per-pixel mean of aligned images, which are added one at a time.

    Where any image shows retina, the dark surrounds of the other images do not count.
    """

    def __init__(self, example: StoredImage) -> None:
        """Start with no images. `example` shows which values, if any, mark missing data in them."""
        self.gaps = find_image_gaps(example)
        # The first axis is (within the fields of view, everywhere), and the second (total, count).
        self._sums: np.ndarray | None = None

    def add(self, values: np.ndarray, in_field: np.ndarray) -> None:
        """Add an aligned image, NaN where it does not reach, with its field of view as a mask.

        Pixels that are NaN or hold a no-data value are not counted.
        """
        if self._sums is None:
            self._sums = np.zeros((2, 2, *values.shape))
        has_data = ~np.isnan(values)
        for mark in self.gaps.marks:
            has_data &= values != mark
        in_field = in_field.reshape(in_field.shape + (1,) * (values.ndim - 2))
        for (total, count), where in zip(self._sums, (has_data & in_field, has_data), strict=True):
            np.add(total, values, out=total, where=where)
            count += where

    def result(self) -> np.ndarray:
        """Return the mean of the images added so far, with NaN where none has data.

        Where any image's field of view covers a pixel, only those images count. Elsewhere the
        result is the mean of the dark surrounds.
        """
        assert self._sums is not None
        within_fields, everywhere = self._sums
        _, field_count = within_fields
        total, count = np.where(field_count > 0, within_fields, everywhere)
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
