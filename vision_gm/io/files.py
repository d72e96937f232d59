"""Opening input files with clear errors, and writing output files whole or not at all.

Every reader opens its file with `open_input`, and every writer with `atomic_write`. The module also
writes strict JSON, guards inputs against being overwritten, and checks stored formats' versions.
"""

import hashlib
import json
import math
import os
import stat
import traceback
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from io import BufferedReader
from pathlib import Path
from typing import Any, BinaryIO

from vision_gm.errors import InputError
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

PathLike = str | os.PathLike[str]

# An exception from one of these libraries is taken to mean that the file is damaged.
_DECODER_MODULES = (
    "PIL", "tifffile", "pydicom", "imagecodecs", "pillow_heif", "cv2", "numpy.lib._format_impl",
    "numpy.lib.format", "zipfile", "gzip", "bz2", "lzma", "_lzma", "_compression", "compression",
    "zlib", "struct", "json", "networkx", "xml", "av", "roifile",
)  # fmt: skip


class DamagedFileError(ValueError):
    """Raised by a reader for bytes that break their format. The message gives only the cause.

    `catch_decoding_errors` turns it into an `InputError` that names the file.
    """


def as_path(value: Any, name: str = "path") -> Path:
    """Return the argument called `name` as a `Path`, or raise `InputError` if it is no path."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be a file path, not {value!r}")
    return Path(value)


@contextmanager
def open_input(path: PathLike, kind: str, *, whole: bool = True) -> Iterator[BufferedReader]:
    """Open a file for binary reading. A missing, empty or damaged file raises `InputError`.

    `kind` is what messages call the expected content, such as "an image". `whole` says that the
    caller will hold all of the file in memory, so that it must be within the size limit.
    """
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "not a regular file"
            raise InputError(f"{path} is {what}; {kind} is needed")
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} is missing: no such file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}") from error
    with file:
        if whole:
            require_at_most(os.fstat(file.fileno()).st_size, MAX_FILE_BYTES, str(path), "bytes")
        if not file.read(1):
            raise InputError(f"{path} is empty")
        file.seek(0)
        with catch_decoding_errors(path, kind):
            yield file


@contextmanager
def catch_decoding_errors(name: PathLike, kind: str) -> Iterator[None]:
    """Turn a decoder's exception into an `InputError` that says that the file `name` is damaged.

    `kind` is the expected content, such as "an image". A bug in vision-gm's own code is not caught.
    Any `OSError` counts as damage, and running out of memory gives an `InputError` that says so.
    """
    try:
        yield
    except (InputError, Warning):
        raise
    except MemoryError:
        raise InputError(f"{name} does not fit in memory") from None
    except Exception as error:
        if not _is_from_decoder(error):
            raise
        cause = str(error) or type(error).__name__
        raise InputError(f"{name} is truncated, damaged or not {kind}: {cause}") from error


def _is_from_decoder(error: Exception) -> bool:
    """Return whether an exception comes from decoding a bad file, and not from a bug of ours.

    Decoders raise every type of exception on damaged bytes. What counts is therefore whether a
    decoding library defines the exception, or appears in the traceback below vision-gm's last call.
    `DamagedFileError`, `OSError` and `EOFError` always count.
    """
    if isinstance(error, DamagedFileError | OSError | EOFError):
        return True
    called_modules: list[str] = []
    for frame, _ in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module.startswith("vision_gm."):
            called_modules.clear()
        else:
            called_modules.append(module)
    return any(
        f"{module}.".startswith(f"{decoder}.")
        for module in (type(error).__module__, *called_modules)
        for decoder in _DECODER_MODULES
    )


def file_digest(path: PathLike, kind: str) -> str:
    """Return the SHA-256 of an input file, in hex.

    The file is read in blocks, so it may be of any size. A file that is missing or empty raises
    `InputError`. `kind` is the expected content, for that message.
    """
    with open_input(path, kind, whole=False) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` once the ``with`` block ends without an error.

    Missing folders are created. The new file keeps the permissions of the file that it replaces,
    and a link to that file stays a link. A pipe or a device is written to directly instead.
    """
    path = as_path(path)
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            copy_permissions(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except BaseException as error:
        partial.unlink(missing_ok=True)
        if isinstance(error, OSError):  # The message must name the file that the user knows.
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise


def copy_permissions(old: Path, new: Path) -> None:
    """Give the file `new` the group, owner and mode of `old`, as far as the system allows.

    Nothing happens if `old` does not exist.
    """
    with suppress(OSError):
        status = old.stat()
        if hasattr(os, "chown"):
            # The group is first set alone (-1 keeps the owner), since that needs fewer rights.
            for owner in (-1, status.st_uid):
                with suppress(OSError):
                    os.chown(new, owner, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write `content` to a file atomically, so that no partial file is ever left."""
    with atomic_write(path) as file:
        file.write(content)


def to_json(value: Any, *, indent: int | None = 2) -> str:
    """Return `value` as strict JSON. NumPy values are converted; NaN and infinity become null."""
    return json.dumps(_to_json_types(value), indent=indent, allow_nan=False)


def write_json(path: PathLike, value: Any) -> None:
    """Write `value` to a file atomically, as the strict JSON of `to_json`."""
    write_bytes(path, (to_json(value) + "\n").encode())


def _to_json_types(value: Any) -> Any:
    """Recursively turn arrays into lists, paths and keys into text, and NaN and inf into None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_types(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


class InputFiles:
    """The files that a run reads, which no output may overwrite, even through a link."""

    def __init__(self, paths: Iterable[PathLike | None]) -> None:
        """Remember the input `paths`, skipping any that is None."""
        self._paths = [path for path in paths if path]

    @cached_property
    def _by_identity(self) -> dict[tuple[int, int] | str, PathLike]:
        """The paths of the inputs that exist, keyed by their `_file_identity`."""
        return {_file_identity(path): path for path in self._paths if Path(path).exists()}

    def protect(self, outputs: Iterable[PathLike]) -> None:
        """Raise `InputError` if writing any of the `outputs` would overwrite an input file."""
        for output in outputs:
            if not Path(output).exists():
                continue
            path = self._by_identity.get(_file_identity(output))
            if path:
                raise InputError(
                    f"the output {output} would overwrite the input {path}; choose another output"
                )


def _file_identity(path: PathLike) -> tuple[int, int] | str:
    """Return a key that is equal for all paths to one file: its device and inode numbers.

    Some network and cloud drives give every file the inode 0. There the key is the resolved path.
    """
    status = Path(path).stat()
    if status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def require_version(content: Any, path: PathLike, kind: str, newest: int) -> int:
    """Check the format and version of a file that vision-gm stored, and return the version.

    `content` is the parsed JSON of the file at `path`. Raise `InputError` unless its format is
    "vision-gm `kind`" and its version is 1 to `newest`.
    """
    if not isinstance(content, dict) or content.get("format") != f"vision-gm {kind}":
        raise InputError(f"{path} is not a vision-gm {kind}")
    version = content.get("version")
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(
            f"{path} has {kind} format version {version!r}, and this release reads up to "
            f"{newest}; upgrade vision-gm"
        )
    return version
