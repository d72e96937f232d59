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
_CHUNK, _HELD_UNMEASURED = 1 << 24, 1 << 26  # bytes


def unpacking(file: Any) -> Any:
    """The stream of a seekable file's content, which is `file` itself unless that is compressed."""
    head = file.read(10)
    file.seek(0)
    return next((open_(file) for mark, open_ in _OPENERS.items() if re.match(mark, head)), file)


def unpacked(file: Any, name: PathLike) -> bytes:
    """Return the content. What turns out to be large is measured to its end before it is held."""
    stream = unpacking(file)
    content = stream.read(-1 if stream is file else _HELD_UNMEASURED)
    if not content:
        raise InputError(f"{name} is empty")
    if stream is file or len(content) < _HELD_UNMEASURED:
        return content
    size = len(content)
    while content := stream.read(_CHUNK):
        size += len(content)
        require_at_most(size, MAX_FILE_BYTES, str(name), "bytes or more")
    stream.seek(0)
    return stream.read()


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
