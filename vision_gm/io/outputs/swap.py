"""Replacing one set of files by another, all of them or none, however the program is stopped.

The new files wait in the work folder's ``new/``. A plan is written, the old files move to ``old/``,
and the new ones move into place. The last step replaces the manifest, and until it has happened
`settle` moves everything back.
"""

import errno
import json
import os
import shutil
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import copy_permissions, write_bytes, write_json
from vision_gm.io.outputs.manifest import MANIFEST, is_within_folder, mark_as_output

WORK, EARLIER = ".vision-gm-work", "vision-gm-earlier"
_PLAN = "plan.json"


class Plan(NamedTuple):
    """Paths from the output folder, in the order in which they move."""

    old: list[str]
    new: list[str]
    kept: list[str]  # those of the old files that are set aside, and not deleted


def swap(folder: Path, plan: Plan, manifest: bytes) -> None:
    work = folder / WORK
    write_bytes(work / MANIFEST, manifest)
    write_json(work / _PLAN, plan._asdict())
    for name in plan.new:
        copy_permissions(folder / name, work / "new" / name)
    for name in plan.old:
        try:
            move(_real(folder / name), work / "old" / name)
        except PermissionError:
            raise held_open(folder / name) from None
    for name in plan.new:
        move(work / "new" / name, _real(folder / name))
    (work / MANIFEST).replace(folder / MANIFEST)


def settle(folder: Path) -> None:
    """Finish the swap that the work folder describes, or undo it. Then delete the work folder."""
    work = folder / WORK
    if (work / _PLAN).exists():
        stored = json.loads((work / _PLAN).read_bytes())
        plan = Plan(*(list(filter(is_within_folder, stored[field])) for field in Plan._fields))
        if (work / MANIFEST).exists():
            _undo(folder, plan)
        else:
            _finish(folder, plan)
        (work / _PLAN).unlink()
    shutil.rmtree(work, ignore_errors=True)


def _undo(folder: Path, plan: Plan) -> None:
    """The new files go back to where they waited, so that this can itself be repeated."""
    for name in reversed(plan.new):
        if not (waiting := folder / WORK / "new" / name).exists() and (folder / name).exists():
            move(_real(folder / name), waiting)
    for name in reversed(plan.old):
        if (old := folder / WORK / "old" / name).exists():
            move(old, _real(folder / name))


def _finish(folder: Path, plan: Plan) -> None:
    if kept := [name for name in plan.kept if (folder / WORK / "old" / name).exists()]:
        place = new_place_aside(folder)
        for name in kept:
            set_aside(folder / WORK / "old" / name, place, name)
        notify(
            f"{listing(kept, 4)} had been edited, or came from another input or release; what was "
            f"there is now in {place}"
        )
    for parent in {(folder / name).parent for name in plan.old} - {folder}:
        with suppress(OSError):
            parent.rmdir()  # if nothing is left in it


def new_place_aside(folder: Path) -> Path:
    """Return a path, which does not exist yet, for what this run must not delete."""
    stamp = time.strftime("%Y-%m-%d-%H%M%S")
    places = (folder / EARLIER / (f"{stamp}-{k}" if k > 1 else stamp) for k in count(1))
    return next(place for place in places if not place.exists())


def set_aside(path: Path, place: Path, name: str) -> None:
    mark_as_output(place.parent)
    move(path, place / name)


def move(source: Path, target: Path) -> None:
    """Rename, or copy if a link in the output folder leads to another drive."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.move(source, target)


def held_open(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be replaced: another program, such as Excel or a viewer, has it open, or "
        "it is protected; close it, and run again"
    )


def _real(path: Path) -> Path:
    """A link to a file stays a link, and that file is replaced."""
    return Path(os.path.realpath(path))
