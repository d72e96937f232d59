"""Turn images into packed readings, on all cores where there are many images.

A *reading* is one guess at which ink in an image is the character, such as with or without a line
that may be printed. `find_readings` proposes one or more for each image, and all are kept here,
until neighbours/reading_choice.py picks one by matching. Every example and query enters this way.
"""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from vision_gm.classification.packed_characters import PackedCharacters, split_into_blocks
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.contours.characters.blank_cells import (
    MAX_PAPER_NOISE,
    ONLY_LINES_REASONS,
    BlankReason,
    is_decisive,
)
from vision_gm.contours.characters.ink import (
    BLANK_WARNING,
    UNKNOWN_MATERIAL,
    Material,
    find_readings,
)
from vision_gm.contours.characters.material import survey_material
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.pixel_rows import as_character_images
from vision_gm.io.images.documents import only_page
from vision_gm.io.images.image_reader import ImageLike, as_image, name_for_messages
from vision_gm.threads import single_threaded

TIGHT_CROP_SPAN = 0.97
"""In a tight crop, the ink spans more than this fraction of the image's width or height."""

# A query is taken for a text if its stroke crossings (the strokes that a row of pixels meets)
# exceed both this multiple of the examples' 98th percentile, and the minimum.
_TEXT_CROSSINGS_RATIO = 1.8
_MIN_TEXT_CROSSINGS = 7.0

_MAX_SERIAL_BLOCKS = 4  # Up to this many blocks, starting workers costs more than it saves.
_MAX_NAMES_IN_WARNING = 30
_MAX_SURVEYED = 100  # images
_PER_READING_FIELDS = ("image_indices", "blank_reasons", "omitted_ink", "is_partial", "penalties")

NamedImage = tuple[ImageLike, str]
"""An image or its path, and the name by which messages call it."""


class ExampleTraits(NamedTuple):
    """Statistics of the training images, which say what to expect of a query's image."""

    is_tightly_cropped: bool  # whether the ink mostly runs from edge to edge
    is_noisy: bool  # whether the images are as noisy as rubbings, so faint ink looks like grain
    max_crossings: float  # An image with more stroke crossings than this is taken for a text.
    high_aspect_ratio: float  # the 90th percentile of the ink's width over its height

    @classmethod
    def measure(
        cls, characters: PackedCharacters, indices: np.ndarray | slice = slice(None)
    ) -> "ExampleTraits":
        """Measure the cropping, noise, stroke count and shape of the characters at `indices`.

        The result says whether most are tightly cropped and whether they are noisy. It also has the
        number of strokes across an image above which it is taken for a text, and the aspect ratio
        that only the widest characters exceed.
        """
        spans = characters.gather("boxes")[indices, 2:].max(axis=1)
        high_crossings = float(np.quantile(characters.gather("crossings")[indices], 0.98))
        return cls(
            is_tightly_cropped=bool(np.mean(spans > TIGHT_CROP_SPAN) > 0.5),
            is_noisy=bool(np.median(characters.gather("noises")[indices]) > MAX_PAPER_NOISE),
            max_crossings=max(_TEXT_CROSSINGS_RATIO * high_crossings, _MIN_TEXT_CROSSINGS),
            high_aspect_ratio=float(np.quantile(characters.aspect_ratios()[indices], 0.9)),
        )


