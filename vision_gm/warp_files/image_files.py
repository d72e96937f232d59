"""Warping an image, a mask or a stack, and writing it with its type, axes and calibration.

``vision-gm warp`` calls `warp_image_file`. The commands `register`, `batch` and `series` write
their warped images through `write_warped`. Any input is first described as a `_Pages`, whose pages
are read, warped and written one at a time, so that a long stack need not fit in memory.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError, listing
from vision_gm.io.file_names import file_numbers, match_files_to_images
from vision_gm.io.files import open_input
from vision_gm.io.folders import is_image, list_images
from vision_gm.io.images.image_reader import read_pages
from vision_gm.io.images.image_writer import fits_a_png, write_array, write_png
from vision_gm.io.images.stacks import Stack
from vision_gm.io.images.tiff_writer import write_tiff
from vision_gm.io.saved.archives import read_npy
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.frame_warps import (
    FrameWarps,
    OutputPath,
    WarpOptions,
    WarpOutcome,
    format_suffix,
)
from vision_gm.warping.label_masks import LabelLosses
from vision_gm.warping.no_data import find_image_gaps
from vision_gm.warping.spline import ThinPlateSpline

_PAGES_TO_JUDGE = 8  # This many pages that are not blank decide whether a stack holds labels.
_TIFF_SUFFIXES = (".tif", ".tiff")


class _Pages(NamedTuple):
    """The input of a warp, with an entry in `read()` and in `frames` for each output page."""

    # Each call starts again. It gives an error for a damaged page, and None for one to leave blank.
    read: Callable[[], Iterable[StoredImage | InputError | None]]
    frames: list[int]  # the index of the frame whose warp applies to each page
    template: StoredImage  # a typical page, with the calibration of the whole input
    is_stack: bool = True
    truncation: str = ""  # what to tell the user if the input ends before its stated length


def warp_image_file(
    warps: FrameWarps, file: Path, output_path: OutputPath, options: WarpOptions
) -> WarpOutcome:
    """Warp an image, a stack, a video or a folder of frames, and write it as PNG, TIFF or .npy.

    `output_path` gives the path to write to for a suffix. Return what the file was taken for, and
    which labels or frames were lost.
    """
    suffix = format_suffix(file)
    if warps.series:
        pages = _pages_for_series(warps.series, file, options.all_frames, inverse=warps.inverse)
    elif suffix == ".npy":
        pages = _pages_of_npy(file, warps.first.source.shape)
    else:
        pages = _pages_of_file(file)
    return _warp_and_write(warps, pages, str(file), suffix, output_path, options)


def write_warped(
    place: Callable[[str], Path], stem: str, image: StoredImage, transform: ThinPlateSpline
) -> str:
    """Warp a moving image into the fixed frame, write it, and return the file's name.

    The name is `stem` with .png or .tif, whichever can hold the image. `place` gives the path to
    write to for a name. A label mask is resampled by the nearest pixel. An image that is stored
    inverted is written as it is displayed, unless it is a mask or is calibrated.
    """
    if image.inverted and not (image.is_mask or _is_calibrated(image)):
        image = StoredImage(image.picture())  # It is only to be looked at, so it may be a PNG.
    name = ""

    def output_path(suffix: str) -> Path:
        """Return the path for this suffix, and remember the file's name."""
        nonlocal name
        name = stem + suffix
        return place(name)

    pages = _single_page(image)
    _warp_and_write(
        FrameWarps(transform), pages, "the moving image", "", output_path, WarpOptions()
    )
    return name


