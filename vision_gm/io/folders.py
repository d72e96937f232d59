"""Finding the images in a folder, past the clutter that real folders hold."""

import errno
import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from vision_gm.errors import InputError
from vision_gm.io.images.read import has_image_mark, has_image_name
from vision_gm.io.kinds import HEAD
from vision_gm.io.outputs.manifest import OUTPUT_MARK, read_manifest
from vision_gm.io.packed import plain_name, read_unpacked

_CLUTTER = frozenset(
    {"__macosx", "@eadir", "$recycle.bin", "system volume information", "dicomdir"}
)


def list_images(folder: Path, skip: Iterable[Path] = ()) -> list[Path]:
    """The images under `folder`, in natural order."""
    return list(filter(is_image, list_files(folder, skip)))


def list_files(folder: Path, skip: Iterable[Path] = ()) -> list[Path]:
    """Each subfolder is entered once, links last. A file beside its own .gz counts once."""
    if not folder.is_dir():
        raise InputError(f"{folder} is {'not a folder' if folder.exists() else 'missing'}")
    seen = {path.resolve() for path in skip} - {folder.resolve()}
    found, real, linked = [], [folder], list[Path]()
    while real or linked:
        current = (real or linked).pop(0)
        place = current.resolve()
        leads_up = place != folder.resolve() and folder.resolve().is_relative_to(place)
        if place in seen or leads_up or (current != folder and (current / OUTPUT_MARK).exists()):
            continue
        seen.add(place)
        results = read_manifest(current)
        entries = _entries(current)
        names = {entry.name for entry in entries}
        for entry in entries:
            path = Path(entry.path)
            plain = plain_name(entry.name)
            repeated = plain != entry.name and plain in names and _are_alike(path, current / plain)
            if is_clutter(entry.name) or entry.name in results or repeated:
                continue
            if os.path.isdir(path):  # noqa: PTH112, since it alone never raises
                (linked if entry.is_symlink() else real).append(path)
            else:
                found.append(path)
    skipped = {path.resolve() for path in skip if path.is_file()}
    return sorted(
        (p for p in found if not skipped or p.resolve() not in skipped), key=natural_order
    )


def _are_alike(packed: Path, plain: Path) -> bool:
    with suppress(InputError):
        return read_unpacked(packed, "a file") == read_unpacked(plain, "a file")
    return False


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        return sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}") from error


def is_clutter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _CLUTTER


def is_image(path: Path) -> bool:
    """By its name or else its content. A dangling link counts, so that it is reported."""
    named = has_image_name(path.name)
    try:
        path.stat()
        if named or not path.is_file():
            return named and path.is_file()
        with path.open("rb") as file:
            return has_image_mark(file.read(HEAD))
    except OSError as error:
        return named and error.errno != errno.ELOOP


def natural_order(path: Path | str) -> tuple[list[tuple[str, int]], str]:
    """A key by which visit2 comes before visit10."""
    parts = re.findall(r"([^0-9]*)([0-9]{0,30})", str(path).replace(os.sep, "/").casefold())
    return [(text, int(digits or -1)) for text, digits in parts], str(path)


def safe_stem(name: str) -> str:
    """A short file name that resembles `name` and is legal on any system."""
    return re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))[:48].strip("_") or "item"


def distinct_stem(name: str, identity: str) -> str:
    """`safe_stem`, with a hash of `identity` to tell like names apart."""
    code = hashlib.sha256(identity.encode(errors="backslashreplace")).hexdigest()
    return f"{safe_stem(name)}-{code[:10]}"


def own_stems(paths: list[Path]) -> list[str]:
    """Each image's own stem, or numbered stems if any two would collide."""
    stems = [safe_stem(path.stem) for path in paths]
    if len({stem.casefold() for stem in stems}) == len(stems):
        return stems
    return [f"{k:03d}-{stem}" for k, stem in enumerate(stems, 1)]
