"""Finding the input files and images in a folder tree.

Batches, series and character data sets list their inputs here. Hidden files, the clutter of
operating systems and vision-gm's own results are left out.
"""

import errno
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed, uncompressed_name
from vision_gm.io.file_names import natural_order
from vision_gm.io.file_types import HEAD_BYTES
from vision_gm.io.images.image_reader import has_image_name, has_image_signature
from vision_gm.io.outputs.manifest import OUTPUT_MARK, read_manifest

_CLUTTER = frozenset(
    {"__macosx", "@eadir", "$recycle.bin", "system volume information", "dicomdir"}
)


def list_images(folder: Path, skip: Iterable[Path] = ()) -> list[Path]:
    """Return the paths of the images at any depth under `folder`, with visit2 before visit10.

    The files and folders in `skip` are left out, as are hidden files, vision-gm's own results and a
    compressed copy beside its original.
    """
    return [path for path in list_files(folder, skip) if is_image(path)]


def list_files(folder: Path, skip: Iterable[Path] = ()) -> list[Path]:
    """Return the input files at any depth under `folder`, with visit2 before visit10.

    Hidden and system files, vision-gm's results, a compressed copy beside its original, and the
    files and folders in `skip` are left out. Links to folders are followed, unless they lead to a
    parent of `folder`. Each folder is entered once, by its real path in preference to a link.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is {'not a folder' if folder.exists() else 'missing'}")
    root = folder.resolve()
    visited = {path.resolve() for path in skip} - {root}
    files: list[Path] = []
    real_folders = [folder]
    linked_folders: list[Path] = []
    while real_folders or linked_folders:
        current = (real_folders or linked_folders).pop(0)
        resolved = current.resolve()
        is_above_root = resolved != root and root.is_relative_to(resolved)
        if resolved in visited or is_above_root:
            continue
        if current != folder and (current / OUTPUT_MARK).exists():
            continue
        visited.add(resolved)
        for entry in _input_entries(current):
            path = Path(entry.path)
            if not os.path.isdir(path):  # noqa: PTH112, since it alone never raises
                files.append(path)
            elif entry.is_symlink():
                linked_folders.append(path)
            else:
                real_folders.append(path)
    skipped_files = {path.resolve() for path in skip if path.is_file()}
    if skipped_files:
        files = [path for path in files if path.resolve() not in skipped_files]
    return sorted(files, key=natural_order)


def _input_entries(folder: Path) -> list[os.DirEntry[str]]:
    """Return the files and subfolders directly in a folder that may be inputs, sorted by name.

    Hidden and system files are left out, as are the results that vision-gm wrote there, and any
    compressed file whose content equals that of the uncompressed file beside it.
    """
    results = read_manifest(folder)
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}") from error
    names = {entry.name for entry in entries}
    inputs = []
    for entry in entries:
        original = uncompressed_name(entry.name)
        is_duplicate = (
            original != entry.name
            and original in names
            and _have_same_content(Path(entry.path), folder / original)
        )
        if not (is_clutter(entry.name) or entry.name in results or is_duplicate):
            inputs.append(entry)
    return inputs


def _have_same_content(compressed: Path, original: Path) -> bool:
    """Return whether two files can both be read, and are equal once they are decompressed."""
    with suppress(InputError):
        return read_decompressed(compressed, "a file") == read_decompressed(original, "a file")
    return False


def is_clutter(name: str) -> bool:
    """Return whether a file or folder name is hidden, or is a system's own, such as __MACOSX."""
    return name.startswith(".") or name.lower() in _CLUTTER


def is_image(path: Path) -> bool:
    """Return whether a file is an image, judging by its suffix or else by its first bytes.

    A dangling link with an image's suffix counts, so that reading it reports the problem.
    """
    has_suffix = has_image_name(path.name)
    try:
        path.stat()  # Unlike `is_file`, this raises for a dangling link.
        if not path.is_file():
            return False
        if has_suffix:
            return True
        with path.open("rb") as file:
            return has_image_signature(file.read(HEAD_BYTES))
    except OSError as error:
        return has_suffix and error.errno != errno.ELOOP
