"""The frames of a recording, one at a time: TIFF or DICOM stacks, NumPy arrays or videos."""

import math
import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from vision_gm.datatypes.calibration import Calibration
from vision_gm.datatypes.images import Stored
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import reading
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.dicom import is_dicom
from vision_gm.io.images.read import as_stored, read_frames
from vision_gm.io.images.tiff import TIFF_MARKS
from vision_gm.io.images.video import is_grey, is_video, video_frames
from vision_gm.io.kinds import HEAD
from vision_gm.limits import require_pixels

_NUMPY = b"\x93NUMPY"
_FEW_CHANNELS = 8  # A second axis up to this long holds channels, unless the last is as short.
_UNEVEN = 0.5  # of the interval, by which the steps between frames may differ
_NOT_TIME = re.compile(r"(?<![a-z])(pos|position|c|ch|channel|z|eye|patient|mouse|subject)$")
_KIND = "a stack or a video"


class Stack:
    """One file, or several that follow each other. Each pass reads them anew.

    A damaged frame is given as its error, so that the others keep their numbers. A file that is
    cut short gives the frames that it has, and says so.
    """

    def __init__(self, path: Path, parts: Sequence[Path] = ()) -> None:
        """`parts` are the files, if `path` is their folder."""
        self.path, self.parts = path, list(parts) or [path]
        self.damage: dict[Path, str] = {}
        self.expected = 0  # frames, as far as is known
        self._times: list[float] = []  # as the frames state them, after a whole pass
        self._heads = {part: _head(part) for part in self.parts}
        self._is_grey = cache(self._looks_grey)
        self.has_a_file_a_frame = False

    @classmethod
    def of_images(cls, folder: Path, images: Sequence[Path]) -> "Stack":
        """Return the recording whose frames are these files. One that is damaged is one frame."""
        stack = cls(folder, images)
        stack.has_a_file_a_frame = True
        return stack

    @classmethod
    def in_folder(cls, folder: Path, skip: Sequence[Path] = ()) -> "Stack | None":
        """The recording that a folder holds in several files, or None if it holds single images."""
        files = [file for file in list_files(folder, skip) if file.is_file()]
        images = list(filter(is_image, files))
        if images and not _may_be_stack(images[0]):
            return None
        parts = images or list(filter(_may_be_stack, files))
        if not parts or not all(map(_has_frames, parts[:-1] or parts)):
            return None
        if not _are_numbered_parts(parts):
            raise InputError(
                f"{folder} holds several recordings, whose names form no numbered sequence "
                f"({listing([part.name for part in parts], 4)}). Give each by itself or, if they "
                "are the parts of one, number them in order"
            )
        if len({_first_frames(part)[0] for part in parts if _first_frames(part)}) > 1:
            raise InputError(
                f"the stacks of {folder} differ in size or channels; give each by itself"
            )
        if len(parts) > 1:
            notify(f"the {len(parts)} numbered files of {folder} are taken for one recording")
        return cls(folder, parts)

    @cached_property
    def first(self) -> Stored:
        """The first frame that can be read, which stands for all in its type and calibration."""
        if found := next((frame for frame in self if isinstance(frame, Stored)), None):
            return found
        raise InputError(f"no frame of {self.path} can be read")

    def __iter__(self) -> Iterator[Stored | InputError]:
        times, as_colours, stated = [], None, None
        for part in self.parts:
            for frame in self._numbered(part, is_last=part == self.parts[-1]):
                times.append(np.nan)
                if isinstance(frame, Stored):
                    times[-1] = np.nan if frame.time is None else frame.time
                    self.expected = self.expected or frame.pages * len(self.parts)
                    as_colours = _is_indexed(frame) if as_colours is None else as_colours
                    frame = _measurable(frame, as_colours)
                    stated = stated or frame.calibration
                    self._require_alike(stated, frame, part)
                yield frame
        self.expected, self._times = len(times), times

    def times(self) -> np.ndarray:
        """Each frame's seconds after the first, or NaN where that is not known."""
        if not self._times:
            deque(self, maxlen=0)
        stated, calibration = np.array(self._times), self.first.calibration
        seconds = (calibration and calibration.seconds) or np.nan
        if np.isnan(stated).all():
            return seconds * np.arange(len(stated))
        for start in np.flatnonzero(stated == 0)[:0:-1]:  # Each file counts from its own start.
            stated[start:] += stated[start - 1] + seconds
        return stated

    def calibrated(self) -> Stored:
        """`first`, with the interval that the frames have, or none if they come unevenly."""
        times, first = self.times(), self.first
        if first.time is None or first.calibration is None:
            return first
        known = np.flatnonzero(np.isfinite(times))
        steps = np.diff(times[known]) / np.diff(known)
        interval = float(steps.mean()) if len(steps) else None
        if interval is not None and not np.ptp(steps) < _UNEVEN * interval:
            notify(f"the frames of {self.path} come unevenly, so only frames.csv has their times")
            interval = None
        elif interval and math.isclose(interval, first.calibration.seconds or 0, rel_tol=0.01):
            return first  # Time stamps are rounded.
        calibration = replace(first.calibration, interval=interval, time_unit="s")
        return replace(first, calibration=calibration)

    def _require_alike(self, first: Calibration | None, frame: Stored, part: Path) -> None:
        """Frames that have times of their own need no common interval."""
        own = frame.calibration
        if own and frame.time is not None:
            own = replace(own, interval=None)
        if first and own and first.contradicts(own):
            raise InputError(
                f"{part} has another pixel size or frame interval than {self.parts[0]}, so they "
                "are not one recording; give each by itself"
            )

    def _numbered(self, part: Path, is_last: bool) -> Iterator[Stored | InputError]:
        """Errors at a file's end are no frames, unless other files' numbers depend on them."""
        count, stated, lost, cut = 0, 0, list[InputError](), None
        try:
            for frame in islice(self._frames(part), 1 if self.has_a_file_a_frame else None):
                if isinstance(frame, InputError):
                    lost.append(frame)
                    continue
                yield from lost
                yield frame
                count, stated, lost = count + len(lost) + 1, frame.pages, []
        except InputError as error:
            cut = error
        if not count:
            fault = cut or next(iter(lost), InputError(f"{part} is damaged: it gives no frame"))
            if not self.has_a_file_a_frame:
                raise fault
            yield fault
            return
        if cut and part not in self.damage:
            self.damage[part] = f"{cut}; its first {count} frames are used"
            notify(self.damage[part])
        yield from lost if not cut else [] if is_last else [cut] * (stated - count)

    def _frames(self, part: Path) -> Iterator[Stored | InputError]:
        head = self._heads[part]
        if is_video(head):
            with reading(part, _KIND, whole=False) as file:
                yield from video_frames(file, head, str(part), grey=self._is_grey(part))
        else:
            yield from _slices(part) if head.startswith(_NUMPY) else read_frames(part)

    def _looks_grey(self, part: Path) -> bool:
        with reading(part, _KIND, whole=False) as file:
            return is_grey(file, self._heads[part], str(part))


