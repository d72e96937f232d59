"""Warping a table: every point, box and circle of each row, in the units that the table has."""

from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from pathlib import Path, PurePosixPath

import numpy as np

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.file_names import file_numbers, words_in_path
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.images.metadata import micrometres_per_unit
from vision_gm.io.retina.coordinates import Figure
from vision_gm.io.retina.points import (
    PointTable,
    frame_numbers,
    has_frames,
    read_points,
    write_points,
)
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.motion import Motion, Outcome, WarpOptions
from vision_gm.warping.warp import Moved, Side, Warp

_IMAGE_COLUMNS = "image", "file", "filename"
_CORNER = 0.05  # of the image's width, within which fractional coordinates are hardly pixels


def warp_table(motion: Motion, file: Path, place: Callable[[], Path], how: WarpOptions) -> Outcome:
    if how.interpolation != "auto" or how.fill is not None:
        notify(f"{file} holds points, for which --interpolation and --fill are not used")
    usual = motion.usual
    table = read_points(file, usual.source.role, usual.source.shape, how.encoding)
    count = len(table.values)
    frames = np.zeros(count, int)
    if motion.series:
        frames = _images_of_rows(table, motion.series, how.first_frame)
    warps = {frame: motion.of_frame(frame) for frame in np.unique(frames[frames >= 0]).tolist()}
    values, radii, lost = table.values.copy(), np.full(count, np.nan), np.zeros(count, bool)
    for figure in table.figures:
        unit = figure.unit or how.units or _unstated_unit(table, figure, usual.source)
        # A fraction of the width counts from the image's edge, and pixels from the first's centre.
        shift = 0.5 if unit in ("fraction", "percent") else 0.0
        before, after = (
            _pixels_in(unit, side, table, figure) for side in (usual.source, usual.target)
        )
        rim = figure.rim(table.values[:, figure.columns]) * before - shift
        moved = _moved(rim, frames, warps)
        found = figure.around((moved.points + shift) / after)
        values[:, figure.columns] = np.where(moved.reliable[:, None], found, np.nan)
        radii, lost = np.fmax(radii, moved.radii), lost | ~moved.reliable
        if (shape := usual.source.shape) and (outside := _outside(rim[:, 0], shape).sum()):
            notify(f"{file}: {outside} points lie outside the {usual.source.role} image")
    if usual.target.shape:
        values[:, table.image_size] = usual.target.shape[::-1][: len(table.image_size)]
    radii = np.hypot(radii, table.earlier_radii * usual.stretch.mean())
    write_points(place(), table, values, radii if usual.has_radii else None)
    lines = [table.table.rows[k].line for k in np.flatnonzero(lost)]
    why = "the warp is not reliable there" + (
        ", or their frames were left out" * bool(motion.series)
    )
    shortfall = (
        f"{len(lines)} of {count} rows have a point left empty, since {why}: line {listing(lines)}"
    )
    kinds = dict.fromkeys(figure.kind for figure in table.figures)
    return Outcome(" and ".join(kinds), shortfall if lines else "")


def names_its_images(file: Path, motion: Motion, how: WarpOptions) -> bool:
    """Whether the table's rows name their images, which overrules its own name."""
    assert motion.series is not None
    table = read_points(file, motion.usual.source.role, None, how.encoding).table
    column = table.column(*_IMAGE_COLUMNS)
    cells = set() if column is None else {row.cell(column) for row in table.rows} - {""}
    with suppress(InputError):
        return bool([_owner(cell, motion.series) for cell in cells])
    return len(cells) > 1  # One other name may be that of a copy or a mask.


def _images_of_rows(table: PointTable, series: SavedSeries, first: int | None) -> np.ndarray:
    """Return for each row the index of its image or frame, and -1 for a row without a point."""
    if series.is_recording:
        return frame_numbers(table, len(series.transforms), first)
    if (column := table.table.column(*_IMAGE_COLUMNS)) is not None:
        given = np.isfinite(table.values).any(axis=1)
        cells = [row.cell(column) for row in compress(table.table.rows, given)]
        owners = {cell: _owner(cell, series) for cell in set(cells)}
        images = np.full(len(given), -1)
        images[given] = [owners[cell] for cell in cells]
        return images
    if file_numbers(series.names) and has_frames(table):
        return frame_numbers(table, len(series.transforms), first)
    raise InputError(
        f"{table.table.path} does not say which image of the series its points lie in; name it "
        f"after one ({listing(list(map(str, series.names)), 6)}), or give it a column called image"
    )


