"""From images to packed readings of them, on all cores where there are many."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from vision_gm.classification.neighbours.material import Material
from vision_gm.classification.neighbours.packed import PackedCharacters, in_blocks
from vision_gm.classification.scoring.settings import Options
from vision_gm.contours.characters.ink import blank, find_inks, is_tight_crop
from vision_gm.contours.characters.readings import Doubt
from vision_gm.errors import InputError
from vision_gm.io.characters.flat import as_characters
from vision_gm.io.images.read import ImageLike, as_image, name_of
from vision_gm.threads import single_threaded

_FEW_BLOCKS = 4  # up to which starting workers costs more than it saves

_FOR_EACH_READING = ("owners", "doubts", "unexplained", "partial", "unlikely", "tight")

Named = tuple[ImageLike, str]


class Readings(NamedTuple):
    """Each way to read each usable image, image after image and likeliest first."""

    characters: PackedCharacters
    owners: np.ndarray  # the image's place among all that were given
    doubts: np.ndarray
    unexplained: np.ndarray
    partial: np.ndarray
    unlikely: np.ndarray
    tight: np.ndarray  # whether it may be a tight crop
    faults: dict[int, InputError]  # why an image, by its place, has no reading

    @classmethod
    def of(cls, images: Sequence[Named], options: Options) -> "Readings":
        inks, owners, faults = [], [], {}
        for place, (image, name) in enumerate(images):
            try:
                found = find_inks(as_image(image, name), name, options.remove_lines)
            except InputError as error:
                faults[place] = error.with_traceback(None)
            else:
                inks += found
                owners += [place] * len(found)
        return cls(
            PackedCharacters.of(inks, options),
            np.array(owners, int),
            np.array([ink.doubt for ink in inks], int),
            np.array([ink.unexplained for ink in inks]),
            np.array([ink.partial for ink in inks], bool),
            np.array([ink.unlikely for ink in inks], bool),
            np.array([ink.doubt >= Doubt.LINES and is_tight_crop(ink) for ink in inks], bool),
            faults,
        )

    def by_image(self) -> list[np.ndarray]:
        """The indices of each usable image's readings."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return np.split(np.arange(len(self.owners)), starts)[1:]

    def likeliest(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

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
    return [(image, name_of(image, name, k)) for k, image in enumerate(as_characters(images, name))]


def packed(images: Any, name: str, options: Options, n_jobs: int = 1) -> PackedCharacters:
    """The likeliest reading of each image, all of which must be usable."""
    readings = read_characters(named(images, name), options, n_jobs)
    require_no_faults(readings.faults.values())
    readings.characters.keep(readings.likeliest())
    return readings.characters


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
    parts, faults, grainy, done = [], dict[int, InputError](), dict[int, InputError](), 0
    for part, bare, count in parallel(
        delayed(_read)(group, options) for group in chain(first, groups)
    ):
        parts.append(part._replace(owners=part.owners + done))
        faults |= {done + place: fault for place, fault in part.faults.items()}
        grainy |= {done + place: fault for place, fault in bare.items()}
        progress(done := done + count)
    readings = Readings(
        PackedCharacters([block for part in parts for block in part.characters.blocks]),
        **{name: np.concatenate([getattr(p, name) for p in parts]) for name in _FOR_EACH_READING},
        faults=faults,
    )
    if not grainy or Material.of(readings.characters, readings.likeliest()).rough:
        return readings
    return readings.without(grainy)


@single_threaded()
def _read(images: list[Named], options: Options) -> tuple[Readings, dict[int, InputError], int]:
    """Also the faults of those whose likeliest reading is mere grain; and the count of all."""
    readings = Readings.of(images, options)
    first = readings.likeliest()
    grainy = readings.owners[first[readings.doubts[first] == Doubt.GRAIN]].tolist()
    return readings, {place: blank(images[place][1], Doubt.GRAIN) for place in grainy}, len(images)
