"""Recognise the format of a file that holds many character images, and read it with its labels.

samples.py calls `read_data_file` on each file that is no ordinary image. To add a format, write its
reader and add a line to `_FORMATS`.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.class_names import apply_class_map, find_class_map
from vision_gm.io.characters.etl_gnt import detect_etl_variant, gnt_sample_size, read_etl, read_gnt
from vision_gm.io.characters.file_entries import DATA_FILE_KIND, FileEntry
from vision_gm.io.characters.idx import (
    find_idx_labels,
    is_idx,
    is_idx_images,
    read_idx_images,
    read_idx_labels,
)
from vision_gm.io.characters.label_table import labels_in_image_order, parse_label_table
from vision_gm.io.characters.numpy_files import (
    find_numpy_labels,
    is_numpy,
    numpy_file_has_images,
    read_numpy_images,
    read_numpy_labels,
)
from vision_gm.io.characters.pixel_rows import is_pixel_table, read_pixel_table
from vision_gm.io.file_types import describe_unsupported
from vision_gm.io.tables.text import decode

_HEAD_BYTES = 1 << 18  # A data file shows its format within so many bytes.
_ETL_NAME = re.compile(r"etl[-_]?[89][bg](?!.*info)[^.]*", re.I)
# The names under which NIST and Kaggle publish EMNIST, perhaps numbered by a browser.
_EMNIST_NAME = re.compile(
    r"emnist-(balanced|byclass|bymerge|digits|letters|mnist)-(train|test)"
    r"([-.]images[-.]idx3-ubyte)?( ?\(\d+\))?(\.csv)?",
    re.I,
)


class SampleOptions(NamedTuple):
    """The user's choices on how to read a set of character images."""

    labels: Path | None = None  # the label file, if the image file's name does not lead to it
    encoding: str | None = None  # the code page of text files, and of names in zip archives
    part: str = "train"  # the split to take: "train" or "test"; or "all", which reads no labels
    documents: bool = False  # whether PDFs count as images, as they do where sheets are read
    class_folder: str | None = None  # which of several nested folders names an image's class
    column: str | None = None  # a column or an array to read in place of the labels, as "writer"


class ImageSet(NamedTuple):
    """The images of one data file, with a label and an id for each if the file has those."""

    images: Sequence[np.ndarray] | np.ndarray
    labels: Sequence | None = None
    ids: Sequence | None = None  # the ids by which a table of labels refers to the images


class DataFormat(NamedTuple):
    """The functions that recognise and read one format of data file."""

    recognises: Callable[[FileEntry, bytes], bool]  # It takes the file and its first bytes.
    read: Callable[[FileEntry, bytes, SampleOptions], ImageSet]
    find_labels: Callable[[FileEntry], FileEntry | None] = lambda entry: None
    is_generic: bool = False  # Such files may hold anything, and often lie beside the real data.


def _read_idx_file(entry: FileEntry, content: bytes, options: SampleOptions) -> ImageSet:
    """Return the images of an IDX file, whose labels are always in another file.

    The images are transposed if the file is named as EMNIST's are, since that data set stores them
    so.
    """
    return ImageSet(_transpose_if_emnist(read_idx_images(content, entry.path), entry))


def _read_numpy_file(entry: FileEntry, content: bytes, options: SampleOptions) -> ImageSet:
    """Return the images of an .npy or .npz file, with any labels and ids that it holds."""
    return ImageSet(
        *read_numpy_images(content, entry.path, options.part, options.encoding, options.column)
    )


def _read_gnt_file(entry: FileEntry, content: bytes, options: SampleOptions) -> ImageSet:
    """Return the images and labels of a .gnt file, CASIA's format for Chinese handwriting.

    `options` is not used; all the formats' readers take the same arguments.
    """
    return ImageSet(*zip(*read_gnt(content, entry.path), strict=True))


def _read_csv_file(entry: FileEntry, content: bytes, options: SampleOptions) -> ImageSet:
    """Return the images of a table with a row of pixels for each, with any labels and ids.

    The images are transposed if the file is named as EMNIST's are, since that data set stores them
    so.
    """
    text = decode(content, entry.path, DATA_FILE_KIND, options.encoding)
    images, labels, ids = read_pixel_table(text, entry.path, options.column)
    return ImageSet(_transpose_if_emnist(images, entry), labels, ids)


def _read_etl_file(entry: FileEntry, content: bytes, options: SampleOptions) -> ImageSet:
    """Return the images and labels of a file of the Japanese handwriting sets ETL8 or ETL9."""
    variant = detect_etl_variant(content)
    if variant is None:
        raise InputError(f"{entry.path} is truncated, or is not in the format of ETL8 or ETL9")
    return ImageSet(*zip(*read_etl(content, entry.path, variant), strict=True))