def _warp_and_write(
    warps: FrameWarps,
    pages: _Pages,
    name: str,
    suffix: str,
    output_path: OutputPath,
    options: WarpOptions,
) -> WarpOutcome:
    """Warp each page by its frame's warp, and write them all to one file.

    `name` stands for the input in messages. `suffix` is the input's, and is kept if it is that of a
    TIFF or .npy. A page that is damaged, or whose frame has no warp, is written blank.
    `output_path` gives the path for a suffix. Other formats become a PNG if that loses nothing, or
    else a TIFF. Return what the input was taken for, and which labels or frames were lost.
    """
    labels = _find_label_layers(pages)
    losses = LabelLosses()
    damaged_frames = []

    def warp_page(page: StoredImage, frame: int) -> StoredImage | None:
        """Return a page warped by its frame's warp, or None if the series left the frame out.

        The page is first oriented as the warp's source image is. The pixels that a mask's labels
        lose are added to `losses`. Raise `InputError` if the page's channels differ from the other
        pages'.
        """
        warp = warps.for_frame(frame)
        if warp is None:
            return None
        page = warp.orient_to_source(page, f"frame {frame} of {name}" if warps.series else name)
        if page.pixels.shape[2:] != pages.template.pixels.shape[2:]:
            raise InputError(f"the pages of {name} differ in their channels; save each on its own")
        return warp.image(
            replace(page, calibration=pages.template.calibration),
            interpolation=options.interpolation,
            fill=options.fill,
            labels=labels,
            losses=losses,
        )

    def warped_pages() -> Iterator[StoredImage | None]:
        """Yield each warped page, or None for a blank page, and record the damaged frames."""
        for frame, page in zip(pages.frames, pages.read(), strict=True):
            if isinstance(page, InputError):
                damaged_frames.append(frame)
            yield warp_page(page, frame) if isinstance(page, StoredImage) else None

    # The first page that is not blank shows the output's shape and dtype.
    remaining = warped_pages()
    leading_blanks = 0
    for first in remaining:
        if first is not None:
            break
        leading_blanks += 1
    else:
        raise InputError(f"no frame of {name} that the series placed can be read")
    warped = chain(repeat(None, leading_blanks), [first], remaining)
    arrays = _pixels_or_blanks(warped, first, options.fill)

    count = len(pages.frames)
    template = replace(first, stack=pages.template.stack)
    is_tiff = suffix in _TIFF_SUFFIXES
    if suffix == ".npy":
        write_array(output_path(suffix), arrays, count if pages.is_stack else None, template)
    elif count == 1 and fits_a_png(template) and not is_tiff and not _is_calibrated(pages.template):
        write_png(output_path(".png"), template)
    else:
        path = output_path(suffix if is_tiff else ".tif")
        write_tiff(path, arrays, count, template, compress=any(labels))
    kind = _describe_resampling(labels, options.interpolation, count)
    shortfalls = _describe_shortfall(losses, damaged_frames), pages.truncation
    return WarpOutcome(kind, "; ".join(filter(None, shortfalls)), losses.fractions())


def _pixels_or_blanks(
    pages: Iterable[StoredImage | None], template: StoredImage, fill: float | None
) -> Iterator[np.ndarray]:
    """Yield each page's pixels, and for each None a blank page of the template's shape and dtype.

    A blank page holds `fill`, or by default the template's value for missing data.
    """
    blank = None
    for page in pages:
        if page is not None:
            yield page.pixels
            continue
        if blank is None:
            value = find_image_gaps(template).fill if fill is None else fill
            blank = np.full_like(template.pixels, value)
        yield blank


def _describe_resampling(labels: list[bool], interpolation: str, page_count: int) -> str:
    """Say what a file was taken for and how it was interpolated, as in "an image, linear; 3 pages".

    `labels` says for the image, or for each of its separate channels, whether it is a label mask.
    """
    method = "linear" if interpolation == "auto" else interpolation
    kinds = set()
    for is_mask in labels:
        if is_mask and interpolation in ("auto", "nearest"):
            kinds.add("labels, by the nearest pixel")
        else:
            kinds.add(f"an image, {method}")
    description = " and ".join(sorted(kinds))
    return f"{description}; {page_count} pages" if page_count > 1 else description


