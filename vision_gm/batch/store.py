"""A batch's output folder, laid out as docs/stored-files.md describes.

An item is built in the work folder and renamed into place, so it is whole or absent.
"""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import (
    copy_permissions,
    protect_inputs,
    reading,
    require_version,
    write_json,
)
from vision_gm.io.folders import distinct_stem
from vision_gm.io.locks import holding
from vision_gm.io.outputs import mark_as_output, require_output_folder

VERSION = 1
RESULTS, REPORT, ITEMS, WORK = "results.csv", "report.html", "items", ".work"
GROUPS, EYES = "groups.csv", ".eyes"
_HEADER, _RECORD = "batch.json", "record.json"


@contextmanager
def opened(folder: Path, inputs: list[Path]) -> Iterator[None]:
    """Hold the folder against other runs, with an empty work folder."""
    _require_ours(folder, inputs)
    folder.mkdir(parents=True, exist_ok=True)
    with holding(folder):
        try:
            if not (folder / _HEADER).exists():
                write_json(folder / _HEADER, {"format": "vision-gm batch", "version": VERSION})
            mark_as_output(folder / ITEMS)
            shutil.rmtree(folder / WORK, ignore_errors=True)
            (folder / WORK).mkdir(exist_ok=True)
            yield
        finally:
            shutil.rmtree(folder / WORK, ignore_errors=True)


def _require_ours(folder: Path, inputs: list[Path]) -> None:
    require_output_folder(folder)
    protect_inputs([folder / name for name in (RESULTS, REPORT, _HEADER)], inputs)
    ours = tuple(f"{(folder / name).resolve()}{os.sep}" for name in (ITEMS, WORK))
    for path in inputs:
        if (os.path.realpath(path) + os.sep).startswith(ours):
            raise InputError(f"the input {path} lies among the results; choose another output")
    found = [name for name in (RESULTS, REPORT, ITEMS, WORK) if (folder / name).exists()]
    if (folder / _HEADER).exists():
        with reading(folder / _HEADER, "a vision-gm batch") as file:
            require_version(json.load(file), folder / _HEADER, "batch", VERSION)
    elif found:
        raise InputError(f"{folder / found[0]} exists and is not a batch's; choose another output")


def item_name(pair_id: str, repeat: int) -> str:
    """Readable, and distinct for ids that differ only in case or punctuation, or not at all."""
    return f"{ITEMS}/" + distinct_stem(pair_id, f"{repeat}:{pair_id}")


def read_record(item: Path) -> dict[str, Any] | None:
    """A finished item's record; None if it, or any file that it lists, is missing or cut short."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        record = json.loads((item / _RECORD).read_bytes())
        whole = all((item / name).stat().st_size == size for name, size in record["sizes"].items())
        if whole and all(isinstance(record[part], dict) for part in ("inputs", "options", "row")):
            return record
    return None


@contextmanager
def staged(folder: Path, name: str, record: dict[str, Any]) -> Iterator[Path]:
    """A folder to fill, which then becomes the item, along with `record` as it is by then."""
    stage = folder / WORK / uuid.uuid4().hex
    stage.mkdir()
    yield stage
    sizes = {path.name: path.stat().st_size for path in sorted(stage.iterdir())}
    write_json(stage / _RECORD, record | {"sizes": sizes})
    _inherit(stage, folder / name)
    with suppress(FileNotFoundError):
        shutil.rmtree((folder / name).rename(folder / WORK / uuid.uuid4().hex))
    stage.rename(folder / name)


def _inherit(stage: Path, item: Path) -> None:
    """Give the new item the old one's permissions, and any file that the user has put there."""
    if item.is_dir():
        copy_permissions(item, stage)
        ours = {"transform.json", "warped.png", "warped.tif", "uncertainty.jpg"}
        for path in item.iterdir():
            if (stage / path.name).exists():
                copy_permissions(path, stage / path.name)
            elif path.name not in ours:
                copy = shutil.copytree if path.is_dir() else shutil.copy2
                copy(path, stage / path.name)
