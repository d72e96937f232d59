"""Which pages of a TIFF hold which time, depth and channel, as the file's description says it.

OME's and Micro-Manager's layouts come from tifffile's `series`. Those of ImageJ and of tifffile
itself are read here, since `series` loses the axes of a stack that is cut short.
"""

import copy
import json
import math
import re
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import Damaged

_MOST_PAGES = 50_000_000  # that a description may claim


class Layout(NamedTuple):
    page: Callable[[int], Any]  # from its number in the file
    present: int  # pages
    axes: dict[str, int]  # along which they should lie, from the outermost, with their sizes
    is_cut: bool = False  # the file ends before its list of pages does

    @property
    def is_short(self) -> bool:
        return self.is_cut or self.present < math.prod(self.axes.values())

    @property
    def stack(self) -> tuple[tuple[str, int], ...]:
        """The axes but that of the channels."""
        return tuple(pair for pair in self.axes.items() if pair[0] != "C")

    def grouped(self, inner: str) -> np.ndarray:
        """Page numbers, with a row for each group that differs only along the `inner` axes."""
        names = list(self.axes)
        last = [names.index(axis) for axis in inner if axis in names]
        numbers = np.arange(math.prod(self.axes.values())).reshape(list(self.axes.values()))
        numbers = np.moveaxis(numbers, last, range(-len(last), 0))
        return numbers.reshape(-1, math.prod(self.axes.get(axis, 1) for axis in inner))


def layout_of(tiff: Any, name: str) -> Layout:
    """Thumbnails do not count as pages."""
    if not tiff.pages:
        raise InputError(f"{name} is truncated or damaged: it holds no page")
    first = tiff.pages.first
    if tiff.is_mmstack and tiff.series[0].kind == "mmstack":
        return _micro_manager_layout(tiff.series[0], name)
    if tiff.is_ome:
        return _ome_layout(tiff, name)
    axes = _imagej_axes(tiff) if tiff.is_imagej else _shaped_axes(first) if tiff.is_shaped else {}
    if not 0 < (stated := math.prod(axes.values())) <= _MOST_PAGES:
        raise Damaged("its description states an impossible number of pages")
    pages, is_cut = _directory(tiff)
    if len(pages) < stated and first.is_final and _is_one_block(pages):
        room = (tiff.filehandle.size - first.dataoffsets[0]) // max(first.nbytes, 1)
        return Layout(
            lambda k: _in_block(first, k), min(room, stated), axes, is_cut and room < stated
        )
    if len(pages) > stated:  # It was written a part at a time, and only the first is described.
        axes = _repeated(axes, len(pages))
    return Layout(pages.__getitem__, len(pages), axes, is_cut)


