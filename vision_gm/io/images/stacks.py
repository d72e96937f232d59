"""The frames of one file, a few at a time: a TIFF or DICOM stack, a NumPy array or a video."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.files import reading
from vision_gm.io.images.read import as_stored, read_pages
from vision_gm.io.images.stored import Stored
from vision_gm.io.images.video import is_video, video_frames
from vision_gm.io.kinds import HEAD
from vision_gm.limits import require_pixels

_TINT = 3  # levels by which a codec may part the channels of a grey pixel


class Stack:
    """Each pass reads the file anew. A damaged one gives the frames that it has, and says so."""

    def __init__(self, path: Path) -> None:
        with reading(path, "a stack or a video", whole=False) as file:
            self._head = file.read(HEAD)
        self.path, self.damage = path, ""
        self.expected = 0  # frames, as far as the file says
        self._grey: bool | np.bool_ = True  # A video holds grey as three equal channels.

    def __iter__(self) -> Iterator[Stored]:
        count = 0
        try:
            for page in self._pages():
                count += 1
                yield page
        except InputError as error:
            if not count:
                raise
            if not self.damage:
                self.damage = f"{error}; its first {count} frames are used"
                notify(self.damage)
        self.expected = count

    def _pages(self) -> Iterator[Stored]:
        if is_video(self._head):
            for frame, stated in video_frames(self.path):
                self.expected = self.expected or stated
                self._grey = self._grey and np.ptp(frame[::4, ::4], axis=2).max() <= _TINT
                yield Stored(frame[..., 1].copy() if self._grey else frame)
        elif self._head.startswith(b"\x93NUMPY"):
            yield from self._slices()
        else:
            for page in read_pages(self.path, as_frames=True):
                self.expected = self.expected or page.pages
                yield page

    def _slices(self) -> Iterator[Stored]:
        formats = np.lib.format
        with reading(self.path, "a NumPy array", whole=False) as file:
            old = formats.read_magic(file) == (1, 0)
            header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
            shape, by_columns, dtype = header(file)
            if dtype.kind not in "biuf" or len(shape) not in (3, 4) or shape[2:] in ((3,), (4,)):
                raise InputError(
                    f"{self.path} holds {dtype} of shape {shape}, and not a stack of numbers of "
                    "shape (frames, height, width) or (frames, height, width, channels)"
                )
            require_pixels(shape[2], math.prod(shape[1:]) // max(shape[2], 1) // 4, str(self.path))
            self.expected, size = shape[0], math.prod(shape[1:]) * dtype.itemsize
            whole = np.load(self.path, mmap_mode="r") if by_columns else None
            for k in range(shape[0]):
                if whole is not None:
                    yield as_stored(np.array(whole[k]), str(self.path))
                elif len(content := file.read(size)) == size:
                    frame = np.frombuffer(content, dtype).reshape(shape[1:]).copy()
                    yield as_stored(frame, str(self.path))
                else:
                    raise InputError(f"{self.path} is truncated: it should hold {shape[0]} frames")