class Readings(NamedTuple):
    """The packed readings (guesses at which ink is the character) of some images.

    They are in the order of the images, with each image's likeliest reading first. Every field but
    the last two has an entry for each reading.
    """

    characters: PackedCharacters
    image_indices: np.ndarray  # the index of the reading's image among all that were given
    blank_reasons: np.ndarray  # a `BlankReason`, which says why it may be no character
    omitted_ink: np.ndarray  # the fraction of the likeliest reading's ink that it leaves out
    is_partial: np.ndarray  # whether it leaves out lines, or other parts of the image's ink
    penalties: np.ndarray  # the evidence against the reading, beyond that against the likeliest
    errors: dict[int, InputError]  # for each unusable image, by its index, why it has no reading
    material: Material  # what was assumed of all the images

    @classmethod
    def from_images(
        cls,
        images: Sequence[NamedImage],
        options: ScoreOptions,
        material: Material = UNKNOWN_MATERIAL,
    ) -> "Readings":
        """Find and pack each image's readings, which are guesses at which ink is the character.

        An unreadable or plainly empty image gets no reading, and is recorded in `errors`. One that
        only may be blank keeps its readings, with the reason for the doubt.
        """
        readings, image_indices, errors = [], [], {}
        for index, (image, name) in enumerate(images):
            try:
                pixels = as_image(only_page(image), name)
                found = find_readings(pixels, name, options.remove_lines, options.ink, material)
            except InputError as error:
                errors[index] = error.with_traceback(None)
            else:
                readings += found
                image_indices += [index] * len(found)
        return cls(
            characters=PackedCharacters.pack(readings, options),
            image_indices=np.array(image_indices, int),
            blank_reasons=np.array([reading.blank_reason for reading in readings], int),
            omitted_ink=np.array([reading.omitted_ink for reading in readings]),
            is_partial=np.array([reading.is_partial for reading in readings], bool),
            penalties=np.array([reading.penalty for reading in readings]),
            errors=errors,
            material=material,
        )

    def likeliest_indices(self) -> np.ndarray:
        """Return the index of each usable image's first, and so likeliest, guess at its ink."""
        _, first_of_each_image = np.unique(self.image_indices, return_index=True)
        return first_of_each_image

    def indices_by_image(self) -> list[np.ndarray]:
        """Return for each usable image the indices of its readings (guesses at its ink)."""
        boundaries = [*self.likeliest_indices(), len(self.image_indices)]
        return [np.arange(start, end) for start, end in pairwise(boundaries)]

    def is_accepted_without_matching(
        self, traits: ExampleTraits, indices: np.ndarray
    ) -> np.ndarray:
        """Return whether each guess at an image's ink is taken for a character and not for a blank.

        `indices` select the guesses (readings), and none is compared with an example. A reading is
        accepted if nothing suggests a blank, or if it consists only of straight lines and the
        training images are tightly cropped. All are accepted if the training images are so noisy
        that a blank cannot be recognised.
        """
        reasons = self.blank_reasons[indices]
        is_cropped = traits.is_tightly_cropped & (reasons[:, None] == ONLY_LINES_REASONS).any(
            axis=1
        )
        return (reasons == BlankReason.NONE) | is_cropped | traits.is_noisy

    def possibly_blank_images(self) -> list[int]:
        """Return the indices of the images in which only printed lines or paper grain were found.

        This is for training images, and depends on how they look as a set. The list is empty if
        they are as noisy as rubbings, and bare lines count as a character if they are tightly
        cropped.
        """
        if not is_decisive(self.blank_reasons).any():
            return []
        traits = ExampleTraits.measure(self.characters, self.likeliest_indices())
        is_accepted = self.is_accepted_without_matching(traits, np.arange(len(self.image_indices)))
        is_possible = is_accepted | ~is_decisive(self.blank_reasons)
        return np.setdiff1d(self.image_indices, self.image_indices[is_possible]).tolist()

    def drop_images(self, errors: dict[int, InputError]) -> "Readings":
        """Return the guesses at the ink without the images indexed in `errors`, and record those.

        The packed characters are changed in place, so the old `Readings` must not be used again.
        """
        kept = np.flatnonzero(~np.isin(self.image_indices, list(errors)))
        self.characters.keep_only(kept)
        arrays = {name: getattr(self, name)[kept] for name in _PER_READING_FIELDS}
        return self._replace(**arrays, errors=dict(sorted((self.errors | errors).items())))