def _transpose_if_emnist(images: np.ndarray, entry: FileEntry) -> np.ndarray:
    """Transpose each image if the file has one of EMNIST's names, since EMNIST stores them so."""
    if not _EMNIST_NAME.fullmatch(entry.name):
        return images
    notify(f"{entry.path} is named as EMNIST's files are, so its images are transposed")
    return images.swapaxes(1, 2)


def _is_gnt(entry: FileEntry, head: bytes) -> bool:
    """Return whether a file's name or its first bytes are those of a CASIA .gnt file."""
    return ".gnt" in entry.name.lower() or gnt_sample_size(head) > 0


def _is_etl(entry: FileEntry, head: bytes) -> bool:
    """Return whether a file's first bytes or its name are those of an ETL8 or ETL9 file."""
    return bool(detect_etl_variant(head) or _ETL_NAME.fullmatch(entry.name))


_IDX = DataFormat(lambda entry, head: is_idx(head), _read_idx_file, find_idx_labels)
_NUMPY = DataFormat(
    lambda entry, head: is_numpy(head), _read_numpy_file, find_numpy_labels, is_generic=True
)
_FORMATS = (
    _IDX,
    _NUMPY,
    DataFormat(_is_gnt, _read_gnt_file),
    DataFormat(lambda entry, head: is_pixel_table(head), _read_csv_file, is_generic=True),
    DataFormat(_is_etl, _read_etl_file),
)


def _detect_format(entry: FileEntry, head: bytes) -> DataFormat | None:
    """Return the first format that recognises a file by its name and first bytes, or None.

    A file of a known unsupported type gives None whatever its name.
    """
    if describe_unsupported(head) and not is_numpy(head):
        return None
    for data_format in _FORMATS:
        if data_format.recognises(entry, head[:_HEAD_BYTES]):
            return data_format
    return None


def detect_image_data(entry: FileEntry) -> DataFormat | None:
    """Return the format of a data file that holds images, or None for any other file.

    Files of labels alone give None, and so do files that cannot be opened.
    """
    try:
        head = entry.head(_HEAD_BYTES)
    except InputError:  # The caller names the file among those that are passed over.
        return None
    data_format = _detect_format(entry, head)
    if data_format is _IDX and not is_idx_images(head):
        return None
    if data_format is _NUMPY and not numpy_file_has_images(entry):
        return None
    return data_format


def find_companion_files(entry: FileEntry, data_format: DataFormat) -> list[FileEntry]:
    """Return those of a data file's label file and file of class names that exist beside it."""
    return [found for found in (data_format.find_labels(entry), find_class_map(entry)) if found]


def read_data_file(entry: FileEntry, content: bytes, options: SampleOptions) -> ImageSet:
    """Return a data file's images with their labels as text, or with None if there are no labels.

    The labels come from the file that `options` names, or else from the data file itself, or else
    from a label file beside it. Numbered classes get their names from any class map. With
    `options.column`, that column or array is returned in place of the labels.
    """
    path = entry.path
    data_format = _detect_format(entry, content)
    if data_format is None:
        description = describe_unsupported(content) or (
            "truncated, or is not in a format that is read: an image, ETL8 or ETL9, .gnt, IDX, "
            ".npz, .npy, zip, or CSV with a label and pixels in each row"
        )
        raise InputError(f"{path} is {description}")
    if options.column and not (options.labels or data_format.is_generic):
        raise InputError(
            f"{path} has no columns, so give {options.column!r} in a table of --labels"
        )
    own_options = options._replace(column=None) if options.labels else options
    images, labels, ids = data_format.read(entry, content, own_options)
    if options.part == "all":
        return ImageSet(images)
    label_file = None
    if options.labels:
        label_file = FileEntry.on_disk(options.labels)
    elif not labels:
        label_file = data_format.find_labels(entry)
    if label_file:
        labels = read_label_file(label_file, options, len(images), ids)
    if labels is None:
        return ImageSet(images)
    if len(labels) != len(images):
        source = label_file.path if label_file else "it"
        raise InputError(f"{path} has {len(images)} images and {source} has {len(labels)} labels")
    texts = list(map(str, labels))
    return ImageSet(
        images, texts if options.column else apply_class_map(entry, texts, options.encoding)
    )


def read_label_file(
    entry: FileEntry, options: SampleOptions, n_images: int, ids: Sequence | None = None
) -> list:
    """Return the labels in a NumPy file, an IDX file or a table, in the order of the images.

    A table's rows are joined to the images by their `ids`, if the images have any. `n_images` is
    the number of labels expected, which tells whether a table has a header. The caller must check
    that so many labels were found. `options` give the encoding, and any column to read instead.
    """
    content = entry.read()
    if not (is_numpy(content) or is_idx(content)):
        table = parse_label_table(content, entry.path, options.encoding)
        return labels_in_image_order(table, n_images, ids, options.column)
    if options.column:
        raise InputError(f"{entry.path} is no table, and so has no column {options.column!r}")
    if is_idx(content):
        return read_idx_labels(content, entry.path).tolist()
    return read_numpy_labels(content, entry.path, options.encoding).tolist()
