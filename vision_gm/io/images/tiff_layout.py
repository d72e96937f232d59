"""Finding which pages of a TIFF hold which time, depth and channel, for `tiff_reader`.

Axes have tifffile's letters: T is time, Z is depth, C is the channel, and Q is an unnamed axis.
Throughout, `tiff` is an open `tifffile.TiffFile`.

The layouts of OME and Micro-Manager come from tifffile's `series`. Those of ImageJ and of tifffile
itself are read here, since `series` gives a truncated ImageJ stack as a single plane, does not say
how many pages of a truncated stack are left, and splits a stack that was written a frame at a time.
"""

import copy
import json
import math
import re
import struct
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import DamagedFileError

_MAX_STATED_PAGES = 50_000_000  # A description that claims more pages is damaged.
_IMAGEJ_SIZE_KEYS = {"T": "frames", "Z": "slices", "C": "channels", "Q": "images"}


class PageLayout(NamedTuple):
    """How the pages of a TIFF are arranged along its axes, and how many of them the file holds."""

    get_page: Callable[[int], Any]  # It returns tifffile's page with a given number.
    n_present: int  # the number of pages that are really in the file
    axes: dict[str, int]  # the stated size of each axis, from the outermost to the innermost
    page_list_is_cut: bool = False  # whether the file ends before its list of pages does

    @property
    def lacks_pages(self) -> bool:
        """Whether the file holds fewer pages than its list of pages or its axes call for."""
        return self.page_list_is_cut or self.n_present < math.prod(self.axes.values())

    @property
    def stack_axes(self) -> tuple[tuple[str, int], ...]:
        """The (letter, size) of every axis except that of the channels."""
        return tuple((axis, size) for axis, size in self.axes.items() if axis != "C")

    def group_pages(self, inner: str) -> np.ndarray:
        """Return all page numbers, with a row for each group that differs only along `inner` axes.

        For example, "C" gives a row for each plane, which lists the pages of its channels.
        """
        letters = list(self.axes)
        positions = [letters.index(axis) for axis in inner if axis in letters]
        numbers = np.arange(math.prod(self.axes.values())).reshape(list(self.axes.values()))
        numbers = np.moveaxis(numbers, positions, range(-len(positions), 0))
        return numbers.reshape(-1, math.prod(self.axes.get(axis, 1) for axis in inner))

    def complete_groups(self, groups: np.ndarray) -> np.ndarray:
        """Return those rows of page numbers in `groups` whose pages are all in the file."""
        return groups[groups.max(axis=1) < self.n_present]


def read_page_layout(tiff: Any, name: str) -> PageLayout:
    """Return how an open TIFF's pages are arranged along time, depth and channel.

    The layout also says how many of the stated pages are present, and gives access to each.
    Thumbnails do not count, and pages beyond those that the file describes extend the outermost
    axis. `name` is what messages call the file.
    """
    if not tiff.pages:
        raise InputError(f"{name} is truncated or damaged: it holds no page")
    first = tiff.pages.first
    if tiff.is_mmstack and tiff.series[0].kind == "mmstack":
        return _micro_manager_layout(tiff.series[0], name)
    if tiff.is_ome:
        return _ome_layout(tiff, name)
    if tiff.is_imagej:
        axes = _imagej_axes(tiff)
    elif tiff.is_shaped:
        axes = _tifffile_axes(first)
    else:
        axes = {}
    n_stated = math.prod(axes.values())
    if not 0 < n_stated <= _MAX_STATED_PAGES:
        raise DamagedFileError("its description states an impossible number of pages")
    pages, is_cut = _list_pages(tiff)
    # ImageJ lists only the first page of a stack above 4 GiB, and a truncated file loses the list
    # at its end. Pixels that are uncompressed and contiguous can be found without that list.
    if len(pages) < n_stated and first.is_final and _are_contiguous(pages):
        n_fitting = (tiff.filehandle.size - first.dataoffsets[0]) // max(first.nbytes, 1)
        return PageLayout(
            get_page=partial(_contiguous_page, first),
            n_present=min(n_fitting, n_stated),
            axes=axes,
            page_list_is_cut=is_cut and n_fitting < n_stated,
        )
    if len(pages) > n_stated:  # It was written a part at a time, and only the first is described.
        axes = _extend_axes(axes, len(pages))
    return PageLayout(pages.__getitem__, len(pages), axes, is_cut)