def _describe_shortfall(losses: LabelLosses, damaged_frames: list[int]) -> str:
    """Say how much of each label of a mask a warp lost, and which frames were unreadable.

    A label's pixels are lost outside the other image, and where the warp is not reliable. Return ""
    if nothing was lost.
    """
    sentences = []
    for key, where in (
        ("outside_share", "outside the other image"),
        ("unreliable_share", "where the warp is not reliable"),
    ):
        lost = [f"{row[key]:.1%} of label {row['label']}" for row in losses.fractions() if row[key]]
        if lost:
            sentences.append(f"{listing(lost)} fell {where}")
    if damaged_frames:
        sentences.append(f"the frames {listing(damaged_frames)} cannot be read, and are blank")
    return "; ".join(sentences)


def _is_calibrated(image: StoredImage) -> bool:
    """Return whether an image has a calibration for measuring, which a PNG would lose."""
    return bool(image.calibration and image.calibration.is_measured)


def _find_label_layers(pages: _Pages) -> list[bool]:
    """Return for each layer of the pages whether it is a label mask, and not a photograph.

    A layer is a whole grey or colour image, or else one separate channel. It must look like a mask
    in each of the first eight pages that are not blank.
    """
    readable = (page for page in pages.read() if isinstance(page, StoredImage))
    not_blank = (page for page in readable if not pages.is_stack or page.pixels.any())
    labels = [True] * len(pages.template.layers())
    for page in islice(not_blank, _PAGES_TO_JUDGE):
        labels = [
            so_far and layer.is_mask for so_far, layer in zip(labels, page.layers(), strict=False)
        ]
    return labels


def _single_page(image: StoredImage) -> _Pages:
    """Wrap one image as the pages to warp: a single page, for frame 0, that is not a stack."""
    return _Pages(read=lambda: [image], frames=[0], template=image, is_stack=False)


def _pages_of_file(file: Path) -> _Pages:
    """Prepare every page of an image file, or frame of a video, to be warped by one transform.

    The result reads the pages on demand, and has a typical page as a template. If only one of the
    first two pages has a palette, as in a GIF, all pages are converted to colours.
    """
    if not is_image(file):
        stack = Stack(file)
        frames = [0] * len(stack.times())  # This reads the whole video, and so finds any damage.
        truncation = "; ".join(stack.damage.values())
        return _Pages(lambda: stack, frames, stack.calibrated_first_frame(), truncation=truncation)
    first, *second = islice(read_pages(file), 2)
    if not second:
        return _single_page(first)
    if (first.palette is None) != (second[0].palette is None):
        # Only some pages have a palette, as in a GIF, so all are converted to colours.
        pictures = [page.as_displayed() for page in read_pages(file)]
        return _Pages(lambda: pictures, [0] * len(pictures), pictures[0])
    if first.time is not None:  # The interval follows from the times of all frames.
        first = replace(first, calibration=Stack(file).calibrated_first_frame().calibration)
    return _Pages(lambda: read_pages(file), [0] * first.pages, first)


def _pages_of_npy(file: Path, shape: tuple[int, int] | None) -> _Pages:
    """Return the array in an .npy file as one image or as a stack, for a single transform.

    An array with four axes is always a stack. One with three axes is a stack if its last two, and
    not its first two, are the source image's `shape`. Otherwise it is one image with channels.
    """
    with open_input(file, "a NumPy array") as stream:
        array = read_npy(stream, file.stat().st_size, str(file))
    if array.ndim == 4:
        stack = Stack(file)
        return _Pages(lambda: stack, [0] * len(array), stack.first)
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{file} has the shape {array.shape}, which is no image or stack of them")
    is_stack = array.ndim == 3 and array.shape[1:] == shape and array.shape[:2] != shape
    native = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
    if not is_stack:
        return _single_page(StoredImage(native))
    planes = [StoredImage(plane) for plane in native]
    return _Pages(lambda: planes, [0] * len(planes), planes[0])


