"""Finding character images and their labels in files, folders and archives."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.entries import KIND, Archive, Entry
from vision_gm.io.characters.records import Reading, holds_pixels, read_records
from vision_gm.io.files import reading
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.read import Encoded, ImageLike, has_image_mark, has_image_name
from vision_gm.io.kinds import HEAD

_DATA = re.compile(r".*\.gnt|etl[-_]?[89][bg](?!.*info)[^.]*|.*images.*idx3.*|.*\.zip", re.I)
_ARRAYS = re.compile(r"(?!.*(label|target|class_?map|(?<![a-z])y(?![a-z]))).*\.(np[yz]|csv)", re.I)
_PART = re.compile(r"(?<![a-z])(train|test|t10k|val)(ing|id|idation)?(?![a-z])", re.I)
_DEEPEST = 3  # archives within archives


class Sample(NamedTuple):
    """`name` says where the image came from. `label` is None where the source has none."""

    name: str
    image: ImageLike
    label: str | None
    file: Path


def read_samples(sources: Sequence[Path], how: Reading = Reading()) -> Iterator[Sample]:  # noqa: B008
    """The samples, a file at a time. Data that comes twice, as beside its archive, is read once."""
    search = _Search(how)
    for source in dict.fromkeys(sources):
        if source.is_dir():
            yield from search.tree(source, [Entry.at(path) for path in list_files(source)], 0)
        elif has_image_name(source.name):
            yield Sample(str(source), source, None, source)
        else:
            yield from search.file(Entry.at(source), 0)


class _Search:
    def __init__(self, how: Reading) -> None:
        self.how, self.seen = how, set[bytes]()

    def tree(self, root: Path, entries: list[Entry], depth: int) -> Iterator[Sample]:
        images = [e for e in entries if (has_image_name(e.name) if e.archive else is_image(e.path))]
        data = [e for e in entries if _DATA.fullmatch(e.name) and not _is_unpacked(e, images)]
        if not images and not data:
            data = [e for e in entries if _ARRAYS.fullmatch(e.name) and _holds_images(e)]
        folders = _class_folders(root, [e.path.relative_to(root).parts[:-1] for e in images])
        parts = {m[1].lower() for e in data if (m := _PART.search(e.name))}
        if len(parts) > 1:
            notify(f"{root} holds training and test data, and both are used; name a file to choose")
        for entry, label in zip(images, folders, strict=True):
            name = str(entry.path)
            yield Sample(
                name,
                Encoded(name, entry.read()) if entry.archive else entry.path,
                label,
                entry.file,
            )
        for entry in data:
            yield from self.file(entry, depth)

    def file(self, entry: Entry, depth: int) -> Iterator[Sample]:
        if _is_zip(entry):
            if depth >= _DEEPEST:
                raise InputError(f"{entry.path} lies in too many archives; unpack it")
            archive = Archive(entry, self.how.encoding)
            with archive.zip:
                if (
                    not all(path.suffix == ".npy" for path in archive.members)
                    or depth
                    or (entry.name.lower().endswith(".zip"))
                ):
                    yield from self.tree(entry.path, list(archive.entries()), depth + 1)
                    return
        content = entry.read()
        if has_image_mark(content[:HEAD]):
            yield Sample(str(entry.path), entry.path, None, entry.file)
        elif (code := hashlib.sha256(content).digest()) not in self.seen:
            self.seen.add(code)
            for index, (image, label) in enumerate(read_records(entry, content, self.how)):
                yield Sample(f"{entry.path}[{index}]", image, label, entry.file)


def _is_zip(entry: Entry) -> bool:
    if entry.archive or entry.name.lower().endswith((".npz", ".xlsx", ".ods", ".pt")):
        return entry.name.lower().endswith(".zip")
    with reading(entry.path, KIND) as file:
        return file.read(4) == b"PK\x03\x04"


def _is_unpacked(entry: Entry, images: list[Entry]) -> bool:
    """Whether this is an archive of images that also lie unpacked in the folder."""
    if not images or not entry.name.lower().endswith(".zip"):
        return False
    archive = Archive(entry, None)
    with archive.zip:
        tails = {path.parts[-2:] for path in archive.members if has_image_name(path.name)}
    return any(image.path.parts[-2:] in tails for image in images)


def _holds_images(entry: Entry) -> bool:
    """Whether a table or an .npz is not just something else that lies in the folder."""
    if entry.name.lower().endswith(".csv"):
        return holds_pixels(entry.read())
    return b"header.npy" not in entry.read()[:100]


def _class_folders(root: Path, folders: list[tuple[str, ...]]) -> list[str | None]:
    """The top subfolder, below any that wrap the whole set or that part training from test."""
    while folders and all(len(parts) > 1 for parts in folders):
        tops = sorted({parts[0] for parts in folders})
        if len(tops) > 1 and not all(map(_PART.search, tops)):
            notify(
                f"the classes of {root} are its top folders, such as {tops[0]}, not those within"
            )
            break
        if len(tops) > 1:
            notify(f"{root} holds {' and '.join(tops)}, and all are used; name a folder to choose")
        folders = [parts[1:] for parts in folders]
    return [unicodedata.normalize("NFC", parts[0]) if parts else None for parts in folders]
