"""Turn images into packed readings, on all cores where there are many images.

A *reading* is one guess at which ink in an image is the character, such as with or without a line
that may be printed. `find_inks` proposes one or more for each image, and they are all kept here,
until neighbours/reading_choice.py picks one by matching. Every example and query enters this way.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from vision_gm.classification.packed_characters import PackedCharacters, split_into_blocks
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.contours.characters.blank_cells import (
    MAX_PAPER_NOISE,
    ONLY_LINES_REASONS,
    BlankReason,
)
from vision_gm.contours.characters.ink import BLANK_WARNING, find_inks
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.pixel_rows import as_character_images
from vision_gm.io.images.documents import only_page
from vision_gm.io.images.image_reader import ImageLike, as_image, name_for_messages
from vision_gm.threads import single_threaded

TIGHT_CROP_SPAN = 0.97
"""In a tight crop, the ink spans more than this fraction of the image's width or height."""

# A query is a text if one of its rows meets this many times the strokes that a row of the busiest
# examples meets, and at least the minimum.
_TEXT_CROSSINGS_RATIO = 1.8
_MIN_TEXT_CROSSINGS = 7.0

_MAX_SERIAL_BLOCKS = 4  # up to which starting workers costs more than it saves
_MAX_NAMES_IN_WARNING = 30
_PER_READING_FIELDS = ("image_indices", "blank_reasons", "omitted_ink", "is_partial", "penalties")

NamedImage = tuple[ImageLike, str]
"""An image or its path, and the name by which messages call it."""


class ExampleTraits(NamedTuple):
    """What the examples show of how the images were made, and so of what to expect in a query."""

    is_tightly_cropped: bool  # whether the ink mostly runs from edge to edge
    is_rough: bool  # whether they are as noisy as rubbings, so faint marks look like grain
    max_crossings: float  # an image is a text if one row meets more strokes than this
    high_aspect_ratio: float  # width over height, which a tenth of the examples exceed

    @classmethod
    def measure(
        cls, characters: PackedCharacters, indices: np.ndarray | slice = slice(None)
    ) -> "ExampleTraits":
        """Measure the traits on the characters at `indices`, or on all of them."""
        spans = characters.gather("boxes")[indices, 2:].max(axis=1)
        busiest = float(np.quantile(characters.gather("crossings")[indices], 0.98))
        return cls(
            is_tightly_cropped=bool(np.mean(spans > TIGHT_CROP_SPAN) > 0.5),
            is_rough=bool(np.median(characters.gather("noises")[indices]) > MAX_PAPER_NOISE),
            max_crossings=max(_TEXT_CROSSINGS_RATIO * busiest, _MIN_TEXT_CROSSINGS),
            high_aspect_ratio=float(np.quantile(characters.aspect_ratios()[indices], 0.9)),
        )


class Readings(NamedTuple):
    """All the readings of some images: image after image, and each image's likeliest first.

    Every field but `errors` has an entry for each reading.
    """

    characters: PackedCharacters
    image_indices: np.ndarray  # the index of the reading's image among all that were given
    blank_reasons: np.ndarray  # a `BlankReason`, which says why it may be no character
    omitted_ink: np.ndarray  # the fraction of the likeliest reading's ink that it leaves out
    is_partial: np.ndarray  # whether it leaves out lines, or other parts of the image's ink
    penalties: np.ndarray  # the evidence that it goes against
    errors: dict[int, InputError]  # for each unusable image, by its index, why it has no reading

    @classmethod
    def from_images(cls, images: Sequence[NamedImage], options: ScoreOptions) -> "Readings":
        """Find and pack each image's readings. A blank or unreadable image goes to `errors`."""
        inks, image_indices, errors = [], [], {}
        for index, (image, name) in enumerate(images):
            try:
                found = find_inks(as_image(only_page(image), name), name, options.remove_lines)
            except InputError as error:
                errors[index] = error.with_traceback(None)
            else:
                inks += found
                image_indices += [index] * len(found)
        return cls(
            characters=PackedCharacters.from_inks(inks, options),
            image_indices=np.array(image_indices, int),
            blank_reasons=np.array([ink.blank for ink in inks], int),
            omitted_ink=np.array([ink.unexplained for ink in inks]),
            is_partial=np.array([ink.partial for ink in inks], bool),
            penalties=np.array([ink.penalty for ink in inks]),
            errors=errors,
        )

    def likeliest(self) -> np.ndarray:
        """Return the index of the first, and so likeliest, reading of each usable image."""
        return np.flatnonzero(np.diff(self.image_indices, prepend=-1))

    def by_image(self) -> list[np.ndarray]:
        """Return for each usable image an array with the indices of its readings."""
        return np.split(np.arange(len(self.image_indices)), self.likeliest())[1:]

    def is_surely_character(self, traits: ExampleTraits, indices: np.ndarray) -> np.ndarray:
        """Return whether each reading at `indices` counts as a character without being matched.

        It does if nothing suggests a blank, if it is all lines and the examples are tight crops,
        or if the examples are so rough that a blank cannot be recognised.
        """
        reasons = self.blank_reasons[indices]
        is_cropped = np.isin(reasons, ONLY_LINES_REASONS) if traits.is_tightly_cropped else False
        return (reasons == BlankReason.NONE) | is_cropped | traits.is_rough

    def possibly_blank_images(self) -> list[int]:
        """Return the indices of the images whose readings all look like printed lines or grain.

        This is for labelled images, which themselves show what an example looks like.
        """
        if not (self.blank_reasons >= BlankReason.LINES).any():
            return []
        traits = ExampleTraits.measure(self.characters, self.likeliest())
        is_sure = self.is_surely_character(traits, np.arange(len(self.image_indices)))
        is_possible = is_sure | (self.blank_reasons < BlankReason.LINES)
        return np.setdiff1d(self.image_indices, self.image_indices[is_possible]).tolist()

    def drop_images(self, errors: dict[int, InputError]) -> "Readings":
        """Return the readings without the images whose indices are in `errors`, and record those.

        The packed characters are changed in place, so the old `Readings` must not be used again.
        """
        kept = np.flatnonzero(~np.isin(self.image_indices, list(errors)))
        self.characters.keep_only(kept)
        arrays = {name: getattr(self, name)[kept] for name in _PER_READING_FIELDS}
        return self._replace(**arrays, errors=dict(sorted((self.errors | errors).items())))


