"""`load_transform`: rebuilding a `ThinPlateSpline` from a saved file, with every field checked.

`read_transform` parses the JSON of any version. This module trusts none of the values in it.
"""

from typing import Any

from vision_gm.checks import as_choice, as_floats, as_number, as_points, as_positive, as_shape
from vision_gm.datatypes.images import PIXEL_UNITS, FileGeometry
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.saved.transforms import read_transform
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline

_EXIF_ORIENTATIONS = range(1, 9)


def load_transform(path: PathLike) -> ThinPlateSpline:
    """Read a transform that was written by `ThinPlateSpline.save` or by a command.

    Raises `InputError` if the file is damaged, or is not a transform.
    """
    fields = read_transform(path)
    try:
        controls = as_points(fields["controls"], "controls", at_least=1)
        centre = as_floats(fields["centre"], "centre")
        weights = as_floats(fields["weights"], "weights")
        affine = as_floats(fields["affine"], "affine")
        if centre.shape != (2,) or weights.shape != controls.shape or affine.shape != (3, 2):
            raise InputError("the shapes of its arrays do not fit together")
        return ThinPlateSpline(
            centre=centre,
            scale=as_positive(fields["scale"], "scale"),
            controls=controls,
            weights=weights,
            affine=affine,
            fixed_shape=as_shape(fields["fixed_shape"], "fixed_shape"),
            moving_shape=as_shape(fields["moving_shape"], "moving_shape"),
            fixed_file=_as_geometry(fields["fixed_file"], "fixed_file"),
            moving_file=_as_geometry(fields["moving_file"], "moving_file"),
            upright=None if fields["upright"] is None else bool(fields["upright"]),
            radius_map=_as_radius_map(fields["uncertainty"]),
        )
    except InputError as error:
        raise InputError(f"{path} is a damaged transform: {error}") from error


def _as_geometry(value: Any, name: str) -> FileGeometry | None:
    """Check the saved orientation, pixel sizes and origin of an image file, and return them.

    `value` is the JSON under the key `name`. None, for an unknown file, stays None.
    """
    if value is None:
        return None
    if not isinstance(value, dict) or value.get("orientation") not in _EXIF_ORIENTATIONS:
        raise InputError(f"{name} must hold an orientation and the pixels' sizes, not {value!r}")
    fields: dict[str, Any] = {"unit": as_choice(value.get("unit", ""), name, ("", *PIXEL_UNITS))}
    for key in ("x_spacing", "y_spacing", "pixel_width", "pixel_height"):
        size = value.get(key)
        fields[key] = None if size is None else as_positive(size, name)
    for key in ("x_origin", "y_origin"):
        origin = value.get(key, 0)
        fields[key] = None if origin is None else as_number(origin, name)
    return FileGeometry(int(value["orientation"]), **fields)


def _as_radius_map(value: Any) -> RadiusMap | None:
    """Check a transform file's lattice of uncertainty radii, and return it. None stays None."""
    if value is None:
        return None
    parts = value if isinstance(value, dict) else {}
    low = as_floats(parts.get("low"), "uncertainty")
    high = as_floats(parts.get("high"), "uncertainty")
    radii = as_floats(parts.get("radii"), "uncertainty")
    corners_fit = low.shape == high.shape == (2,) and (low < high).all()
    if not corners_fit or radii.ndim != 2 or min(radii.shape) < 2 or radii.min() < 0:
        raise InputError("its uncertainty is not a lattice of radii")
    return RadiusMap(low, high, radii)
