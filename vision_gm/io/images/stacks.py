"""Reading the frames of a recording one at a time: TIFF or DICOM stacks, .npy arrays or videos.

`series` and `warp` iterate over a `Stack`, which hides the format, and whether the recording is one
file, several numbered files, or a folder with an image for each frame.
"""

import math
import os
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from vision_gm.datatypes.images import ImageCalibration, StoredImage
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.file_types import HEAD_BYTES
from vision_gm.io.files import open_input
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.dicom import is_dicom
from vision_gm.io.images.image_reader import as_stored_image, read_frames
from vision_gm.io.images.tiff_reader import TIFF_SIGNATURES
from vision_gm.io.images.video_reader import decode_video, is_grey_video, is_video
from vision_gm.io.saved.archives import read_npy_header
from vision_gm.limits import require_pixels

_NPY_SIGNATURE = b"\x93NUMPY"
# An array's second axis holds the channels if it is at most this long, and the last axis is longer.
_MAX_LEADING_CHANNELS = 8
# Frames are evenly spaced if their time steps differ by less than this fraction of the mean step.
_MAX_STEP_SPREAD = 0.5
# In a file name, a number after one of these words counts something other than time.
_NON_TIME_WORD = re.compile(r"(?<![a-z])(pos|position|c|ch|channel|z|eye|patient|mouse|subject)$")
_KIND = "a stack or a video"


