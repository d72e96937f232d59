"""One character data file of any format, as images with their labels."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.characters import arrays, etl, flat, gnt, idx
from vision_gm.io.characters.entries import KIND, Entry
from vision_gm.io.characters.labels import class_names, is_emnist
from vision_gm.io.encodings import decode
from vision_gm.io.kinds import foreign_kind
from vision_gm.io.text import column_name, split_rows

_TEXT_HEAD = 1 << 18  # bytes within which a table shows its first row of pixels


class Reading(NamedTuple):
    labels: Path | None = None  # the label file, if the image file's name does not lead to it
    encoding: str | None = None
    part: str = "train"  # which to take, of a file that holds a training and a test set


def holds_pixels(content: bytes) -> bool:
    return flat.is_pixel_table(content[:_TEXT_HEAD])


def read_records(
    entry: Entry, content: bytes, how: Reading
) -> Iterable[tuple[np.ndarray, str | None]]:
    path, labels, beside = entry.path, None, None
    if idx.is_idx(content):
        images, beside = idx.idx_images(content, path), idx.label_file(entry)
    elif arrays.is_numpy(content):
        images, found = arrays.array_images(content, path, how.part)
        labels, beside = None if found is None else found.tolist(), arrays.label_file(entry)
    elif ".gnt" in entry.name.lower() or gnt.sample_size(content):
        return gnt.gnt_records(content, path)
    elif what := foreign_kind(content):
        raise InputError(f"{path} is {what}")
    elif holds_pixels(content):
        images, labels = flat.read_pixel_table(decode(content, path, KIND, how.encoding), path)
    elif kind := etl.etl_kind(content):
        return etl.etl_records(content, path, kind)
    else:
        raise InputError(
            f"{path} is truncated, or is not in a format that is read: an image, ETL8 or ETL9, "
            ".gnt, IDX, .npz, .npy, zip, or CSV with a label and pixels in each row"
        )
    if is_emnist(entry) and images.ndim == 3:
        if arrays.is_numpy(content):
            notify(f"{path} is read as it is; if it was made from EMNIST's files, transpose it")
        else:
            notify(f"{path} is named as EMNIST's files are, so its images are transposed")
            images = images.swapaxes(1, 2)
    source = Entry.at(how.labels) if how.labels else None if labels else beside
    labels = _read_labels(source, how.encoding, len(images)) if source else labels
    if labels is None:
        return ((image, None) for image in images)
    if len(labels) != len(images):
        where = source.path if source else "it"
        raise InputError(f"{path} has {len(images)} images and {where} has {len(labels)} labels")
    names = class_names(entry, list(map(str, labels)), how.encoding)
    return zip(images, (name or None for name in names), strict=True)


def _read_labels(entry: Entry, encoding: str | None, count: int) -> list:
    content = entry.read()
    if arrays.is_numpy(content):
        return arrays.array_labels(content, entry.path).tolist()
    if content.startswith(b"\0\0"):
        return idx.idx_labels(content, entry.path).tolist()
    rows = split_rows(decode(content, entry.path, "a list of labels", encoding), ",", entry.path)
    headed = len(rows) == count + 1 and column_name(rows[0].cells[-1]) in (
        "label",
        "class",
        "y",
        "0",
    )
    return [row.cells[-1] for row in rows[headed:]]