def _repeated(axes: dict[str, int], count: int) -> dict[str, int]:
    """The axes of `count` pages that repeat this arrangement."""
    inner = {axis: size for axis, size in axes.items() if axis == "C" or len(axes) > 1}
    inner = {axis: size for axis, size in inner.items() if axis in "ZC"}
    return {"T" if "T" in axes or inner else "Q": -(-count // math.prod(inner.values()))} | inner


def _outer_axes(series: Any) -> dict[str, int]:
    sizes = zip(series.axes, series.shape, strict=True)
    return {axis: size for axis, size in sizes if axis not in series.keyframe.axes}


def _micro_manager_layout(series: Any, name: str) -> Layout:
    """An acquisition that was stopped lacks its last pages."""
    axes = _outer_axes(series)
    if "R" in axes:
        raise InputError(f"{name} holds {axes['R']} stage positions; save each in its own file")
    present = next((k for k, page in enumerate(series) if page is None or not page.offset), None)
    return Layout(series.__getitem__, len(series) if present is None else present, axes)


def _ome_layout(tiff: Any, name: str) -> Layout:
    series, description = tiff.series[0], tiff.pages.first.description
    axes = _outer_axes(series)
    whole = math.prod(axes.values()) == len(series) and None not in series.pages
    if series.kind == "ome" and whole and len(axes.keys() & "TZC") + ("C" in axes) > 1:
        return Layout(series.__getitem__, len(series), axes)
    pages, is_cut = _directory(tiff)
    if series.kind != "ome":
        channels = re.search(r'SizeC="(\d+)', description)
        if channels and int(channels[1]) > tiff.pages.first.samplesperpixel:
            raise InputError(f"{name} is truncated: it lacks some of its {channels[1]} channels")
        axes = {}
    in_several_files = len(set(re.findall(r'FileName="([^"]*)"', description))) > 1
    if in_several_files or len(pages) > math.prod(axes.values()):
        if "C" in axes and (next(iter(axes)) == "C" or len(pages) % axes["C"]):
            raise InputError(
                f"{name} has its channels in other files; save it as a single OME-TIFF"
            )
        axes = _repeated(axes, len(pages))
    return Layout(pages.__getitem__, len(pages), axes, is_cut)


def has_lost_tags(page: Any) -> bool:
    """As of an OME-TIFF that is cut short, whose description stood at its end."""
    form, file = page.parent.tiff, page.parent.filehandle
    file.seek(page.offset)
    return bool(struct.unpack(form.tagnoformat, file.read(form.tagnosize))[0] > len(page.tags))


def _imagej_axes(tiff: Any) -> dict[str, int]:
    fields = tiff.imagej_metadata or {}
    names = {"T": "frames", "Z": "slices", "C": "channels", "Q": "images"}
    sizes = {axis: fields.get(name, 1) for axis, name in names.items()}
    if not all(type(size) is int for size in sizes.values()):
        raise Damaged("its description states a size that is no number")
    images = sizes.pop("Q")
    within_pages = tiff.pages.first.samplesperpixel == sizes["C"]
    if within_pages and images <= sizes["T"] * sizes["Z"]:
        sizes["C"] = 1
    order = str(fields.get("order", "")).upper()[::-1]
    order = order if sorted(order) == sorted(sizes) else "TZC"
    axes = {axis: sizes[axis] for axis in order if sizes[axis] != 1}
    return axes or ({"Q": images} if images > 1 else {})


def _shaped_axes(page: Any) -> dict[str, int]:
    """tifffile states an array's shape. Axes that it leaves unnamed are taken as Fiji has them."""
    try:
        fields = json.loads(page.shaped_description)
        shape = [int(size) for size in fields["shape"]]
        names = str(fields.get("axes") or "Q" * len(shape))
    except (ValueError, TypeError, LookupError):
        return {}
    within = next((k for k in range(len(shape)) if math.prod(shape[k:]) == page.size), 0)
    outer = [pair for pair in zip(names[:within], shape, strict=False) if pair[1] != 1]
    letters, sizes = "".join(axis for axis, _ in outer), [size for _, size in outer]
    if len(set(letters) & set("TZC")) < len(letters):
        letters = {2: "TC", 3: "TZC"}.get(len(sizes), "Q")
        sizes = sizes if len(letters) > 1 else [math.prod(sizes)]
    return dict(zip(letters, sizes, strict=True))


def _directory(tiff: Any) -> tuple[list[Any], bool]:
    """The pages that the file lists, and whether the list leads beyond the file's end."""
    pages = [page.aspage() for page in tiff.pages]
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    after = int.from_bytes(link, "little" if tiff.byteorder == "<" else "big")
    is_cut = after + len(pages[-1].tags) * tiff.tiff.tagsize > tiff.filehandle.size
    return [page for page in pages if not page.is_reduced] or pages[:1], is_cut


def _is_one_block(pages: list[Any]) -> bool:
    """Whether the pixels follow each other unbroken, as far as the listed pages tell.

    ImageJ then lists only the first of more than 4 GiB, and a cut file loses the list at its end.
    """
    first = pages[0]
    ends = (first.dataoffsets[0] + k * first.nbytes for k in range(len(pages)))
    after = first.parent.pages.next_page_offset
    in_turn = all(page.dataoffsets[:1] == (end,) for page, end in zip(pages, ends, strict=True))
    return in_turn and (len(pages) > 1 or after < first.dataoffsets[0])


def _in_block(first: Any, number: int) -> Any:
    page = copy.copy(first)
    page.dataoffsets = tuple(offset + number * first.nbytes for offset in first.dataoffsets)
    return page
