"""Warping a table: every point, box and circle of each row, in the units that the table has.

`read_points` finds the groups of a table's columns that make a point, a box or a circle. Here each
group is converted to pixels, warped by its row's frame, and converted back.
"""

from collections.abc import Callable
from itertools import compress
from pathlib import Path, PurePosixPath

import numpy as np

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.file_names import file_numbers, words_in_path
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.images.metadata import micrometres_per_unit
from vision_gm.io.retina.coordinate_columns import CoordinateGroup
from vision_gm.io.retina.point_table_writer import write_points
from vision_gm.io.retina.point_tables import PointTable, frame_numbers, has_frames, read_points
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.frame_warps import FrameWarps, WarpOptions, WarpOutcome
from vision_gm.warping.warp import ImageGrid, MappedPoints, Warp

_IMAGE_COLUMNS = "image", "file", "filename"
# Coordinates with decimals that all lie within this fraction of the image's width from the origin
# are probably not in pixels.
_NEAR_ORIGIN = 0.05


def warp_table(
    warps: FrameWarps, file: Path, output_path: Callable[[], Path], options: WarpOptions
) -> WarpOutcome:
    """Warp the coordinates in a table, and write it to `output_path()` with its other columns.

    With a series, each row is warped by the transform of its own image or frame. Coordinates keep
    their units, and are left empty where the warp is not reliable. Columns that state the image's
    size get the target's size. If the transform knows its uncertainty, each row gets that too,
    combined with any that the row had. Return the kinds of shape found, and which rows were
    emptied.
    """
    if options.interpolation != "auto" or options.fill is not None:
        notify(f"{file} holds points, for which --interpolation and --fill are not used")
    source, target = warps.first.source, warps.first.target
    table = read_points(file, source.role, source.shape, options.encoding)
    count = len(table.values)
    if warps.series:
        frames = _frames_of_rows(table, warps.series, options.first_frame)
    else:
        frames = np.zeros(count, int)
    by_frame = {frame: warps.for_frame(frame) for frame in np.unique(frames[frames >= 0]).tolist()}

    values = table.values.copy()
    radii = np.full(count, np.nan)
    is_lost = np.zeros(count, bool)
    for group in table.groups:
        unit = group.unit or options.units or _assume_pixels(table, group, source)
        # A fraction counts from the image's edge, and pixels count from the first pixel's centre.
        shift = 0.5 if unit in ("fraction", "percent") else 0.0
        source_scale = _pixels_per_unit(unit, source, table, group)
        target_scale = _pixels_per_unit(unit, target, table, group)
        points = group.outline(table.values[:, group.columns]) * source_scale - shift
        mapped = _map_rows(points, frames, by_frame)
        warped = group.values_from_outline((mapped.points + shift) / target_scale)
        values[:, group.columns] = np.where(mapped.reliable[:, None], warped, np.nan)
        radii = np.fmax(radii, mapped.radii)
        is_lost |= ~mapped.reliable
        outside = _count_outside(points[:, 0], source.shape) if source.shape else 0
        if outside:
            notify(f"{file}: {outside} points lie outside the {source.role} image")

    if target.shape and table.image_size_columns:
        values[:, table.image_size_columns] = target.shape[::-1]
    radii = np.hypot(radii, table.earlier_uncertainty * warps.first.magnification.mean())
    write_points(output_path(), table, values, radii if warps.first.has_radii else None)
    return _table_outcome(table, is_lost, is_series=warps.series is not None)


def _table_outcome(table: PointTable, is_lost: np.ndarray, *, is_series: bool) -> WarpOutcome:
    """Describe a warped table: its kinds of shape, and the rows that `is_lost` marks as emptied.

    The result names the lines of those rows, and the reason. With `is_series`, the reason adds that
    their frames may have been left out of the series.
    """
    kind = " and ".join(dict.fromkeys(group.kind for group in table.groups))
    lines = [table.table.rows[k].line for k in np.flatnonzero(is_lost)]
    if not lines:
        return WarpOutcome(kind)
    reason = "the warp is not reliable there"
    if is_series:
        reason += ", or their frames were left out"
    return WarpOutcome(
        kind,
        f"{len(lines)} of {len(is_lost)} rows have a point left empty, since {reason}: "
        f"line {listing(lines)}",
    )


def rows_name_their_images(file: Path, warps: FrameWarps, options: WarpOptions) -> bool:
    """Return whether a table has a column that says which image of the series each row lies in.

    Such a column overrules the name of the table's file. It does not count if it is blank, or holds
    just one name that the series does not know.
    """
    assert warps.series is not None
    table = read_points(file, warps.first.source.role, None, options.encoding).table
    column = table.column(*_IMAGE_COLUMNS)
    if column is None:
        return False
    names = {row.cell(column) for row in table.rows} - {""}
    try:
        for name in names:
            _image_index(name, warps.series)
    except InputError:
        return len(names) > 1  # A single unknown name may be that of a copy or a mask.
    return bool(names)


