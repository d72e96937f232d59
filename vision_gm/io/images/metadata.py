"""Converting between a file's metadata and an `ImageCalibration`.

A TIFF states its calibration in tags, in ImageJ's description or in OME's XML. `tiff_reader` parses
these here, and `tiff_writer` gets the fields to write. Only numbers, known units and known keywords
are taken from a file, so that no free text, such as a patient's name, can reach an output.
"""

import math
import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from vision_gm.datatypes.images import (
    MICROMETRES_PER_UNIT,
    PIXEL_UNITS,
    SECONDS_PER_UNIT,
    ImageCalibration,
)

# The standard symbol for each other spelling of a unit that files use.
_UNIT_SYMBOLS = {
    "um": "µm", "μm": "µm", "\\u00b5m": "µm", "micron": "µm", "micrometer": "µm", "meter": "m",
    "micrometre": "µm", "nanometer": "nm", "millimeter": "mm", "inch": "in", "\\u00c5": "Å",
    "å": "Å", "sec": "s", "second": "s", "msec": "ms", "us": "µs", "usec": "µs", "minute": "min",
    "hr": "h", "hour": "h", "day": "d", "degree": "deg", "°": "deg",
}  # fmt: skip
# How units are written for ImageJ. Seconds are its default, and so are left out.
_IMAGEJ_SPELLINGS = {"µm": "um", "in": "inch", "Å": "\\u00C5", "µs": "us", "s": ""}
_IMAGEJ_DISPLAY_MODES = ("composite", "color", "grayscale")
# The unit of the pixels' values is kept only if it is too short and plain to be a person's name.
_VALUE_UNIT = re.compile(r"Gray Value|[\w%/.\\-]{1,10}", re.I)
_RESOLUTION_UNIT_CODES = {"in": 2, "cm": 3}  # the values of TIFF's tag ResolutionUnit
_NO_RESOLUTION_UNIT = 1
_GDAL_NODATA_TAG = 42113


def micrometres_per_unit(unit: str) -> float | None:
    """Return the length in µm of a unit in any usual spelling, or None if it is not a length."""
    return MICROMETRES_PER_UNIT.get(_unit_symbol(unit, MICROMETRES_PER_UNIT))


def positive_or_none(value: Any) -> float | None:
    """Return a metadata value as a float, or None unless it is a positive, finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _unit_symbol(text: Any, known: Container[str]) -> str:
    """Return the standard symbol of a unit, as "µm" for "microns", or "" if it is not `known`."""
    word = str(text).strip().lower()
    for spelling in (word, word.removesuffix("s")):
        symbol = _UNIT_SYMBOLS.get(spelling, spelling)
        if symbol in known:
            return symbol
    return ""


def read_tiff_calibration(tiff: Any) -> ImageCalibration:
    """Return the calibration of an open `tifffile.TiffFile`.

    It comes from OME's XML if that states any, and otherwise from the tags and ImageJ's fields. A
    calibration holds the voxel size, the frame interval and the value for missing data. Unless it
    is OME's, it also holds any display settings, colour map and scale of the values.
    """
    page = tiff.pages.first
    no_data = None
    with suppress(TypeError, ValueError):
        no_data = float(page.tags.valueof(_GDAL_NODATA_TAG))
    ome_calibration = _ome_calibration(page.description) if tiff.is_ome else None
    if ome_calibration:
        return replace(ome_calibration, no_data=no_data)
    imagej = (tiff.imagej_metadata or {}) if tiff.is_imagej else {}
    width = _size_from_resolution(page.tags.valueof("XResolution"))
    height = _size_from_resolution(page.tags.valueof("YResolution"))
    units_by_code = {code: unit for unit, code in _RESOLUTION_UNIT_CODES.items()}
    imagej_unit = _unit_symbol(imagej.get("unit"), PIXEL_UNITS)
    time_unit = _unit_symbol(imagej.get("tunit", "s"), SECONDS_PER_UNIT)
    return ImageCalibration(
        pixel_size=(width, height) if width and height else None,
        depth_spacing=positive_or_none(imagej.get("spacing")),
        unit=imagej_unit or units_by_code.get(page.tags.valueof("ResolutionUnit"), ""),
        interval=positive_or_none(imagej.get("finterval")) if time_unit else None,
        time_unit=time_unit or "s",
        display=_display_settings(imagej),
        colormap=page.colormap if np.ndim(page.colormap) == 2 else None,
        depth_unit=_unit_symbol(imagej.get("zunit"), MICROMETRES_PER_UNIT),
        values=_value_calibration(imagej),
        no_data=no_data,
    )


def _size_from_resolution(resolution: Any) -> float | None:
    """Return the pixel size for a TIFF resolution tag of (pixels, length), or None if invalid."""
    if not (isinstance(resolution, tuple) and len(resolution) == 2):
        return None
    pixels, length = resolution
    return positive_or_none(length / pixels) if positive_or_none(pixels) else None


def _display_settings(imagej: dict[str, Any]) -> dict[str, Any]:
    """Pick the display ranges, lookup tables and display mode out of ImageJ's metadata."""
    settings = {key: imagej[key] for key in ("min", "max") if isinstance(imagej.get(key), Real)}
    settings |= {key: imagej[key] for key in ("LUTs", "Ranges") if key in imagej}
    if imagej.get("mode") in _IMAGEJ_DISPLAY_MODES:
        settings["mode"] = imagej["mode"]
    return settings


