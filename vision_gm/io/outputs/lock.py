"""Holding an output folder against other runs."""

import os
import sys
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from vision_gm.errors import InputError

LOCK = ".vision-gm-lock"


def acquire(folder: Path, *, waits: bool) -> BaseFileLock:
    """Return the folder's lock, held. If another run has it, this one `waits`, or is refused."""
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {folder}: it is read-only, or another user's")
    if has_locks(folder):
        lock, advice = FileLock(folder / LOCK), "wait for it, or stop it"
    else:  # The file itself is then the lock, so a run that was killed leaves it behind.
        lock, advice = (
            SoftFileLock(folder / f"{LOCK}-held"),
            f"if none is, delete {LOCK}-held there",
        )
        waits = False
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if not waits:
            raise InputError(f"another run is writing to {folder}; {advice}") from None
        print(f"waiting: another run is writing to {folder}", file=sys.stderr, flush=True)
        lock.acquire()
    return lock


def has_locks(folder: Path) -> bool:
    """`FileLock` takes a file system without locks for one where the lock is held."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
