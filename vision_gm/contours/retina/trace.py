"""`trace_vessels`: from an image of a retina to the contours of its vessels.

This is the entry to the package, and reads the image and the user's mask. `crop_fundus` then finds
the field of view, and `trace_fundus` the vessels in it.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vision_gm.contours.contours import Contours, contours_from_centrelines
from vision_gm.contours.filters import resize
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import WORKING_DIAMETER
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import (
    ImageLike,
    Preview,
    as_preview,
    as_stored_image,
    is_path,
)

_MIN_DETAIL = 0.8  # decoded pixels for each working pixel; with fewer, the full size is decoded


def trace_vessels(
    image: ImageLike, *, mask: ImageLike | None = None, name: str = "image"
) -> Contours:
    """Trace the centrelines of a retina's vessels, to a fraction of a pixel.

    Parameters
    ----------
    image : path or array
        A colour, red-free, angiogram or widefield image, or a vessel mask. A blank image gives no
        points. In an OCT viewer's export, the fundus panel is traced, without its coloured marks.
    mask : path or array, optional
        An image of the same height and width. Vessels are traced only where it is nonzero, or
        where it is black if it is only black on a transparent background.
    name : str
        What error messages call the image, if it is an array.

    Examples
    --------
    >>> from skimage.data import retina
    >>> vessels = trace_vessels(retina())
    >>> vessels.shape, len(vessels.points) > 10_000
    ((1411, 1411), True)
    """
    fundus, _ = read_fundus(image, name, mask)
    return contours_from_centrelines(trace_fundus(fundus))


def read_fundus(
    image: ImageLike, name: str = "image", mask: ImageLike | None = None
) -> tuple[Fundus, Preview]:
    """Read a retina image, and return it cropped to its field of view, with the decoded pixels.

    A large file is decoded at a reduced size if that suffices for the working scale, but the
    `Fundus` is placed in full-size pixels. The `Fundus` holds one channel, and `Preview` holds the
    whole decoded image. Only the pixels that `mask` selects, usually its nonzero ones, will be
    traced. Error messages call the image `name`.
    """
    preview = as_preview(image, name, short_side=int(WORKING_DIAMETER))
    used = None if mask is None else _read_mask(mask, name, preview.shape)
    fundus = crop_fundus(preview.pixels, used=_reduce_mask(used, preview))
    if preview.reduction > 1 and fundus.detail < _MIN_DETAIL:
        preview = as_preview(image, name)
        fundus = crop_fundus(preview.pixels, used=used)
    in_full_image = replace(
        fundus,
        origin=preview.reduction * fundus.origin + preview.offset,
        step=preview.reduction * fundus.step,
        shape=preview.shape,
        geometry=preview.geometry,
    )
    return in_full_image, preview


def _read_mask(mask: ImageLike, role: str, shape: tuple[int, int]) -> np.ndarray:
    """Read a user's mask for an image of this `shape`, and return which pixels it selects.

    Nonzero pixels are selected, but not transparent ones or NaN. If the mask is only black on a
    transparent background, the black is selected. In a JPEG, a pixel must exceed half the maximum.
    `role`, such as "fixed", names the image in the `InputError` for a mask that is empty or has
    another shape.
    """
    name = str(mask) if is_path(mask) else f"the mask of the {role} image"
    stored = as_stored_image(mask, name)
    values = np.nan_to_num(np.atleast_3d(stored.pixels))
    if values.shape[:2] != shape:
        raise InputError(
            f"{name} has height and width {values.shape[:2]}, but its image has {shape}"
        )
    is_lossy = is_path(mask) and Path(name).suffix.lower() in (".jpg", ".jpeg")
    is_set = values > values.max() / 2 if is_lossy else values != 0
    has_alpha = values.shape[2] in (2, 4) and stored.colour
    if has_alpha:
        not_black, opaque = is_set[..., :-1].any(axis=2), is_set[..., -1]
        is_black_on_transparent = not not_black[opaque].any() and not opaque.all()
        used = opaque if is_black_on_transparent else opaque & not_black
    else:
        used = is_set.any(axis=2)
    if not used.any():
        raise InputError(
            f"{name} is 0 everywhere; it must be nonzero where the image is to be used"
        )
    return used


def _reduce_mask(used: np.ndarray | None, preview: Preview) -> np.ndarray | None:
    """Return a full-size mask at the preview's size. A pixel is used only if all its parts are.

    `preview` is the image as it was decoded, perhaps at a reduced size. None stays None.
    """
    if used is None or preview.reduction == 1:
        return used
    height, width = preview.pixels.shape[:2]
    return resize(used.astype(np.float32), width, height) > 0.99
