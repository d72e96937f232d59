"""From images to packed outlines, on all cores where there are many."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import NamedTuple

from joblib import Parallel, delayed

from vision_gm.classification.glyphs import read_ink
from vision_gm.classification.settings import Options
from vision_gm.classification.shelf import Box, Shelf, boxfuls, pack
from vision_gm.errors import InputError
from vision_gm.io.images.read import ImageLike
from vision_gm.threads import single_threaded

_FEW_BOXES = 4  # up to which starting workers costs more than it saves

Named = tuple[ImageLike, str]


class Intake(NamedTuple):
    shelf: Shelf
    faults: dict[int, str]  # why an image, by its place, is not on the shelf

    def complete(self) -> Shelf:
        """The shelf if every image is on it. Otherwise all that are not are named at once."""
        if len(self.faults) > 1:
            listed = "\n".join(self.faults.values())
            raise InputError(f"{len(self.faults)} images cannot be used:\n{listed}")
        if self.faults:
            raise InputError(*self.faults.values())
        return self.shelf


def take_in(
    images: Iterable[Named],
    options: Options,
    n_jobs: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> Intake:
    """Only a few boxes of `images` are held at a time."""
    groups = boxfuls(images)
    first = list(islice(groups, _FEW_BOXES + 1))
    parallel = Parallel(
        n_jobs if len(first) > _FEW_BOXES else 1,
        return_as="generator",
        max_nbytes=None,
        batch_size=1,
    )
    boxes, faults, done = [], dict[int, str](), 0
    for box, failed in parallel(delayed(_boxed)(group, options) for group in chain(first, groups)):
        boxes += [box] if box else []
        faults |= {done + k: reason for k, reason in failed.items()}
        done += len(failed) + (len(box.keys) if box else 0)
        progress(done)
    return Intake(Shelf(boxes), faults)


@single_threaded()
def _boxed(images: list[Named], options: Options) -> tuple[Box | None, dict[int, str]]:
    inks, faults = [], {}
    for k, (image, name) in enumerate(images):
        try:
            inks.append(read_ink(image, name, options.remove_lines))
        except InputError as error:
            faults[k] = str(error)
    return pack(inks, options.n_nodes) if inks else None, faults
