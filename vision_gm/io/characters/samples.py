"""Yield the character images in files, folders and archives, each with its label.

The workflows that fit, test and apply a classifier get their images from `read_samples`.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.data_files import SampleOptions, read_data_file, read_label_file
from vision_gm.io.characters.discovery import SourceFile, find_sources
from vision_gm.io.characters.file_entries import FileEntry
from vision_gm.io.characters.idx import is_idx, require_idx_within_limit
from vision_gm.io.characters.label_table import labels_by_file_name, parse_label_table
from vision_gm.io.characters.numpy_files import is_numpy
from vision_gm.io.images.documents import document_pages
from vision_gm.io.images.image_reader import EncodedImage, ImageLike, as_image

_DEFAULT_OPTIONS = SampleOptions()


class Sample(NamedTuple):
    """One character image, with its label and its origin."""

    name: str  # where the image came from, such as "set.zip/a.gnt[3]"
    image: ImageLike
    label: str | None  # None if the source gives no label
    file: Path  # the file on disk that holds the image
    cell: tuple[int, int] | None = None  # its row and column, if it was cut from a sheet


def read_samples(
    sources: Sequence[Path], options: SampleOptions = _DEFAULT_OPTIONS
) -> Iterator[Sample]:
    """Yield every sample in the given files, folders and archives, reading one file at a time.

    Data that is there twice, as beside its own archive, is known by its content and yielded once. A
    sample is one character's image, with its name and any label. `options` chooses the split, such
    as the training set, and where the labels come from. Only data files and archived copies are
    compared in this way, so two equal image files in a folder are both yielded.
    """
    with ExitStack() as open_archives:
        files = find_sources(list(dict.fromkeys(sources)), options, open_archives)
        if len(files) == 1 and files[0].is_image:
            pages = _read_labelled_pages(files[0].entry, options)
            if pages:
                yield from pages
                return
        if options.labels:
            files = _label_images_from_table(files, options.labels, options)
        yield from _read_without_repeats(files, options)


def _read_without_repeats(files: list[SourceFile], options: SampleOptions) -> Iterator[Sample]:
    """Yield the samples of these files, skipping data that is there twice.

    A data file is skipped if it equals an earlier one. Secondary files, which are arrays or tables
    that lie beside other data, are read last, and give only samples that the other files lack. They
    are skipped with a note unless they have labels. Image files are never skipped.
    """
    seen_files = set[bytes]()
    seen_samples = set[tuple[bytes, str | None]]()
    has_secondary = any(file.is_secondary for file in files)
    for file in sorted(files, key=lambda file: file.is_secondary):
        if file.is_image:
            samples = _read_image_samples(file.entry, file.label, options)
        else:
            require_idx_within_limit(file.entry)
            content = file.entry.read()
            digest = hashlib.sha256(content).digest()
            if digest in seen_files:
                continue
            seen_files.add(digest)
            read = _read_secondary_samples if file.is_secondary else _read_data_samples
            samples = read(file, content, options)
        for sample in samples:
            if has_secondary and not file.is_secondary:
                seen_samples.add(_fingerprint(sample))
            if not file.is_secondary or _fingerprint(sample) not in seen_samples:
                yield sample


def _read_image_samples(
    entry: FileEntry, label: str | None, options: SampleOptions
) -> list[Sample]:
    """Return a sample with this `label` for each page of an image file.

    With `options.documents`, which says that the files are scanned sheets of many characters, the
    file stays one sample, since its pages are split later. A file that cannot be read at all also
    gives one sample, whose error is reported later.
    """
    name = str(entry.path)
    image = EncodedImage(name, entry.read()) if entry.archive else entry.path
    pages: list[ImageLike] = []
    if not options.documents:
        try:
            for page in document_pages(image):
                pages.append(page.image)
        except InputError:
            if pages:  # Otherwise the file is reported later, as one image that cannot be read.
                raise
    if len(pages) < 2:
        return [Sample(name, image, label, entry.file)]
    return [Sample(f"{name}[{k}]", page, label, entry.file) for k, page in enumerate(pages)]


def _read_labelled_pages(entry: FileEntry, options: SampleOptions) -> list[Sample]:
    """Return a multi-page image's pages as samples, labelled in order from the label file.

    Return [] if there is no label file, if the image has one page, or if the numbers of pages and
    labels differ.
    """
    if not options.labels:
        return []
    pages = _read_image_samples(entry, label=None, options=options)
    if len(pages) < 2:
        return []
    labels = read_label_file(FileEntry.on_disk(options.labels), options, len(pages))
    if len(labels) != len(pages):
        return []
    return [
        page._replace(label=str(label) or None) for page, label in zip(pages, labels, strict=True)
    ]


def _read_data_samples(file: SourceFile, content: bytes, options: SampleOptions) -> list[Sample]:
    """Return a sample for each image of a data file, whose bytes are `content`.

    If the images have no labels, all get `file.label`, the class that its folder or name gives.
    """
    entry = file.entry
    images, labels, _ = read_data_file(entry, content, options)
    samples = []
    for k, image in enumerate(images):
        label = labels[k] if labels else file.label
        samples.append(Sample(f"{entry.path}[{k}]", image, label or None, entry.file))
    return samples


def _read_secondary_samples(
    file: SourceFile, content: bytes, options: SampleOptions
) -> list[Sample]:
    """Return the samples of an array or a table beside other data, or [] with a note.

    Such a file may hold anything, so it counts only if it can be read and has labels of its own. It
    never counts if the user has named a label file, and needs no labels if none are being read.
    """
    if not options.labels:
        with suppress(InputError):
            samples = _read_data_samples(file, content, options)
            if samples[0].label or options.part == "all":
                return samples
    notify(f"passed over, as no labelled character data: {file.entry.path}")
    return []


def _fingerprint(sample: Sample) -> tuple[bytes, str | None]:
    """Return (a hash of the sample's pixels, its label), by which a repeated sample is known.

    If the image cannot be read, its name is hashed instead.
    """
    content = sample.name.encode(errors="replace")
    with suppress(InputError):  # An image that cannot be read is reported later.
        content = np.asarray(as_image(sample.image), np.float32).tobytes()
    return hashlib.sha256(content).digest(), sample.label


def _label_images_from_table(
    files: list[SourceFile], table_path: Path, options: SampleOptions
) -> list[SourceFile]:
    """Return the files, with each image file's label replaced by the table's label or by None."""
    images = [file.entry.path for file in files if file.is_image]
    if not images:
        return files
    content = FileEntry.on_disk(table_path).read()
    if is_numpy(content) or is_idx(content):
        raise InputError(f"{table_path} names no files; images need a table of file and label")
    table = parse_label_table(content, table_path, options.encoding)
    labels = iter(labels_by_file_name(table, images, options.column))
    return [file._replace(label=next(labels)) if file.is_image else file for file in files]
