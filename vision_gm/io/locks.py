"""Holding a folder against other runs."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from vision_gm.errors import InputError


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    if not has_locks(folder):
        raise InputError(
            f"{folder} is on a file system without locks, as some network folders are; write to a "
            "local folder, or have this one mounted with locks"
        )
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it, or stop it") from None
    try:
        yield
    finally:
        lock.release()


def has_locks(folder: Path) -> bool:
    """The library takes a file system without locks for one where the lock is held."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