def is_stack_file(path: Path) -> bool:
    """Whether `Stack` can read it. An image is a stack of one frame."""
    return is_image(path) or _may_be_stack(path)


def _are_numbered_parts(parts: list[Path]) -> bool:
    """Whether the names differ only in one number, which counts on without a gap.

    The first may lack the number, as Micro-Manager's does.
    """
    names = [part.as_posix().casefold() for part in parts]
    start = re.sub(r"[-_ (]*\d*$", "", os.path.commonprefix(names))
    end = re.sub(
        r"^\d+", "", os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]
    )
    middles = [name[len(start) : len(name) - len(end)].strip("-_ ()") for name in names]
    if len(parts) == 1 or not all(map(str.isdecimal, filter(None, middles))):
        return len(parts) == 1
    numbers = [int(middle) for middle in middles if middle]
    if "" in middles and numbers[:1] not in ([1], [2]):
        return False
    return bool((np.diff(numbers) == 1).all()) and not _NOT_TIME.search(start)


def _head(path: Path) -> bytes:
    with reading(path, _KIND, whole=False) as file:
        return file.read(HEAD)


def _may_be_stack(path: Path) -> bool:
    try:
        head = _head(path)
    except InputError:
        return False
    return head.startswith((_NUMPY, *TIFF_MARKS)) or is_dicom(head) or is_video(head)


def _first_frames(path: Path) -> list[tuple[int, ...]]:
    """The shapes of up to two."""
    try:
        with closing(Stack(path)._frames(path)) as frames:  # type: ignore[type-var]
            return [each.pixels.shape for each in islice(frames, 2) if isinstance(each, Stored)]
    except InputError:
        return []


def _has_frames(path: Path) -> bool:
    """Whether it begins with two of one size, unlike a photograph with its thumbnail."""
    shapes = _first_frames(path) if _may_be_stack(path) else []
    return len(shapes) == 2 and shapes[0] == shapes[1]


def _is_indexed(frame: Stored) -> bool:
    """Whether its values only number the colours of a picture, and so cannot be interpolated."""
    if frame.palette is None:
        return False
    whole_table = replace(frame, pixels=np.array([[0, min(len(frame.palette), 256) - 1]]))
    return not (frame.lookup and (whole_table.has_ramp or frame.has_ramp or frame.is_mask))


def _measurable(frame: Stored, as_colours: bool) -> Stored:
    """In a recording only three channels can be colour, and none is a transparency."""
    if as_colours and frame.palette is not None:
        return Stored(np.ascontiguousarray(frame.picture()[..., :3]), pages=frame.pages)
    if frame.pixels.shape[2:] == (1,):
        return replace(frame, pixels=frame.pixels[..., 0], colour=True)
    return replace(frame, colour=False) if frame.pixels.shape[2:] not in ((), (3,)) else frame


def _slices(path: Path) -> Iterator[Stored]:
    formats = np.lib.format
    with reading(path, "a NumPy array", whole=False) as file:
        old = formats.read_magic(file) == (1, 0)
        header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
        shape, by_columns, dtype = header(file)
        if dtype.kind not in "biuf" or len(shape) not in (3, 4) or shape[2:] in ((3,), (4,)):
            raise InputError(
                f"{path} holds {dtype} of shape {shape}, and not a stack of numbers of shape "
                "(frames, height, width), with any channels last or second"
            )
        require_pixels(shape[2], math.prod(shape[1:]) // max(shape[2], 1) // 4, str(path))
        size = math.prod(shape[1:]) * dtype.itemsize
        whole = np.load(path, mmap_mode="r") if by_columns else None
        channels_first = len(shape) == 4 and shape[1] <= _FEW_CHANNELS < shape[3]
        for k in range(shape[0]):
            if whole is not None:
                frame = np.array(whole[k])
            elif len(content := file.read(size)) == size:
                frame = np.frombuffer(content, dtype).reshape(shape[1:]).copy()
            else:
                raise InputError(f"{path} is truncated: it should hold {shape[0]} frames")
            stored = as_stored(np.moveaxis(frame, 0, 2) if channels_first else frame, str(path))
            is_picture = len(shape) == 3 or (shape[3] == 3 and dtype == np.uint8)
            yield replace(stored, pages=shape[0], colour=is_picture, channels_first=channels_first)
