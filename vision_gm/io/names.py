"""What the names of a set of files say: how they are numbered, and which belongs to which."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from vision_gm.errors import InputError, listing
from vision_gm.io.packed import plain_name

Words = tuple[str, ...]


class Numbering(NamedTuple):
    word: str  # the one before the number, such as "frame"; empty if there is none
    numbers: list[int]


def words_of(name: PurePath) -> Words:
    """Split a path, less its suffix, into runs of letters and numbers without leading zeros."""
    text = (name.parent / PurePath(plain_name(name.name)).stem).as_posix()
    runs = re.findall(r"[0-9]+|[^\W\d_]+", unicodedata.normalize("NFC", text).casefold())
    return tuple(run.lstrip("0") or "0" for run in runs)


def distinguishing(names: Sequence[Words]) -> tuple[Words, list[Words]]:
    """Return the words with which all names begin, and the part of each that is not common."""
    shortest = min(map(len, names))
    start = next((k for k in range(shortest) if len({n[k] for n in names}) > 1), shortest)
    rest = shortest - start
    end = next((k for k in range(rest) if len({n[-1 - k] for n in names}) > 1), rest)
    return names[0][:start], [name[start : len(name) - end] for name in names]


def numbering_of(paths: Sequence[PurePath]) -> Numbering | None:
    """Return the numbers of files whose names differ in one number and in nothing else."""
    common, own = distinguishing([words_of(path) for path in paths])
    if len(set(own)) < len(own) or not all(len(w) == 1 and w[0].isdecimal() for w in own):
        return None
    return Numbering("".join(common[-1:]), [int(words[0]) for words in own])


def owners_of(files: Sequence[PurePath], images: Sequence[PurePath]) -> list[int]:
    """Return for each file the index of the image that it is named after, or refuse.

    A file's name must hold one image's, as M3_lesion.png holds M3.jpg. Failing that, a whole set
    of files may differ among themselves in just the words in which the images do.
    """
    own, theirs = [words_of(file) for file in files], [words_of(image) for image in images]
    found = [_named(file, words, images, theirs) for file, words in zip(files, own, strict=True)]
    if all(len(each) == 1 for each in found):
        return [each[0] for each in found]
    if len(files) > 1:
        own, theirs = distinguishing(own)[1], distinguishing(theirs)[1]
        if set(own) == set(theirs) and len(set(theirs)) == len(theirs):
            return [theirs.index(words) for words in own]
    unsettled = [str(file) for file, each in zip(files, found, strict=True) if len(each) != 1]
    raise InputError(
        f"the names do not say which image of the series these belong to: {listing(unsettled, 6)}. "
        f"Put one image's name into each; the images are {listing(list(map(str, images)), 6)}"
    )


def _named(
    file: PurePath, words: Words, images: Sequence[PurePath], theirs: Sequence[Words]
) -> list[int]:
    """Return the images whose names the file's holds, except those that are parts of others."""
    stem = file.parent / Path(plain_name(file.name)).stem
    if exact := [k for k, image in enumerate(images) if image.with_suffix("") == stem]:
        return exact
    held = [k for k, name in enumerate(theirs) if name and _holds(words, name)]
    return [
        k
        for k in held
        if not any(theirs[k] != theirs[n] and _holds(theirs[n], theirs[k]) for n in held)
    ]


def _holds(whole: Words, part: Words) -> bool:
    return any(whole[k : k + len(part)] == part for k in range(len(whole)))
