"""Which images each pair's folder in a batch came from, and what becomes of it when they change.

A folder whose images have been deleted is removed. One whose images still exist is never lost: it
stays if its pair is merely not listed, and is set aside if a pair of other images takes its name.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

from vision_gm.batch import store
from vision_gm.batch.digests import paths_in_version_1
from vision_gm.errors import InputError, notify
from vision_gm.io.files import digest, write_json
from vision_gm.io.outputs.folder import OutputFolder
from vision_gm.io.outputs.manifest import seen_from
from vision_gm.io.outputs.swap import held_open, set_aside
from vision_gm.io.retina.pairs import Pair

_FILE, _ROLES = ".origins", ("fixed", "moving")


def tidy_items(outputs: OutputFolder, pairs: dict[str, Pair]) -> None:
    """Prepare the folders for a run on these pairs, which are given by their folders' names."""
    folder = outputs.folder
    earlier, origins = _read(folder), {}
    for name, paths in earlier.items():
        images = [Path(os.path.realpath(folder), path) for path in paths]
        exist = all(image.exists() for image in images)
        try:
            if name in pairs:
                if exist and _is_of_other_images(folder / name, images, pairs[name]):
                    set_aside(folder / name, outputs.aside, name)
            elif exist:
                origins[name] = paths
            else:
                store.remove_item(folder, name, outputs.aside)
        except PermissionError:
            raise held_open(folder / name) from None
    if origins:
        notify(f"{len(origins)} pairs of an earlier run are not in this one, and stay in items/")
    for name, pair in pairs.items():
        images = [image for image in (pair.fixed, pair.moving) if image]
        origins[name] = [str(i) if i.is_absolute() else seen_from(folder, i) for i in images]
    write_json(folder / _FILE, origins)


def _read(folder: Path) -> dict[str, list[str]]:
    """Return the images of each pair's folder, as far as they are known."""
    items = [f"{store.ITEMS}/{item.name}" for item in (folder / store.ITEMS).glob("*/")]
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        stored = json.loads((folder / _FILE).read_bytes())
        return {name: list(map(str, stored[name])) for name in items if name in stored}
    known, origins = paths_in_version_1(folder), {}
    for name in items if known else ():
        record = store.read_record(folder / name, whole=False) or {"inputs": {}}
        paths = [known.get(str(record["inputs"].get(role))) for role in _ROLES]
        if all(paths):
            origins[name] = [seen_from(folder, path) for path in paths if path]
    return origins


def _is_of_other_images(item: Path, images: list[Path], pair: Pair) -> bool:
    """Copies of the same images, in another place, are no other images."""
    given = [image for image in (pair.fixed, pair.moving) if image]
    if list(map(os.path.realpath, images)) == list(map(os.path.realpath, given)):
        return False
    if (record := store.read_record(item, whole=False)) is None:
        return False
    with suppress(InputError):
        contents = [record["inputs"].get(role) for role in _ROLES]
        return contents != [digest(image, "an input") for image in given]
    return True
