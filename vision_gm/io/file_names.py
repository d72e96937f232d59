"""Working with file names: sorting them, making safe ones, and reading what they say.

`series` and `warp` use the names of a set of files to find how the files are numbered, and which
mask or table belongs to which image. For that, a name is compared as a sequence of words.
"""

import hashlib
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePath

from vision_gm.errors import InputError, listing
from vision_gm.io.compression import uncompressed_name

Words = tuple[str, ...]

_LEFT_EYE = {"os", "l", "le", "left"}
_RIGHT_EYE = {"od", "r", "re", "right"}
_MAX_STEM_LENGTH = 48  # characters


def natural_order(path: Path | str) -> tuple[list[tuple[str, int]], str]:
    """Return a sort key that ignores case and compares numbers by value: visit2 before visit10."""
    parts = re.findall(r"([^0-9]*)([0-9]{0,30})", str(path).replace(os.sep, "/").casefold())
    return [(text, int(digits or -1)) for text, digits in parts], str(path)


def safe_stem(name: str) -> str:
    """Return a short file stem that resembles `name`, and has only letters, digits, _ and -.

    Letters of any script are kept. If nothing is left of the name, the stem is "item".
    """
    stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))
    return stem[:_MAX_STEM_LENGTH].strip("_") or "item"


def hashed_stem(name: str, identity: str) -> str:
    """Return a safe file stem for `name`, ending in a hash of `identity` that makes it unique."""
    code = hashlib.sha256(identity.encode(errors="backslashreplace")).hexdigest()
    return f"{safe_stem(name)}-{code[:10]}"


def unique_stems(paths: list[Path]) -> list[str]:
    """Return a safe file stem for each path. If any two would collide, all are numbered."""
    stems = [safe_stem(path.stem) for path in paths]
    if len({stem.casefold() for stem in stems}) == len(stems):
        return stems
    return [f"{number:03d}-{stem}" for number, stem in enumerate(stems, start=1)]


def words_in_path(path: PurePath) -> Words:
    """Split a path, less its suffix, into lower-case words and numbers without leading zeros.

    For example, "P3/OD_007.png" gives ("p", "3", "od", "7").
    """
    text = unicodedata.normalize("NFC", _without_suffix(path).as_posix()).casefold()
    runs = re.findall(r"[0-9]+|[^\W\d_]+", text)
    return tuple(run.lstrip("0") or "0" for run in runs)


def _without_suffix(path: PurePath) -> PurePath:
    """Return a path without its format's suffix and any compression's: a/b.tif.gz gives a/b."""
    return path.parent / PurePath(uncompressed_name(path.name)).stem


def split_common_words(names: Sequence[Words]) -> tuple[Words, list[Words]]:
    """Return the words with which all names begin, and the distinctive middle of each name.

    The middle is what is left without the words that all names share at their start and end.
    """
    shortest = min(map(len, names))
    start = 0
    while start < shortest and len({name[start] for name in names}) == 1:
        start += 1
    end = 0
    while start + end < shortest and len({name[-1 - end] for name in names}) == 1:
        end += 1
    return names[0][:start], [name[start : len(name) - end] for name in names]


def file_numbers(paths: Sequence[PurePath]) -> list[int] | None:
    """Return each file's number if the paths differ in one number alone, and otherwise None.

    Suffixes, case and punctuation are ignored. A single file, or a repeated number, gives None.
    """
    _, middles = split_common_words([words_in_path(path) for path in paths])
    if len(set(middles)) < len(middles) or not all(map(_is_one_number, middles)):
        return None
    return [int(middle[0]) for middle in middles]


def match_files_to_images(files: Sequence[PurePath], images: Sequence[PurePath]) -> list[int]:
    """Return for each file the index of the image that it is named after, or raise `InputError`.

    A file's name must contain one image's name, as M3_lesion.png contains that of M3.jpg. Failing
    that, it may omit what all the images' names share, unless it names another eye or patient.
    """
    image_words = [words_in_path(image) for image in images]
    candidates = [_images_named_in(file, images, image_words) for file in files]
    if all(len(indices) == 1 for indices in candidates):
        return [indices[0] for indices in candidates]
    matches = _match_by_distinctive_words(files, images, image_words)
    if matches is not None:
        return matches
    unpaired = [file for file, indices in zip(files, candidates, strict=True) if len(indices) != 1]
    raise InputError(unpaired_message(unpaired, images))


