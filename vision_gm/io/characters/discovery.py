"""Search files, folders and zip archives for character images and data files.

`read_samples` calls `find_sources` first, and then reads what was found. The search keeps one split
of each data set, and takes an image's class from the folder that holds it.
"""

import hashlib
import unicodedata
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.data_files import (
    DataFormat,
    SampleOptions,
    detect_image_data,
    find_companion_files,
)
from vision_gm.io.characters.file_entries import FileEntry, ZipArchive
from vision_gm.io.characters.numpy_files import find_numpy_labels, is_numpy
from vision_gm.io.characters.splits import choose_split, classes_from_folders, split_of
from vision_gm.io.file_types import HEAD_BYTES
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.image_reader import has_image_name

# These formats are zip files, but are not searched as archives.
_ZIP_BASED_FORMATS = (".npz", ".xlsx", ".ods", ".docx", ".pt")
_MAX_ARCHIVE_DEPTH = 3  # levels of nested archives


class SourceFile(NamedTuple):
    """An image file or a data file to read, with the class that its folder or its name suggests."""

    entry: FileEntry
    is_image: bool
    label: str | None = None
    # Whether it is an array or a table that may only repeat other data beside it.
    is_secondary: bool = False


def find_sources(
    paths: list[Path], options: SampleOptions, open_archives: ExitStack
) -> list[SourceFile]:
    """Return the image files and data files at or below `paths`, with a note on any other files.

    Zip archives are left open for reading, and are added to `open_archives`, which closes them. Of
    a folder or archive with splits such as train and test, only that for `options.part` is kept.
    Each file comes with the class that its folder suggests. Without a label file, several .npy
    files may instead be labelled by their own names.
    """
    search = _Search(options, open_archives)
    sources = [source for path in paths for source in search.in_path(path)]
    if search.passed_over:
        notify(f"passed over, as no character data: {listing(search.passed_over, 12)}")
    return sources if options.labels or options.part == "all" else _label_npy_files_by_name(sources)


class _Search:
    """A recursive search for images and data files, which lists other files in `passed_over`."""

    def __init__(self, options: SampleOptions, open_archives: ExitStack) -> None:
        """Start a search for character data. Zip archives that it opens join `open_archives`."""
        self.options = options
        self.open_archives = open_archives
        self.passed_over: list[Path] = []

    def in_path(self, path: Path) -> list[SourceFile]:
        """Return the image and data files within a folder or zip archive, or else `path` itself.

        Of a folder or archive, only one split, such as the training set, is kept. A single file
        that is no image is taken for a data file without any check.
        """
        if path.is_dir():
            entries = [FileEntry.on_disk(file) for file in list_files(path)]
            return self._in_tree(path, entries, depth=0)
        entry = FileEntry.on_disk(path)
        if has_image_name(path.name) or self._is_image(entry):
            return [SourceFile(entry, is_image=True)]
        if _is_zip_archive(entry):
            return self._in_archive(entry, depth=0)
        return [SourceFile(entry, is_image=False)]

    def _in_archive(self, entry: FileEntry, depth: int) -> list[SourceFile]:
        """Open a zip archive within `depth` other archives, and return its image and data files.

        Only one split, such as the training set, is kept. The archive stays open for reading, and
        one that is nested too deeply raises `InputError`.
        """
        if depth >= _MAX_ARCHIVE_DEPTH:
            raise InputError(f"{entry.path} lies in too many archives; unpack it")
        archive = ZipArchive(entry, self.options.encoding)
        self.open_archives.enter_context(archive.zip)
        return self._in_tree(entry.path, list(archive.entries()), depth + 1)

    def _in_tree(self, root: Path, entries: list[FileEntry], depth: int) -> list[SourceFile]:
        """Return the image and data files among the `entries` of the folder or archive `root`.

        Only one split, such as the training set, is kept. Zip archives among the entries are
        searched too. `depth` is the number of archives around these files. Files get the class that
        their folders suggest, and archived copies of the loose images are dropped. Arrays and
        tables that lie beside other data are marked `is_secondary`.
        """
        images, data_files, zips, formats = self._sort_by_kind(entries)

        # An image's own name says nothing of its split, but that of a data file or an archive does.
        splits = {entry.path: split_of(_folders_below(root, entry)) for entry in images}
        for entry in (*data_files, *zips):
            splits[entry.path] = split_of(entry.path.relative_to(root).parts)
        if self.options.part != "all":
            split = choose_split(root, set(splits.values()), self.options.part)
            images = [entry for entry in images if splits[entry.path] == split]
            data_files = [entry for entry in data_files if splits[entry.path] == split]
            zips = [entry for entry in zips if splits[entry.path] == split]

        classes = self._folder_classes(root, images + list(filter(_is_npy, data_files)))
        archived = [source for entry in zips for source in self._in_archive(entry, depth)]
        all_generic = all(formats[entry.path].is_generic for entry in data_files)
        has_primary_data = bool(images or archived) or not all_generic

        sources = [SourceFile(entry, is_image=True, label=classes[entry]) for entry in images]
        for entry in data_files:
            is_secondary = has_primary_data and formats[entry.path].is_generic
            label = classes.get(entry)
            sources.append(
                SourceFile(entry, is_image=False, label=label, is_secondary=is_secondary)
            )
        return sources + _drop_unpacked_copies(archived, images)

    def _sort_by_kind(
        self, entries: list[FileEntry]
    ) -> tuple[list[FileEntry], list[FileEntry], list[FileEntry], dict[Path, DataFormat]]:
        """Return the image files, the data files, the zip archives, and each data file's format.

        Any other file is added to `passed_over`, unless it is a label file or a class map.
        """
        images = [entry for entry in entries if self._is_image(entry)]
        image_paths = {image.path for image in images}
        others = [
            entry
            for entry in entries
            if entry.path not in image_paths and not self._is_label_file(entry)
        ]
        data_files, zips, formats = [], [], {}
        for entry in others:
            if entry.name.lower().endswith(".zip"):
                zips.append(entry)
            elif data_format := detect_image_data(entry):
                data_files.append(entry)
                formats[entry.path] = data_format
        used = {entry.path for entry in (*data_files, *zips)}
        for entry in data_files:
            used.update(other.path for other in find_companion_files(entry, formats[entry.path]))
        self.passed_over += [entry.path for entry in others if entry.path not in used]
        return images, data_files, zips, formats

    def _folder_classes(self, root: Path, entries: list[FileEntry]) -> dict[FileEntry, str | None]:
        """Return for each file the class that its folders below `root` give it, or None.

        Of nested folders, the option `class_folder` chooses one. If it is not set and the nesting
        is ambiguous, all classes are None, unless labels come from a table or sheets are being
        read, when the outermost folder is used.
        """
        if self.options.part == "all":
            return dict.fromkeys(entries)
        level = self.options.class_folder
        if not level:
            # Labels from a table or from a sheet make the folders' classes of no concern.
            level = "top" if self.options.labels or self.options.documents else None
        folders = [_folders_below(root, entry) for entry in entries]
        return dict(zip(entries, classes_from_folders(root, folders, level), strict=True))

    def _is_image(self, entry: FileEntry) -> bool:
        """Return whether a file is an image, or a PDF where documents count as images."""
        is_raster = has_image_name(entry.name) if entry.archive else is_image(entry.path)
        return is_raster or (self.options.documents and entry.name.lower().endswith(".pdf"))

    def _is_label_file(self, entry: FileEntry) -> bool:
        """Return whether a file is the label file that the user named."""
        labels = self.options.labels
        return bool(labels and not entry.archive and entry.path.resolve() == labels.resolve())