class Stack:
    """A recording in one file or in several consecutive files, which yields its frames.

    Each iteration reads the files anew. A damaged frame is yielded as its `InputError`, so that the
    other frames keep their numbers. A truncated file gives the frames that it has, with a notice.
    """

    def __init__(self, path: Path, parts: Sequence[Path] = ()) -> None:
        """Open the recording in the file `path`, or in the files `parts` of the folder `path`."""
        self.path = path
        self.parts = list(parts) or [path]
        self.one_file_per_frame = False
        self.damage: dict[Path, str] = {}  # the notice for each file that could be read only partly
        self.expected = 0  # the number of frames, which is an estimate until all have been read
        self._stated_times: list[float] = []  # each frame's time in seconds, once all are read
        self._heads = {part: _read_head(part) for part in self.parts}
        self._is_grey: dict[Path, bool] = {}  # whether each video examined so far is grey

    @classmethod
    def of_images(cls, folder: Path, images: Sequence[Path]) -> "Stack":
        """Return the recording that has one frame for each of the files `images` in `folder`."""
        stack = cls(folder, images)
        stack.one_file_per_frame = True
        return stack

    @classmethod
    def in_folder(cls, folder: Path, skip: Sequence[Path] = ()) -> "Stack | None":
        """Return the recording that a folder holds as numbered stacks or videos, ignoring `skip`.

        Return None if the folder holds single images. Raise `InputError` unless its stacks are
        numbered consecutively and have frames of one shape. The user is told if several files are
        joined.
        """
        files = [file for file in list_files(folder, skip) if file.is_file()]
        images = [file for file in files if is_image(file)]
        if images and not _has_stack_format(images[0]):
            return None
        parts = images or [file for file in files if _has_stack_format(file)]
        # The last of several parts may be a remainder of a single frame.
        full_parts = parts[:-1] if len(parts) > 1 else parts
        if not parts or not all(map(_has_several_frames, full_parts)):
            return None
        if not _are_consecutive_parts(parts):
            raise InputError(
                f"{folder} holds several recordings, whose names form no numbered sequence "
                f"({listing([part.name for part in parts], most=4)}). Give each by itself or, if "
                "they are the parts of one, number them in order"
            )
        if len({shapes[0] for shapes in map(_first_frame_shapes, parts) if shapes}) > 1:
            raise InputError(
                f"the stacks of {folder} differ in size or channels; give each by itself"
            )
        if len(parts) > 1:
            notify(f"the {len(parts)} numbered files of {folder} are taken for one recording")
        return cls(folder, parts)

    @cached_property
    def first(self) -> StoredImage:
        """The first readable frame, whose dtype and calibration stand for the whole recording."""
        for frame in self:
            if isinstance(frame, StoredImage):
                return frame
        raise InputError(f"no frame of {self.path} can be read")

    def __iter__(self) -> Iterator[StoredImage | InputError]:
        """Yield every frame of the recording in order, or an error for a frame that is damaged.

        Indexed colours are converted to RGB, and a fourth channel is not taken for alpha. Raise
        `InputError` if the files differ in pixel size or frame interval. A complete pass records
        the number of frames and their times.
        """
        times = []
        apply_palette = None  # The first readable frame decides this for all.
        first_calibration = None
        for part in self.parts:
            for frame in self._frames_with_placeholders(part, is_last=part == self.parts[-1]):
                if isinstance(frame, InputError):
                    times.append(np.nan)
                    yield frame
                    continue
                times.append(np.nan if frame.time is None else frame.time)
                if not self.expected:
                    self.expected = frame.pages * len(self.parts)
                if apply_palette is None:
                    apply_palette = _is_indexed_colour(frame)
                frame = _standardise_channels(frame, apply_palette)
                first_calibration = first_calibration or frame.calibration
                self._require_same_calibration(first_calibration, frame, part)
                yield frame
        self.expected = len(times)
        self._stated_times = times

    def times(self) -> np.ndarray:
        """Return each frame's time in seconds after the first, or NaN where it is not known.

        Without any timestamps, the times are multiples of the stated frame interval. Each later
        file is taken to begin one interval after the previous one ends. This reads all frames,
        unless that has been done before.
        """
        if not self._stated_times:
            for _ in self:
                pass
        times = np.array(self._stated_times)
        calibration = self.first.calibration
        interval = (calibration.interval_seconds if calibration else None) or np.nan
        if np.isnan(times).all():
            return interval * np.arange(len(times))
        # Each file counts from zero, so every later file is shifted to follow the one before it.
        file_starts = np.flatnonzero(times == 0)
        for start in reversed(file_starts[1:]):
            times[start:] += times[start - 1] + interval
        return times

    def calibrated_first_frame(self) -> StoredImage:
        """Return the first readable frame, with the frame interval that the frames' times show.

        This may read the whole recording. The stated interval is kept if there are no timestamps,
        or if they agree with it. If the frames are unevenly spaced, it states no interval, and the
        user is told.
        """
        times = self.times()
        first = self.first
        if first.time is None or first.calibration is None:
            return first
        known = np.flatnonzero(np.isfinite(times))
        steps = np.diff(times[known]) / np.diff(known)
        interval = float(steps.mean()) if len(steps) else None
        stated_interval = first.calibration.interval_seconds or 0
        if interval is not None and not np.ptp(steps) < _MAX_STEP_SPREAD * interval:
            notify(f"the frames of {self.path} come unevenly, so only frames.csv has their times")
            interval = None
        elif interval and math.isclose(interval, stated_interval, rel_tol=0.01):
            return first  # Timestamps are rounded, so the stated interval is the more exact.
        calibration = replace(first.calibration, interval=interval, time_unit="s")
        return replace(first, calibration=calibration)

    def _require_same_calibration(
        self, first: ImageCalibration | None, frame: StoredImage, part: Path
    ) -> None:
        """Raise `InputError` if a frame of `part` has another pixel size or interval than `first`.

        The same holds for another calibration of values. The interval is not compared for a frame
        that has a timestamp.
        """
        calibration = frame.calibration
        if calibration and frame.time is not None:
            calibration = replace(calibration, interval=None)
        if first and calibration and first.contradicts(calibration):
            raise InputError(
                f"{part} has another pixel size or frame interval than {self.parts[0]}, so they "
                "are not one recording; give each by itself"
            )
        if first and calibration and first.values != calibration.values:
            raise InputError(
                f"{part} has another calibration of values than {self.parts[0]}, and a stack can "
                "state only one; convert the frames to calibrated floats first"
            )

    def _frames_with_placeholders(
        self, part: Path, is_last: bool
    ) -> Iterator[StoredImage | InputError]:
        """Yield the frames of one file, with an error in the place of each frame that is lost.

        A truncated file is padded with errors to its stated length, so that the frames of later
        files keep their numbers, unless it `is_last`. A file with no readable frame raises
        `InputError`, or yields that error if each file is one frame. The user is told once of each
        truncated file.
        """
        n_yielded = n_stated = 0
        # The errors of the damaged frames since the last good one.
        pending_errors: list[InputError] = []
        truncation = None
        try:
            for frame in islice(self._decode(part), 1 if self.one_file_per_frame else None):
                if isinstance(frame, InputError):
                    pending_errors.append(frame)
                    continue
                yield from pending_errors
                yield frame
                n_yielded += len(pending_errors) + 1
                n_stated = frame.pages
                pending_errors = []
        except InputError as error:
            truncation = error
        if not n_yielded:
            no_frame = InputError(f"{part} is damaged: it gives no frame")
            cause = truncation or next(iter(pending_errors), no_frame)
            if not self.one_file_per_frame:
                raise cause
            yield cause
        elif truncation is None:
            yield from pending_errors
        else:
            if part not in self.damage:
                self.damage[part] = f"{truncation}; its first {n_yielded} frames are used"
                notify(self.damage[part])
            if not is_last:
                for _ in range(n_stated - n_yielded):
                    yield truncation

    def _decode(self, part: Path) -> Generator[StoredImage | InputError, None, None]:
        """Yield the frames of one file, or errors for damaged ones, from its format's decoder.

        A video without any colour gives grey frames, and finding that out may take an extra pass.
        """
        head = self._heads[part]
        if is_video(head):
            with open_input(part, _KIND, whole=False) as file:
                if part not in self._is_grey:
                    self._is_grey[part] = is_grey_video(file, head, str(part))
                yield from decode_video(file, head, str(part), grey=self._is_grey[part])
        elif head.startswith(_NPY_SIGNATURE):
            yield from _read_npy_frames(part)
        else:
            yield from read_frames(part)


