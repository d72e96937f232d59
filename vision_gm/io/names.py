"""What the names of a set of files say: how they are numbered, and which belongs to which."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import PurePath

from vision_gm.errors import InputError, listing
from vision_gm.io.packed import plain_name

Words = tuple[str, ...]

_EYES = {"os", "l", "le", "left"}, {"od", "r", "re", "right"}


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


def numbering_of(paths: Sequence[PurePath]) -> list[int] | None:
    """Return the numbers of files whose names differ in one number and in nothing else."""
    _, own = distinguishing([words_of(path) for path in paths])
    if len(set(own)) < len(own) or not all(len(w) == 1 and w[0].isdecimal() for w in own):
        return None
    return [int(words[0]) for words in own]


def owners_of(files: Sequence[PurePath], images: Sequence[PurePath]) -> list[int]:
    """Return for each file the index of the image that it is named after, or refuse.

    A file's name must hold one image's, as M3_lesion.png holds M3.jpg. Failing that, it may leave
    out what all the images' names share, unless it has another eye or patient in its place.
    """
    own, theirs = [words_of(file) for file in files], [words_of(image) for image in images]
    found = [_named(file, images, theirs) for file in files]
    if all(len(each) == 1 for each in found):
        return [each[0] for each in found]
    start, differences = distinguishing(theirs)
    shared = set.intersection(*map(set, theirs))
    own_differences = distinguishing(own)[1]
    varying = {word for words in differences for word in words}
    if not _contradict(set.intersection(*map(set, own)) - varying, shared):
        if set(own_differences) == set(differences) and len(set(differences)) == len(images) > 1:
            return [differences.index(words) for words in own_differences]
        # A number means little without the word before it.
        short = [
            start[-1:] * words[0].isdecimal() + words if words else () for words in differences
        ]
        nearly = [_named(file, images, short) for file in files]
        if all(len(each) == 1 and not "".join(short[each[0]]).isdecimal() for each in nearly):
            return [each[0] for each in nearly]
    lost = [file for file, each in zip(files, found, strict=True) if len(each) != 1]
    raise InputError(unpaired_message(lost, images))


def unpaired_message(files: Sequence[PurePath], images: Sequence[PurePath]) -> str:
    ours, theirs = (listing(list(map(str, names)), 6) for names in (files, images))
    return (
        f"the names do not say which image of the series these belong to: {ours}. Put one image's "
        f"name into each; the images are {theirs}"
    )


def _named(file: PurePath, images: Sequence[PurePath], theirs: Sequence[Words]) -> list[int]:
    """Return the images whose names the file's holds, except those that are parts of others."""
    stem, words = file.parent / PurePath(plain_name(file.name)).stem, words_of(file)
    if exact := [k for k, image in enumerate(images) if image.with_suffix("") == stem]:
        return exact
    # A name that is only a number could be any of several, or a folder's.
    numbers = tuple(filter(str.isdecimal, words_of(PurePath(file.name))))
    held = [
        k
        for k, name in enumerate(theirs)
        if name
        and (name == numbers if len(name) == 1 and name[0].isdecimal() else _holds(words, name))
    ]
    # Beside OD.jpg and OD (2).jpg, OD_mask (2).png holds the second name too, if in two pieces.
    held += [
        k
        for k, name in enumerate(theirs)
        if k not in held and set(name) <= set(words) and any(_holds(name, theirs[n]) for n in held)
    ]
    return [
        k
        for k in held
        if not any(theirs[k] != theirs[n] and _holds(theirs[n], theirs[k]) for n in held)
    ]


def _holds(whole: Words, part: Words) -> bool:
    return any(whole[k : k + len(part)] == part for k in range(len(whole)))


def _contradict(first: set[str], second: set[str]) -> bool:
    """Whether two sets of words name different eyes, or have numbers and share none."""
    if any(first & left and second & right for left, right in (_EYES, _EYES[::-1])):
        return True
    ours, theirs = (set(filter(str.isdecimal, words)) for words in (first, second))
    return bool(ours and theirs) and not ours & theirs
