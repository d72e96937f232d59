"""The list of the files that vision-gm has written into a folder, each with its hash and its input.

It tells results from inputs and from other people's files, and shows which have been edited since.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from vision_gm.io.files import require_version, to_json

MANIFEST, VERSION = ".vision-gm-files", 2
OUTPUT_MARK = ".vision-gm-output"
"""An empty file, in a folder that holds nothing but results."""


class Written(NamedTuple):
    """A file of ours. Both fields are empty if an earlier release wrote it."""

    content: str = ""  # its SHA-256
    source: str = ""  # `source_hash` of the run that wrote it


def read_manifest(folder: Path) -> dict[str, Written]:
    """Return the files by their paths from `folder`. Version 1 is a plain list of those paths."""
    try:
        text = (folder / MANIFEST).read_text("utf-8", "surrogateescape")
    except OSError:
        return {}
    files = {}
    for line in text.splitlines():
        if not line.startswith('{"format"'):
            files[line] = Written()
            continue
        with suppress(json.JSONDecodeError, TypeError, KeyError, AttributeError):
            require_version(content := json.loads(line), folder / MANIFEST, "files", VERSION)
            files |= {name: Written(*entry) for name, entry in content["files"].items()}
    return {name: written for name, written in files.items() if is_within_folder(name)}


def manifest_bytes(files: dict[str, Written]) -> bytes:
    content = {
        "format": "vision-gm files",
        "version": VERSION,
        "files": dict(sorted(files.items())),
    }
    return to_json(content, indent=None).encode()


def is_within_folder(name: str) -> bool:
    paths = PurePosixPath(name), PureWindowsPath(name)
    return bool(name) and not any(path.root or ".." in path.parts for path in paths)


def mark_as_output(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTPUT_MARK).touch()


def content_hash(path: Path) -> str:
    """Return the SHA-256 of a result. Unlike an input's `digest`, it has no limit on size."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_hash(parts: Iterable[Any], folder: Path) -> str:
    """Return a hash of a command's name and inputs, which stays when a whole project is moved."""
    words = [seen_from(folder, part) if isinstance(part, Path) else part for part in parts]
    return hashlib.sha256(ascii(words).encode()).hexdigest()[:16]


def seen_from(folder: Path, path: Path) -> str:
    """Return the way from `folder` to `path`. It is absolute only if they lie on two drives."""
    try:
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
    except ValueError:
        return os.path.realpath(path)


def require_shared(folder: Path) -> None:
    """Raise an error if this worker cannot see a folder that the main process has marked."""
    if not (folder / OUTPUT_MARK).exists():
        raise OSError(f"a worker cannot see {folder}; it must be shared, under the same path")