def is_stack_file(path: Path) -> bool:
    """Return whether a file is an image, a video or an .npy array, the kinds that `Stack` reads.

    Only its suffix and first bytes are examined. A single image counts as a stack of one frame.
    """
    return is_image(path) or _has_stack_format(path)


def _are_consecutive_parts(parts: list[Path]) -> bool:
    """Return whether the files' names differ only in one number, which counts up without a gap.

    The first name may lack the number, as Micro-Manager's does. A number that follows a word such
    as "channel" or "patient" does not count.
    """
    if len(parts) == 1:
        return True
    names = [part.as_posix().casefold() for part in parts]
    # The common prefix and suffix must not take in digits of the number, as in t_10 and t_11.
    prefix = re.sub(r"[-_ (]*\d*$", "", os.path.commonprefix(names))
    reversed_rests = [name[len(prefix) :][::-1] for name in names]
    suffix = re.sub(r"^\d+", "", os.path.commonprefix(reversed_rests)[::-1])
    middles = [name[len(prefix) : len(name) - len(suffix)].strip("-_ ()") for name in names]
    if not all(middle.isdecimal() for middle in middles if middle):
        return False
    numbers = [int(middle) for middle in middles if middle]
    if "" in middles and numbers[:1] not in ([1], [2]):
        return False
    return bool((np.diff(numbers) == 1).all()) and not _NON_TIME_WORD.search(prefix)


def _read_head(path: Path) -> bytes:
    """Return the first bytes of a stack or video file, which show its format."""
    with open_input(path, _KIND, whole=False) as file:
        return file.read(HEAD_BYTES)


def _has_stack_format(path: Path) -> bool:
    """Return whether a file's first bytes are those of an .npy array, a TIFF, DICOM or a video.

    It need not have several frames. A file that cannot be opened gives False.
    """
    try:
        head = _read_head(path)
    except InputError:
        return False
    return head.startswith((_NPY_SIGNATURE, *TIFF_SIGNATURES)) or is_dicom(head) or is_video(head)


