"""`trace_vessels`: from an image of a retina to the contours of its vessels."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.contours import Contours, contours_from_centrelines
from vision_gm.contours.frame import WORKING_DIAMETER
from vision_gm.contours.intensity import resize
from vision_gm.contours.retina.denoising import denoised
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.vessels import trace_centrelines
from vision_gm.errors import InputError
from vision_gm.io.images.image_reader import (
    ImageLike,
    Preview,
    as_preview,
    as_stored_image,
    is_path,
)

_LEAST_DETAIL = 0.8  # pixels for each working pixel, that a reduced decoding must leave


def trace_vessels(
    image: ImageLike, *, mask: ImageLike | None = None, name: str = "image"
) -> Contours:
    """Trace the centrelines of a retina's vessels, to a fraction of a pixel.

    Parameters
    ----------
    image : path or array
        A colour, red-free, angiogram or widefield image, or a vessel mask. A blank one gives no
        points. In an OCT viewer's export, the fundus panel is traced, without its coloured marks.
    mask : path or array, optional
        Of the image's height and width. Only its nonzero pixels are traced.
    name : str
        What an error message calls an array.

    Examples
    --------
    >>> from skimage.data import retina
    >>> vessels = trace_vessels(retina())
    >>> vessels.shape, len(vessels.points) > 10_000
    ((1411, 1411), True)
    """
    return contours_from_centrelines(trace_fundus(read_fundus(image, name, mask)[0]))


def read_fundus(
    image: ImageLike, name: str = "image", mask: ImageLike | None = None
) -> tuple[Fundus, Preview]:
    """Decode no more pixels than the working scale needs. Those are returned too."""
    preview = as_preview(image, name, short_side=int(WORKING_DIAMETER))
    used = None if mask is None else _as_mask(mask, name, preview.shape)
    fundus = crop_fundus(preview.pixels, used=_reduced(used, preview))
    if preview.reduction > 1 and fundus.detail < _LEAST_DETAIL:
        preview = as_preview(image, name)
        fundus = crop_fundus(preview.pixels, used=used)
    origin = preview.reduction * fundus.origin + preview.offset
    step = preview.reduction * fundus.step
    placed = replace(
        fundus, origin=origin, step=step, shape=preview.shape, geometry=preview.geometry
    )
    return placed, preview


def _as_mask(mask: ImageLike, role: str, shape: tuple[int, int]) -> np.ndarray:
    """Return which pixels are nonzero. Transparent ones and NaN are not, nor a JPEG's ringing."""
    name = str(mask) if is_path(mask) else f"the mask of the {role} image"
    stored = as_stored_image(mask, name)
    values = np.nan_to_num(np.atleast_3d(stored.pixels))
    if values.shape[:2] != shape:
        raise InputError(
            f"{name} has height and width {values.shape[:2]}, but its image has {shape}"
        )
    is_lossy = is_path(mask) and Path(name).suffix.lower() in (".jpg", ".jpeg")
    used = values > values.max() / 2 if is_lossy else values != 0
    if values.shape[2] in (2, 4) and stored.colour:
        shown, opaque = used[..., :-1].any(axis=2), used[..., -1]
        used = opaque & shown if shown[opaque].any() or opaque.all() else opaque
    else:
        used = used.any(axis=2)
    if not used.any():
        raise InputError(
            f"{name} is 0 everywhere; it must be nonzero where the image is to be used"
        )
    return used


def _reduced(used: np.ndarray | None, preview: Preview) -> np.ndarray | None:
    """Return the mask at the preview's size, where a pixel is used only if all its parts are."""
    if used is None or preview.reduction == 1:
        return used
    return resize(used.astype(np.float32), *preview.pixels.shape[1::-1]) > 0.99


def trace_fundus(
    fundus: Fundus,
    linear: np.ndarray | None = None,
    *,
    bright: bool | None = None,
    denoise: bool = False,
) -> Centrelines:
    """In working pixels multiplied by `linear`. Without `bright`, it finds the polarity."""
    contrast, frame = fundus.flattened(np.eye(2) if linear is None else linear)
    contrast = denoised(contrast) if denoise else contrast
    bright = False if fundus.drawing else bright
    lines = trace_centrelines(contrast, frame, bright, likely_dark=fundus.coloured)
    return replace(lines, fundus=fundus)