def _frames_of_rows(table: PointTable, series: SavedSeries, first_frame: int | None) -> np.ndarray:
    """Return for each row the index of its image or frame, and -1 for a row without a point.

    A recording goes by the table's column of frame numbers. Photographs go by its column of image
    names or, failing that, by frame numbers if their names are numbered. Otherwise `InputError` is
    raised. `first_frame` is the number that the table gives to the first frame, if the user has
    said.
    """
    if series.is_recording:
        return frame_numbers(table, len(series.transforms), first_frame)
    column = table.table.column(*_IMAGE_COLUMNS)
    if column is not None:
        has_point = np.isfinite(table.values).any(axis=1)
        names = [row.cell(column) for row in compress(table.table.rows, has_point)]
        indices = {name: _image_index(name, series) for name in set(names)}
        frames = np.full(len(has_point), -1)
        frames[has_point] = [indices[name] for name in names]
        return frames
    if file_numbers(series.names) and has_frames(table):
        return frame_numbers(table, len(series.transforms), first_frame)
    raise InputError(
        f"{table.table.path} does not say which image of the series its points lie in; name it "
        f"after one ({listing(list(map(str, series.names)), 6)}), or give it a column called image"
    )


def _image_index(cell: str, series: SavedSeries) -> int:
    """Return the index of the series' image that a table's cell names, or raise `InputError`.

    The cell may omit the suffix, and any folders that are not needed to tell the images apart.
    Case, punctuation and leading zeros matter only if several images would otherwise match.
    """
    text = cell.replace("\\", "/")
    if not has_image_name(cell):
        text += ".png"  # Otherwise a dot in the name would be taken to begin a suffix.
    name = PurePosixPath(text)
    depth = len(series.names[0].parts)
    words = words_in_path(PurePosixPath(*name.parts[-depth:]))
    candidates = [k for k, image in enumerate(series.names) if words_in_path(image) == words]
    if len(candidates) > 1:
        candidates = [k for k in candidates if series.names[k].name == name.name]
    if len(candidates) != 1:
        raise InputError(
            f"a row names {cell!r}, which is not one of the series' images "
            f"({listing(list(map(str, series.names)), 6)})"
        )
    return candidates[0]


def _map_rows(
    points: np.ndarray, frames: np.ndarray, warps: dict[int, Warp | None]
) -> MappedPoints:
    """Map an array of (rows, points, 2), each row by the warp of its frame.

    Return the mapped points, and for each row the largest radius of uncertainty of its points and
    whether it is reliable. A row is reliable if all its points are, or if it is empty. A row whose
    frame has no warp gives NaN.
    """
    row_count, points_per_row, _ = points.shape
    has_point = np.isfinite(points).all(axis=(1, 2))
    targets = np.full(points.shape, np.nan)
    radii = np.full(row_count, np.nan)
    reliable = ~has_point
    for frame, warp in warps.items():
        rows = has_point & (frames == frame)
        if warp and rows.any():
            mapped = warp.map_points(points[rows].reshape(-1, 2))
            targets[rows] = mapped.points.reshape(-1, points_per_row, 2)
            radii[rows] = mapped.radii.reshape(-1, points_per_row).max(axis=1)
            reliable[rows] = mapped.reliable.reshape(-1, points_per_row).all(axis=1)
    return MappedPoints(targets, radii, reliable)


def _count_outside(points: np.ndarray, shape: tuple[int, int]) -> int:
    """Count the (n, 2) points that lie over half a pixel outside an image of (height, width)."""
    return int(np.any((points < -1) | (points > shape[::-1]), axis=1).sum())


def _assume_pixels(table: PointTable, group: CoordinateGroup, image: ImageGrid) -> str:
    """Return "px" as the unit of columns that state none, or raise `InputError` if in doubt.

    There is doubt if the values have decimals and are all tiny, if most lie outside the image, or
    if they come from a program that would have measured this image in physical units.
    """
    points = table.values[:, group.columns[:2]]
    points = points[np.isfinite(points).all(axis=1)]
    near_origin = max(_NEAR_ORIGIN * image.shape[1], 1) if image.shape else 1
    image_unit = image.file.unit if image.file and image.file.pixel_size else ""
    if (points % 1).any() and np.abs(points).max() <= near_origin:
        doubt = f"are all within {np.abs(points).max():g} of 0"
    elif image.shape and 2 * _count_outside(points, image.shape) > max(len(points), 2):
        doubt = f"mostly lie outside the {image.role} image"
    elif table.program in ("Fiji", "TrackMate") and image_unit:
        doubt = (
            f"seem to come from {table.program}, which measures the {image.role} image in "
            f"{image_unit}"
        )
    else:
        return "px"
    raise InputError(
        f"{table.table.path}: the coordinates in {table.column_titles(group)} {doubt}, so they "
        "may not be in pixels; say what they are with --units px, fraction, percent, um or mm"
    )


def _pixels_per_unit(
    unit: str, image: ImageGrid, table: PointTable, group: CoordinateGroup
) -> np.ndarray:
    """Return how many pixels of an image make one `unit`, along x and along y.

    The unit is "px", a length, or a "fraction" or "percent" of the image's size. Raise
    `InputError`, naming the table and the group's columns, if the transform lacks the size that is
    needed. A pixel size in inches is not used, since it is meant for printing.
    """
    if unit == "px":
        return np.ones(2)
    if unit in ("fraction", "percent") and image.shape:
        return np.array(image.shape[::-1]) / (100 if unit == "percent" else 1)
    unit_length = micrometres_per_unit(unit)
    file = image.file
    # A size in inches is a resolution for printing, and says nothing about the eye.
    if unit_length and file and file.pixel_size and file.unit != "in":
        file_unit_length = micrometres_per_unit(file.unit)
        if file_unit_length:
            return unit_length / file_unit_length / np.array(file.pixel_size)
    unknown = "pixel size" if unit_length else "size"
    raise InputError(
        f"{table.table.path}: {table.column_titles(group)} are in the unit {unit}, and the "
        f"transform does not know the {unknown} of the {image.role} image; give the coordinates "
        "in pixels"
    )
