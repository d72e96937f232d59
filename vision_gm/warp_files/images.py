"""Warping an image, a mask or a stack, and writing it with its type, axes and calibration.

`register`, `batch` and `series` write their warped images through `write_warped`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError, listing
from vision_gm.io.compression import uncompressed_name
from vision_gm.io.file_names import file_numbers, match_files_to_images
from vision_gm.io.files import open_input
from vision_gm.io.folders import is_image, list_images
from vision_gm.io.images.image_reader import read_pages
from vision_gm.io.images.image_writer import fits_a_png, write_array, write_png
from vision_gm.io.images.stacks import Stack
from vision_gm.io.images.tiff_writer import write_tiff
from vision_gm.io.saved.archives import read_npy
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.motion import Motion, Outcome, Place, WarpOptions
from vision_gm.warping.labels import Losses
from vision_gm.warping.no_data import gaps_of
from vision_gm.warping.spline import ThinPlateSpline

_JUDGED = 8  # frames that are not blank, by which a stack is known to hold labels
_TIFFS = (".tif", ".tiff")


class _Pages(NamedTuple):
    """What is to be warped, with an entry in `read` and in `frames` for each page of the output."""

    read: Callable[
        [], Iterable[StoredImage | InputError | None]
    ]  # None for a page that stays blank
    frames: list[int]  # whose warps apply
    like: StoredImage  # a page, with the calibration of them all
    is_stack: bool = True


def warp_image_file(motion: Motion, file: Path, place: Place, how: WarpOptions) -> Outcome:
    suffix = Path(uncompressed_name(file.name)).suffix.lower()
    if motion.series:
        pages = _frames_of_series(motion.series, file, how.all_frames, inverse=motion.inverse)
    else:
        pages = _array(file, motion.usual.source.shape) if suffix == ".npy" else _pages(file)
    return _warp_pages(motion, pages, str(file), suffix, place, how)


def write_warped(
    place: Callable[[str], Path], stem: str, image: StoredImage, transform: ThinPlateSpline
) -> str:
    """Write to `place(name)`, where the name is `stem` with a suffix that suits, and return it."""
    if image.inverted and not (image.is_mask or _is_measured(image)):
        image = StoredImage(image.picture())  # It is only to be looked at, so it may be a PNG.
    names = []

    def named(suffix: str) -> Path:
        names.append(stem + suffix)
        return place(names[-1])

    pages = _Pages(lambda: [image], [0], image, is_stack=False)
    _warp_pages(Motion(transform), pages, "the moving image", "", named, WarpOptions())
    return names[-1]


def _warp_pages(
    motion: Motion, pages: _Pages, name: str, suffix: str, place: Place, how: WarpOptions
) -> Outcome:
    labels, losses, damaged = _label_layers(pages), Losses(), []

    def warped(page: StoredImage, frame: int) -> StoredImage | None:
        if (warp := motion.of_frame(frame)) is None:
            return None
        page = warp.on_source_grid(page, f"frame {frame} of {name}" if motion.series else name)
        if page.pixels.shape[2:] != pages.like.pixels.shape[2:]:
            raise InputError(f"the pages of {name} differ in their channels; save each on its own")
        page = replace(page, calibration=pages.like.calibration)
        return warp.image(
            page, interpolation=how.interpolation, fill=how.fill, labels=labels, losses=losses
        )

    def results() -> Iterator[StoredImage | None]:
        for frame, page in zip(pages.frames, pages.read(), strict=True):
            if isinstance(page, InputError):
                damaged.append(frame)
            yield warped(page, frame) if isinstance(page, StoredImage) else None

    rest, leading = results(), 0
    while (first := next(rest, False)) is None:
        leading += 1
    if not isinstance(first, StoredImage):
        raise InputError(f"no frame of {name} that the series placed can be read")
    blank = cache(lambda: _blank(first, how.fill))
    arrays = (blank() if x is None else x.pixels for x in chain([None] * leading, [first], rest))
    count, like = len(pages.frames), replace(first, stack=pages.like.stack)
    if suffix == ".npy":
        write_array(place(suffix), arrays, count if pages.is_stack else None, like)
    elif count == 1 and fits_a_png(like) and suffix not in _TIFFS and not _is_measured(pages.like):
        write_png(place(".png"), like)
    else:
        path = place(suffix if suffix in _TIFFS else ".tif")
        write_tiff(path, arrays, count, like, compress=any(labels))
    return _outcome(labels, how.interpolation, count, losses, damaged)


def _blank(like: StoredImage, fill: float | None) -> np.ndarray:
    return np.full_like(like.pixels, gaps_of(like).fill if fill is None else fill)


def _outcome(
    labels: list[bool], interpolation: str, count: int, losses: Losses, damaged: list[int]
) -> Outcome:
    kinds = {
        "labels, by the nearest pixel"
        if is_mask and interpolation in ("auto", "nearest")
        else f"an image, {'linear' if interpolation == 'auto' else interpolation}"
        for is_mask in labels
    }
    kind = " and ".join(sorted(kinds)) + (f"; {count} pages" if count > 1 else "")
    shortfalls = []
    for key, where in (
        ("outside_share", "outside the other image"),
        ("unreliable_share", "where the warp is not reliable"),
    ):
        if lost := [f"{r[key]:.1%} of label {r['label']}" for r in losses.shares() if r[key]]:
            shortfalls.append(f"{listing(lost)} fell {where}")
    if damaged:
        shortfalls.append(f"the frames {listing(damaged)} cannot be read, and are blank")
    return Outcome(kind, "; ".join(shortfalls), losses.shares())


def _is_measured(image: StoredImage) -> bool:
    return bool(image.calibration and image.calibration.is_measured)


def _label_layers(pages: _Pages) -> list[bool]:
    """Return for each layer whether it is a mask in all of the first pages that are not blank."""
    readable = (page for page in pages.read() if isinstance(page, StoredImage))
    filled = (page for page in readable if not pages.is_stack or page.pixels.any())
    labels = [True] * len(pages.like.layers())
    for page in islice(filled, _JUDGED):
        labels = [was and layer.is_mask for was, layer in zip(labels, page.layers(), strict=False)]
    return labels


def _pages(file: Path) -> _Pages:
    """Return every page of an image file, or every frame of a video."""
    if not is_image(file):
        stack = Stack(file)
        return _Pages(lambda: stack, [0] * len(stack.times()), stack.calibrated_first_frame())
    first, *second = islice(read_pages(file), 2)
    if not second:
        return _Pages(lambda: [first], [0], first, is_stack=False)
    if (first.palette is None) != (second[0].palette is None):  # as in a GIF
        pictures = [StoredImage(page.picture()) for page in read_pages(file)]
        return _Pages(lambda: pictures, [0] * len(pictures), pictures[0])
    if first.time is not None:  # The interval follows from the times of all frames.
        first = replace(first, calibration=Stack(file).calibrated_first_frame().calibration)
    return _Pages(lambda: read_pages(file), [0] * first.pages, first)


def _array(file: Path, shape: tuple[int, int] | None) -> _Pages:
    """Return an .npy as one image, or as a stack if only its last two axes have the right size."""
    with open_input(file, "a NumPy array") as stream:
        array = read_npy(stream, file.stat().st_size, str(file))
    if array.ndim == 4:
        stack = Stack(file)
        return _Pages(lambda: stack, [0] * len(array), stack.first)
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{file} has the shape {array.shape}, which is no image or stack of them")
    is_stack = array.ndim == 3 and array.shape[:2] != shape == array.shape[1:]
    native = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
    planes = [StoredImage(plane) for plane in (native if is_stack else [native])]
    return _Pages(lambda: planes, [0] * len(planes), planes[0], is_stack)


def _frames_of_series(
    series: SavedSeries, file: Path, all_frames: bool | None, *, inverse: bool
) -> _Pages:
    """Pair a recording's frames with the series'. In reverse, one image goes onto every frame."""
    stack = _recording_in(file, series) if file.is_dir() else Stack(file)
    count, every = len(stack.times()), list(range(len(series.transforms)))
    placed = [k for k in every if series.transforms[k]]
    keeps_all = (series.all_frames or inverse) if all_frames is None else all_frames
    frames = every if keeps_all else placed
    if inverse and (image := _as_one_image(series, stack, count)):
        like = replace(image, stack=())
        pages = _Pages(lambda: repeat(image, len(frames)), frames, like)
    elif count == len(every) or (inverse and count == len(placed)):  # as aligned.tif may be

        def read() -> Iterator[StoredImage | InputError | None]:
            given = iter(stack)
            for frame in every:
                page = next(given) if count == len(every) or series.transforms[frame] else None
                if keeps_all or series.transforms[frame]:
                    yield page

        pages = _Pages(read, frames, stack.calibrated_first_frame())
    else:
        raise InputError(
            f"{stack.path} has {count} frames, and the series has {len(every)}; each needs its own"
        )
    return (
        pages if len(frames) == len(every) else pages._replace(like=pages.like.without_interval())
    )


def _recording_in(folder: Path, series: SavedSeries) -> Stack:
    """Return a recording that lies in several stacks, or in an image for each frame.

    Such images must be numbered as the frames are, though perhaps from another start.
    """
    if stack := Stack.in_folder(folder):
        return stack
    if not (images := list_images(folder)):
        raise InputError(f"{folder} holds no images")
    if len(images) == len(series.names):
        names = [image.relative_to(folder) for image in images]
        own, theirs = file_numbers(names), file_numbers(series.names)
        if not (own and theirs and np.array_equal(np.diff(own), np.diff(theirs))):
            if theirs:
                raise InputError(
                    f"the names in {folder} do not say which frame each image belongs to "
                    f"({listing(list(map(str, names)), 4)}); number them as the frames are"
                )
            owners = match_files_to_images(names, series.names)
            if len(set(owners)) < len(owners):
                raise InputError(f"two images in {folder} are named after the same frame")
            images = [images[k] for k in np.argsort(owners)]
    return Stack.of_images(folder, images)


def _as_one_image(series: SavedSeries, stack: Stack, count: int) -> StoredImage | None:
    """Return the stack as one image if it has one frame, or the average's depths or channels."""
    first = stack.first
    if count == 1:
        return first
    if not series.average.is_file():
        return None
    planes = Stack(series.average).first
    if (first.stack, count) != (planes.stack, planes.pages):
        return None
    pixels = np.dstack([frame.pixels for frame in stack if isinstance(frame, StoredImage)])
    depths = count if first.stack else 1
    return replace(first, pixels=pixels, depths=depths, stack=(), colour=False)