def unpaired_message(files: Sequence[PurePath], images: Sequence[PurePath]) -> str:
    """Return the error message for `files` whose names do not single out one of the `images`."""
    return (
        "the names do not say which image of the series these belong to: "
        f"{listing(files, most=6)}. Put one image's name into each; the images are "
        f"{listing(images, most=6)}"
    )


def _match_by_distinctive_words(
    files: Sequence[PurePath], images: Sequence[PurePath], image_words: Sequence[Words]
) -> list[int] | None:
    """Match files to images by only those words in which the images' names differ.

    `image_words` has the words of each image's name. Return an image's index for each file, or None
    if any match is in doubt, or if the files' names point to another eye or patient than the
    images' do.
    """
    file_words = [words_in_path(file) for file in files]
    prefix, image_middles = split_common_words(image_words)
    _, file_middles = split_common_words(file_words)
    distinctive = {word for middle in image_middles for word in middle}
    shared_by_images = set.intersection(*map(set, image_words))
    shared_by_files = set.intersection(*map(set, file_words)) - distinctive
    if _name_different_subjects(shared_by_files, shared_by_images):
        return None
    are_distinct = len(images) > 1 and len(set(image_middles)) == len(images)
    if are_distinct and set(file_middles) == set(image_middles):
        return [image_middles.index(middle) for middle in file_middles]
    # A number means little without the word before it, so "visit 2" is kept whole.
    short_names = [
        prefix[-1:] + middle if middle and middle[0].isdecimal() else middle
        for middle in image_middles
    ]
    matches = []
    for file in files:
        indices = _images_named_in(file, images, short_names)
        if len(indices) != 1 or "".join(short_names[indices[0]]).isdecimal():
            return None
        matches.append(indices[0])
    return matches


def _images_named_in(
    file: PurePath, images: Sequence[PurePath], image_words: Sequence[Words]
) -> list[int]:
    """Return the indices of the images whose names occur in the path of `file`.

    `image_words` has the words to look for, for each image. An image with exactly the file's stem
    wins outright, and a name that is only part of another matching name is dropped. An image whose
    name is a bare number matches only if that is the only number in the file's name.
    """
    stem = _without_suffix(file)
    exact = [k for k, image in enumerate(images) if image.with_suffix("") == stem]
    if exact:
        return exact
    words = words_in_path(file)
    numbers = tuple(word for word in words_in_path(PurePath(file.name)) if word.isdecimal())
    found = []
    for k, name in enumerate(image_words):
        # A bare number must be the file's only one, or it could be a folder's or any of several.
        occurs = name == numbers if _is_one_number(name) else _contains(words, name)
        if name and occurs:
            found.append(k)
    # Beside OD.jpg and OD (2).jpg, OD_mask (2).png contains the second name too, in two pieces.
    found_names = [image_words[k] for k in found]
    for k, name in enumerate(image_words):
        if k in found or not set(name) <= set(words):
            continue
        if any(_contains(name, shorter) for shorter in found_names):
            found.append(k)

    def is_part_of_another(name: Words) -> bool:
        """Return whether a longer name among those that were found contains `name`."""
        return any(image_words[k] != name and _contains(image_words[k], name) for k in found)

    return [k for k in found if not is_part_of_another(image_words[k])]


def _is_one_number(words: Words) -> bool:
    """Return whether a name consists of a single word, which is a number."""
    return len(words) == 1 and words[0].isdecimal()


def _contains(whole: Words, part: Words) -> bool:
    """Return whether the words of `part` occur in `whole` as one unbroken run."""
    return any(whole[k : k + len(part)] == part for k in range(len(whole)))


def _name_different_subjects(first: set[str], second: set[str]) -> bool:
    """Return whether the words of two file names point to different eyes or patients.

    They do if one set says left and the other right, or if both have numbers but share none.
    """
    if (first & _LEFT_EYE and second & _RIGHT_EYE) or (first & _RIGHT_EYE and second & _LEFT_EYE):
        return True
    first_numbers = {word for word in first if word.isdecimal()}
    second_numbers = {word for word in second if word.isdecimal()}
    return bool(first_numbers and second_numbers) and first_numbers.isdisjoint(second_numbers)