class MaterialSurvey:
    """A random sample of a stream of images, from which their `Material` is learnt."""

    def __init__(self, images: Iterable[NamedImage] = ()) -> None:
        """Start a sample of these images, to which more may be added."""
        self._sample: dict[int, NamedImage] = {}
        self._n_seen = 0
        self._rng = random.Random(0)
        for image, name in images:
            self.add(image, name)

    def add(self, image: ImageLike, name: str) -> None:
        """Offer the next image. Every image has the same chance to be in the sample."""
        self._n_seen += 1
        place = (
            self._n_seen - 1 if self._n_seen <= _MAX_SURVEYED else self._rng.randrange(self._n_seen)
        )
        if place < _MAX_SURVEYED:
            # A view would keep the whole of its data file in memory.
            kept = image.copy() if isinstance(image, np.ndarray) else image
            self._sample[place] = kept, name

    @single_threaded()
    def material(self, options: ScoreOptions) -> Material:
        """Return the usual polarity and the kind of ground of the sample's readable images."""
        return survey_material(self._readable_images(), options.ink)

    def _readable_images(self) -> Iterator[np.ndarray]:
        """Yield the sample's pixels. An image that cannot be read is reported when all are read."""
        for image, name in self._sample.values():
            with suppress(InputError):
                yield as_image(only_page(image), name)


def name_images(images: Any, argument: str) -> list[NamedImage]:
    """Split a user's argument into single images, each with its path or a name such as "X[3]"."""
    characters = as_character_images(images, argument)
    return [(image, name_for_messages(image, argument, k)) for k, image in enumerate(characters)]


def read_and_pack(
    images: list[NamedImage],
    options: ScoreOptions,
    n_jobs: int = 1,
    material: Material | None = None,
) -> PackedCharacters:
    """Find the likeliest ink of each image's character, and return these in packed form.

    The `material` is learnt from the images, unless it is given. `InputError` is raised if any
    image is unusable. A warning names the images that may be blank, which are kept.
    """
    readings = read_all_or_raise(images, options, n_jobs, material)
    readings.characters.keep_only(readings.likeliest_indices())
    return readings.characters


def read_all_or_raise(
    images: list[NamedImage], options: ScoreOptions, n_jobs: int, material: Material | None = None
) -> Readings:
    """Return the readings (guesses at each character's ink) of images that must all be usable.

    The `material` is learnt from the images, unless it is given. One `InputError` names all the
    unusable images, and one warning all those that may be blank.
    """
    material = material or MaterialSurvey(images).material(options)
    readings = read_characters(images, options, material, n_jobs)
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
    """Give one warning that the named images, if any, may be blank. `advice` ends the message."""
    if names:
        listed = listing(names, _MAX_NAMES_IN_WARNING)
        notify(f"{listed} {BLANK_WARNING}; each is taken for a character{advice}")


def read_characters(
    images: Iterable[NamedImage],
    options: ScoreOptions,
    material: Material,
    n_jobs: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> Readings:
    """Return the readings (guesses at each character's ink) of any number of images.

    Many images are shared among worker processes, and only a few blocks of them are held at a time.
    An unusable image is recorded in the result's `errors`. `progress` is called with the number of
    images done so far.
    """
    groups = split_into_blocks(images)
    first_groups = list(islice(groups, _MAX_SERIAL_BLOCKS + 1))
    workers = n_jobs if len(first_groups) > _MAX_SERIAL_BLOCKS else 1
    parallel = Parallel(workers, return_as="generator", max_nbytes=None, batch_size=1)
    tasks = (
        delayed(_read_block)(group, options, material) for group in chain(first_groups, groups)
    )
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
    return Readings(characters, **arrays, errors=errors, material=material)


@single_threaded()
def _read_block(
    images: list[NamedImage], options: ScoreOptions, material: Material
) -> tuple[Readings, int]:
    """Return the readings (guesses at the ink) of a batch of images, and the number of images."""
    return Readings.from_images(images, options, material), len(images)
