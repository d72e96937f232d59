"""Rebuilding a saved transform from the fields of its file, each of which is checked."""

from typing import Any

from vision_gm.checks import as_choice, as_floats, as_number, as_points, as_positive, as_shape
from vision_gm.datatypes.images import PIXEL_UNITS, Geometry
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.saved.transforms import read_transform
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.spline import ThinPlateSpline


def load_transform(path: PathLike) -> ThinPlateSpline:
    """Read a spline written by `ThinPlateSpline.save` or by a command."""
    fields = read_transform(path)
    try:
        controls = as_points(fields["controls"], "controls", at_least=1)
        arrays = {"centre": (2,), "weights": controls.shape, "affine": (3, 2)}
        centre, weights, affine = (as_floats(fields[name], name) for name in arrays)
        if [centre.shape, weights.shape, affine.shape] != list(arrays.values()):
            raise InputError("its arrays do not fit together")
        return ThinPlateSpline(
            centre,
            as_positive(fields["scale"], "scale"),
            controls,
            weights,
            affine,
            as_shape(fields["fixed_shape"], "fixed_shape"),
            as_shape(fields["moving_shape"], "moving_shape"),
            _as_geometry(fields["fixed_file"], "fixed_file"),
            _as_geometry(fields["moving_file"], "moving_file"),
            None if fields["upright"] is None else bool(fields["upright"]),
            _as_radius_map(fields["uncertainty"]),
        )
    except InputError as error:
        raise InputError(f"{path} is a damaged transform: {error}") from error


def _as_geometry(value: Any, name: str) -> Geometry | None:
    if value is None:
        return None
    if not isinstance(value, dict) or value.get("orientation") not in range(1, 9):
        raise InputError(f"{name} must hold an orientation and the pixels' sizes, not {value!r}")
    sizes = ("x_spacing", "y_spacing", "pixel_width", "pixel_height")
    fields: dict[str, Any] = {"unit": as_choice(value.get("unit", ""), name, ("", *PIXEL_UNITS))}
    fields |= {
        key: None if value.get(key) is None else as_positive(value[key], name) for key in sizes
    }
    origin = {key: value.get(key, 0) for key in ("x_origin", "y_origin")}
    fields |= {key: None if x is None else as_number(x, name) for key, x in origin.items()}
    return Geometry(int(value["orientation"]), **fields)


def _as_radius_map(value: Any) -> RadiusMap | None:
    if value is None:
        return None
    parts = value if isinstance(value, dict) else {}
    low, high, radii = (
        as_floats(parts.get(key), "uncertainty") for key in ("low", "high", "radii")
    )
    corners_fit = low.shape == high.shape == (2,) and (low < high).all()
    if not corners_fit or radii.ndim != 2 or min(radii.shape) < 2 or radii.min() < 0:
        raise InputError("its uncertainty is no lattice of radii")
    return RadiusMap(low, high, radii)
