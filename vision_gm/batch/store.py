"""Keeps the output folder of a batch or a study, which docs/reference/stored-files.md describes.

It has an item, which is a subfolder with a record, for each pair, or for each visit and each eye.

Unlike the files of other commands, each item takes its place as soon as it is complete, so
that a stopped run can resume. It is built in the work folder and renamed, so it is whole or absent.
"""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.file_names import hashed_stem
from vision_gm.io.files import copy_permissions, open_input, require_version, write_json
from vision_gm.io.outputs.manifest import content_hash, mark_as_output
from vision_gm.io.outputs.output_folder import OutputFolder, supports_locks
from vision_gm.io.outputs.swap import WORK_FOLDER, held_open_error, move, set_aside
from vision_gm.io.saved import runs

RESULTS, REPORT, GROUPS, ITEMS, EYES = "results.csv", "report.html", "groups.csv", "items", ".eyes"
STUDY_FILES = ("measurements.csv", "growth.csv", "growth.png")
_VERSIONS = {"batch": 2, "study": 1}
_OWNS = {
    "batch": r"results\.csv|report\.html|\.vision-gm-run|groups\.csv|evaluation\.json|success\.png",
    "study": r"results\.csv|report\.html|\.vision-gm-run|measurements\.csv|growth\.(csv|png)",
}
_RECORD = "record.json"
_ITEM_FILES = (
    "transform.json", "warped.png", "warped.tif", "matches.csv", "fixed.jpg", "moving.jpg",
    "uncertainty.jpg", "change.jpg",
)  # fmt: skip


@contextmanager
def open_run_folder(
    folder: Path, kind: str, source: Path, inputs: list[Path], names: Sequence[str] = ()
) -> Iterator[OutputFolder]:
    """Lock the output folder of a "batch" or a "study", creating or upgrading it as needed.

    `source` is the folder or table that was given, and `inputs` are all files that are read.
    `names` are the files that the run writes besides results.csv, the report and the run file.
    Yield the open folder. Raise `InputError` if it cannot be locked, if an input lies among its
    results, or if other files have the results' names.
    """
    version = _check_folder(folder, kind, inputs)
    usual = [RESULTS, REPORT, runs.FILE]
    inherited = [*usual, GROUPS] if version else []  # Version 1 or a copy lists none.
    with OutputFolder(
        folder,
        [kind, source],
        [*usual, *names],
        owns=_OWNS[kind],
        inputs=inputs,
        inherited=inherited,
    ) as outputs:
        if not supports_locks(folder):  # The workers need them.
            raise InputError(
                f"{folder} is on a file system without locks, as some network folders are; write "
                "to a local folder, or have this one mounted with locks"
            )
        if version is None:
            _write_header(folder, kind)
        mark_as_output(folder / ITEMS)
        yield outputs
    if (kind, version) == ("batch", 1):
        shutil.rmtree(folder / ".work", ignore_errors=True)
        _write_header(folder, kind)


def _write_header(folder: Path, kind: str) -> None:
    """Write batch.json or study.json, which gives the folder's kind and its current version."""
    write_json(folder / f"{kind}.json", {"format": f"vision-gm {kind}", "version": _VERSIONS[kind]})


def _check_folder(folder: Path, kind: str, inputs: list[Path]) -> int | None:
    """Return the version of the batch or study in a folder, or None if it holds none yet.

    Raise an error if an input lies among the results, or if other files have the results' names.
    """
    ours = tuple(f"{os.path.realpath(folder / name)}{os.sep}" for name in (ITEMS, WORK_FOLDER))
    for path in inputs:
        if (os.path.realpath(path) + os.sep).startswith(ours):
            raise InputError(f"the input {path} lies among the results; choose another output")
    if (header := folder / f"{kind}.json").exists():
        with open_input(header, f"a vision-gm {kind}") as file:
            return require_version(json.load(file), header, kind, _VERSIONS[kind])
    if found := [name for name in (RESULTS, REPORT, ITEMS) if (folder / name).exists()]:
        raise InputError(f"{folder / found[0]} exists and is not a {kind}'s; choose another output")
    return None


