"""Finds the area of one baseline pixel in mm², from whichever of an eye's visits states its scale.

The registration carries a pixel size from any visit to the baseline, so one is enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.images import FileGeometry
from vision_gm.io.images.metadata import micrometres_per_unit
from vision_gm.warping.spline import ThinPlateSpline

_LARGEST_DISAGREEMENT = 0.1  # between two stated scales, as a fraction of a length
_NOTED_DISAGREEMENT = 0.02
_PRINTING_DPI = np.array([72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200])
_LEAST_TABLE_WIDTH = 0.1  # mm; a table's size that gives a narrower image was typed in mm
_FIELD_WIDTHS = 0.3, 50  # mm; a file's pixel size that gives a field outside this is not an eye's


class StatedScale(NamedTuple):
    """What one visit's pixel size implies for the baseline."""

    visit: str
    mm2_per_px: float  # the area of a pixel of the baseline
    is_from_table: bool
    is_plausible: bool = True


class Scale(NamedTuple):
    """The area of a baseline pixel, or None. `problem` says why stated sizes could not be used."""

    mm2_per_px: float | None
    problem: str = ""
    note: str = ""


def stated_scale(
    visit: str, um_per_px: float | None, transform: ThinPlateSpline, overlap: np.ndarray
) -> StatedScale | None:
    """Return the baseline's scale by one visit's pixel size, or None if the visit states none.

    The size is the table's `um_per_px`, or else that in the image's file. `overlap` has points of
    the visit's image that the baseline shows too, over which the two magnifications are compared. A
    size that makes the image far too narrow for a retina is marked as not plausible.
    """
    assert transform.moving_shape is not None
    own_area = (
        um_per_px**2 if um_per_px else _file_area(transform.moving_file, transform.moving_shape)
    )
    if own_area is None:
        return None
    magnification = float(np.median(np.abs(np.linalg.det(transform.jacobian(overlap)))))
    is_plausible = own_area**0.5 * transform.moving_shape[1] / 1000 >= _LEAST_TABLE_WIDTH
    return StatedScale(visit, own_area / magnification / 1e6, bool(um_per_px), is_plausible)


def _file_area(file: FileGeometry | None, shape: tuple[int, int]) -> float | None:
    """Return a pixel's area in µm² as its file states it, or None if that is no size on a retina.

    Most files state a resolution that is only meant for printing. So sizes in inches, common
    printing resolutions, and sizes that make the image too narrow or too wide for an eye are all
    ignored.
    """
    if (
        not (file and file.pixel_size and (unit := micrometres_per_unit(file.unit)))
        or file.unit == "in"
    ):
        return None
    width, height = np.multiply(file.pixel_size, unit)
    is_for_printing = (
        file.unit in ("cm", "m") and np.isclose(25_400 / width, _PRINTING_DPI, 0.015).any()
    )
    if is_for_printing or not _FIELD_WIDTHS[0] <= width * shape[1] / 1000 <= _FIELD_WIDTHS[1]:
        return None
    return float(width * height)


def choose_scale(stated: Sequence[StatedScale]) -> Scale:
    """Return the first of the scales that an eye's visits state, unless they are in doubt.

    If the table states any, those of the files are ignored. If a scale is not plausible or is far
    from the first, the result has no area, and its `problem` says why. A smaller disagreement only
    gives a `note`.
    """
    stated = [scale for scale in stated if scale.is_from_table] or stated
    if not stated:
        return Scale(None)
    for scale in stated:
        if not scale.is_plausible:
            return Scale(
                None,
                f"the pixel size of {scale.visit} makes its image under {_LEAST_TABLE_WIDTH} mm "
                "wide; um_per_px must be in micrometres",
            )
    first = stated[0]
    differences = [
        np.exp(abs(np.log(other.mm2_per_px / first.mm2_per_px)) / 2) - 1 for other in stated
    ]
    worst = stated[int(np.argmax(differences))]
    finding = (
        f"by the registration, the pixel sizes of {first.visit} and {worst.visit} disagree by "
        f"{max(differences):.0%}"
    )
    if max(differences) > _LARGEST_DISAGREEMENT:
        return Scale(None, f"{finding}; give um_per_px only for the visit whose scale is right")
    is_noted = max(differences) > _NOTED_DISAGREEMENT
    return Scale(first.mm2_per_px, note=f"{finding}, and the first is used" if is_noted else "")