def _owner(cell: str, series: SavedSeries) -> int:
    """A cell may give the image's name with its suffix or without, and with its folders."""
    name = PurePosixPath(cell.replace("\\", "/") + ("" if has_image_name(cell) else ".png"))
    words = words_in_path(PurePosixPath(*name.parts[-len(series.names[0].parts) :]))
    owners = [k for k, image in enumerate(series.names) if words_in_path(image) == words]
    if len(owners) > 1:
        owners = [k for k in owners if series.names[k].name == name.name]
    if len(owners) != 1:
        raise InputError(
            f"a row names {cell!r}, which is not one of the series' images "
            f"({listing(list(map(str, series.names)), 6)})"
        )
    return owners[0]


def _moved(rim: np.ndarray, frames: np.ndarray, warps: dict[int, Warp | None]) -> Moved:
    """Map (rows, points, 2) by each row's frame. A row's radius is that of its least sure point."""
    has_point = np.isfinite(rim).all(axis=(1, 2))
    moved = Moved(np.full(rim.shape, np.nan), np.full(len(rim), np.nan), ~has_point)
    for frame, warp in warps.items():
        if warp and (rows := has_point & (frames == frame)).any():
            points, radii, reliable = warp.points(rim[rows].reshape(-1, 2))
            moved.points[rows] = points.reshape(-1, *rim.shape[1:])
            moved.radii[rows] = radii.reshape(-1, rim.shape[1]).max(axis=1)
            moved.reliable[rows] = reliable.reshape(-1, rim.shape[1]).all(axis=1)
    return moved


def _outside(points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.any((points < -1) | (points > shape[::-1]), axis=1)


def _unstated_unit(table: PointTable, figure: Figure, side: Side) -> str:
    """Return "px", unless the values or the file's origin put that in doubt."""
    points = table.values[:, figure.columns[:2]]
    points = points[np.isfinite(points).all(axis=1)]
    corner = max(_CORNER * side.shape[1], 1) if side.shape else 1
    own_unit = side.file.unit if side.file and side.file.pixel_size else ""
    if (points % 1).any() and np.abs(points).max() <= corner:
        doubt = f"are all within {np.abs(points).max():g} of 0"
    elif side.shape and 2 * _outside(points, side.shape).sum() > max(len(points), 2):
        doubt = f"mostly lie outside the {side.role} image"
    elif table.program in ("Fiji", "TrackMate") and own_unit:
        doubt = (
            f"seem to come from {table.program}, which measures the {side.role} image in {own_unit}"
        )
    else:
        return "px"
    raise InputError(
        f"{table.table.path}: the coordinates in {table.titles(figure)} {doubt}, so they may not "
        "be in pixels; say what they are with --units px, fraction, percent, um or mm"
    )


def _pixels_in(unit: str, side: Side, table: PointTable, figure: Figure) -> np.ndarray:
    """Return how many pixels of this image make one unit, along x and y."""
    if unit == "px":
        return np.ones(2)
    if unit in ("fraction", "percent") and side.shape:
        return np.array(side.shape[::-1]) / (100 if unit == "percent" else 1)
    file, length = side.file, micrometres_per_unit(unit)
    if (
        length
        and file
        and file.pixel_size
        and file.unit != "in"
        and (own := micrometres_per_unit(file.unit))
    ):
        return length / own / np.array(file.pixel_size)
    raise InputError(
        f"{table.table.path}: {table.titles(figure)} are in the unit {unit}, and the transform "
        f"does not know the {'pixel size' if length else 'size'} of the {side.role} image; give "
        "the coordinates in pixels"
    )
