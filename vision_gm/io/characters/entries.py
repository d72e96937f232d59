"""The files of a folder or of a zip archive, read in place."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path, PurePosixPath

from vision_gm.errors import InputError
from vision_gm.io.encodings import decode
from vision_gm.io.files import decoding
from vision_gm.io.folders import is_clutter, natural_order
from vision_gm.io.packed import plain_name, read_unpacked, unpacked
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

KIND = "a character data file"
_ENCRYPTED, _UTF_8 = 0x1, 0x800  # a member's flags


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
        return plain_name(self.path.name)

    def read(self) -> bytes:
        return self.archive.read(self.path) if self.archive else read_unpacked(self.path, KIND)

    def beside(self, *names: str) -> "Entry | None":
        """The first other file of one of these names in the same folder, compressed or not."""
        for path in (self.path.parent / (name + end) for name in names for end in ("", ".gz")):
            there = path in self.archive.members if self.archive else path.is_file()
            if there and plain_name(path.name) != self.name:
                return Entry(path, self.file if self.archive else path, self.archive)
        return None


class Archive:
    def __init__(self, entry: Entry, encoding: str | None) -> None:
        self.entry = entry
        with decoding(entry.path, "a zip archive"):
            self.zip = zipfile.ZipFile(BytesIO(entry.read()) if entry.archive else entry.path)
            named = zip(
                _member_paths(self.zip, entry.path, encoding), self.zip.infolist(), strict=True
            )
        self.members = {
            entry.path / path: member
            for path, member in named
            if not member.is_dir() and path.parts and not any(map(is_clutter, path.parts))
        }

    def entries(self) -> Iterator[Entry]:
        return (Entry(p, self.entry.file, self) for p in sorted(self.members, key=natural_order))

    def read(self, path: Path) -> bytes:
        member = self.members[path]
        if member.flag_bits & _ENCRYPTED:
            raise InputError(f"{self.entry.path} needs a password; unpack it first")
        require_at_most(member.file_size, MAX_FILE_BYTES, str(path), "bytes")
        with decoding(path, KIND):
            try:
                with self.zip.open(member) as stream:
                    return unpacked(stream, path)
            except NotImplementedError:
                raise InputError(
                    f"{self.entry.path} uses a compression that is not read; unpack it first"
                ) from None


def _member_paths(
    archive: zipfile.ZipFile, path: Path, encoding: str | None
) -> list[PurePosixPath]:
    """Many programs write UTF-8 names without saying so. Others write their own code page."""
    members = archive.infolist()
    unmarked = [m for m in members if not m.flag_bits & _UTF_8 and not m.filename.isascii()]
    if unmarked:
        listing = "\n".join(member.filename for member in unmarked).encode("cp437")
        names = decode(listing, path, "a list of names", encoding).split("\n")
        for member, name in zip(unmarked, names, strict=True):
            member.filename = name
    return [PurePosixPath(m.filename.replace("\\", "/").lstrip("/")) for m in members]
