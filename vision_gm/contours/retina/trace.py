"""`trace_vessels`: from an image of a retina to the contours of its vessels."""

from dataclasses import replace

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.contours import Contours, contours_of
from vision_gm.contours.frame import WORKING_DIAMETER
from vision_gm.contours.retina.denoising import denoised
from vision_gm.contours.retina.fundus import Fundus, crop_fundus
from vision_gm.contours.retina.vessels import trace_centrelines
from vision_gm.io.images.read import ImageLike, Preview, as_preview

_LEAST_DETAIL = 0.8  # pixels for each working pixel, that a reduced decoding must leave


def trace_vessels(image: ImageLike, *, name: str = "image") -> Contours:
    """Trace the centrelines of a retina's vessels, to a fraction of a pixel.

    Parameters
    ----------
    image : path or array
        A colour, red-free, angiogram or widefield image, or a vessel mask. A blank one gives no
        points.
    name : str
        What an error message calls an array.

    Examples
    --------
    >>> from skimage.data import retina
    >>> vessels = trace_vessels(retina())
    >>> vessels.shape, len(vessels.points) > 10_000
    ((1411, 1411), True)
    """
    return contours_of(trace_fundus(read_fundus(image, name)[0]))


def read_fundus(image: ImageLike, name: str = "image") -> tuple[Fundus, Preview]:
    """Decode no more pixels than the working scale needs. Those are returned too."""
    preview = as_preview(image, name, short_side=int(WORKING_DIAMETER))
    fundus = crop_fundus(preview.pixels)
    if preview.reduction > 1 and fundus.detail < _LEAST_DETAIL:
        preview = as_preview(image, name)
        fundus = crop_fundus(preview.pixels)
    origin = preview.reduction * fundus.origin + preview.offset
    step = preview.reduction * fundus.step
    placed = replace(
        fundus, origin=origin, step=step, shape=preview.shape, geometry=preview.geometry
    )
    return placed, preview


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
