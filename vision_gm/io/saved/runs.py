"""Saves and loads the run file, from which ``vision-gm review`` takes up a batch or a study.

Each run writes it anew. It is described in docs/reference/stored-files.md.
"""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import DamagedFileError, open_input, require_version, to_json, write_bytes

FILE, VERSION = ".vision-gm-run", 1
_TRANSIENT = ("reused", "outdated")  # These are left out, so a resumed run saves the same bytes.


@dataclass
class SavedRun:
    """What a run was asked to do, and its rows before any decision of a reviewer is applied.

    Each row has its input `files` by role, and their `hashes`. All these paths, and `source`, start
    from the results folder, so that it can be moved together with the inputs.
    """

    kind: str  # "batch" or "study"
    source: str  # the folder or table that was given
    options: dict[str, Any]
    rows: list[dict[str, Any]]
    warp: bool = False  # whether warped images are written
    group_sizes: list[int] = field(default_factory=list)  # of a batch that was grouped by eye


def write_run(path: Path, run: SavedRun) -> None:
    """Save the options and result rows of a batch or a study as JSON, for a later review.

    The fields that say whether a row was reused or outdated are left out, so that a resumed run
    saves the same bytes.
    """
    rows = [{name: row[name] for name in sorted(row) if name not in _TRANSIENT} for row in run.rows]
    content = {"format": "vision-gm run", "version": VERSION, **vars(run), "rows": rows}
    write_bytes(path, to_json(content, indent=None).encode())


def read_run(folder: Path) -> SavedRun:
    """Load the options and result rows of the latest batch or study in a results folder.

    If the folder has no saved run, raise an `InputError` that says how to get one.
    """
    path = folder / FILE
    if not path.exists():
        raise InputError(
            f"{folder} holds no run; give the output folder of a batch or a study. If that was "
            "stopped, or made by an earlier release, first run the same command again"
        )
    with open_input(path, "a vision-gm run") as file:
        content = json.load(file)
        require_version(content, path, "run", VERSION)
        try:
            run = SavedRun(**{key: content[key] for key in content.keys() - {"format", "version"}})
            has_rows = all({"id", "status", "result", "files"} <= row.keys() for row in run.rows)
        except (TypeError, AttributeError):
            has_rows = False
        if not has_rows or run.kind not in ("batch", "study"):
            raise DamagedFileError("it does not list its rows")
    return run


def resolve_saved(folder: Path, saved: str) -> Path:
    """Return the absolute path of a file that the run in `folder` has saved by a relative one."""
    return Path(os.path.realpath(folder), saved).resolve()
