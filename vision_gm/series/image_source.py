"""Reading the images of a series from a list, a folder or a stack.

`register_series` and the `series` command make an `ImageSource`, through which every stage reads.
The images are read again for each pass and each result, so they are never all in memory at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError, notify
from vision_gm.io.files import as_path
from vision_gm.io.folders import list_images
from vision_gm.io.images.image_reader import (
    ImageLike,
    as_image,
    as_images,
    as_stored_image,
    is_path,
    name_for_messages,
)
from vision_gm.io.images.stacks import Stack
from vision_gm.series.frames_or_photographs import are_frames


@dataclass(frozen=True, eq=False)
class ImageSource:
    """The input of a series: either `listed` images in any order, or the frames of a `stack`."""

    listed: Sequence[ImageLike] = ()
    stack: Stack | None = None
    channel: int | None = None  # the channel that shows the vessels, if the user chose one
    is_recording: bool = True  # whether the images are first tried as the frames of a video

    @classmethod
    def of(cls, given: Any, channel: int | None = None, kind: str = "auto") -> "ImageSource":
        """Make a source from a user's list or array of images, or path of a folder or a stack.

        `kind` is "photographs" or "frames", or "auto" to decide that from the input. With "auto", a
        single array or file is taken for the frames of a video. A folder without images raises
        `InputError`.
        """
        if not is_path(given):
            images = as_images(given, "images")
            is_one_array = isinstance(given, np.ndarray) and kind == "auto"
            is_recording = is_one_array or are_frames(images, kind)
            return cls(images, channel=channel, is_recording=is_recording)
        path = as_path(given, "images")
        if not path.is_dir():
            return cls(stack=Stack(path), channel=channel, is_recording=kind != "photographs")
        source = cls.in_folder(path, channel, kind)
        if not (source.stack or source.listed):
            raise InputError(f"{path} holds no images")
        return source

    @classmethod
    def in_folder(
        cls, folder: Path, channel: int | None, kind: str, skip: Sequence[Path] = ()
    ) -> "ImageSource":
        """Make a source from a folder's files, other than those in `skip`.

        The folder may hold photographs, or one recording as several stacks or as an image for each
        frame. `kind` is "photographs" or "frames", or "auto" to decide that from the files. Unless
        it is "photographs", stacks take precedence over single images. The user is told if "auto"
        takes single images for frames. An empty folder gives an empty source.
        """
        if kind != "photographs":
            stack = Stack.in_folder(folder, skip)
            if stack:
                return cls(stack=stack, channel=channel)
        paths = list_images(folder, skip)
        if paths and are_frames(paths, kind):
            if kind == "auto":
                notify(
                    f"the images of {folder} are taken for the frames of a video; if they are "
                    "visits, give --kind photographs"
                )
            return cls(stack=Stack.of_images(folder, paths), channel=channel)
        return cls(paths, channel=channel, is_recording=False)

    @property
    def expected_count(self) -> int:
        """The number of images that the source should hold. A damaged file may give fewer."""
        return self.stack.expected if self.stack else len(self.listed)

    @property
    def is_in_order(self) -> bool:
        """Whether the images are known to be in time order, which only a stack's frames are.

        An image that fits neither neighbour is then a faulty frame, rather than a photograph of
        another part of the retina.
        """
        return self.stack is not None

    def name(self, index: int) -> str:
        """Return the name of an image for messages and reports, such as its path."""
        if self.stack and self.stack.one_file_per_frame:
            return str(self.stack.parts[index])
        if self.stack:
            return f"frame {index} of {self.stack.path}"
        return name_for_messages(self.listed[index], "images", index)

    def is_rgb(self, frame: np.ndarray) -> bool:
        """Return whether a frame from this source is RGB, rather than grey or separate channels."""
        first = self.stack.first if self.stack else None
        return frame.shape[2:] == (3,) and (first is None or first.colour)

    def frames(self) -> Iterator[np.ndarray | InputError]:
        """Yield the pixels of each image in turn, or the error in reading it.

        A stack's frame has its depth slices averaged and any inverted grey scale undone. A listed
        file loses its alpha channel. If an image lacks the channel that the user chose,
        `InputError` is raised rather than yielded.
        """
        for index, image in enumerate(self.stack or self.listed):
            if isinstance(image, InputError):
                yield image
                continue
            try:
                pixels = (
                    _as_shown(image) if isinstance(image, StoredImage) else self._read_listed(index)
                )
            except InputError as error:
                yield error
            else:
                self._require_channel(pixels, index)
                yield pixels

    def readable_frames(self) -> Iterator[np.ndarray]:
        """Yield the pixels of each image as `frames` does, but skip those that cannot be read."""
        return (frame for frame in self.frames() if isinstance(frame, np.ndarray))

    def images_to_trace(
        self, channel: int | None, indices: Sequence[int] | None = None
    ) -> Iterator[tuple[int, ImageLike | InputError]]:
        """Yield (index, image) for all images, or those at rising `indices`, for vessel tracing.

        With a `channel`, each image is reduced to that channel. In the images that are read here,
        NaN becomes black. An image may be an unread path, or the error that reading it raised.
        """
        if not self.stack and channel is None:
            for index in range(self.expected_count) if indices is None else indices:
                yield index, self.listed[index]
            return
        frames = self.frames()
        wanted = None
        if indices is not None:
            wanted = set(indices)
            frames = islice(frames, max(indices, default=-1) + 1)
        for index, frame in enumerate(frames):
            if wanted is not None and index not in wanted:
                continue
            if isinstance(frame, np.ndarray):
                frame = _prepare_for_tracing(frame, channel)
            yield index, frame

    def images(self, indices: Sequence[int]) -> Iterator[StoredImage]:
        """Yield the images at rising `indices` with their calibration, for averaging or blending.

        A stack's frames are given as they are stored, and listed images as they are displayed. The
        images are read again, and `InputError` is raised if one can no longer be read.
        """
        if not self.stack:
            yield from (as_stored_image(self.listed[k]).as_displayed() for k in indices)
            return
        pages = iter(self.stack)
        position = 0
        for k in indices:
            page = next(islice(pages, k - position, None), None)
            if not isinstance(page, StoredImage):
                raise InputError(f"{self.stack.path} has changed since it was registered")
            yield page
            position = k + 1

    def _read_listed(self, index: int) -> np.ndarray:
        """Read one of the `listed` images, without a file's alpha channel.

        If the user chose a channel and the image is not in colour, all its channels are kept.
        """
        image, name = self.listed[index], self.name(index)
        if self.channel is not None:
            stored = as_stored_image(image, name)
            if not stored.colour:
                return stored.pixels
        pixels = as_image(image, name)
        return pixels[..., :3] if is_path(image) and pixels.ndim == 3 else pixels

    def _require_channel(self, pixels: np.ndarray, index: int) -> None:
        """Raise `InputError` if image number `index` lacks the channel that the user chose."""
        count = np.atleast_3d(pixels).shape[2]
        if self.channel is not None and self.channel >= count:
            has = f"{count} channels" if count > 1 else "one channel"
            raise InputError(
                f"channel is {self.channel}, but {self.name(index)} has {has}, counted from 0"
            )


def _as_shown(frame: StoredImage) -> np.ndarray:
    """Return a stored frame with its depth slices averaged, and any inverted grey scale undone.

    A colour lookup table is not applied, since the values count and not their colours. The
    inversion is undone only for a single channel of unsigned integers.
    """
    pixels = frame.pixels
    if frame.depths > 1:
        pixels = pixels.reshape(*pixels.shape[:2], frame.depths, -1).mean(axis=2, dtype=np.float32)
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    if frame.inverted and frame.pixels.dtype.kind == "u" and pixels.ndim == 2:
        white = 2 ** (frame.bits or 8 * frame.pixels.itemsize) - 1
        return white - pixels
    return pixels


def _prepare_for_tracing(pixels: np.ndarray, channel: int | None) -> np.ndarray:
    """Return one channel of an image (all, with None), with black in the place of NaN.

    NaN marks where a frame has no data, as in a stack that was aligned before. Black is 0, or the
    lowest value if that is negative. A grey image ignores `channel`.
    """
    if channel is not None and pixels.ndim != 2:
        pixels = pixels[..., channel]
    if pixels.dtype.kind != "f":
        return pixels
    black = np.fmin(np.fmin.reduce(pixels, axis=None), 0)
    return np.where(np.isnan(pixels), black, pixels)