def item_name(pair_id: str, repeat: int) -> str:
    """Return the path of a pair's subfolder within the batch, made from the pair's id and a hash.

    `repeat` counts the earlier pairs with the same id. Ids that differ only in case or punctuation
    get distinct names too.
    """
    return f"{ITEMS}/" + hashed_stem(pair_id, f"{repeat}:{pair_id}")


def read_record(item: Path, *, whole: bool = True) -> dict[str, Any] | None:
    """Return the record.json in a pair's subfolder `item`, or None if it is missing or damaged.

    With `whole`, it is also None if any file that the record lists is missing or has another size.
    """
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        record = json.loads((item / _RECORD).read_bytes())
        if all(isinstance(record[part], dict) for part in ("inputs", "options", "row", "sizes")):
            sizes = record["sizes"].items() if whole else ()
            return record if all((item / name).stat().st_size == n for name, n in sizes) else None
    return None


@contextmanager
def staged_item(folder: Path, name: str, record: dict[str, Any], aside: Path) -> Iterator[Path]:
    """Yield an empty folder for a pair's files, which then replace those in the subfolder `name`.

    That happens only if the block ends without an error. `record` is saved at that time, with the
    files' sizes and hashes, so the block may still add to it. Earlier results that the user has
    edited are moved to the folder `aside`, and the user's other files stay.
    """
    stage, item = folder / WORK_FOLDER / uuid.uuid4().hex, folder / name
    stage.mkdir()
    yield stage
    files = sorted(stage.iterdir())
    sizes = {path.name: path.stat().st_size for path in files}
    hashes = {path.name: content_hash(path) for path in files}
    write_json(stage / _RECORD, record | {"sizes": sizes, "hashes": hashes})
    for path in (stage, *stage.iterdir()):
        copy_permissions(item / path.relative_to(stage), path)
    try:
        remove_item(folder, name, aside)
        if item.exists():  # It holds the user's own files. The record comes last.
            for path in (*files, stage / _RECORD):
                if (item / path.name).exists():
                    set_aside(item / path.name, aside, f"{name}/{path.name}")
                move(path, item / path.name)
        else:
            stage.rename(item)
    except PermissionError as error:
        raise item_held_open(name, error) from None


def item_held_open(name: str, error: PermissionError) -> InputError:
    """Return the error that says a file in the pair's subfolder `name` is open in another program.

    `error` is the failure to move that file, and gives its name.
    """
    return held_open_error(Path(name, Path(error.filename or "").name))


def remove_item(folder: Path, name: str, aside: Path) -> None:
    """Delete the results in the subfolder `name` of a batch or a study, and it too if then empty.

    Edited results are first copied to the folder `aside`, and the user's own files stay. If a file
    cannot be moved, since another program has it open, all of them stay and the error is raised.
    """
    item, trash = folder / name, folder / WORK_FOLDER / uuid.uuid4().hex
    if not item.is_dir():
        return
    record = read_record(item, whole=False) or {"sizes": {}}
    listed = {*_ITEM_FILES, *record["sizes"]}
    ours = sorted(path.name for path in item.iterdir() if path.name in listed and path.is_file())
    for own in ours:
        if _is_edited(item / own, record):
            (copy := aside / name / own).parent.mkdir(parents=True, exist_ok=True)
            mark_as_output(aside.parent)
            shutil.copy2(item / own, copy)
    moved = []
    try:
        for own in [_RECORD, *ours] if (item / _RECORD).exists() else ours:
            move(item / own, trash / own)
            moved.append(own)
    except OSError:
        for own in reversed(moved):
            move(trash / own, item / own)
        raise
    shutil.rmtree(trash, ignore_errors=True)
    with suppress(OSError):
        item.rmdir()


def _is_edited(path: Path, record: dict[str, Any]) -> bool:
    """Return whether a pair's file differs from what its record says was written.

    The hashes are compared, or the sizes for a record of version 1, which has no hashes. A file
    that the record does not list counts as edited.
    """
    if isinstance(hashes := record.get("hashes"), dict):
        return hashes.get(path.name) != content_hash(path)
    return record["sizes"].get(path.name) != path.stat().st_size
