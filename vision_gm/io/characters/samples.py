"""Finding character images and their labels in files, folders and archives."""

import hashlib
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters import arrays, idx, records
from vision_gm.io.characters.entries import Archive, Entry
from vision_gm.io.characters.label_table import LabelsByName, parse_labels
from vision_gm.io.characters.records import Format, Reading
from vision_gm.io.characters.splits import chosen_split, folder_classes, split_of
from vision_gm.io.file_types import HEAD_BYTES
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.documents import document_pages
from vision_gm.io.images.image_reader import EncodedImage, ImageLike, as_image, has_image_name

_NO_ARCHIVES = (".npz", ".xlsx", ".ods", ".docx", ".pt")  # though they are zip files
_DEEPEST = 3  # archives within archives


class Sample(NamedTuple):
    """`name` says where the image came from. `label` is None where the source has none."""

    name: str
    image: ImageLike
    label: str | None
    file: Path
    cell: tuple[int, int] | None = None  # its row and column, if it was cut from a sheet


class _Source(NamedTuple):
    """An image or a data file, and the class that its place suggests."""

    entry: Entry
    is_image: bool
    label: str | None = None
    is_spare: bool = False  # an array or a table beside other data, which it may repeat


def read_samples(sources: Sequence[Path], how: Reading = Reading()) -> Iterator[Sample]:  # noqa: B008
    """Yield the samples, a file at a time. Data that is there twice is known by its content."""
    with ExitStack() as archives:
        found = _Search(how, archives).everything(list(dict.fromkeys(sources)))
        pictures = [source.entry.path for source in found if source.is_image]
        if len(found) == len(pictures) == 1 and (stack := _labelled_pages(found[0].entry, how)):
            yield from stack
            return
        listed = iter(_listed_labels(pictures, how) if pictures and how.labels else ())
        files, pixels = set[bytes](), set[tuple[bytes, str | None]]()
        has_spares = any(source.is_spare for source in found)
        for entry, is_picture, label, is_spare in sorted(found, key=lambda source: source.is_spare):
            if is_picture:
                samples = _pages(entry, next(listed, label), how)
            else:
                idx.require_size_within_limit(entry)
                if (code := hashlib.sha256(content := entry.read()).digest()) in files:
                    continue
                files.add(code)
                samples = (_spare_records if is_spare else _records)(entry, content, label, how)
            for sample in samples:
                if has_spares and not is_spare:
                    pixels.add(_identity(sample))
                if not is_spare or _identity(sample) not in pixels:
                    yield sample


def _pages(entry: Entry, label: str | None, how: Reading) -> list[Sample]:
    """Return a sample for each page of an image file. The pages of sheets are parted later."""
    name = str(entry.path)
    image = EncodedImage(name, entry.read()) if entry.archive else entry.path
    pages: list[ImageLike] = []
    try:
        for page in () if how.documents else document_pages(image):
            pages.append(page.image)
    except InputError:
        if pages:  # Otherwise the file is reported as one image that cannot be read.
            raise
    if len(pages) < 2:
        return [Sample(name, image, label, entry.file)]
    return [Sample(f"{name}[{k}]", page, label, entry.file) for k, page in enumerate(pages)]


def _labelled_pages(entry: Entry, how: Reading) -> list[Sample]:
    """Return the pages of a lone image file, if the table of labels has a row for each."""
    if not how.labels or len(pages := _pages(entry, None, how)) < 2:
        return []
    labels = records.read_labels(Entry.at(how.labels), how.encoding, len(pages), None)
    pairs = zip(pages, labels, strict=True) if len(labels) == len(pages) else ()
    return [page._replace(label=str(label) or None) for page, label in pairs]


def _records(entry: Entry, content: bytes, label: str | None, how: Reading) -> list[Sample]:
    images, labels, _ = records.read_records(entry, content, how)
    return [
        Sample(f"{entry.path}[{k}]", image, (labels[k] if labels else label) or None, entry.file)
        for k, image in enumerate(images)
    ]


def _spare_records(entry: Entry, content: bytes, label: str | None, how: Reading) -> list[Sample]:
    """An array or a table beside other data may be anything, so it counts only if it has labels."""
    with suppress(InputError):
        if not how.labels and (samples := _records(entry, content, label, how))[0].label:
            return samples
    notify(f"passed over, as no labelled character data: {entry.path}")
    return []


def _identity(sample: Sample) -> tuple[bytes, str | None]:
    content = sample.name.encode(errors="replace")
    with suppress(InputError):  # An image that cannot be read is reported later.
        content = np.asarray(as_image(sample.image), np.float32).tobytes()
    return hashlib.sha256(content).digest(), sample.label


def _listed_labels(pictures: list[Path], how: Reading) -> list[str | None]:
    assert how.labels is not None
    content = Entry.at(how.labels).read()
    if arrays.is_numpy(content) or idx.is_idx(content):
        raise InputError(f"{how.labels} names no files; images need a table of file and label")
    table = parse_labels(content, how.labels, how.encoding)
    return LabelsByName(table, pictures).of(pictures)


