"""Finding character images and their labels in files, folders and archives."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters import arrays, idx, records
from vision_gm.io.characters.entries import Archive, Entry
from vision_gm.io.characters.label_table import LabelsByName, parse_labels
from vision_gm.io.characters.records import Format, Reading
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.read import Encoded, ImageLike, has_image_mark, has_image_name
from vision_gm.io.kinds import HEAD

_PART = re.compile(r"(?<![a-z])(train|test|t10k|val)(ing|id|idation)?(?![a-z])", re.I)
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


def read_samples(sources: Sequence[Path], how: Reading = Reading()) -> Iterator[Sample]:  # noqa: B008
    """The samples, a file at a time. Data that comes twice, as beside its archive, is read once."""
    with ExitStack() as archives:
        found = _Search(how, archives).everything(list(dict.fromkeys(sources)))
        pictures = [source.entry.path for source in found if source.is_image]
        listed = iter(_listed_labels(pictures, how) if pictures and how.labels else ())
        seen = set[bytes]()
        for entry, is_picture, label in found:
            name = str(entry.path)
            if is_picture:
                image = Encoded(name, entry.read()) if entry.archive else entry.path
                yield Sample(name, image, next(listed, label), entry.file)
                continue
            content = entry.read()
            if (code := hashlib.sha256(content).digest()) in seen:
                continue
            seen.add(code)
            images, labels = records.read_records(entry, content, how)
            for k, pixels in enumerate(images):
                own = labels[k] if labels else label
                yield Sample(f"{name}[{k}]", pixels, own or None, entry.file)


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
            elif (
                has_image_name(path.name)
                or has_image_mark(entry.head(HEAD))
                or self._is_document(entry)
            ):
                found.append(_Source(entry, True))
            else:
                found += self.archive(entry, 0) if _is_zip(entry) else [_Source(entry, False)]
        if self.passed_over:
            notify(
                f"passed over, as no character data or not needed: {listing(self.passed_over, 12)}"
            )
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
        within = [source for entry in zips for source in self.archive(entry, depth)]
        forms = {e.path: form for e in others if e not in zips and (form := _data_format(e))}
        special = images or within or not all(form.general for form in forms.values())
        data = [e for e in others if e.path in forms and not (special and forms[e.path].general)]
        beside = (other for e in data for other in records.companions(e, forms[e.path]))
        used = {entry.path for entry in (*data, *zips, *beside)}
        self.passed_over += [entry.path for entry in others if entry.path not in used]
        if len({m[1].lower() for e in (*data, *zips) if (m := _PART.search(e.name))}) > 1:
            notify(f"{root} holds training and test data, and both are used; name a file to choose")
        bare = [entry for entry in data if entry.name.lower().endswith(".npy")]
        folders = [entry.path.relative_to(root).parts[:-1] for entry in images or bare]
        quiet = bool(self.how.labels or not images)
        classes = dict(
            zip((e.path for e in images or bare), _class_folders(root, folders, quiet), strict=True)
        )
        return [
            *(_Source(entry, True, classes[entry.path]) for entry in images),
            *(_Source(entry, False, classes.get(entry.path)) for entry in data),
            *_not_unpacked(within, images),
        ]

    def _is_image(self, entry: Entry) -> bool:
        is_picture = has_image_name(entry.name) if entry.archive else is_image(entry.path)
        return is_picture or self._is_document(entry)

    def _is_document(self, entry: Entry) -> bool:
        return self.how.documents and entry.name.lower().endswith(".pdf")

    def _is_label_file(self, entry: Entry) -> bool:
        labels = self.how.labels
        return bool(labels and not entry.archive and entry.path.resolve() == labels.resolve())


def _is_zip(entry: Entry) -> bool:
    name, head = entry.name.lower(), entry.head(HEAD)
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


def _not_unpacked(within: list[_Source], images: list[Entry]) -> list[_Source]:
    """Less the archives of images that also lie unpacked in the folder."""
    tails = {image.path.parts[-2:] for image in images}
    unpacked = {s.entry.archive for s in within if s.is_image and s.entry.path.parts[-2:] in tails}
    for archive in filter(None, unpacked):
        notify(f"{archive.entry.path} is passed over, since its images also lie unpacked")
    return [source for source in within if source.entry.archive not in unpacked]


def _classed_by_file(found: list[_Source]) -> list[_Source]:
    """Several .npy files with no labels, and no folders to tell their classes, are a class each."""
    bare = [
        source
        for source in found
        if source.entry.name.lower().endswith(".npy") and not arrays.label_file(source.entry)
    ]
    if len({source.label for source in bare}) > 1:
        return found
    stems = {s.entry.path: unicodedata.normalize("NFC", s.entry.name[:-4]) for s in bare}
    if len(bare) < 2 or all(map(_PART.search, stems.values())):
        return [s._replace(label=None) if s.entry.path in stems else s for s in found]
    notify(f"each .npy file is taken for a class: {listing(list(stems.values()))}")
    return [source._replace(label=stems.get(source.entry.path, source.label)) for source in found]


def _class_folders(root: Path, folders: list[tuple[str, ...]], quiet: bool) -> list[str | None]:
    """The top subfolder, below any that wrap the whole set or that part training from test."""
    while folders and all(len(parts) > 1 for parts in folders):
        tops = sorted({parts[0] for parts in folders})
        if len(tops) > 1 and not all(map(_PART.search, tops)):
            if not quiet:
                notify(f"the classes of {root} are its top folders, such as {tops[0]}")
            break
        if len(tops) > 1:
            notify(f"{root} holds {' and '.join(tops)}, and all are used; name a folder to choose")
        folders = [parts[1:] for parts in folders]
    return [unicodedata.normalize("NFC", parts[0]) if parts else None for parts in folders]
