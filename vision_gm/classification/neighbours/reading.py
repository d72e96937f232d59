"""From images to packed characters, on all cores where there are many."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from vision_gm.classification.neighbours.packed import Block, PackedCharacters, in_blocks, pack
from vision_gm.classification.scoring.settings import Options
from vision_gm.contours.characters.ink import find_ink
from vision_gm.errors import InputError
from vision_gm.io.characters.flat import as_characters
from vision_gm.io.images.read import ImageLike, as_image, name_of
from vision_gm.threads import single_threaded

_FEW_BLOCKS = 4  # up to which starting workers costs more than it saves

Named = tuple[ImageLike, str]


class Usable(NamedTuple):
    characters: PackedCharacters
    faults: dict[int, str]  # why an image, by its place, is not among them

    def complete(self) -> PackedCharacters:
        """The characters if every image gave one. Otherwise all that did not are named at once."""
        if len(self.faults) > 1:
            listed = "\n".join(self.faults.values())
            raise InputError(f"{len(self.faults)} images cannot be used:\n{listed}")
        if self.faults:
            raise InputError(*self.faults.values())
        return self.characters


def read_ink(image: ImageLike, name: str, remove_lines: bool = True) -> np.ndarray:
    return find_ink(as_image(image, name), name, remove_lines)[0]


def packed(images: Any, name: str, options: Options, n_jobs: int = 1) -> PackedCharacters:
    """Of an argument with this name, all of whose images must be usable."""
    listed = enumerate(as_characters(images, name))
    named = ((image, name_of(image, name, k)) for k, image in listed)
    return read_characters(named, options, n_jobs).complete()


def read_characters(
    images: Iterable[Named],
    options: Options,
    n_jobs: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> Usable:
    """Only a few blocks of `images` are held at a time."""
    groups = in_blocks(images)
    first = list(islice(groups, _FEW_BLOCKS + 1))
    parallel = Parallel(
        n_jobs if len(first) > _FEW_BLOCKS else 1,
        return_as="generator",
        max_nbytes=None,
        batch_size=1,
    )
    blocks, faults, done = [], dict[int, str](), 0
    for block, failed in parallel(
        delayed(_read_block)(group, options) for group in chain(first, groups)
    ):
        blocks += [block] if block else []
        faults |= {done + k: reason for k, reason in failed.items()}
        done += len(failed) + (len(block.keys) if block else 0)
        progress(done)
    return Usable(PackedCharacters(blocks), faults)


@single_threaded()
def _read_block(images: list[Named], options: Options) -> tuple[Block | None, dict[int, str]]:
    inks, faults = [], {}
    for k, (image, name) in enumerate(images):
        try:
            inks.append(read_ink(image, name, options.remove_lines))
        except InputError as error:
            faults[k] = str(error)
    return pack(inks, options.n_nodes) if inks else None, faults
