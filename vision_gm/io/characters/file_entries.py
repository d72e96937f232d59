"""Read the files of a data set in one way, whether they lie on disk or within zip archives.

discovery.py makes a `FileEntry` for each file, and the readers take the content from it. Archives
are read in place, and nothing is unpacked to disk.
"""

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

DATA_FILE_KIND = "a character data file"
"""What messages say was expected of a file that cannot be read."""

_ENCRYPTED_FLAG, _UTF8_FLAG = 0x1, 0x800  # bits of a zip member's flags
_UNICODE_PATH_FIELD = 0x7075  # Info-ZIP's extra field, APPNOTE 4.6.9


class _MemberPath(type(Path())):  # type: ignore[misc]
    """A path into an archive. It compares by case, so A/ and a/ are two folders even on Windows."""

    def __eq__(self, other: object) -> bool:
        """Return whether two paths have the same text, including its case."""
        return str(self) == str(other)

    def __hash__(self) -> int:
        """Hash the path's text, so that paths that differ in case are different keys."""
        return hash(str(self))


@dataclass(frozen=True)
class FileEntry:
    """A file on disk, or a member of a zip archive."""

    path: Path  # the full path, through any archives, as in set.zip/a/1.png
    file: Path  # what lies on disk: the file itself, or the outermost archive
    archive: "ZipArchive | None" = None  # the archive that directly holds the file

    @classmethod
    def on_disk(cls, path: Path) -> "FileEntry":
        """Return the entry for an ordinary file, which is in no archive."""
        return cls(path, file=path)

    @property
    def name(self) -> str:
        """The file's name, without any suffix of compression such as .gz."""
        return uncompressed_name(self.path.name)

    def read(self) -> bytes:
        """Return the file's whole content, decompressed."""
        if self.archive:
            return self.archive.read(self.path)
        return read_decompressed(self.path, DATA_FILE_KIND)

    def head(self, size: int) -> bytes:
        """Return the first `size` bytes of the file's decompressed content."""
        if self.archive:
            return self.archive.read(self.path, size)
        return read_head(self.path, DATA_FILE_KIND, size, whole=False)

    def find_sibling(self, *names: str) -> "FileEntry | None":
        """Return the first other file in this folder with one of the `names`, or None.

        A gzipped file counts under its name without the .gz.
        """
        for name in names:
            for suffix in ("", ".gz"):
                path = self.path.parent / (name + suffix)
                exists = path in self.archive.members if self.archive else path.is_file()
                if exists and uncompressed_name(path.name) != self.name:
                    return FileEntry(path, self.file if self.archive else path, self.archive)
        return None


class ZipArchive:
    """An open zip archive, which may lie within another. The caller must close its `zip`.

    `encoding` is the code page of those member names that the archive does not mark as Unicode.
    """

    def __init__(self, entry: FileEntry, encoding: str | None) -> None:
        """Open the zip archive `entry`, and index its files, except hidden and system files.

        `encoding` is the code page of those member names whose encoding the archive does not state.
        """
        self.entry = entry
        with catch_decoding_errors(entry.path, "a zip archive"):
            self.zip = zipfile.ZipFile(BytesIO(entry.read()) if entry.archive else entry.path)
            if not all(self.zip.namelist()):
                raise DamagedFileError("a file in it has no name")
            paths = _member_paths(self.zip, entry.path, encoding)
        self.members: dict[Path, zipfile.ZipInfo] = {
            _MemberPath(entry.path, *path.parts): member
            for path, member in zip(paths, self.zip.infolist(), strict=True)
            if not member.is_dir() and path.parts and not any(map(is_clutter, path.parts))
        }

    def entries(self) -> Iterator[FileEntry]:
        """Yield an entry for each file in the archive but hidden ones, in natural order."""
        for path in sorted(self.members, key=natural_order):
            yield FileEntry(path, self.entry.file, self)

    def read(self, path: Path, size: int | None = None) -> bytes:
        """Return a member's decompressed content, or only its first `size` bytes."""
        member = self.members[path]
        if member.flag_bits & _ENCRYPTED_FLAG:
            raise InputError(f"{self.entry.path} needs a password; unpack it first")
        require_at_most(member.file_size, MAX_FILE_BYTES, str(path), "bytes")
        with catch_decoding_errors(path, DATA_FILE_KIND):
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
    """Return the relative path of each member of the archive at `path`, in the archive's order.

    Names of unstated encoding are decoded with `encoding`, or else as UTF-8, since many programs
    write UTF-8 without saying so.
    """
    try:
        names = [
            _unambiguous_name(member) or _raw_name(member).decode(encoding or "utf-8")
            for member in archive.infolist()
        ]
    except (UnicodeError, LookupError):
        raise InputError(
            f"the file names in {path} are not in {encoding or 'UTF-8'}; name their code page with "
            "--encoding, such as cp437, cp866, gbk or cp932"
        ) from None
    return [PurePosixPath(name.replace("\\", "/").lstrip("/")) for name in names]


def _raw_name(member: zipfile.ZipInfo) -> bytes:
    """Return a member's name as the bytes that the archive stores, undoing zipfile's decoding."""
    return member.orig_filename.encode("utf-8" if member.flag_bits & _UTF8_FLAG else "cp437")


def _unambiguous_name(member: zipfile.ZipInfo) -> str | None:
    """Return a member's name if it is ASCII or the archive gives it in Unicode, and else None."""
    extra = member.extra
    while len(extra) >= 4:
        field_id, size = struct.unpack_from("<HH", extra)
        field, extra = extra[4 : 4 + size], extra[4 + size :]
        checksum, name = field[1:5], field[5:]
        # The checksum shows that no later program has renamed the member.
        is_current = checksum == struct.pack("<I", zlib.crc32(_raw_name(member)))
        if field_id == _UNICODE_PATH_FIELD and is_current and name:
            return name.decode("utf-8", "replace")
    if member.flag_bits & _UTF8_FLAG or member.orig_filename.isascii():
        return member.orig_filename
    return None
