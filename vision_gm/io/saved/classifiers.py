"""Read and write a classifier's .npz file, in all versions. See docs/reference/stored-files.md.

The samples are stored in blocks, each a set of named arrays. A sample's ink image is reduced to 16
tones and compressed on its own, so that it can be unpacked without the rest of its block.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vision_gm.datatypes.images import GREY_SIDE
from vision_gm.errors import InputError
from vision_gm.io.compression import read_head
from vision_gm.io.files import PathLike
from vision_gm.io.saved.archives import read_archive, write_archive

VERSION = 6
START_COLUMNS = ("stroke_starts", "edge_starts", "ink_starts", "grey_starts")
"""The arrays of a block that say where each sample begins. A file joins them as `starts`."""

_MAX_INK_SIDE = 1024  # px
_GREY_LEVELS_PER_TONE = 17  # This maps 0 to 255 onto the 16 tones that are kept.


class StoredClassifier(NamedTuple):
    """The contents of a classifier's file, as plain arrays and dictionaries.

    Only the classes, the parameters and the ink images, which are the samples' strokes without
    their background, are essential. The rest saves time in loading.
    """

    parameters: dict[str, Any]  # the estimator's arguments
    classes: np.ndarray
    codes: np.ndarray  # each sample's index in `classes`
    blocks: list[dict[str, np.ndarray]]  # the samples, in blocks of named arrays
    facts: dict[str, Any]  # the other fields of the header
    derived: dict[str, np.ndarray]  # the arrays of the fitted first stage

    def with_grey_scans(self) -> "StoredClassifier":
        """Return a copy in which blocks of samples without grey scans get empty ones.

        A grey scan is a sample's small grey image, which files before version 5 do not store.
        """
        blocks: list[dict[str, np.ndarray]] = []
        for block in self.blocks:
            starts = np.zeros(len(block["shapes"]) + 1, np.int64)
            blocks.append({"greys": np.empty(0, np.uint8), "grey_starts": starts, **block})
        return self._replace(blocks=blocks)

    def inks(self) -> Iterator[np.ndarray]:
        """Yield each sample's ink image in order: its strokes in 8 bits, on a background of 0.

        Raise `ValueError` if an image is blank.
        """
        for block in self.blocks:
            is_uncompressed = "ink" in block  # Version 1 stored the images raw.
            if is_uncompressed:
                parts = np.split(block["ink"], block["shapes"].prod(axis=1).cumsum()[:-1])
            else:
                parts = np.split(block["inks"], block["ink_starts"][1:-1])
            for part, shape in zip(parts, block["shapes"], strict=True):
                ink = part.reshape(shape) if is_uncompressed else inflate_ink(part, shape)
                if not ink.any():
                    raise ValueError("a sample is blank")
                yield ink


def deflate_ink(ink: np.ndarray) -> bytes:
    """Round an image of values from 0 to 255 to 16 tones, and compress it with zlib."""
    tones = np.rint(ink / np.float32(_GREY_LEVELS_PER_TONE)).astype(np.uint8)
    return zlib.compress(tones.tobytes(), level=1)


def inflate_ink(deflated: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Decompress the bytes from `deflate_ink` into an 8-bit image of this (height, width)."""
    tones = zlib.decompressobj().decompress(deflated.tobytes(), max_length=int(shape.prod()))
    return np.frombuffer(tones, np.uint8).reshape(shape) * np.uint8(_GREY_LEVELS_PER_TONE)


def inflate_grey(deflated: np.ndarray) -> np.ndarray | None:
    """Decompress a character's stored 32 x 32 grey image, or return None if `deflated` is empty."""
    return inflate_ink(deflated, np.full(2, GREY_SIDE)) if len(deflated) else None


def write_classifier(path: PathLike, stored: StoredClassifier) -> None:
    """Write a classifier as an .npz file in the latest format."""
    header = {"parameters": stored.parameters, "classes": stored.classes, **stored.facts}
    arrays = {"codes": stored.codes, **stored.derived}
    for number, block in enumerate(stored.blocks):
        for name, array in block.items():
            if name not in START_COLUMNS:
                arrays[f"{number}.{name}"] = array
        arrays[f"{number}.starts"] = np.column_stack([block[name] for name in START_COLUMNS])
    write_archive(path, "classifier", VERSION, header, arrays)


def read_classifier(path: PathLike) -> StoredClassifier:
    """Read a classifier's file of any version, and check that its samples fit its classes.

    The caller must still validate the parameters and the derived arrays.
    """
    header, arrays = read_archive(path, "classifier", VERSION)
    try:
        codes = arrays.pop("codes")
        classes = np.array(header.pop("classes"))
        blocks = _pop_blocks(arrays, header["version"])
        for block in blocks:
            _require_valid_ink(block)
        n_samples = sum(len(block["shapes"]) for block in blocks)
        if codes.shape != (n_samples,) or not np.array_equal(np.unique(codes), range(len(classes))):
            raise ValueError("its samples do not fit its classes")
        if classes.ndim != 1 or classes.dtype == object or codes.dtype.kind != "i":
            raise ValueError("its classes are not a list")
        parameters = dict(header.pop("parameters"))
        return StoredClassifier(parameters, classes, codes, blocks, facts=header, derived=arrays)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged classifier: {error}") from error


def _pop_blocks(arrays: dict[str, np.ndarray], version: int) -> list[dict[str, np.ndarray]]:
    """Remove the arrays named "BLOCK.NAME" from `arrays`, and return a dictionary for each block.

    A block holds the arrays of a run of training samples. Its array "starts" is split into its
    named columns. In `version` 1 of the format, all arrays belong to a single block.
    """
    blocks: dict[str, dict[str, np.ndarray]] = {}
    for full_name in list(arrays):
        if "." in full_name or version == 1:
            block_name, _, name = full_name.rpartition(".")
            blocks.setdefault(block_name, {})[name] = arrays.pop(full_name)
    for block in blocks.values():
        if "starts" in block:  # Earlier versions have fewer columns.
            block.update(zip(START_COLUMNS, block.pop("starts").T, strict=False))
    return list(blocks.values())


def _require_valid_ink(block: dict[str, np.ndarray]) -> None:
    """Raise `ValueError` unless a block of stored samples has plausible character images.

    The images ("ink") must be stored as bytes, and their sides must be from 1 to 1024 pixels. The
    images themselves are not decompressed or examined.
    """
    shapes = block["shapes"]
    ink = block.get("ink", block.get("inks"))
    are_plausible = shapes.ndim == 2 and 0 < shapes.min() <= shapes.max() <= _MAX_INK_SIDE
    if ink is None or ink.dtype != np.uint8 or shapes.dtype.kind != "i" or not are_plausible:
        raise ValueError("its ink does not fit its shapes")


def is_classifier(path: Path) -> bool:
    """Return whether a file begins as a saved classifier does, with the zip member header.npy.

    Any other .npz archive that vision-gm wrote passes too.
    """
    return path.is_file() and b"header.npy" in read_head(path, "a data file", size=64, whole=False)