def _value_calibration(imagej: dict[str, Any]) -> dict[str, Any]:
    """Pick the function that calibrates pixel values, and their unit, out of ImageJ's metadata.

    The unit is dropped unless it is short and plain, since other text could be a patient's name.
    """
    fields = {}
    if "cf" in imagej:
        keys = ("cf", "zeroclip", "c0", "c1", "c2", "c3", "c4")
        fields = {key: imagej[key] for key in keys if isinstance(imagej.get(key), Real)}
    unit = str(imagej.get("vunit", ""))
    if _VALUE_UNIT.fullmatch(unit) and unit.isascii():
        fields["vunit"] = unit
    return fields


def read_ome_times(tiff: Any) -> dict[int, float]:
    """Return the times in an open OME-TIFF, as seconds after the first frame, by frame number.

    A frame's time is that of its earliest plane. The result is empty for any other TIFF, and if the
    first frame has no time or two frames have the same time.
    """
    pixels = _ome_pixels_element(tiff.pages.first.description) if tiff.is_ome else None
    if pixels is None:
        return {}
    times: dict[int, float] = {}
    for plane in pixels.iterfind("{*}Plane"):
        with suppress(KeyError, ValueError):
            unit = _unit_symbol(plane.get("DeltaTUnit", "s"), SECONDS_PER_UNIT)
            frame = int(plane.attrib["TheT"])
            seconds = float(plane.attrib["DeltaT"]) * SECONDS_PER_UNIT[unit]
            times[frame] = min(seconds, times.get(frame, math.inf))
    if 0 not in times or len(set(times.values())) < len(times):  # Some writers fill in zeros.
        return {}
    return {frame: seconds - times[0] for frame, seconds in times.items()}


def _ome_pixels_element(description: str) -> Any:
    """Return the first ``Pixels`` element of OME's XML, or None if it is missing or unreadable."""
    from xml.etree import ElementTree

    try:
        return ElementTree.fromstring(description).find(".//{*}Pixels")
    except ElementTree.ParseError:
        return None


def _ome_calibration(description: str) -> ImageCalibration | None:
    """Return the pixel size, depth spacing and frame interval in OME's XML, or None without any.

    All sizes are converted to the unit of the pixel width. Without a height, pixels count as
    square.
    """
    pixels = _ome_pixels_element(description)
    if pixels is None:
        return None
    unit = _unit_symbol(pixels.get("PhysicalSizeXUnit", "µm"), MICROMETRES_PER_UNIT)
    width, height, depth = (_ome_size(pixels, axis, unit) for axis in "XYZ")
    time_unit = _unit_symbol(pixels.get("TimeIncrementUnit", "s"), SECONDS_PER_UNIT)
    interval = positive_or_none(pixels.get("TimeIncrement")) if time_unit else None
    if not (width or depth or interval):
        return None
    return ImageCalibration(
        pixel_size=(width, height or width) if width else None,
        depth_spacing=depth,
        unit=unit if width or depth else "",
        interval=interval,
        time_unit=time_unit or "s",
    )


def _ome_size(pixels: Any, axis: str, unit: str) -> float | None:
    """Return the voxel size along "X", "Y" or "Z" in OME's ``Pixels`` element, in `unit`.

    Return None if the size is missing, or either unit is not known.
    """
    size = positive_or_none(pixels.get(f"PhysicalSize{axis}"))
    stated_unit = _unit_symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm"), MICROMETRES_PER_UNIT)
    if not (size and stated_unit and unit):
        return None
    return size * MICROMETRES_PER_UNIT[stated_unit] / MICROMETRES_PER_UNIT[unit]


def tiff_tag_options(calibration: ImageCalibration) -> dict[str, Any]:
    """Return the options of `tifffile.imwrite` that store the pixel size and the no-data value.

    TIFF's tags know only inches and centimetres. Other units go into the file's description.
    """
    options: dict[str, Any] = {}
    if calibration.pixel_size:
        unit_code = _RESOLUTION_UNIT_CODES.get(calibration.unit, _NO_RESOLUTION_UNIT)
        options["resolution"] = tuple(1 / size for size in calibration.pixel_size)
        options["resolutionunit"] = unit_code
    if calibration.no_data is not None:
        # tifffile takes a tag as (code, type, count, value, whether only the first page gets it).
        options["extratags"] = [(_GDAL_NODATA_TAG, "s", 0, f"{calibration.no_data:.17g}", True)]
    return options


def imagej_fields(calibration: ImageCalibration) -> dict[str, Any]:
    """Return the calibration as the fields of ImageJ's description, omitting unknown values."""
    units = {"unit": calibration.unit, "tunit": calibration.time_unit}
    if calibration.depth_unit != calibration.unit:
        units["zunit"] = calibration.depth_unit
    fields: dict[str, Any] = {key: _IMAGEJ_SPELLINGS.get(unit, unit) for key, unit in units.items()}
    fields |= {"spacing": calibration.depth_spacing, "finterval": calibration.interval}
    known = {key: value for key, value in fields.items() if value}
    return known | calibration.values | calibration.display


def ome_fields(calibration: ImageCalibration) -> dict[str, Any]:
    """Return the voxel size and the frame interval as attributes of OME's ``Pixels`` element.

    A size is left out unless its unit is a known length.
    """
    width, height = calibration.pixel_size or (None, None)
    fields: dict[str, Any] = {}
    for axis, size, unit in (
        ("X", width, calibration.unit),
        ("Y", height, calibration.unit),
        ("Z", calibration.depth_spacing, calibration.depth_unit or calibration.unit),
    ):
        if size and unit in MICROMETRES_PER_UNIT:
            fields[f"PhysicalSize{axis}"] = size
            fields[f"PhysicalSize{axis}Unit"] = unit
    if calibration.interval:
        fields["TimeIncrement"] = calibration.interval
        fields["TimeIncrementUnit"] = calibration.time_unit
    return fields
