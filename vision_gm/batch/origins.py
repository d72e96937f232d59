"""Tracks which images each pair's folder came from, and tidies old folders before a batch runs.

A folder whose images have been deleted is removed. Any other is never lost: it stays if its pair is
merely not listed, and is set aside if a pair of other images takes its name.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vision_gm.batch import store
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.digests import paths_in_version_1
from vision_gm.io.files import file_digest, write_json
from vision_gm.io.outputs.manifest import path_from_folder
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.outputs.swap import held_open_error, set_aside
from vision_gm.io.retina.pairs import Pair

_FILE, _ROLES = ".origins", ("fixed", "moving")


class _Origin(NamedTuple):
    """The run and the images that produced a pair's folder. Both are empty if they are unknown."""

    source: str = ""  # the hash of the run's input path, as `OutputFolder.source` gives it
    images: tuple[str, ...] = ()  # relative to the output folder


def tidy_items(outputs: OutputFolder, pairs: dict[str, Pair]) -> None:
    """Remove or set aside the outdated folders of earlier runs, and note each pair's images.

    `pairs` are those of the coming run, by their folders' names. A folder of no such pair is
    removed if one of its images has been deleted, and otherwise stays, with a notice. A folder is
    set aside if a pair of other images now takes its name while its own still exist. If there are
    earlier results and none of the pairs' images exists, raise an error, since the drive may only
    be disconnected.
    """
    folder = outputs.folder
    earlier = _read_origins(folder)
    origins = {}
    images = {name: _images_of(pair) for name, pair in pairs.items()}
    if earlier and not any(image.exists() for own in images.values() for image in own):
        raise InputError(
            f"none of the images exists, so the results in {folder} are left as they are; if they "
            "lie on another drive, connect it"
        )
    for name, origin in earlier.items():
        paths = [Path(os.path.realpath(folder), path) for path in origin.images]
        # A missing folder of another input may only have been moved, or be offline.
        is_deleted = any(
            not path.exists() and (origin.source == outputs.source or path.parent.exists())
            for path in paths
        )
        try:
            if name not in pairs and is_deleted:
                store.remove_item(folder, name, outputs.aside)
            elif name not in pairs:
                origins[name] = origin
            elif paths and not is_deleted and _has_other_images(folder / name, paths, images[name]):
                set_aside(folder / name, outputs.aside, name)
        except PermissionError:
            raise held_open_error(folder / name) from None
    if others := [name for name in origins if store.read_record(folder / name, whole=False)]:
        notify(
            f"these folders of an earlier run are kept, although this run does not list them: "
            f"{listing(others, 3)}; delete them if you no longer want them"
        )
    for name, own in images.items():
        origins[name] = _Origin(
            outputs.source, tuple(path_from_folder(folder, image) for image in own)
        )
    write_json(folder / _FILE, origins)


def _images_of(pair: Pair) -> list[Path]:
    """Return the paths of a pair's fixed and moving image, leaving out any that it lacks."""
    return [image for image in (pair.fixed, pair.moving) if image]


def _read_origins(folder: Path) -> dict[str, _Origin]:
    """Return which run and images produced each pair's folder in a batch, by the folder's name.

    A batch of version 1 saved no such origins, so the images are recovered from its files' hashes
    where possible. An origin that is unknown is empty.
    """
    items = [f"{store.ITEMS}/{item.name}" for item in sorted((folder / store.ITEMS).glob("*/"))]
    origins = dict.fromkeys(items, _Origin())
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        stored = json.loads((folder / _FILE).read_bytes())
        known = {name: _Origin(run, tuple(map(str, own))) for name, (run, own) in stored.items()}
        return {name: known.get(name, _Origin()) for name in items}
    by_content = paths_in_version_1(folder)
    for name in items if by_content else ():
        record = store.read_record(folder / name, whole=False) or {"inputs": {}}
        paths = (by_content.get(str(record["inputs"].get(role))) for role in _ROLES)
        origins[name] = _Origin("", tuple(path_from_folder(folder, path) for path in paths if path))
    return origins


def _has_other_images(item: Path, own: list[Path], given: list[Path]) -> bool:
    """Return whether a pair's folder, made from the images `own`, is of others than those `given`.

    Copies of the same files at other paths count as the same images. The answer is False if the
    folder has no readable record. Otherwise an image at another path that cannot be read counts as
    different.
    """
    if list(map(os.path.realpath, own)) == list(map(os.path.realpath, given)):
        return False
    if (record := store.read_record(item, whole=False)) is None:
        return False
    with suppress(InputError):
        roles = _ROLES if len(given) == 2 else ("moving",)  # A study's visit gives its own image.
        contents = [record["inputs"].get(role) for role in roles]
        return contents != [file_digest(image, "an input") for image in given]
    return True
