"""Opening input files with clear errors, and writing outputs whole or not at all."""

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

_DECODERS = (
    "PIL", "tifffile", "pydicom", "imagecodecs", "pillow_heif", "cv2", "numpy.lib._format_impl",
    "numpy.lib.format", "zipfile", "gzip", "bz2", "lzma", "_lzma", "_compression", "compression",
    "zlib", "struct", "json", "networkx", "xml", "av", "roifile",
)  # fmt: skip


class Damaged(ValueError):
    """What a reader of ours raises, within `decoding`, for bytes that break their format."""


def as_path(value: Any, name: str = "path") -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be a file path, not {value!r}")
    return Path(value)


@contextmanager
def reading(path: PathLike, kind: str, *, whole: bool = True) -> Iterator[BufferedReader]:
    """Open a file for `decoding`. One that is to be read `whole` must be within the size limit."""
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
        with decoding(path, kind):
            yield file


@contextmanager
def decoding(name: PathLike, kind: str) -> Iterator[None]:
    """What a decoder raises becomes an `InputError`. A fault of our own code stays what it is."""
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
    """Decoders raise every kind of exception on damaged bytes, so it is their frames that tell."""
    if isinstance(error, Damaged | OSError | EOFError):
        return True
    modules = [type(error).__module__]
    for frame, _ in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        modules = modules[:1] if module.startswith("vision_gm.") else [*modules, module]
    return any(f"{module}.".startswith(f"{name}.") for module in modules for name in _DECODERS)


def digest(path: PathLike, kind: str) -> str:
    """A hash of the file's content, by which a changed input is known."""
    with reading(path, kind) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of `path` once it is complete and on disk.

    It keeps the permissions of the file that it replaces, and a link to that file stays a link.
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
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise


def copy_permissions(old: Path, new: Path) -> None:
    """As far as `old` exists and the system allows."""
    with suppress(OSError):
        status = old.stat()
        for owner in (-1, status.st_uid) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))


def write_bytes(path: PathLike, content: bytes) -> None:
    with writing(path) as file:
        file.write(content)


def to_json(value: Any, *, indent: int | None = 2) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def write_json(path: PathLike, value: Any) -> None:
    write_bytes(path, (to_json(value) + "\n").encode())


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


class Inputs:
    """The files that a run reads, each known under all of its names."""

    def __init__(self, paths: Iterable[PathLike | None]) -> None:
        self._paths = list(filter(None, paths))

    @cached_property
    def _by_identity(self) -> dict[tuple[int, int] | str, PathLike]:
        return {_identity(path): path for path in self._paths if Path(path).exists()}

    def protect(self, outputs: Iterable[PathLike]) -> None:
        """Refuse to go on if writing the outputs would replace an input."""
        for output in outputs:
            if Path(output).exists() and (path := self._by_identity.get(_identity(output))):
                raise InputError(
                    f"the output {output} would overwrite the input {path}; choose another output"
                )


def _identity(path: PathLike) -> tuple[int, int] | str:
    """Some network and cloud drives give every file the inode 0."""
    status = Path(path).stat()
    return (
        (status.st_dev, status.st_ino)
        if status.st_ino
        else os.path.normcase(os.path.realpath(path))
    )


def require_version(content: Any, path: PathLike, kind: str, newest: int) -> int:
    """Check a stored document's ``format`` and ``version`` fields, and return the version."""
    if not isinstance(content, dict) or content.get("format") != f"vision-gm {kind}":
        raise InputError(f"{path} is not a vision-gm {kind}")
    version = content.get("version")
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(
            f"{path} has {kind} format version {version!r}, and this release reads up to "
            f"{newest}; upgrade vision-gm"
        )
    return version