@dataclass
class _Search:
    how: Reading
    archives: ExitStack
    passed_over: list[Path] = field(default_factory=list)

    def everything(self, paths: list[Path]) -> list[_Source]:
        found = []
        for path in paths:
            entry = Entry.at(path)
            if path.is_dir():
                found += self.tree(path, [Entry.at(file) for file in list_files(path)], 0)
            elif has_image_name(path.name) or self._is_image(entry):
                found.append(_Source(entry, True))
            else:
                found += self.archive(entry, 0) if _is_zip(entry) else [_Source(entry, False)]
        if self.passed_over:
            notify(f"passed over, as no character data: {listing(self.passed_over, 12)}")
        return found if self.how.labels else _classed_by_file(found)

    def archive(self, entry: Entry, depth: int) -> list[_Source]:
        if depth >= _DEEPEST:
            raise InputError(f"{entry.path} lies in too many archives; unpack it")
        archive = Archive(entry, self.how.encoding)
        self.archives.enter_context(archive.zip)
        return self.tree(entry.path, list(archive.entries()), depth + 1)

    def tree(self, root: Path, entries: list[Entry], depth: int) -> list[_Source]:
        images = [entry for entry in entries if self._is_image(entry)]
        pictured = {image.path for image in images}
        others = [e for e in entries if e.path not in pictured and not self._is_label_file(e)]
        zips = [entry for entry in others if entry.name.lower().endswith(".zip")]
        forms = {e.path: form for e in others if e not in zips and (form := _data_format(e))}
        data = [entry for entry in others if entry.path in forms]
        beside = (other for e in data for other in records.companions(e, forms[e.path]))
        used = {entry.path for entry in (*data, *zips, *beside)}
        self.passed_over += [entry.path for entry in others if entry.path not in used]

        names = {e.path: e.path.relative_to(root).parts for e in (*images, *data, *zips)}
        splits = {p: split_of(own[:-1] if p in pictured else own) for p, own in names.items()}
        split = chosen_split(root, set(splits.values()), self.how.part)
        for group in (images, data, zips):
            group[:] = [entry for entry in group if splits[entry.path] == split]

        bare = images + [entry for entry in data if entry.name.lower().endswith(".npy")]
        folders = [names[entry.path][:-1] for entry in bare]
        level = self.how.class_folder or ("top" if self.how.labels or self.how.documents else None)
        classes = dict(zip(bare, folder_classes(root, folders, level), strict=True))
        within = [source for entry in zips for source in self.archive(entry, depth)]
        special = bool(images or within) or not all(forms[e.path].general for e in data)
        return [
            *(_Source(entry, True, classes[entry]) for entry in images),
            *(_Source(e, False, classes.get(e), special and forms[e.path].general) for e in data),
            *_without_unpacked(within, images),
        ]

    def _is_image(self, entry: Entry) -> bool:
        is_picture = has_image_name(entry.name) if entry.archive else is_image(entry.path)
        return is_picture or (self.how.documents and entry.name.lower().endswith(".pdf"))

    def _is_label_file(self, entry: Entry) -> bool:
        labels = self.how.labels
        return bool(labels and not entry.archive and entry.path.resolve() == labels.resolve())


def _is_zip(entry: Entry) -> bool:
    name, head = entry.name.lower(), entry.head(HEAD_BYTES)
    unnamed = head.startswith(b"PK\x03\x04") and not arrays.is_numpy(head)
    return name.endswith(".zip") or (unnamed and not name.endswith(_NO_ARCHIVES))


def _data_format(entry: Entry) -> Format | None:
    """Of a file in a folder or an archive; None if it holds no images."""
    try:
        head = entry.head(records.HEAD)
    except InputError:  # It is named among those that are passed over.
        return None
    form = records.format_of(entry, head)
    holds_labels = (form is records.IDX and head[3] != 3) or (
        form is records.NUMPY and not arrays.has_images(entry)
    )
    return None if holds_labels else form


def _without_unpacked(within: list[_Source], images: list[Entry]) -> list[_Source]:
    """Drop the images of archives that also lie unpacked beside them, byte for byte."""
    unpacked = set[bytes]()
    for image in images if any(source.is_image for source in within) else ():
        with suppress(InputError):
            unpacked.add(hashlib.sha256(image.read()).digest())
    return [
        source
        for source in within
        if not (unpacked and hashlib.sha256(source.entry.read()).digest() in unpacked)
    ]


def _classed_by_file(found: list[_Source]) -> list[_Source]:
    """Several .npy files with no labels, and no folders to tell their classes, are a class each."""
    files = (s for s in found if s.entry.name.lower().endswith(".npy") and not s.is_spare)
    bare = [source for source in files if not arrays.label_file(source.entry)]
    if len({source.label for source in bare}) > 1:
        return found
    stems = {s.entry.path: unicodedata.normalize("NFC", s.entry.name[:-4]) for s in bare}
    if len(bare) < 2 or all(split_of([stem]) for stem in stems.values()):
        return [s._replace(label=None) if s.entry.path in stems else s for s in found]
    notify(f"each .npy file is taken for a class: {listing(list(stems.values()))}")
    return [source._replace(label=stems.get(source.entry.path, source.label)) for source in found]
