"""Decides which images of a folder are registered to which. It is the first step of a batch.

Images are paired with a reference, by their names, by their subfolders, or by the eye they show.
"""

import csv
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from vision_gm.checks import as_choice
from vision_gm.errors import InputError
from vision_gm.grouping.by_eye import Grouping, group_without_cache
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.folders import list_images
from vision_gm.io.retina.pairs import Pair, read_listed_pairs, read_pairs
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.registration.tracings import shows_vessels

DEFAULT_PATTERN = "*_1,*_2"
_GROUP_COLUMNS = ("image", "group", "size", "reference", "reason")


def find_pairs(
    source: PathLike,
    *,
    reference: PathLike | None = None,
    by: str = "auto",
    pattern: str | None = None,
    output: PathLike | None = None,
    encoding: str | None = None,
) -> list[Pair]:
    """Return the pairs that `register_batch` would register. Nothing is written.

    An image that finds no partner, other than an eye's only image with ``by="eye"``, is returned
    too, as a pair with no fixed image and a `problem` that says why.

    Parameters
    ----------
    source : path
        A pairs.csv, or a folder, which is searched with its subfolders.
    reference : path, optional
        Register every other image to this one.
    by : {"auto", "name", "folder", "eye"}
        Pair images by `pattern`, or register each subfolder's images to its first that shows
        vessels. "auto" takes the folder's own pairs.csv, or else the way that fits its names.
        "eye" looks at the images, as `group_by_eye` does, and registers each eye's images to one
        of them.
    pattern : str, optional
        The fixed and the moving name without suffix, with ``*`` for what they share, such as
        ``"*_1,*_2"`` (the default) or ``"before/*,after/*"``.
    output : path, optional
        A folder whose images are skipped.
    encoding : str, optional
        The code page of a pairs.csv that is not Unicode, such as "cp1252".
    """
    source = as_path(source, "source")
    by = as_choice(by, "by", ("auto", "name", "folder", "eye"))
    if by == "eye":
        images = images_to_group(source, reference, pattern, output)
        grouping = group_without_cache([image.absolute() for image in images], n_jobs=-1)
        return pairs_of_groups(images, source, grouping)
    chosen = [reference is not None, by == "folder", by == "name" or pattern is not None]
    if sum(chosen) > 1:
        raise InputError(
            "choose one way of pairing: a reference, by folder, or by name and pattern"
        )
    if not source.is_dir():
        if any(chosen) and source.exists():
            raise InputError(f"{source} is not a folder, so reference, by and pattern do not apply")
        return read_pairs(source, encoding)
    if not any(chosen) and (listed := read_listed_pairs(source, encoding)):
        return listed
    fixed = None if reference is None else as_path(reference, "reference")
    if fixed and not fixed.exists():
        raise InputError(f"the reference {fixed} is missing: no such file")
    images = list_images(source, [as_path(path) for path in (fixed, output) if path])
    if not images:
        raise InputError(f"{source} holds no images" + (" but the reference" if fixed else ""))
    if fixed:
        return [Pair(_pair_id(image, source), fixed, image) for image in images]
    if by == "folder":
        if len(images) > 1 and all(image.parent == source for image in images):  # one eye's folder
            return _pair_with_first_usable(images, source)
        return _pair_by_folder(images, source)
    named = _pair_by_name(images, source, DEFAULT_PATTERN if pattern is None else pattern)
    if any(chosen) or _names_tell_eyes_apart(named):
        return named
    folders = _pair_by_folder(images, source, _pair_with_first)
    best = min(named, folders, key=lambda pairs: sum(bool(p.problem) for p in pairs))
    if all(pair.problem for pair in best):
        raise InputError(
            f"no pairs were found in {source}: its images are not named X_1 and X_2, nor kept in a "
            "subfolder for each eye; give a reference or a pattern"
        )
    return best if best is named else _pair_by_folder(images, source)


def images_to_group(
    source: PathLike, reference: PathLike | None, pattern: str | None, output: PathLike | None
) -> list[Path]:
    """Return the images in a folder that are to be grouped by eye, skipping the output folder.

    Raise an error if there are none, or if a reference or a pattern is given too.
    """
    if reference is not None or pattern is not None:
        raise InputError("choose one way of pairing: by eye takes no reference and no pattern")
    images = list_images(as_path(source, "source"), [as_path(output)] if output else [])
    if not images:
        raise InputError(f"{source} holds no images")
    return images


def _names_tell_eyes_apart(named: list[Pair]) -> bool:
    """Return whether some folder holds two of the pairs found by name, and so several eyes."""
    fixed = {pair.fixed for pair in named if pair.fixed}
    return len(fixed) > len({path.parent for path in fixed})


def _pair_id(image: Path, folder: Path) -> str:
    """Return the id of an image's pair: its path within `folder`, with forward slashes."""
    return image.relative_to(folder).as_posix()


def _pair_with_first(images: list[Path], source: Path) -> list[Pair]:
    """Pair each later image, as the moving one, with the first image as the fixed one."""
    return [Pair(_pair_id(image, source), images[0], image) for image in images[1:]]


def _pair_with_first_usable(images: list[Path], source: Path) -> list[Pair]:
    """Pair each other image with the first image that shows vessels, as the fixed one.

    If none does, the first image is fixed. So it is if there are only two, since a bad one spoils
    their only pair whichever is fixed.
    """
    first = next(filter(shows_vessels, images), images[0]) if len(images) > 2 else images[0]
    return _pair_with_first([first, *(image for image in images if image != first)], source)


