"""What a stack's file says of its sizes, times and colours. None of it can name a patient."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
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
_TIFF_UNITS = {"in": 2, "cm": 3}  # the values of ResolutionUnit
_DISPLAY_MODES = ("composite", "color", "grayscale")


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
        if not self.pixel_size:
            return {}
        resolution = tuple(1 / size for size in self.pixel_size)
        return {"resolution": resolution, "resolutionunit": _TIFF_UNITS.get(self.unit, 1)}

    def imagej_fields(self) -> dict[str, Any]:
        unit = {"µm": "um", "in": "inch", "Å": "\\u00C5"}.get(self.unit, self.unit)
        time_unit = {"s": None, "µs": "us"}.get(self.time_unit, self.time_unit)
        fields = {"unit": unit, "spacing": self.depth_spacing, "finterval": self.interval}
        return _given(fields | {"tunit": time_unit}) | self.display

    def ome_fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        if self.unit in _MICROMETRES:
            sizes = *(self.pixel_size or (None, None)), self.depth_spacing
            for axis, size in _given(dict(zip("XYZ", sizes, strict=True))).items():
                fields |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": self.unit}
        if self.interval:
            fields |= {"TimeIncrement": self.interval, "TimeIncrementUnit": self.time_unit}
        return fields


def tiff_calibration(tiff: Any) -> Calibration:
    """From OME's XML, or else from the tags and ImageJ's description."""
    page = tiff.pages.first
    if tiff.is_ome and (stated := _ome_calibration(page.description)):
        return stated
    fields = (tiff.imagej_metadata if tiff.is_imagej else None) or {}
    by_tag = {code: unit for unit, code in _TIFF_UNITS.items()}
    unit = _unit(fields.get("unit"), (*_MICROMETRES, *_ANGLES))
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
    )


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


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}
