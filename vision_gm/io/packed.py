"""Files compressed with gzip, bzip2 or xz, unpacked within the size limit."""

import bz2
import gzip
import lzma
import re
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, reading
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_CHUNK = 1 << 24


def unpacking(file: Any) -> Any:
    """The stream of a seekable file's content, which is `file` itself unless that is compressed."""
    head = file.read(10)
    file.seek(0)
    return next((open_(file) for mark, open_ in _OPENERS.items() if re.match(mark, head)), file)


def unpacked(file: Any, name: PathLike) -> bytes:
    stream, chunks, size = unpacking(file), [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        require_at_most(size, MAX_FILE_BYTES, str(name), "bytes or more")
        chunks.append(chunk)
    if not size:
        raise InputError(f"{name} is empty")
    return b"".join(chunks)


def read_unpacked(path: PathLike, kind: str) -> bytes:
    with reading(path, kind) as file:
        return unpacked(file, path)


def plain_name(name: str) -> str:
    """A file's name without the suffix of its compression."""
    return re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)


def read_head(path: PathLike, kind: str, size: int, *, whole: bool = True) -> bytes:
    """The first bytes of a file's content. If it is to be read `whole`, its size is checked."""
    with reading(path, kind, whole=whole) as file:
        return bytes(unpacking(file).read(size))
