"""Where a series' images come from. They are read again for each result, and never all held."""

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
from vision_gm.series.kinds import are_frames


@dataclass(frozen=True, eq=False)
class Source:
    """A list of images in any order, or the frames of a `stack`."""

    listed: Sequence[ImageLike] = ()
    stack: Stack | None = None
    channel: int | None = None  # that the user chose
    is_recording: bool = True  # whether the images are tried as the frames of a video first

    @classmethod
    def of(cls, given: Any, channel: int | None = None, kind: str = "auto") -> "Source":
        if not is_path(given):
            images = as_images(given, "images")
            is_one_array = isinstance(given, np.ndarray) and kind == "auto"
            return cls(images, None, channel, is_one_array or are_frames(images, kind))
        if (path := as_path(given, "images")).is_dir():
            source = cls.in_folder(path, channel, kind)
            if not (source.stack or source.listed):
                raise InputError(f"{path} holds no images")
            return source
        return cls(stack=Stack(path), channel=channel, is_recording=kind != "photographs")

    @classmethod
    def in_folder(
        cls, folder: Path, channel: int | None, kind: str, skip: Sequence[Path] = ()
    ) -> "Source":
        """Return a recording in several stacks or in an image for each frame, or photographs."""
        if kind != "photographs" and (stack := Stack.in_folder(folder, skip)):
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
    def expected(self) -> int:
        return self.stack.expected if self.stack else len(self.listed)

    @property
    def is_in_order(self) -> bool:
        """Whether an image that fits neither neighbour is a fault, and no other view."""
        return self.stack is not None

    def name(self, index: int) -> str:
        if self.stack and self.stack.one_file_per_frame:
            return str(self.stack.parts[index])
        if self.stack:
            return f"frame {index} of {self.stack.path}"
        return name_for_messages(self.listed[index], "images", index)

    def is_colour(self, frame: np.ndarray) -> bool:
        """Whether one of `frames` is RGB, and not separate channels."""
        first = self.stack.first if self.stack else None
        return frame.shape[2:] == (3,) and (first is None or first.colour)

    def frames(self) -> Iterator[np.ndarray | InputError]:
        """Each image with its channels, as a viewer shows it. Depths are averaged."""
        for index, image in enumerate(self.stack or self.listed):
            try:
                if isinstance(image, InputError):
                    raise image
                pixels = _shown(image) if isinstance(image, StoredImage) else self._listed(index)
            except InputError as error:
                yield error
            else:
                self._require_channel(pixels, index)
                yield pixels

    def readable_frames(self) -> Iterator[np.ndarray]:
        return (frame for frame in self.frames() if isinstance(frame, np.ndarray))

    def images(
        self, channel: int | None, chosen: Sequence[int] | None = None
    ) -> Iterator[tuple[int, ImageLike | InputError]]:
        """All or some by their indices, as a pair's tracing takes them."""
        if not self.stack and channel is None:
            yield from (
                (k, self.listed[k]) for k in (range(self.expected) if chosen is None else chosen)
            )
            return
        wanted = None if chosen is None else set(chosen)
        frames = islice(self.frames(), None if chosen is None else max(chosen, default=-1) + 1)
        for index, frame in enumerate(frames):
            if wanted is None or index in wanted:
                yield index, _traceable(frame, channel) if isinstance(frame, np.ndarray) else frame

    def values(self, chosen: Sequence[int]) -> Iterator[np.ndarray]:
        """The pixels of these images, whose indices rise. A stack's are as they are stored."""
        if not self.stack:
            yield from (as_image(self.listed[k]) for k in chosen)
            return
        pages, place = iter(self.stack), 0
        for k in chosen:
            if not isinstance(page := next(islice(pages, k - place, None), None), StoredImage):
                raise InputError(f"{self.stack.path} has changed since it was registered")
            yield page.pixels
            place = k + 1

    def _listed(self, index: int) -> np.ndarray:
        image, name = self.listed[index], self.name(index)
        if self.channel is not None and not (stored := as_stored_image(image, name)).colour:
            return stored.pixels
        pixels = as_image(image, name)
        return pixels[..., :3] if is_path(image) and pixels.ndim == 3 else pixels

    def _require_channel(self, pixels: np.ndarray, index: int) -> None:
        count = np.atleast_3d(pixels).shape[2]
        if self.channel is not None and self.channel >= count:
            has = f"{count} channels" if count > 1 else "one channel"
            raise InputError(
                f"channel is {self.channel}, but {self.name(index)} has {has}, counted from 0"
            )


def _shown(frame: StoredImage) -> np.ndarray:
    """Under a lookup table it is the values that count, and not their colours."""
    pixels = frame.pixels
    if frame.depths > 1:
        pixels = pixels.reshape(*pixels.shape[:2], frame.depths, -1).mean(axis=2, dtype=np.float32)
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    if frame.inverted and frame.pixels.dtype.kind == "u" and pixels.ndim == 2:
        return 2 ** (frame.bits or 8 * frame.pixels.itemsize) - 1 - pixels
    return pixels


def _traceable(pixels: np.ndarray, channel: int | None) -> np.ndarray:
    """NaN marks where a frame has nothing, as in a stack that was aligned before."""
    pixels = pixels if channel is None or pixels.ndim == 2 else pixels[..., channel]
    if pixels.dtype.kind != "f":
        return pixels
    return np.where(np.isnan(pixels), np.fmin(np.fmin.reduce(pixels, axis=None), 0), pixels)
