"""Labelled character images: a folder for each class, ETL9B, ETL8B, CASIA .gnt and IDX."""

import gzip
import math
import re
import struct
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import reading
from vision_gm.io.folders import list_images, natural_order
from vision_gm.io.images import SUFFIXES, ImageLike, has_image_mark
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_ETL_SHAPE = (63, 64)
_ETL_RECORDS = {"ETL9B": 576, "ETL8B": 512}
_DATA_NAME = re.compile(r".*\.gnt(\.gz)?|etl[89]b[^.]*(\.gz)?|.*images.*idx3.*", re.I)
_CHUNK = 1 << 24


class Sample(NamedTuple):
    """`name` says where the image came from. `label` is None where the source has none."""

    name: str
    image: ImageLike
    label: str | None
    file: Path


def read_samples(
    sources: Sequence[Path], classes: Collection[str] | None = None, labels: Path | None = None
) -> list[Sample]:
    """The samples of some files or folders, of the given `classes` or of all.

    `labels` is the label file of an IDX image file, if its name does not lead to it.
    """
    wanted = {unicodedata.normalize("NFC", name) for name in classes or ()}
    samples = [
        sample
        for source in sources
        for sample in (_from_folder(source) if source.is_dir() else _from_file(source, labels))
        if not wanted or sample.label in wanted
    ]
    where = ", ".join(map(str, sources))
    if missing := wanted - {sample.label for sample in samples}:
        raise InputError(f"{where} has no sample of the class {', '.join(sorted(missing))}")
    if not samples:
        raise InputError(f"{where} holds no images")
    return samples


def _from_folder(folder: Path) -> Iterator[Sample]:
    for path in list_images(folder):
        top, *below = path.relative_to(folder).parts
        yield Sample(str(path), path, unicodedata.normalize("NFC", top) if below else None, path)
    for path in sorted(folder.iterdir(), key=natural_order):
        hidden = path.name.startswith(".") or "info" in path.name.lower()
        if _DATA_NAME.fullmatch(path.name) and path.is_file() and not hidden:
            yield from _from_file(path, None)


def _from_file(path: Path, labels: Path | None) -> Iterator[Sample]:
    if path.suffix.lower() in SUFFIXES:
        yield Sample(str(path), path, None, path)
        return
    content = _unpacked(path)
    if has_image_mark(bytes(content[:132])):
        yield Sample(str(path), path, None, path)
        return
    if len(content) > 3 and content[:2] == b"\0\0" and content[2] in _IDX_TYPES and content[3]:
        records = _idx_records(content, path, labels)
    elif ".gnt" in path.name.lower() or _gnt_size(content, 0):
        records = _gnt_records(content, path)
    else:
        records = _etl_records(content, path)
    for index, (image, label) in enumerate(records):
        yield Sample(f"{path}[{index}]", image, label, path)


def _unpacked(path: Path) -> bytearray:
    with reading(path, "a character data file") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        content = bytearray()
        while chunk := stream.read(_CHUNK):
            require_at_most(len(content) + len(chunk), MAX_FILE_BYTES, str(path), "bytes or more")
            content += chunk
        return content


def _idx_array(content: bytearray, path: Path, dimensions: int) -> np.ndarray:
    start = 4 + 4 * dimensions
    if len(content) < start or content[:2] != b"\0\0" or content[2] not in _IDX_TYPES:
        raise InputError(f"{path} is truncated or not an IDX file")
    if content[3] != dimensions:
        what = "images" if dimensions == 3 else "labels"
        raise InputError(f"{path} has {content[3]} dimensions, and IDX {what} have {dimensions}")
    shape, dtype = (
        struct.unpack_from(f">{dimensions}I", content, 4),
        np.dtype(_IDX_TYPES[content[2]]),
    )
    needed, held = math.prod(shape) * dtype.itemsize, len(content) - start
    if needed != held or not needed:
        fault = "truncated" if held < needed else "damaged or empty"
        raise InputError(
            f"{path} is {fault}: it promises {needed:,} bytes of data and has {held:,}"
        )
    return np.frombuffer(content, dtype, offset=start).reshape(shape)


def _idx_records(content: bytearray, path: Path, labels: Path | None) -> Iterator[tuple]:
    images = _idx_array(content, path, 3)
    if labels is None:
        name = path.name.replace("images", "labels").replace("idx3", "idx1").removesuffix(".gz")
        beside = (path.with_name(name + suffix) for suffix in ("", ".gz") if name)
        labels = next((p for p in beside if p != path and p.exists()), None)
    if labels is None:
        return ((image, None) for image in images)
    values = _idx_array(_unpacked(labels), labels, 1)
    if len(values) != len(images):
        raise InputError(f"{path} has {len(images)} images and {labels} has {len(values)} labels")
    return zip(images, map(str, values.tolist()), strict=True)


def _gnt_size(content: bytearray, start: int) -> int:
    """The size of the sample at `start`, or 0 if its header is cut short or at odds with itself."""
    if len(content) < start + 10:
        return 0
    size, _, width, height = struct.unpack_from("<I2sHH", content, start)
    return size if size == 10 + width * height and width * height else 0


def _gnt_records(content: bytearray, path: Path) -> Iterator[tuple]:
    start = index = 0
    while start < len(content):
        size = _gnt_size(content, start)
        if start + max(size, 10) > len(content):
            raise InputError(f"{path} is truncated: it ends within sample {index}")
        if not size:
            raise InputError(f"{path} is damaged: sample {index} has a size that is not 10 + w h")
        _, code, width, height = struct.unpack_from("<I2sHH", content, start)
        require_pixels(width, height, f"{path}[{index}]")
        image = np.frombuffer(content, np.uint8, width * height, start + 10).reshape(height, width)
        yield image.copy(), _decoded(code.rstrip(b"\0"), "gb18030", code)
        start, index = start + size, index + 1


def _etl_records(content: bytearray, path: Path) -> Iterator[tuple]:
    kind = _etl_kind(content, path)
    size = _ETL_RECORDS[kind]
    if len(content) % size:
        raise InputError(
            f"{path} is truncated: it ends within {kind} record {len(content) // size}"
        )
    for record in np.frombuffer(content, np.uint8).reshape(-1, size)[1:]:
        code = record[2:4].tobytes()
        image = np.unpackbits(record[8:512]).reshape(_ETL_SHAPE).view(bool)
        yield image, _decoded((record[2:4] | 0x80).tobytes(), "euc_jp", code)


def _etl_kind(content: bytearray, path: Path) -> str:
    """By which record size puts a JIS code at the start of each record."""
    for kind, size in _ETL_RECORDS.items():
        starts = range(size, min(len(content) - 3, 200 * size), size)
        codes = [byte for start in starts for byte in content[start + 2 : start + 4]]
        if (
            codes
            and np.mean([0x21 <= byte <= 0x7E for byte in codes]) > 0.95
            and 0 in content[:2048]
        ):
            return kind
    raise InputError(
        f"{path} is truncated, or is not an image or an ETL9B, ETL8B, .gnt or IDX file"
    )


def _decoded(text: bytes, encoding: str, code: bytes) -> str:
    """The character, or its code in hexadecimal if it has none."""
    try:
        character = text.decode(encoding)
    except UnicodeDecodeError:
        character = ""
    return character if character and character.isprintable() else f"0x{code.hex()}"