def name_images(images: Any, argument: str) -> list[NamedImage]:
    """Split a user's argument into single images, each with its path or a name such as "X[3]"."""
    characters = as_character_images(images, argument)
    return [(image, name_for_messages(image, argument, k)) for k, image in enumerate(characters)]


def read_and_pack(
    images: Any, argument: str, options: ScoreOptions, n_jobs: int = 1
) -> PackedCharacters:
    """Return the likeliest reading of each image, or raise `InputError` if any is unusable.

    `argument` is the name by which messages call `images`.
    """
    readings = read_all_or_raise(name_images(images, argument), options, n_jobs)
    readings.characters.keep_only(readings.likeliest())
    return readings.characters


def read_all_or_raise(images: list[NamedImage], options: ScoreOptions, n_jobs: int) -> Readings:
    """Return the images' readings, or raise one `InputError` that names all unusable images.

    One warning names all the images that may be blank.
    """
    readings = read_characters(images, options, n_jobs)
    raise_if_unusable(readings.errors.values())
    names = [name for _, name in images]
    warn_possibly_blank([names[index] for index in readings.possibly_blank_images()])
    return readings


def raise_if_unusable(errors: Iterable[InputError]) -> None:
    """Raise one `InputError` that lists the errors of all unusable images, if there are any."""
    messages = [str(error) for error in errors]
    if len(messages) > 1:
        raise InputError(f"{len(messages)} images cannot be used:\n" + "\n".join(messages))
    if messages:
        raise InputError(messages[0])


def warn_possibly_blank(names: list[str], advice: str = "") -> None:
    """Warn once that the named images, if any, may be blank. `advice` ends the message."""
    if names:
        listed = listing(names, _MAX_NAMES_IN_WARNING)
        notify(f"{listed} {BLANK_WARNING}; each is taken for a character{advice}")


def read_characters(
    images: Iterable[NamedImage],
    options: ScoreOptions,
    n_jobs: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> Readings:
    """Return the readings of any number of images, in worker processes if there are many.

    Only a few blocks of images are held at a time. An unusable image is recorded in the result's
    `errors`. `progress` is called with the number of images done so far.
    """
    groups = split_into_blocks(images)
    first_groups = list(islice(groups, _MAX_SERIAL_BLOCKS + 1))
    workers = n_jobs if len(first_groups) > _MAX_SERIAL_BLOCKS else 1
    parallel = Parallel(workers, return_as="generator", max_nbytes=None, batch_size=1)
    tasks = (delayed(_read_block)(group, options) for group in chain(first_groups, groups))
    parts = []
    errors: dict[int, InputError] = {}
    done = 0
    for part, n_images in parallel(tasks):
        parts.append(part._replace(image_indices=part.image_indices + done))
        errors |= {done + index: error for index, error in part.errors.items()}
        done += n_images
        progress(done)
    characters = PackedCharacters([block for part in parts for block in part.characters.blocks])
    arrays = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in _PER_READING_FIELDS
    }
    return Readings(characters, **arrays, errors=errors)


@single_threaded()
def _read_block(images: list[NamedImage], options: ScoreOptions) -> tuple[Readings, int]:
    """Return the readings of one worker's batch of images, and the number of those images."""
    return Readings.from_images(images, options), len(images)
