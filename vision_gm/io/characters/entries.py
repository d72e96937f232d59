"""The files of a folder or of a zip archive, read in place."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path, PurePosixPath

from vision_gm.errors import InputError
from vision_gm.io.compression import (
    decompressed_content,
    decompressing_stream,
    read_decompressed,
    read_head,
    uncompressed_name,
)
from vision_gm.io.file_names import natural_order
from vision_gm.io.files import DamagedFileError, catch_decoding_errors
from vision_gm.io.folders import is_clutter
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

KIND = "a character data file"
_ENCRYPTED, _UTF_8 = 0x1, 0x800  # a member's flags
_UNICODE_PATH = 0x7075  # Info-ZIP's extra field, APPNOTE 4.6.9


class _MemberPath(type(Path())):  # type: ignore[misc]
    """A path into an archive, where A/ and a/ are two folders even on Windows."""

    def __eq__(self, other: object) -> bool:
        return str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))


@dataclass(frozen=True)
class Entry:
    """`path` leads through any archives, and `file` is what lies on disk."""

    path: Path
    file: Path
    archive: "Archive | None" = None

    @classmethod
    def at(cls, path: Path) -> "Entry":
        return cls(path, path)

    @property
    def name(self) -> str:
        return uncompressed_name(self.path.name)

    def read(self) -> bytes:
        return self.archive.read(self.path) if self.archive else read_decompressed(self.path, KIND)

    def head(self, size: int) -> bytes:
        if self.archive:
            return self.archive.read(self.path, size)
        return read_head(self.path, KIND, size, whole=False)

    def beside(self, *names: str) -> "Entry | None":
        """The first other file of one of these names in the same folder, compressed or not."""
        for path in (self.path.parent / (name + end) for name in names for end in ("", ".gz")):
            there = path in self.archive.members if self.archive else path.is_file()
            if there and uncompressed_name(path.name) != self.name:
                return Entry(path, self.file if self.archive else path, self.archive)
        return None


class Archive:
    def __init__(self, entry: Entry, encoding: str | None) -> None:
        self.entry = entry
        with catch_decoding_errors(entry.path, "a zip archive"):
            self.zip = zipfile.ZipFile(BytesIO(entry.read()) if entry.archive else entry.path)
            if not all(self.zip.namelist()):
                raise DamagedFileError("a file in it has no name")
            named = zip(
                _member_paths(self.zip, entry.path, encoding), self.zip.infolist(), strict=True
            )
        self.members: dict[Path, zipfile.ZipInfo] = {
            _MemberPath(entry.path, *path.parts): member
            for path, member in named
            if not member.is_dir() and path.parts and not any(map(is_clutter, path.parts))
        }

    def entries(self) -> Iterator[Entry]:
        return (Entry(p, self.entry.file, self) for p in sorted(self.members, key=natural_order))

    def read(self, path: Path, size: int | None = None) -> bytes:
        """All of a member, or its first bytes."""
        member = self.members[path]
        if member.flag_bits & _ENCRYPTED:
            raise InputError(f"{self.entry.path} needs a password; unpack it first")
        require_at_most(member.file_size, MAX_FILE_BYTES, str(path), "bytes")
        with catch_decoding_errors(path, KIND):
            try:
                with self.zip.open(member) as stream:
                    return (
                        decompressed_content(stream, path)
                        if size is None
                        else decompressing_stream(stream).read(size)
                    )
            except NotImplementedError:
                raise InputError(
                    f"{self.entry.path} uses a compression that is not read; unpack it first"
                ) from None


def _member_paths(
    archive: zipfile.ZipFile, path: Path, encoding: str | None
) -> list[PurePosixPath]:
    """Many programs write UTF-8 names without saying so. Others write their own code page."""
    try:
        names = [
            _unicode_name(member) or _name_bytes(member).decode(encoding or "utf-8")
            for member in archive.infolist()
        ]
    except (UnicodeError, LookupError):
        raise InputError(
            f"the file names in {path} are not in {encoding or 'UTF-8'}; name their code page with "
            "--encoding, such as cp437, cp866, gbk or cp932"
        ) from None
    return [PurePosixPath(name.replace("\\", "/").lstrip("/")) for name in names]


def _name_bytes(member: zipfile.ZipInfo) -> bytes:
    return member.orig_filename.encode("utf-8" if member.flag_bits & _UTF_8 else "cp437")


def _unicode_name(member: zipfile.ZipInfo) -> str | None:
    """The name, if the archive leaves no doubt of its encoding."""
    extra = member.extra
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        field, extra = extra[4 : 4 + size], extra[4 + size :]
        # The checksum shows that no later program has renamed the member.
        current = field[1:5] == struct.pack("<I", zlib.crc32(_name_bytes(member)))
        if kind == _UNICODE_PATH and current and field[5:]:
            return field[5:].decode("utf-8", "replace")
    plain = member.flag_bits & _UTF_8 or member.orig_filename.isascii()
    return member.orig_filename if plain else None