def _pair_by_folder(
    images: list[Path],
    source: Path,
    pair_up: Callable[[list[Path], Path], list[Pair]] = _pair_with_first_usable,
) -> list[Pair]:
    """Group the images into eyes by their folders, and pair each eye's images with `pair_up`.

    An eye is a subfolder that holds several images. An image that is alone in its folder belongs to
    the top subfolder of `source` that it lies in. An image without a partner, or directly in
    `source`, is returned as a pair with no fixed image and a `problem` that says why.
    """
    siblings, eyes = defaultdict(list), defaultdict(list)
    for image in images:
        siblings[image.parent].append(image)
    for image in images:
        alone = len(siblings[image.parent]) == 1 and image.parent != source
        top_folder = source / image.relative_to(source).parts[0]
        eyes[top_folder if alone else image.parent].append(image)
    pairs = []
    for eye, own in eyes.items():
        if len(own) > 1 and eye != source:
            pairs += pair_up(own, source)
            continue
        problem = "it lies in no eye's subfolder" if eye == source else "its eye has no other image"
        pairs += [Pair(_pair_id(image, source), None, image, problem=problem) for image in own]
    return pairs


def _pair_by_name(images: list[Path], source: Path, pattern: str) -> list[Pair]:
    """Pair the images whose names fit the two halves of a pattern such as ``*_1,*_2``.

    The first half names the fixed image, and letter case is ignored in the pattern. Among several
    fixed images, the one with the moving image's suffix is taken. An image that fits neither half,
    or that has no single partner, gets a `problem`. A malformed pattern raises `InputError`.
    """
    templates = [part.strip().replace("\\", "/") for part in str(pattern).split(",")]
    if len(set(templates)) != 2 or [template.count("*") for template in templates] != [1, 1]:
        raise InputError(f"pattern must be two names with one * in each, such as {DEFAULT_PATTERN}")
    roles = [re.compile(re.escape(t).replace(r"\*", "(.*)"), re.I | re.S) for t in templates]
    groups: dict[str, tuple[list[Path], list[Path]]] = defaultdict(lambda: ([], []))
    pairs = []
    for image in images:
        found = _match_name(image.relative_to(source), roles)
        if found is None:
            problem = f"its name fits neither {templates[0]} nor {templates[1]}"
            pairs.append(Pair(_pair_id(image, source), None, image, problem=problem))
        else:
            shared_name, role = found
            groups[shared_name][role].append(image)
    for name, (fixed, moving) in groups.items():
        for image in moving or fixed:
            same = fixed if len(fixed) == 1 else [f for f in fixed if f.suffix == image.suffix]
            if moving and len(same) == 1:
                pairs.append(
                    Pair(name if len(moving) == 1 else _pair_id(image, source), same[0], image)
                )
                continue
            how_many = "several images are" if fixed and moving else "no image is"
            problem = f"{how_many} named as its partner ({templates[0 if moving else 1]})"
            pairs.append(Pair(_pair_id(image, source), None, image, problem=problem))
    return pairs


def _match_name(image: Path, roles: list[re.Pattern[str]]) -> tuple[str, int] | None:
    """Match an image's path against the patterns of the fixed and of the moving name.

    Return the part that it shares with its partner's path, leading folders included, and 0 for a
    fixed image or 1 for a moving one. The longer pattern is tried first, without and then with the
    file's suffix. Return None if it fits neither pattern.
    """
    whole = unicodedata.normalize("NFC", image.as_posix())
    stem = whole.removesuffix(unicodedata.normalize("NFC", image.suffix))
    # Of "*" and "*_later", the more specific is tried first.
    for role in sorted((0, 1), key=lambda k: -len(roles[k].pattern)):
        for name in (stem, whole):
            for start in reversed([0, *(slash.end() for slash in re.finditer("/", name))]):
                if fit := roles[role].fullmatch(name, start):
                    return (name[:start] + fit[1]).rstrip("/") or "pair", role
    return None


def pairs_of_groups(images: list[Path], source: Path, grouping: Grouping) -> list[Pair]:
    """Pair each image, as the moving one, with its eye's reference image, in the order of the eyes.

    An eye's only image is in no pair. Images that could not be read come first, each with no fixed
    image and a `problem` that says why.
    """
    pairs = []
    for k in np.argsort(grouping.eyes, kind="stable").tolist():
        name, eye = images[k].relative_to(source).as_posix(), int(grouping.eyes[k])
        if eye < 0:
            pairs.append(Pair(name, None, images[k], problem=grouping.reasons[k]))
        elif (reference := grouping.references[eye]) != k:
            pairs.append(Pair(name, images[reference], images[k], f"eye {eye}"))
    return pairs


def group_sizes(grouping: Grouping) -> list[int]:
    """Return the number of images of each eye."""
    return np.bincount(grouping.eyes[grouping.eyes >= 0]).tolist()


def write_groups(path: Path, images: list[Path], grouping: Grouping) -> None:
    """Write groups.csv, with each image's eye, and that eye's size and reference image.

    An unreadable image gets the eye -1 and a reason.
    """
    sizes = group_sizes(grouping)
    rows = []
    for k, (image, eye) in enumerate(zip(images, grouping.eyes.tolist(), strict=True)):
        row = {"image": str(image), "group": eye, "reason": grouping.reasons.get(k)}
        if eye >= 0:
            row |= {"size": sizes[eye], "reference": str(images[grouping.references[eye]])}
        rows.append(row)
    write_table(path, _GROUP_COLUMNS, rows)


def count_groups(path: Path) -> dict[str, int]:
    """Return how many "images" in a groups.csv were assigned to an eye, and how many "eyes"."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        eyes = [row["group"] for row in csv.DictReader(file) if row["size"]]
    return {"images": len(eyes), "eyes": len(set(eyes))}
