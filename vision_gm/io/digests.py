"""Keeps the hashes of a batch's input files, so that a rerun need not read unchanged files.

A batch compares these hashes with those in each pair's record, to see if its result still holds.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vision_gm.io.files import file_digest, to_json, write_bytes

_FILE = ".digests"
_CLOCK_TICK = 2_000_000_000  # ns; the coarsest resolution of any file system's times


class Digest(NamedTuple):
    """The hash of a file's content, with the file's size and times when it was hashed."""

    stamp: list[int]
    content: str


def digest_of(path: Path, known: Digest | None = None) -> Digest:
    """Hash a file, or return the `known` digest if the file's size and times have not changed."""
    stamp = _file_stamp(path)
    return known if known and known.stamp == stamp else Digest(stamp, file_digest(path, "an input"))


def load_digests(folder: Path, paths: Iterable[Path]) -> dict[Path, Digest]:
    """Return the digests saved in an output folder that still hold for `paths`, by absolute path.

    A digest holds if its file's size and times are unchanged; no input is read. A file that changed
    just before the digests were saved is not trusted. Nor is any on Windows, where ``st_ctime`` is
    the time of creation, so that a file can be replaced without a trace.
    """
    if sys.platform == "win32" or not (saved := _read_saved(folder)):
        return {}
    trusted_before = (folder / _FILE).stat().st_mtime_ns - _CLOCK_TICK
    digests = {}
    for path in map(Path.absolute, paths):
        known = saved.get(_hash_path(path))
        if known and known.stamp == _file_stamp(path) and known.stamp[-1] < trusted_before:
            digests[path] = known
    return digests


def save_digests(folder: Path, digests: dict[Path, Digest]) -> None:
    """Save the hashes of the input files in a hidden file of an output folder, for its next run.

    They replace those saved before. Each is stored under a hash of its path, not the path itself.
    """
    saved = sorted((_hash_path(path), digest) for path, digest in digests.items() if digest.stamp)
    write_bytes(folder / _FILE, to_json(dict(saved), indent=None).encode())


def paths_in_version_1(folder: Path) -> dict[str, Path]:
    """Return the input files' paths by their content's hash, from a batch folder of version 1.

    Only that version saved the paths themselves. For a later one the result is empty.
    """
    saved = _read_saved(folder)
    return {known.content: Path(key) for key, known in saved.items() if Path(key).is_absolute()}


def _file_stamp(path: Path) -> list[int]:
    """Return a file's size, modification time and status-change time, or [] if it is missing.

    The last is included because, unlike the modification time, it cannot be set back.
    """
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _read_saved(folder: Path) -> dict[str, Digest]:
    """Return the input files' hashes that an output folder has saved, or {} if it cannot be read.

    Each key is a hash of the file's path or, in a folder of version 1, the path itself.
    """
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        saved = json.loads((folder / _FILE).read_bytes())
        return {key: Digest(*entry) for key, entry in saved.items() if len(entry[0]) == 3}
    return {}


def _hash_path(path: Path) -> str:
    """Return a hash of the path, so that the saved digests do not reveal where the inputs lie."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:32]
