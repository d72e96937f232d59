"""The manifest: the list of the files that vision-gm has written into a folder.

It records a hash of each file's content and of the input that it came from. With it, a later run
tells results from inputs and from other people's files, and sees which results have been edited.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from vision_gm.io.files import require_version, to_json

MANIFEST = ".vision-gm-files"
_VERSION = 2
OUTPUT_MARK = ".vision-gm-output"
"""The name of an empty file that marks a folder as holding nothing but results."""


class ManifestEntry(NamedTuple):
    """The record of one result file. Both fields are empty if an earlier release wrote the file."""

    content: str = ""  # the file's SHA-256
    source: str = ""  # a hash of the command and input paths that produced the file


def read_manifest(folder: Path) -> dict[str, ManifestEntry]:
    """Return the entries of a folder's manifest by relative path, or {} if it has no manifest.

    The manifest is the hidden list of the files that vision-gm wrote there. An entry holds hashes
    of the file's content and of the run that wrote it. Damaged records, and paths that lead outside
    the folder, are ignored.
    """
    try:
        text = (folder / MANIFEST).read_text("utf-8", "surrogateescape")
    except OSError:
        return {}
    files = {}
    for line in text.splitlines():
        if not line.startswith('{"format"'):  # Version 1 is a plain list of paths.
            files[line] = ManifestEntry()
            continue
        with suppress(json.JSONDecodeError, TypeError, KeyError, AttributeError):
            content = json.loads(line)
            require_version(content, folder / MANIFEST, "files", _VERSION)
            files |= {name: ManifestEntry(*entry) for name, entry in content["files"].items()}
    return {name: entry for name, entry in files.items() if is_within_folder(name)}


def manifest_bytes(files: dict[str, ManifestEntry]) -> bytes:
    """Return the content of a manifest that lists these files, as one line of JSON."""
    content = {
        "format": "vision-gm files",
        "version": _VERSION,
        "files": dict(sorted(files.items())),
    }
    return to_json(content, indent=None).encode()


def is_within_folder(name: str) -> bool:
    """Return whether a path is relative and has no "..", by the rules of POSIX and of Windows."""
    paths = PurePosixPath(name), PureWindowsPath(name)
    return bool(name) and not any(path.root or ".." in path.parts for path in paths)


def mark_as_output(folder: Path) -> None:
    """Create a folder if necessary, and mark it so that no later run looks for inputs in it."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTPUT_MARK).touch()


def content_hash(path: Path) -> str:
    """Return the SHA-256 of a result file, in hex. Unlike an input, it may be of any size."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_hash(parts: Iterable[Any], folder: Path) -> str:
    """Return a hash that identifies a run by its `parts`: the command's name and its inputs.

    Only the inputs' paths count, not their content. They are taken relative to the output `folder`,
    so the hash survives moving a whole project.
    """
    words = [path_from_folder(folder, part) if isinstance(part, Path) else part for part in parts]
    return hashlib.sha256(ascii(words).encode()).hexdigest()[:16]


def path_from_folder(folder: Path, path: Path) -> str:
    """Return `path` relative to `folder`, or as an absolute path if they lie on two drives."""
    try:
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
    except ValueError:
        return os.path.realpath(path)


def require_visible_to_worker(folder: Path) -> None:
    """Raise `OSError` if this worker cannot see an output folder that the main process marked."""
    if not (folder / OUTPUT_MARK).exists():
        raise OSError(f"a worker cannot see {folder}; it must be shared, under the same path")
