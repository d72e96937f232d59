"""Reading files that may be compressed with gzip, bzip2 or xz, within the size limit.

The first bytes of a file show whether it is compressed. Any other file is read as it is.
"""

import bz2
import gzip
import lzma
import re
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, open_input
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

# The function that opens each compression, by a regular expression for the file's first bytes.
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_CHUNK_BYTES = 1 << 24
_MAX_UNMEASURED_BYTES = 1 << 26  # Longer content is measured before it is held in memory.


def decompressing_stream(file: Any) -> Any:
    """Return a stream that decompresses a seekable file, or `file` itself if it is uncompressed.

    The file must be at its start.
    """
    head = file.read(10)
    file.seek(0)
    for signature, open_compressed in _OPENERS.items():
        if re.match(signature, head):
            return open_compressed(file)
    return file


def decompressed_content(file: Any, name: PathLike) -> bytes:
    """Return all the bytes of an open file, decompressed if it is compressed.

    Raise `InputError`, calling the file `name`, if it is empty or expands beyond the size limit.
    """
    stream = decompressing_stream(file)
    is_compressed = stream is not file
    content = stream.read(_MAX_UNMEASURED_BYTES if is_compressed else -1)
    if not content:
        raise InputError(f"{name} is empty")
    if not is_compressed or len(content) < _MAX_UNMEASURED_BYTES:
        return content
    # A first pass only counts the bytes, so that a file over the limit never fills the memory.
    size = len(content)
    while content := stream.read(_CHUNK_BYTES):
        size += len(content)
        require_at_most(size, MAX_FILE_BYTES, str(name), "bytes or more")
    stream.seek(0)
    return stream.read()


def read_decompressed(path: PathLike, kind: str) -> bytes:
    """Return a file's bytes, decompressed if necessary. `kind` is what error messages call it."""
    with open_input(path, kind) as file:
        return decompressed_content(file, path)


def read_head(path: PathLike, kind: str, size: int, *, whole: bool = True) -> bytes:
    """Return the first `size` bytes of a file, decompressed if necessary.

    `kind` is what error messages call the file. `whole` says that all of it will be read later, so
    that a file whose size on disk is over the limit is refused now.
    """
    with open_input(path, kind, whole=whole) as file:
        return bytes(decompressing_stream(file).read(size))


def uncompressed_name(name: str) -> str:
    """Return a file name without a final .gz, .bz2 or .xz."""
    return re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)
