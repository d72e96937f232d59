"""The stored forms of a classifier, described in docs/stored-files.md."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.packed import read_head
from vision_gm.io.saved.archives import read_archive, write_archive

VERSION = 5
STARTS = ("stroke_starts", "edge_starts", "ink_starts", "grey_starts")
"""The columns of a block's stored `starts`."""
GREY_SIDE = 32
"""Pixels of a stored grey scan."""

_LONGEST_SIDE = 1024  # px of a stored ink image
_INK_STEP = 17  # 16 tones are kept


class StoredClassifier(NamedTuple):
    """Only the inks, classes and parameters are needed. The rest saves deriving it again."""

    parameters: dict[str, Any]
    classes: np.ndarray
    codes: np.ndarray
    blocks: list[dict[str, np.ndarray]]
    facts: dict[str, Any]
    derived: dict[str, np.ndarray]

    def with_greys(self) -> "StoredClassifier":
        """Before version 5 there were none, which is as if each were of no length."""
        blocks: list[dict[str, np.ndarray]] = []
        for block in self.blocks:
            starts = np.zeros(len(block["shapes"]) + 1, np.int64)
            blocks.append({"greys": np.empty(0, np.uint8), "grey_starts": starts, **block})
        return self._replace(blocks=blocks)

    def inks(self) -> Iterator[np.ndarray]:
        for block in self.blocks:
            if "ink" in block:  # version 1
                parts = np.split(block["ink"], block["shapes"].prod(axis=1).cumsum()[:-1])
            else:
                parts = np.split(block["inks"], block["ink_starts"][1:-1])
            for part, shape in zip(parts, block["shapes"], strict=True):
                ink = part.reshape(shape) if "ink" in block else inflate_ink(part, shape)
                if not ink.any():
                    raise ValueError("a sample is blank")
                yield ink


def deflate_ink(ink: np.ndarray) -> bytes:
    return zlib.compress(np.rint(ink / np.float32(_INK_STEP)).astype(np.uint8).tobytes(), 1)


def inflate_ink(deflated: np.ndarray, shape: np.ndarray) -> np.ndarray:
    tones = zlib.decompressobj().decompress(deflated.tobytes(), int(shape.prod()))
    return np.frombuffer(tones, np.uint8).reshape(shape) * np.uint8(_INK_STEP)


def inflate_grey(deflated: np.ndarray) -> np.ndarray | None:
    return inflate_ink(deflated, np.full(2, GREY_SIDE)) if len(deflated) else None


def write_classifier(path: PathLike, stored: StoredClassifier) -> None:
    header = {"parameters": stored.parameters, "classes": stored.classes, **stored.facts}
    by_block = {
        f"{k}.{name}": a
        for k, block in enumerate(stored.blocks)
        for name, a in _joined(block).items()
    }
    write_archive(
        path, "classifier", VERSION, header, {"codes": stored.codes, **stored.derived, **by_block}
    )


def _joined(block: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    rest = {name: array for name, array in block.items() if name not in STARTS}
    return rest | {"starts": np.column_stack([block[name] for name in STARTS])}


def read_classifier(path: PathLike) -> StoredClassifier:
    """The parameters and what was derived are as yet unchecked."""
    header, arrays = read_archive(path, "classifier", VERSION)
    try:
        codes, classes = arrays.pop("codes"), np.array(header.pop("classes"))
        blocks: dict[str, dict[str, np.ndarray]] = {}
        for name in [name for name in arrays if "." in name or header["version"] == 1]:
            block, _, field = name.rpartition(".")
            blocks.setdefault(block, {})[field] = arrays.pop(name)
        for block_arrays in blocks.values():
            if "starts" in block_arrays:
                block_arrays |= zip(STARTS, block_arrays.pop("starts").T, strict=False)
            shapes, ink = block_arrays["shapes"], block_arrays.get("ink", block_arrays.get("inks"))
            fits = shapes.ndim == 2 and 0 < shapes.min() <= shapes.max() <= _LONGEST_SIDE
            if ink is None or ink.dtype != np.uint8 or shapes.dtype.kind != "i" or not fits:
                raise ValueError("its ink does not fit its shapes")
        counted = (sum(len(block["shapes"]) for block in blocks.values()),)
        if codes.shape != counted or not np.array_equal(np.unique(codes), range(len(classes))):
            raise ValueError("its samples do not fit its classes")
        if classes.ndim != 1 or classes.dtype == object or codes.dtype.kind != "i":
            raise ValueError("its classes are not a list")
        return StoredClassifier(
            dict(header.pop("parameters")), classes, codes, [*blocks.values()], header, arrays
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged classifier: {error}") from error


def is_classifier(path: Path) -> bool:
    return path.is_file() and b"header.npy" in read_head(path, "a data file", 64, whole=False)
