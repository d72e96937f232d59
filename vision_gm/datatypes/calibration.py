"""What a file says of its image's sizes, times, values and colours. None of it names a patient."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

_MICROMETRES = {
    "pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "in": 25_400.0,
}  # fmt: skip
_SECONDS = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_SPELLINGS = {
    "um": "µm", "μm": "µm", "\\u00b5m": "µm", "micron": "µm", "micrometer": "µm", "meter": "m",
    "micrometre": "µm", "nanometer": "nm", "millimeter": "mm", "inch": "in", "\\u00c5": "Å",
    "å": "Å", "sec": "s", "second": "s", "msec": "ms", "us": "µs", "usec": "µs", "minute": "min",
    "hr": "h", "hour": "h", "day": "d", "degree": "deg", "°": "deg",
}  # fmt: skip
_ANGLES = ("deg", "arcmin", "arcsec")
UNITS = (*_MICROMETRES, *_ANGLES)
_TIFF_UNITS = {"in": 2, "cm": 3}  # the values of ResolutionUnit
_DISPLAY_MODES = ("composite", "color", "grayscale")
_VALUE_UNIT = re.compile(r"Gray Value|[\w%/.\\-]{1,10}", re.I)  # too short and plain for a name
_POLYNOMIALS = range(4)  # ImageJ's numbers for the calibration functions of degree 1 to 4
_GDAL_NODATA = 42113  # the tag


@dataclass(frozen=True, eq=False)
class Calibration:
    """Units are from fixed lists, so that no free text of an input reaches an output."""

    pixel_size: tuple[float, float] | None = None  # along x and y
    depth_spacing: float | None = None
    unit: str = ""  # of those
    interval: float | None = None  # between frames
    time_unit: str = "s"
    display: dict[str, Any] = field(default_factory=dict)  # ImageJ's tables, ranges and mode
    colormap: np.ndarray | None = None  # TIFF's
    depth_unit: str = ""  # if it is not `unit`
    values: dict[str, Any] = field(default_factory=dict)  # ImageJ's function, coefficients and unit
    no_data: float | None = None  # the value of pixels that hold no measurement

    @property
    def has_pixel_size(self) -> bool:
        """Many programs write a resolution of 1 with no unit, which says nothing."""
        return bool(self.pixel_size and (self.unit or self.pixel_size != (1, 1)))

    @property
    def is_measured(self) -> bool:
        """Whether it calibrates values or lengths. A size in inches is only meant for printing."""
        return bool(
            self.values
            or self.no_data is not None
            or (self.pixel_size and self.unit not in ("", "in"))
        )

    @property
    def polynomial(self) -> np.polynomial.Polynomial | None:
        """The function from stored values to calibrated ones, if it is a polynomial."""
        if self.values.get("cf") not in _POLYNOMIALS:
            return None
        degree = self.values["cf"] + 1
        return np.polynomial.Polynomial([self.values.get(f"c{k}", 0) for k in range(degree + 1)])

    def with_pixel_size(self, size: tuple[float, float], unit: str) -> "Calibration":
        depth_unit = (self.depth_unit or self.unit) if self.depth_spacing else ""
        return replace(self, pixel_size=size, unit=unit, depth_unit=depth_unit)

    @property
    def seconds(self) -> float | None:
        """Between frames."""
        return self.interval and self.interval * _SECONDS[self.time_unit]

    def contradicts(self, other: "Calibration") -> bool:
        """Whether both state a pixel size, or an interval, and they differ."""
        pairs = zip(self._measures(), other._measures(), strict=True)
        return any(a and b and not math.isclose(a, b, rel_tol=0.01) for a, b in pairs)

    def _measures(self) -> list[float | None]:
        sizes = [size * _MICROMETRES.get(self.unit, 1) for size in self.pixel_size or (0, 0)]
        return [*sizes, self.seconds]

    def tiff_options(self) -> dict[str, Any]:
        """For `tifffile.imwrite`. ImageJ reads a unit that TIFF lacks from the description."""
        options: dict[str, Any] = {}
        if self.pixel_size:
            options["resolution"] = tuple(1 / size for size in self.pixel_size)
            options["resolutionunit"] = _TIFF_UNITS.get(self.unit, 1)
        if self.no_data is not None:
            options["extratags"] = [(_GDAL_NODATA, "s", 0, f"{self.no_data:.17g}", True)]
        return options

    def imagej_fields(self) -> dict[str, Any]:
        spelled = {"µm": "um", "in": "inch", "Å": "\\u00C5", "µs": "us", "s": ""}
        units = {"unit": self.unit, "tunit": self.time_unit}
        units["zunit"] = "" if self.depth_unit == self.unit else self.depth_unit
        fields = {name: spelled.get(unit, unit) for name, unit in units.items()}
        sizes = {"spacing": self.depth_spacing, "finterval": self.interval}
        return _given(fields | sizes) | self.values | self.display

    def ome_fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        sizes = *(self.pixel_size or (None, None)), self.depth_spacing
        units = self.unit, self.unit, self.depth_unit or self.unit
        for axis, size, unit in zip("XYZ", sizes, units, strict=True):
            if size and unit in _MICROMETRES:
                fields |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
        if self.interval:
            fields |= {"TimeIncrement": self.interval, "TimeIncrementUnit": self.time_unit}
        return fields


def tiff_calibration(tiff: Any) -> Calibration:
    """From OME's XML, or else from the tags and ImageJ's description."""
    page = tiff.pages.first
    no_data = None
    with suppress(TypeError, ValueError):
        no_data = float(page.tags.valueof(_GDAL_NODATA))
    if tiff.is_ome and (stated := _ome_calibration(page.description)):
        return replace(stated, no_data=no_data)
    fields = (tiff.imagej_metadata if tiff.is_imagej else None) or {}
    by_tag = {code: unit for unit, code in _TIFF_UNITS.items()}
    unit = _unit(fields.get("unit"), UNITS)
    sizes = [_pixel_size(page.tags.valueof(f"{axis}Resolution")) for axis in "XY"]
    time_unit = _unit(fields.get("tunit", "s"), _SECONDS)
    colormap = page.colormap if np.ndim(page.colormap) == 2 else None
    return Calibration(
        (sizes[0], sizes[1]) if sizes[0] and sizes[1] else None,
        positive(fields.get("spacing")),
        unit or by_tag.get(page.tags.valueof("ResolutionUnit"), ""),
        positive(fields.get("finterval")) if time_unit else None,
        time_unit or "s",
        _display(fields),
        colormap,
        _unit(fields.get("zunit"), _MICROMETRES),
        _value_calibration(fields),
        no_data,
    )


def micrometres(unit: str) -> float | None:
    """Return the length of a unit in any of its spellings, or None if it is no unit of length."""
    return _MICROMETRES.get(_unit(unit, _MICROMETRES))


def positive(value: Any) -> float | None:
    """The value as a size, or None if it is none."""
    try:
        size = float(value)
    except (TypeError, ValueError):
        return None
    return size if 0 < size < math.inf else None


def ome_times(description: str) -> dict[int, float]:
    """For each frame whose planes state it, the seconds from the first frame to its earliest."""
    times: dict[int, float] = {}
    pixels = _ome_pixels(description)
    for plane in () if pixels is None else pixels.iterfind("{*}Plane"):
        with suppress(KeyError, ValueError):
            unit, frame = _unit(plane.get("DeltaTUnit", "s"), _SECONDS), int(plane.attrib["TheT"])
            seconds = float(plane.attrib["DeltaT"]) * _SECONDS[unit]
            times[frame] = min(seconds, times.get(frame, math.inf))
    if 0 not in times or len(set(times.values())) < len(times):  # Some writers fill in zeros.
        return {}
    return {frame: seconds - times[0] for frame, seconds in times.items()}


def _ome_pixels(description: str) -> Any:
    from xml.etree import ElementTree

    try:
        return ElementTree.fromstring(description).find(".//{*}Pixels")
    except ElementTree.ParseError:
        return None


def _ome_calibration(description: str) -> Calibration | None:
    if (pixels := _ome_pixels(description)) is None:
        return None
    units = [_unit(pixels.get(f"PhysicalSize{a}Unit", "µm"), _MICROMETRES) for a in "XYZ"]
    sizes = [positive(pixels.get(f"PhysicalSize{axis}")) for axis in "XYZ"]
    x, y, z = (
        size * _MICROMETRES[unit] / _MICROMETRES[units[0]] if size and unit and units[0] else None
        for size, unit in zip(sizes, units, strict=True)
    )
    time_unit = _unit(pixels.get("TimeIncrementUnit", "s"), _SECONDS)
    interval = positive(pixels.get("TimeIncrement")) if time_unit else None
    if not (x or z or interval):
        return None
    unit = units[0] if x or z else ""
    return Calibration((x, y or x) if x else None, z, unit, interval, time_unit or "s")


def _unit(text: Any, known: Any) -> str:
    word = str(text).strip().lower()
    spellings = (_SPELLINGS.get(each, each) for each in (word, word.removesuffix("s")))
    return next((each for each in spellings if each in known), "")


def _pixel_size(resolution: Any) -> float | None:
    is_ratio = isinstance(resolution, tuple) and len(resolution) == 2 and positive(resolution[0])
    return positive(resolution[1] / resolution[0]) if is_ratio else None


def _display(fields: dict[str, Any]) -> dict[str, Any]:
    kept = {name: fields[name] for name in ("min", "max") if isinstance(fields.get(name), Real)}
    kept |= {name: fields[name] for name in ("LUTs", "Ranges") if name in fields}
    return kept | ({"mode": fields["mode"]} if fields.get("mode") in _DISPLAY_MODES else {})


def _value_calibration(fields: dict[str, Any]) -> dict[str, Any]:
    names = ("cf", "zeroclip", *(f"c{k}" for k in range(5))) if "cf" in fields else ()
    kept = {name: fields[name] for name in names if isinstance(fields.get(name), Real)}
    unit = str(fields.get("vunit", ""))
    return kept | ({"vunit": unit} if _VALUE_UNIT.fullmatch(unit) and unit.isascii() else {})


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}
