"""Where a series' images come from. They are read again for each result, and never all held."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import as_path
from vision_gm.io.folders import list_images
from vision_gm.io.images.read import ImageLike, as_image, as_images, is_path, name_of
from vision_gm.io.images.stacks import Stack
from vision_gm.io.images.stored import Stored


class Source:
    """A list of images in any order, or the frames of a `stack`."""

    def __init__(self, images: Sequence[ImageLike] = (), stack: Stack | None = None) -> None:
        self.images, self.stack = images, stack

    @classmethod
    def of(cls, given: Any) -> "Source":
        if not is_path(given):
            return cls(as_images(given, "images"))
        path = as_path(given, "images")
        return (
            cls(as_images(list_images(path), str(path)))
            if path.is_dir()
            else cls(stack=Stack(path))
        )

    @property
    def expected(self) -> int:
        return self.stack.expected if self.stack else len(self.images)

    def __iter__(self) -> Iterator[ImageLike]:
        return map(_traceable, self.stack) if self.stack else iter(self.images)

    def name(self, index: int) -> str:
        if self.stack:
            return f"frame {index} of {self.stack.path}"
        return name_of(self.images[index], "images", index)

    def values(self, chosen: Sequence[int]) -> Iterator[np.ndarray]:
        """The pixels of these images, whose indices rise. A stack's are as they are stored."""
        if not self.stack:
            yield from (as_image(self.images[k]) for k in chosen)
            return
        pages, place = iter(self.stack), 0
        for k in chosen:
            if (page := next(islice(pages, k - place, None), None)) is None:
                raise InputError(f"{self.stack.path} has changed since it was registered")
            yield page.pixels if page.palette is None or page.lookup else page.picture()
            place = k + 1


def _traceable(frame: Stored) -> np.ndarray:
    """NaN marks where a frame has nothing, as in a stack that was aligned before."""
    pixels = frame.pixels
    if pixels.dtype.kind == "f" and np.isnan(pixels).any():
        darkest = np.fmin(np.fmin.reduce(pixels, axis=None), 0)
        frame = replace(frame, pixels=np.where(np.isnan(pixels), darkest, pixels))
    return frame.picture()