def _pages_for_series(
    series: SavedSeries, file: Path, all_frames: bool | None, *, inverse: bool
) -> _Pages:
    """Pair the frames of a recording, in a file or a folder, with the frames of a series.

    Return the pages to warp, each with the index of its frame. `all_frames` says whether frames
    that the series left out get blank pages. If it is None, they do with `inverse`, and otherwise
    as in the series' own stack. With `inverse`, a single image is repeated for every frame. Raise
    `InputError` unless the recording has as many frames as the series or, with `inverse`, as the
    series registered.
    """
    stack = _read_recording_folder(file, series) if file.is_dir() else Stack(file)
    count = len(stack.times())
    total = len(series.transforms)
    placed = [frame for frame in range(total) if series.transforms[frame]]
    if all_frames is None:
        all_frames = series.all_frames or inverse
    frames = list(range(total)) if all_frames else placed

    def read() -> Iterator[StoredImage | InputError | None]:
        """Yield the stack's page for each frame of the output, or None if the stack lacks it.

        Frames that the series left out are skipped, unless `all_frames` is set.
        """
        stack_pages = iter(stack)
        for frame in range(total):
            is_in_stack = count == total or series.transforms[frame]
            page = next(stack_pages) if is_in_stack else None
            if all_frames or series.transforms[frame]:
                yield page

    image = _as_one_image(series, stack, count) if inverse else None
    if image:
        pages = _Pages(lambda: repeat(image, len(frames)), frames, replace(image, stack=()))
    elif count == total or (inverse and count == len(placed)):
        # For an inverse warp, the input may hold only the registered frames, as aligned.tif can.
        pages = _Pages(read, frames, stack.calibrated_first_frame())
    else:
        raise InputError(
            f"{stack.path} has {count} frames, and the series has {total}; each needs its own"
        )
    if len(frames) == total:
        return pages
    return pages._replace(template=pages.template.without_interval())


def _read_recording_folder(folder: Path, series: SavedSeries) -> Stack:
    """Open a folder as one recording, which lies in several stacks or in an image for each frame.

    Such images must be numbered as the series' frames are, though perhaps from another start. If
    the frames are not numbered, the images must be named after them. This is not checked if their
    count differs from the series', in which case they are taken in the order of their names.
    """
    stack = Stack.in_folder(folder)
    if stack:
        return stack
    images = list_images(folder)
    if not images:
        raise InputError(f"{folder} holds no images")
    if len(images) != len(series.names):
        return Stack.of_images(folder, images)
    names = [image.relative_to(folder) for image in images]
    numbers, frame_numbers = file_numbers(names), file_numbers(series.names)
    if frame_numbers:
        if not (numbers and np.array_equal(np.diff(numbers), np.diff(frame_numbers))):
            raise InputError(
                f"the names in {folder} do not say which frame each image belongs to "
                f"({listing(list(map(str, names)), 4)}); number them as the frames are"
            )
        return Stack.of_images(folder, images)
    frames = match_files_to_images(names, series.names)
    if len(set(frames)) < len(frames):
        raise InputError(f"two images in {folder} are named after the same frame")
    return Stack.of_images(folder, [images[k] for k in np.argsort(frames)])


def _as_one_image(series: SavedSeries, stack: Stack, count: int) -> StoredImage | None:
    """Return a stack of `count` pages as a single image, or None if its pages are frames in time.

    It is a single image if it has one page, or if its pages are laid out as the depths or channels
    of the series' average are. They then become the image's last axis.
    """
    first = stack.first
    if count == 1:
        return first
    if not series.average.is_file():
        return None
    average = Stack(series.average).first
    if (first.stack, count) != (average.stack, average.pages):
        return None
    pixels = np.dstack([page.pixels for page in stack if isinstance(page, StoredImage)])
    depths = count if first.stack else 1
    return replace(first, pixels=pixels, depths=depths, stack=(), colour=False)