def _first_frame_shapes(path: Path) -> list[tuple[int, ...]]:
    """Return the array shapes of a file's first two frames, omitting any that cannot be read."""
    try:
        with closing(Stack(path)._decode(path)) as frames:
            first_two = islice(frames, 2)
            return [frame.pixels.shape for frame in first_two if isinstance(frame, StoredImage)]
    except InputError:
        return []


def _has_several_frames(path: Path) -> bool:
    """Return whether a file begins with two frames of one size, unlike a photo with a thumbnail.

    Only an .npy array, a TIFF, a DICOM file or a video can.
    """
    shapes = _first_frame_shapes(path) if _has_stack_format(path) else []
    return len(shapes) == 2 and shapes[0] == shapes[1]


def _is_indexed_colour(frame: StoredImage) -> bool:
    """Return whether a frame's values only index a picture's colours, and cannot be interpolated.

    That is not so for measurements that are shown through a smooth lookup table, or for labels.
    """
    if frame.palette is None:
        return False
    if not frame.lookup:
        return True
    full_range = replace(frame, pixels=np.array([[0, min(len(frame.palette), 256) - 1]]))
    return not (full_range.has_smooth_palette or frame.has_smooth_palette or frame.is_mask)


def _standardise_channels(frame: StoredImage, apply_palette: bool) -> StoredImage:
    """Return a recording's frame as grey, RGB or separate channels, with none taken for alpha.

    With `apply_palette`, a frame that has a palette is converted to RGB. It keeps its pixel size,
    its depth slices and its time.
    """
    if apply_palette and frame.palette is not None:
        shown = frame.as_displayed()
        rgb = np.ascontiguousarray(shown.pixels[..., :3])
        return replace(shown, pixels=rgb.reshape(*rgb.shape[:2], -1))
    channel_shape = frame.pixels.shape[2:]
    if channel_shape == (1,):
        return replace(frame, pixels=frame.pixels[..., 0], colour=True)
    if channel_shape not in ((), (3,)):
        return replace(frame, colour=False)
    return frame


def _read_npy_frames(path: Path) -> Iterator[StoredImage]:
    """Yield the frames along the first axis of an .npy file, without loading the whole array.

    The array must have the shape (frames, height, width), with any channels last or second; the
    frames have them last. An array that looks like one RGB or RGBA image raises `InputError`.
    """
    with open_input(path, "a NumPy array", whole=False) as file:
        shape, is_fortran_order, dtype = read_npy_header(file)
        if dtype.kind not in "biuf" or len(shape) not in (3, 4) or shape[2:] in ((3,), (4,)):
            raise InputError(
                f"{path} holds {dtype} of shape {shape}, and not a stack of numbers of shape "
                "(frames, height, width), with any channels last or second"
            )
        n_frames, frame_shape = shape[0], shape[1:]
        frame_size = math.prod(frame_shape)
        # A frame may have as many values as the largest image of four channels.
        require_pixels(shape[2], frame_size // max(shape[2], 1) // 4, str(path))
        frame_bytes = frame_size * dtype.itemsize
        # In Fortran's order, the values of one frame are spread over the whole file.
        mapped = np.load(path, mmap_mode="r") if is_fortran_order else None
        channels_first = len(shape) == 4 and shape[1] <= _MAX_LEADING_CHANNELS < shape[3]
        colour = len(shape) == 3 or (shape[3] == 3 and dtype == np.uint8)
        for index in range(n_frames):
            if mapped is not None:
                frame = np.array(mapped[index])
            else:
                content = file.read(frame_bytes)
                if len(content) != frame_bytes:
                    raise InputError(f"{path} is truncated: it should hold {n_frames} frames")
                frame = np.frombuffer(content, dtype).reshape(frame_shape).copy()
            if channels_first:
                frame = np.moveaxis(frame, 0, 2)
            stored = as_stored_image(frame, str(path))
            yield replace(stored, pages=n_frames, colour=colour, channels_first=channels_first)