def has_lost_tags(page: Any) -> bool:
    """Return whether a TIFF page lists more tags than tifffile could read.

    This happens to a truncated OME-TIFF, whose description stood at the end of the file.
    """
    tiff_format, file = page.parent.tiff, page.parent.filehandle
    file.seek(page.offset)
    (n_listed,) = struct.unpack(tiff_format.tagnoformat, file.read(tiff_format.tagnosize))
    return bool(n_listed > len(page.tags))


def _extend_axes(axes: dict[str, int], n_pages: int) -> dict[str, int]:
    """Return the axes of a file of `n_pages` pages, whose first part alone is described by `axes`.

    The channels and depths repeat along an outer axis, whose length is made to cover all pages.
    """
    repeating = "ZC" if len(axes) > 1 else "C"  # A lone Z axis is simply continued.
    inner = {axis: size for axis, size in axes.items() if axis in repeating}
    outer = "T" if "T" in axes or inner else "Q"
    return {outer: math.ceil(n_pages / math.prod(inner.values()))} | inner


def _axes_across_pages(series: Any) -> dict[str, int]:
    """Return the sizes of those axes of a tifffile series that do not lie within a page."""
    sizes = zip(series.axes, series.shape, strict=True)
    return {axis: size for axis, size in sizes if axis not in series.keyframe.axes}


def _micro_manager_layout(series: Any, name: str) -> PageLayout:
    """Return how a Micro-Manager stack's pages are arranged along time, depth and channel.

    `series` is tifffile's. Only the pages before the first missing one count as present. Raise
    `InputError` if the file holds several stage positions.
    """
    axes = _axes_across_pages(series)
    if "R" in axes:
        raise InputError(f"{name} holds {axes['R']} stage positions; save each in its own file")
    # An acquisition that was stopped lacks its last pages.
    missing = (number for number, page in enumerate(series) if page is None or not page.offset)
    return PageLayout(series.__getitem__, n_present=next(missing, len(series)), axes=axes)


def _ome_layout(tiff: Any, name: str) -> PageLayout:
    """Return how an OME-TIFF's pages are arranged along time, depth and channel.

    If the description does not fit the pages, or covers several files, the axes are fitted to the
    pages of this file. Raise `InputError` if the file lacks some channels, or holds several stacks,
    which may show different places as well as parts of one recording.
    """
    if (n_stacks := sum(len(series) > 1 for series in tiff.series)) > 1:
        raise InputError(
            f"{name} holds {n_stacks} stacks; save each in its own file and, if they are parts of "
            "one recording, number the files in order and give their folder"
        )
    series = tiff.series[0]
    description = tiff.pages.first.description
    axes = _axes_across_pages(series)
    is_complete = math.prod(axes.values()) == len(series) and None not in series.pages
    is_hyperstack = "C" in axes or ("T" in axes and "Z" in axes)
    if series.kind == "ome" and is_complete and is_hyperstack:
        return PageLayout(series.__getitem__, len(series), axes)
    pages, is_cut = _list_pages(tiff)
    if series.kind != "ome":  # tifffile could not match the description to the pages.
        channels = re.search(r'SizeC="(\d+)', description)
        if channels and int(channels[1]) > tiff.pages.first.samplesperpixel:
            raise InputError(f"{name} is truncated: it lacks some of its {channels[1]} channels")
        axes = {}
    in_several_files = len(set(re.findall(r'FileName="([^"]*)"', description))) > 1
    if in_several_files or len(pages) > math.prod(axes.values()):
        outermost = next(iter(axes), None)
        if "C" in axes and (outermost == "C" or len(pages) % axes["C"]):
            raise InputError(
                f"{name} has its channels in other files; save it as a single OME-TIFF"
            )
        axes = _extend_axes(axes, len(pages))
    return PageLayout(pages.__getitem__, len(pages), axes, is_cut)


