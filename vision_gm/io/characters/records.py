"""One character data file of any format, as images with their labels."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.characters import arrays, etl, flat, gnt, idx
from vision_gm.io.characters.entries import KIND, Entry
from vision_gm.io.characters.label_table import labels_in_order, parse_labels
from vision_gm.io.characters.labels import class_map, class_names, is_emnist
from vision_gm.io.file_types import describe_unsupported
from vision_gm.io.lines import decode

HEAD = 1 << 18
"""The bytes of a data file that tell its format."""

_ETL_NAME = re.compile(r"etl[-_]?[89][bg](?!.*info)[^.]*", re.I)


class Reading(NamedTuple):
    labels: Path | None = None  # the label file, if the image file's name does not lead to it
    encoding: str | None = None
    part: str = "train"  # the split to take, where there are several
    documents: bool = False  # whether PDFs count as images, as they do where sheets are read
    class_folder: str | None = None  # which of several nested folders names an image's class


class Records(NamedTuple):
    images: Sequence[np.ndarray] | np.ndarray
    labels: Sequence | None = None
    ids: Sequence | None = None  # by which a table of labels may know the images


class Format(NamedTuple):
    recognises: Callable[[Entry, bytes], bool]  # by the file's head
    read: Callable[[Entry, bytes, Reading], Records]
    label_file: Callable[[Entry], Entry | None] = lambda entry: None
    general: bool = False  # such files may hold anything, and often lie beside the real data


def _idx(entry: Entry, content: bytes, how: Reading) -> Records:
    return Records(_upright(idx.idx_images(content, entry.path), entry))


def _numpy(entry: Entry, content: bytes, how: Reading) -> Records:
    return Records(*arrays.array_images(content, entry.path, how.part, how.encoding))


def _gnt(entry: Entry, content: bytes, how: Reading) -> Records:
    return Records(*zip(*gnt.gnt_records(content, entry.path), strict=True))


def _pixel_table(entry: Entry, content: bytes, how: Reading) -> Records:
    text = decode(content, entry.path, KIND, how.encoding)
    images, labels, ids = flat.read_pixel_table(text, entry.path)
    return Records(_upright(images, entry), labels, ids)


def _etl(entry: Entry, content: bytes, how: Reading) -> Records:
    if (kind := etl.etl_kind(content)) is None:
        raise InputError(f"{entry.path} is truncated, or is not in the format of ETL8 or ETL9")
    return Records(*zip(*etl.etl_records(content, entry.path, kind), strict=True))


def _upright(images: np.ndarray, entry: Entry) -> np.ndarray:
    if not is_emnist(entry):
        return images
    notify(f"{entry.path} is named as EMNIST's files are, so its images are transposed")
    return images.swapaxes(1, 2)


IDX = Format(lambda entry, head: idx.is_idx(head), _idx, idx.label_file)
NUMPY = Format(lambda entry, head: arrays.is_numpy(head), _numpy, arrays.label_file, general=True)
FORMATS = (
    IDX,
    NUMPY,
    Format(lambda entry, head: ".gnt" in entry.name.lower() or gnt.sample_size(head) > 0, _gnt),
    Format(lambda entry, head: flat.is_pixel_table(head), _pixel_table, general=True),
    Format(lambda entry, head: bool(etl.etl_kind(head) or _ETL_NAME.fullmatch(entry.name)), _etl),
)


def format_of(entry: Entry, head: bytes) -> Format | None:
    if describe_unsupported(head) and not arrays.is_numpy(head):
        return None
    return next((form for form in FORMATS if form.recognises(entry, head[:HEAD])), None)


def companions(entry: Entry, form: Format) -> list[Entry]:
    """The files beside this one that give its labels and their names."""
    return [found for found in (form.label_file(entry), class_map(entry)) if found]


def read_records(entry: Entry, content: bytes, how: Reading) -> Records:
    """With labels as text, or None."""
    path, form = entry.path, format_of(entry, content)
    if form is None:
        what = describe_unsupported(content) or (
            "truncated, or is not in a format that is read: an image, ETL8 or ETL9, .gnt, IDX, "
            ".npz, .npy, zip, or CSV with a label and pixels in each row"
        )
        raise InputError(f"{path} is {what}")
    images, labels, ids = form.read(entry, content, how)
    source = Entry.at(how.labels) if how.labels else None if labels else form.label_file(entry)
    if source:
        labels = read_labels(source, how.encoding, len(images), ids)
    if labels is None:
        return Records(images)
    if len(labels) != len(images):
        where = source.path if source else "it"
        raise InputError(f"{path} has {len(images)} images and {where} has {len(labels)} labels")
    return Records(images, class_names(entry, list(map(str, labels)), how.encoding))


def read_labels(entry: Entry, encoding: str | None, count: int, ids: Sequence | None) -> list:
    content = entry.read()
    if arrays.is_numpy(content):
        return arrays.array_labels(content, entry.path, encoding).tolist()
    if idx.is_idx(content):
        return idx.idx_labels(content, entry.path).tolist()
    return labels_in_order(parse_labels(content, entry.path, encoding), count, ids)
