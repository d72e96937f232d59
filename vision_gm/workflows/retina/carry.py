"""``vision-gm warp SERIES``: each frame's motion, carried to another stack or to points."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.files import clear_leftovers
from vision_gm.io.folders import list_images
from vision_gm.io.images.stack_writer import write_array, write_stack
from vision_gm.io.images.stacks import Stack, is_stack_file
from vision_gm.io.images.stored import Stored
from vision_gm.io.packed import plain_name
from vision_gm.io.retina.points import frame_numbers, read_points, write_points
from vision_gm.io.saved.series import SavedSeries
from vision_gm.warping.resample import resample_stored
from vision_gm.warping.spline import load_transform, require_shape
from vision_gm.workflows.retina.warping import Place, Warping, moved_points

_JUDGED = 8  # frames, by which a stack is known for labels


def carry_file(series: SavedSeries, file: Path, place: Place, how: Warping) -> str:
    """Write to `place(suffix)`, and say what the file was taken for."""
    if file.is_dir():
        return _carry_stack(series, _frames_in(file), place, how)
    if is_stack_file(file):
        return _carry_stack(series, Stack(file), place, how)
    return _carry_points(series, file, place, how)


def _frames_in(folder: Path) -> Stack:
    """A recording in several stacks, or in an image for each frame."""
    if stack := Stack.in_folder(folder):
        return stack
    if not (images := list_images(folder)):
        raise InputError(f"{folder} holds no images")
    return Stack(folder, images)


def _carry_points(series: SavedSeries, file: Path, place: Place, how: Warping) -> str:
    table = read_points(file, "fixed" if how.inverse else "moving", how.encoding)
    frames = frame_numbers(table, len(series.transforms))
    points, lost = np.full_like(table.points, np.nan), 0
    for frame in np.unique(frames[frames >= 0]):
        rows = frames == frame
        if path := series.transforms[frame]:
            points[rows] = moved_points(load_transform(path), table.points[rows], file, how)
        else:
            lost += rows.sum()
    if lost:
        notify(f"{file}: {lost} points are of frames that were left out, and get no place")
    write_points(place(Path(plain_name(file.name)).suffix.lower()), table, points)
    return "points"


def _carry_stack(series: SavedSeries, stack: Stack, place: Place, how: Warping) -> str:
    count, are_labels = _surveyed(stack)
    placed = [k for k, path in enumerate(series.transforms) if path]
    every = list(range(len(series.transforms)))
    image = _as_one_image(series, stack, count) if how.inverse else None
    frames: Iterator[tuple[int, Stored | InputError]]
    if image:
        frames = zip(placed, repeat(image), strict=False)
    elif count == len(every):
        frames = zip(every, stack, strict=True)
    elif how.inverse and count == len(placed):  # as aligned.tif is
        frames = zip(placed, stack, strict=True)
    else:
        raise InputError(
            f"{stack.path} has {count} frames, and the series has {len(every)}; each needs its own"
        )
    method = how.interpolation
    if method == "auto":
        method = "nearest" if are_labels else "linear"
    pages = every if how.all_frames or series.all_frames or how.inverse else placed
    like = image or stack.calibrated()
    warped = _warped(series, pages, frames, like, stack.path, replace(how, interpolation=method))
    is_array = stack.path.suffix.lower() == ".npy"
    path = place(".npy" if is_array else ".tif")
    clear_leftovers(path.parent, path.name)
    (write_array if is_array else write_stack)(path, warped, len(pages), like)
    if len(pages) < len(every):
        notify(f"{path.name} skips the frames that were left out; --all-frames keeps the time axis")
    kind = "labels, by the nearest pixel" if method == "nearest" else f"a stack, {method}"
    return f"{kind}; {len(pages)} frames"


def _as_one_image(series: SavedSeries, stack: Stack, count: int) -> Stored | None:
    """If it has one frame, or the planes of the average: its depths or channels are no frames."""
    first = stack.first
    if count == 1:
        return first
    if not series.average.is_file():
        return None
    planes = Stack(series.average).first
    if (first.stack, count) != (planes.stack, planes.pages):
        return None
    pixels = np.dstack([frame.pixels for frame in stack if isinstance(frame, Stored)])
    depths = count if first.stack else 1
    return replace(first, pixels=pixels, depths=depths, stack=(), colour=False)


def _surveyed(stack: Stack) -> tuple[int, bool]:
    """How many frames it has, and whether the first few that are not blank are labels."""
    count, masks = 0, list[bool]()
    for frame in stack:
        count += 1
        if isinstance(frame, Stored) and len(masks) < _JUDGED and frame.pixels.any():
            masks.append(frame.is_mask)
    return count, all(masks)


def _warped(
    series: SavedSeries,
    pages: list[int],
    frames: Iterator[tuple[int, Stored | InputError]],
    like: Stored,
    file: Path,
    how: Warping,
) -> Iterator[np.ndarray]:
    """A frame that was left out, or that cannot be read, is all `fill`."""
    usual = load_transform(next(filter(None, series.transforms)))
    size = (usual.moving_shape if how.inverse else usual.fixed_shape) or like.pixels.shape[:2]
    typed = resample_stored(like, np.asarray, size, how.interpolation, how.fill).pixels
    blank = np.full_like(typed, how.fill)
    number, frame = next(frames)
    for page in pages:
        while number < page:
            number, frame = next(frames, (len(series.transforms), frame))
        if number > page or not (path := series.transforms[page]):
            yield blank
        elif isinstance(frame, InputError):
            notify(f"{frame}; its page is blank")
            yield blank
        else:
            spline, name = load_transform(path), f"frame {page} of {file}"
            role = "fixed" if how.inverse else "moving"
            require_shape(frame.pixels, getattr(spline, f"{role}_shape"), name, role)
            if frame.pixels.shape[2:] != blank.shape[2:]:
                raise InputError(f"{name} has other channels than the first")
            source_of = spline if how.inverse else spline.inverse
            values = replace(frame, palette=None)
            yield resample_stored(values, source_of, size, how.interpolation, how.fill).pixels
