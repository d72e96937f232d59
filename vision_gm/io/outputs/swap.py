"""Replacing one set of files by another, all of them or none, however the program is stopped.

`OutputFolder` stages the new files in ``new/`` within a hidden work folder. `swap_files` writes a
plan, moves the old files to ``old/``, and moves the new files into place. Its last step replaces
the manifest. `finish_or_undo_swap` cleans up if that step was reached, and otherwise moves
everything back.
"""

import errno
import json
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import copy_permissions, write_bytes, write_json
from vision_gm.io.outputs.manifest import MANIFEST, is_within_folder, mark_as_output

WORK_FOLDER = ".vision-gm-work"
_BACKUPS = "vision-gm-earlier"
_PLAN = "plan.json"


class SwapPlan(NamedTuple):
    """The files that a swap moves, as paths relative to the output folder, in order of moving."""

    old: list[str]  # the files that leave the output folder
    new: list[str]  # the staged files that enter it
    kept: list[str]  # the old files that go to a backup folder instead of being deleted


def swap_files(folder: Path, plan: SwapPlan, manifest: bytes) -> None:
    """Replace an earlier run's result files in `folder` by the new ones from its work folder.

    The files `plan.old` move out, and `plan.new` move in. Lastly `manifest`, the new list of
    results, is installed. `finish_or_undo_swap` must be called afterwards, even if this fails.
    """
    work = folder / WORK_FOLDER
    write_bytes(work / MANIFEST, manifest)
    write_json(work / _PLAN, plan._asdict())
    for name in plan.new:
        copy_permissions(folder / name, work / "new" / name)
    for name in plan.old:
        try:
            move(_follow_links(folder / name), work / "old" / name)
        except PermissionError:
            raise held_open_error(folder / name) from None
    for name in plan.new:
        move(work / "new" / name, _follow_links(folder / name))
    (work / MANIFEST).replace(folder / MANIFEST)


def finish_or_undo_swap(folder: Path) -> None:
    """Finish a completed swap in `folder`, or undo an interrupted one. Delete the work folder.

    A swap replaces an earlier run's result files by new ones. Finishing it backs up the old files
    that must be kept, and undoing it puts all the old files back.
    """
    work = folder / WORK_FOLDER
    if (work / _PLAN).exists():
        plan = _read_plan(work / _PLAN)
        was_interrupted = (work / MANIFEST).exists()
        if was_interrupted:
            _undo_swap(folder, plan)
        else:
            _finish_swap(folder, plan)
        (work / _PLAN).unlink()
    shutil.rmtree(work, ignore_errors=True)


def _read_plan(path: Path) -> SwapPlan:
    """Read the saved lists of the result files that a run moves out, moves in and backs up.

    Any path that leads outside the output folder is dropped.
    """
    stored = json.loads(path.read_bytes())
    return SwapPlan(*(list(filter(is_within_folder, stored[key])) for key in SwapPlan._fields))


def _undo_swap(folder: Path, plan: SwapPlan) -> None:
    """Move the new files back to the work folder, and the old files back into `folder`.

    Nothing is deleted, so this can be repeated if it is itself interrupted.
    """
    for name in reversed(plan.new):
        staged = folder / WORK_FOLDER / "new" / name
        if not staged.exists() and (folder / name).exists():
            move(_follow_links(folder / name), staged)
    for name in reversed(plan.old):
        old = folder / WORK_FOLDER / "old" / name
        if old.exists():
            move(old, _follow_links(folder / name))


def _finish_swap(folder: Path, plan: SwapPlan) -> None:
    """Move the old files that must be kept to a backup folder, and remove emptied subfolders.

    This completes the replacement of an earlier run's results. The user is told of any backup.
    """
    old_files = folder / WORK_FOLDER / "old"
    kept = [name for name in plan.kept if (old_files / name).exists()]
    if kept:
        backup = new_backup_folder(folder)
        for name in kept:
            set_aside(old_files / name, backup, name)
        notify(
            f"{listing(kept, most=4)} had been edited, or came from another input or release; what "
            f"was there is now in {backup}"
        )
    for parent in {(folder / name).parent for name in plan.old} - {folder}:
        with suppress(OSError):  # It fails unless the subfolder is empty.
            parent.rmdir()


def new_backup_folder(folder: Path) -> Path:
    """Return an unused path ``vision-gm-earlier/DATE-TIME`` in `folder`, without creating it."""
    stamp = time.strftime("%Y-%m-%d-%H%M%S")
    backup = folder / _BACKUPS / stamp
    number = 1
    while backup.exists():
        number += 1
        backup = folder / _BACKUPS / f"{stamp}-{number}"
    return backup


def set_aside(path: Path, backup: Path, name: str) -> None:
    """Move `path` to ``backup / name``, where later runs will not take it for an input."""
    mark_as_output(backup.parent)
    move(path, backup / name)


def move(source: Path, target: Path) -> None:
    """Move a file or folder to the path `target`, creating the folders above it.

    An existing file at `target` is replaced.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.move(source, target)  # A link in the output folder leads to another drive.


def held_open_error(path: Path) -> InputError:
    """Return the error for a file that cannot be replaced since another program has it open."""
    return InputError(
        f"{path} cannot be replaced: another program, such as Excel or a viewer, has it open, or "
        "it is protected; close it, and run again"
    )


def _follow_links(path: Path) -> Path:
    """Resolve a path's symbolic links, so that a move replaces a link's target, not the link."""
    return Path(os.path.realpath(path))
