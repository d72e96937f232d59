"""The hashes of a batch's inputs, kept so that a run need not read a file that has not changed."""

import json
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


def recall(folder: Path) -> dict[Path, Digest]:
    """Those that still hold. A file changed just before they were written is not trusted."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
        written = (folder / _FILE).stat().st_mtime_ns
        stored = json.loads((folder / _FILE).read_bytes())
        known = {Path(name): Digest(*entry) for name, entry in stored.items()}
        return {
            p: d for p, d in known.items() if d.stamp[2] < written - _TICK and d.stamp == _stamp(p)
        }
    return {}


def remember(folder: Path, digests: dict[Path, Digest]) -> None:
    write_bytes(folder / _FILE, to_json(dict(sorted(digests.items())), indent=None).encode())
