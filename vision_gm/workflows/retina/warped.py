"""A moving image in the fixed frame, in a file that loses nothing of it."""

from collections.abc import Callable
from pathlib import Path

from vision_gm.io.images.stored import Stored
from vision_gm.io.images.write import lossless_suffix, write_stored
from vision_gm.warping.resample import resample_stored
from vision_gm.warping.spline import ThinPlateSpline


def write_warped(
    place: Callable[[str], Path], stem: str, stored: Stored, transform: ThinPlateSpline
) -> str:
    """Write to `place(name)`, where the name is `stem` with a suffix that suits, and return it."""
    if stored.inverted and not stored.is_mask:  # A PNG cannot say that it is shown inverted.
        stored = Stored(stored.picture())
    size = transform.fixed_shape or stored.pixels.shape[:2]
    pages = [resample_stored(stored, transform.inverse, size, "linear", 0)]
    write_stored(place(name := stem + lossless_suffix(pages)), pages)
    return name
