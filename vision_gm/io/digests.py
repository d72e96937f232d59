"""The hashes of a batch's inputs, kept so that a run need not read a file that has not changed."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vision_gm.io.files import digest, to_json, write_bytes

_FILE = ".digests"
_TICK = 2_000_000_000  # ns; the coarsest clock that a file system has


class Digest(NamedTuple):
    stamp: list[int]
    content: str


def _stamp(path: Path) -> list[int]:
    """Unlike the time of modification, that of the last change cannot be set back."""
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def digest_of(path: Path, known: Digest | None = None) -> Digest:
    stamp = _stamp(path)
    return known if known and known.stamp == stamp else Digest(stamp, digest(path, "an input"))


def recall(folder: Path, paths: Iterable[Path]) -> dict[Path, Digest]:
    """Return the digests that still hold, by absolute path.

    A file that changed just before they were written is not trusted. Nor is any on Windows, where
    ``st_ctime`` is the time of creation, so that a file can be replaced without a trace.
    """
    if sys.platform == "win32" or not (stored := _stored(folder)):
        return {}
    written = (folder / _FILE).stat().st_mtime_ns
    found = ((path, stored.get(_key(path))) for path in map(Path.absolute, paths))
    return {p: d for p, d in found if d and d.stamp == _stamp(p) and d.stamp[2] < written - _TICK}


def remember(folder: Path, digests: dict[Path, Digest]) -> None:
    stored = sorted((_key(path), digest) for path, digest in digests.items() if digest.stamp)
    write_bytes(folder / _FILE, to_json(dict(stored), indent=None).encode())


def paths_in_version_1(folder: Path) -> dict[str, Path]:
    """Return each content's path, which a batch of version 1 stored in place of a hash."""
    return {d.content: Path(key) for key, d in _stored(folder).items() if Path(key).is_absolute()}


def _stored(folder: Path) -> dict[str, Digest]:
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        stored = json.loads((folder / _FILE).read_bytes())
        return {key: Digest(*entry) for key, entry in stored.items() if len(entry[0]) == 3}
    return {}


def _key(path: Path) -> str:
    """A hash, so that the results do not tell where the inputs lie."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:32]
