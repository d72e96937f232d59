"""Which images each pair's folder in a batch came from, and what becomes of it when they change.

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
from vision_gm.io.files import digest, write_json
from vision_gm.io.outputs.folder import OutputFolder
from vision_gm.io.outputs.manifest import seen_from
from vision_gm.io.outputs.swap import held_open, set_aside
from vision_gm.io.retina.pairs import Pair

_FILE, _ROLES = ".origins", ("fixed", "moving")


class _Origin(NamedTuple):
    source: str = ""  # of the run, as its output folder knows it
    images: tuple[str, ...] = ()  # their paths from the output folder, if those are known


def tidy_items(outputs: OutputFolder, pairs: dict[str, Pair]) -> None:
    """Prepare the folders for a run on these pairs, which are given by their folders' names."""
    folder, earlier, origins = outputs.folder, _read(outputs.folder), {}
    images = {name: _images(pair) for name, pair in pairs.items()}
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
            elif paths and not is_deleted and _is_of_others(folder / name, paths, images[name]):
                set_aside(folder / name, outputs.aside, name)
        except PermissionError:
            raise held_open(folder / name) from None
    if others := [name for name in origins if store.read_record(folder / name, whole=False)]:
        notify(
            f"{listing(others, 3)} of an earlier run stay, though they are of no pair in this one; "
            "delete them if you no longer want them"
        )
    for name, own in images.items():
        origins[name] = _Origin(outputs.source, tuple(seen_from(folder, image) for image in own))
    write_json(folder / _FILE, origins)


def _images(pair: Pair) -> list[Path]:
    return [image for image in (pair.fixed, pair.moving) if image]


def _read(folder: Path) -> dict[str, _Origin]:
    """Return the origin of each pair's folder. A batch of version 1 shows some by its digests."""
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
        origins[name] = _Origin("", tuple(seen_from(folder, path) for path in paths if path))
    return origins


def _is_of_others(item: Path, own: list[Path], given: list[Path]) -> bool:
    """Whether a pair's folder is of other images than those `given`, and not of copies of them."""
    if list(map(os.path.realpath, own)) == list(map(os.path.realpath, given)):
        return False
    if (record := store.read_record(item, whole=False)) is None:
        return False
    with suppress(InputError):
        contents = [record["inputs"].get(role) for role in _ROLES]
        return contents != [digest(image, "an input") for image in given]
    return True
