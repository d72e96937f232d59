"""From images to packed readings of them, on all cores where there are many."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from vision_gm.classification.neighbours.material import Material
from vision_gm.classification.neighbours.packed import PackedCharacters, in_blocks
from vision_gm.classification.scoring.settings import Options
from vision_gm.contours.characters.blanks import OF_LINES, BlankReason
from vision_gm.contours.characters.ink import DOUBT, find_inks
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.flat import as_characters
from vision_gm.io.images.documents import only_page
from vision_gm.io.images.image_reader import ImageLike, as_image, name_for_messages
from vision_gm.threads import single_threaded

_FEW_BLOCKS = 4  # up to which starting workers costs more than it saves

_MOST_NAMES = 30  # in a warning
_FOR_EACH_READING = ("owners", "blanks", "unexplained", "partial", "penalties")

Named = tuple[ImageLike, str]


class Readings(NamedTuple):
    """Each way to read each usable image, image after image and likeliest first."""

    characters: PackedCharacters
    owners: np.ndarray  # the image's place among all that were given
    blanks: np.ndarray  # this and the next three are each `Ink`'s
    unexplained: np.ndarray
    partial: np.ndarray
    penalties: np.ndarray
    faults: dict[int, InputError]  # why an image, by its place, has no reading

    @classmethod
    def of(cls, images: Sequence[Named], options: Options) -> "Readings":
        inks, owners, faults = [], [], {}
        for place, (image, name) in enumerate(images):
            try:
                found = find_inks(as_image(only_page(image), name), name, options.remove_lines)
            except InputError as error:
                faults[place] = error.with_traceback(None)
            else:
                inks += found
                owners += [place] * len(found)
        return cls(
            PackedCharacters.of(inks, options),
            np.array(owners, int),
            np.array([ink.blank for ink in inks], int),
            np.array([ink.unexplained for ink in inks]),
            np.array([ink.partial for ink in inks], bool),
            np.array([ink.penalty for ink in inks]),
            faults,
        )

    def by_image(self) -> list[np.ndarray]:
        """The indices of each usable image's readings."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return np.split(np.arange(len(self.owners)), starts)[1:]

    def likeliest(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    def expected(self, material: Material, own: np.ndarray) -> np.ndarray:
        """Whether each of these readings is surely a character, among such examples."""
        blanks = self.blanks[own]
        is_cropped = np.isin(blanks, OF_LINES) if material.tight else False
        return (blanks == BlankReason.NONE) | is_cropped | material.rough

    def doubtful(self) -> list[int]:
        """Of labelled images, the places of those that may well be blank."""
        if not (self.blanks >= BlankReason.LINES).any():
            return []
        material = Material.of(self.characters, self.likeliest())
        every = np.arange(len(self.owners))
        possible = self.expected(material, every) | (self.blanks < BlankReason.LINES)
        return np.setdiff1d(self.owners, self.owners[possible]).tolist()

    def without(self, faults: dict[int, InputError]) -> "Readings":
        """Less these images. Their characters are dropped in place."""
        kept = np.flatnonzero(~np.isin(self.owners, list(faults)))
        self.characters.keep(kept)
        rows = {name: getattr(self, name)[kept] for name in _FOR_EACH_READING}
        return self._replace(**rows, faults=dict(sorted((self.faults | faults).items())))


def require_no_faults(faults: Iterable[InputError]) -> None:
    """Name all unusable images at once."""
    if len(listed := list(faults)) > 1:
        raise InputError(f"{len(listed)} images cannot be used:\n" + "\n".join(map(str, listed)))
    if listed:
        raise InputError(str(listed[0]))


def named(images: Any, name: str) -> list[Named]:
    """The images of an argument with this name."""
    return [
        (image, name_for_messages(image, name, k))
        for k, image in enumerate(as_characters(images, name))
    ]


def packed(images: Any, name: str, options: Options, n_jobs: int = 1) -> PackedCharacters:
    """The likeliest reading of each image, all of which must be usable."""
    readings = read_usable(named(images, name), options, n_jobs)
    readings.characters.keep(readings.likeliest())
    return readings.characters


def read_usable(images: list[Named], options: Options, n_jobs: int) -> Readings:
    """One error names all images that are unusable, and one warning all that may be blank."""
    readings = read_characters(images, options, n_jobs)
    require_no_faults(readings.faults.values())
    note_doubtful([images[place][1] for place in readings.doubtful()])
    return readings


def note_doubtful(names: list[str], advice: str = "") -> None:
    if names:
        notify(f"{listing(names, _MOST_NAMES)} {DOUBT}; each is taken for a character{advice}")


def read_characters(
    images: Iterable[Named],
    options: Options,
    n_jobs: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> Readings:
    """Of images that are said to hold a character. Only a few blocks of them are held at a time."""
    groups = in_blocks(images)
    first = list(islice(groups, _FEW_BLOCKS + 1))
    workers = n_jobs if len(first) > _FEW_BLOCKS else 1
    parallel = Parallel(workers, return_as="generator", max_nbytes=None, batch_size=1)
    parts, faults, done = [], dict[int, InputError](), 0
    for part, count in parallel(delayed(_read)(group, options) for group in chain(first, groups)):
        parts.append(part._replace(owners=part.owners + done))
        faults |= {done + place: fault for place, fault in part.faults.items()}
        progress(done := done + count)
    return Readings(
        PackedCharacters([block for part in parts for block in part.characters.blocks]),
        **{name: np.concatenate([getattr(p, name) for p in parts]) for name in _FOR_EACH_READING},
        faults=faults,
    )


@single_threaded()
def _read(images: list[Named], options: Options) -> tuple[Readings, int]:
    return Readings.of(images, options), len(images)