def _folders_below(root: Path, entry: FileEntry) -> tuple[str, ...]:
    """Return the names of the folders between `root` and a file, from the outermost inwards."""
    return entry.path.relative_to(root).parts[:-1]


def _is_npy(entry: FileEntry) -> bool:
    """Return whether a file's name ends in .npy, in any case and before any .gz."""
    return entry.name.lower().endswith(".npy")


def _is_zip_archive(entry: FileEntry) -> bool:
    """Return whether a file is named .zip, or else has a zip archive's content.

    Formats that are only built on zip, such as .npz, .pt and office documents, do not count.
    """
    name = entry.name.lower()
    head = entry.head(HEAD_BYTES)
    has_zip_content = head.startswith(b"PK\x03\x04") and not is_numpy(head)
    return name.endswith(".zip") or (has_zip_content and not name.endswith(_ZIP_BASED_FORMATS))


def _drop_unpacked_copies(archived: list[SourceFile], images: list[FileEntry]) -> list[SourceFile]:
    """Return the files from archives, less those that are exact copies of the `images`."""
    if not any(source.is_image for source in archived):
        return archived
    image_digests = set[bytes]()
    for image in images:
        with suppress(InputError):
            image_digests.add(hashlib.sha256(image.read()).digest())
    if not image_digests:
        return archived
    return [
        source
        for source in archived
        if hashlib.sha256(source.entry.read()).digest() not in image_digests
    ]


def _label_npy_files_by_name(sources: list[SourceFile]) -> list[SourceFile]:
    """Label .npy files by their own names, if neither label files nor folders tell their classes.

    All the sources are returned. A single such file, or files that are only named for splits such
    as "train", get no label, and lose any that their shared folder gave them.
    """
    unlabelled = [
        source
        for source in sources
        if _is_npy(source.entry) and not source.is_secondary and not find_numpy_labels(source.entry)
    ]
    if len({source.label for source in unlabelled}) > 1:
        return sources
    stems = {
        source.entry.path: unicodedata.normalize("NFC", source.entry.name[: -len(".npy")])
        for source in unlabelled
    }
    if len(unlabelled) < 2 or all(split_of([stem]) for stem in stems.values()):
        return [
            source._replace(label=None) if source.entry.path in stems else source
            for source in sources
        ]
    notify(f"each .npy file is taken for a class: {listing(list(stems.values()))}")
    return [source._replace(label=stems.get(source.entry.path, source.label)) for source in sources]