def _imagej_axes(tiff: Any) -> dict[str, int]:
    """Return the size of each axis along which an ImageJ TIFF's pages lie, outermost first.

    The keys are T (time), Z (depth) and C (channel), or Q for pages with no named axis. Axes of
    length 1 are omitted, as are channels that lie within a page.
    """
    fields = tiff.imagej_metadata or {}
    sizes = {axis: fields.get(key, 1) for axis, key in _IMAGEJ_SIZE_KEYS.items()}
    if not all(type(size) is int for size in sizes.values()):
        raise DamagedFileError("its description states a size that is no number")
    n_images = sizes.pop("Q")
    channels_are_within_pages = tiff.pages.first.samplesperpixel == sizes["C"]
    if channels_are_within_pages and n_images <= sizes["T"] * sizes["Z"]:
        sizes["C"] = 1
    order = str(fields.get("order", "")).upper()[::-1]  # ImageJ lists the innermost axis first.
    if sorted(order) != sorted(sizes):
        order = "TZC"
    axes = {axis: sizes[axis] for axis in order if sizes[axis] != 1}
    if not axes and n_images > 1:
        return {"Q": n_images}
    return axes


def _tifffile_axes(page: Any) -> dict[str, int]:
    """Return the axes along which the pages lie, from the shape that tifffile wrote on page one.

    Unless each axis is named T, Z or C, two axes are taken for TC and three for TZC, as in Fiji.
    Any other number are merged into one unnamed axis. The result gives each axis's size by its
    letter, and is empty if the shape cannot be read.
    """
    try:
        fields = json.loads(page.shaped_description)
        shape = [int(size) for size in fields["shape"]]
        names = str(fields.get("axes") or "Q" * len(shape))
    except (ValueError, TypeError, LookupError):
        return {}
    n_outer = next((k for k in range(len(shape)) if math.prod(shape[k:]) == page.size), 0)
    outer = [(axis, size) for axis, size in zip(names[:n_outer], shape, strict=False) if size != 1]
    named = {axis: size for axis, size in outer if axis in "TZC"}
    if len(named) == len(outer):
        return named
    sizes = [size for _, size in outer]
    letters = {2: "TC", 3: "TZC"}.get(len(sizes))
    if letters is None:
        return {"Q": math.prod(sizes)}
    return dict(zip(letters, sizes, strict=True))


def _list_pages(tiff: Any) -> tuple[list[Any], bool]:
    """Return a TIFF's pages, less thumbnails, and whether the file ends before their list does."""
    pages = [page.aspage() for page in tiff.pages]
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    next_offset = int.from_bytes(link, "little" if tiff.byteorder == "<" else "big")
    is_cut = next_offset + len(pages[-1].tags) * tiff.tiff.tagsize > tiff.filehandle.size
    full_size_pages = [page for page in pages if not page.is_reduced]
    return full_size_pages or pages[:1], is_cut


def _are_contiguous(pages: list[Any]) -> bool:
    """Return whether the pixels of these TIFF pages follow each other in the file without gaps.

    A lone page counts only if its tags come before its pixels, where they cannot be in the way.
    """
    first = pages[0]
    start = first.dataoffsets[0]
    for number, page in enumerate(pages):
        if page.dataoffsets[:1] != (start + number * first.nbytes,):
            return False
    return len(pages) > 1 or first.parent.pages.next_page_offset < start


def _contiguous_page(first: Any, number: int) -> Any:
    """Return page `number` of a contiguous stack, as a copy of `first` with shifted offsets."""
    page = copy.copy(first)
    page.dataoffsets = tuple(offset + number * first.nbytes for offset in first.dataoffsets)
    return page
