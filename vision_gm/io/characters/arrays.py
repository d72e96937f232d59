"""Images and labels in NumPy's .npz and .npy files, together or as a pair of files."""

import re
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.archives import read_npy
from vision_gm.io.characters.entries import KIND, Entry
from vision_gm.io.characters.flat import side_of
from vision_gm.io.files import decoding
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_IMAGES = re.compile(r"(?<![a-z])(images?|imgs?|data|x)(?![a-z])", re.I)
_LABELS = ("labels", "label", "targets", "target", "y", "Y")


def is_numpy(content: bytes) -> bool:
    return content.startswith(b"\x93NUMPY") or (content[:2] == b"PK" and b".npy" in content[:200])


def label_file(images: Entry) -> Entry | None:
    stem = images.name[:-4]
    stems = [
        stem[: m.start()] + word + stem[m.end() :]
        for m in _IMAGES.finditer(stem)
        for word in _LABELS
    ]
    stems += [f"{stem}{join}labels" for join in "-_"]
    return images.beside(*(stem + end for stem in stems for end in (".npz", ".npy")))


def array_images(content: bytes, path: Path, part: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The images, and the labels if the file has them. Of several sets, that named for `part`."""
    arrays = _arrays(content, path)
    if "header" in arrays and "codes" in arrays:
        raise InputError(f"{path} is a classifier; character images are needed")
    sets = {name: array for name, array in arrays.items() if _holds_images(array)}
    if len(sets) > 1:
        chosen = [name for name in sets if part in name.lower()]
        if len(chosen) != 1:
            raise InputError(f"{path} holds several sets of images ({', '.join(sets)}); save one")
        notify(f"{path} holds several sets of images, of which {chosen[0]} is used")
        arrays = {name: array for name, array in arrays.items() if part in name.lower()}
        sets = {chosen[0]: sets[chosen[0]]}
    if not sets:
        shapes = ", ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"{path} holds no stack of images or flat square rows, only {shapes}")
    ((key, images),) = sets.items()
    rest = {n: a for n, a in arrays.items() if n != key and a.shape[:1] == images.shape[:1]}
    named = [n for n in rest if re.search(r"label|target|(?<![a-z])y(?![a-z])", n, re.I)]
    if len(named or rest) > 1:
        raise InputError(
            f"{path} has several arrays that may be the labels ({', '.join(rest)}); save the right "
            "one, and no other, under the name labels"
        )
    if images.ndim == 2:
        images = images.reshape(len(images), side_of(images.shape[1]), -1)
    images = images[:, 0] if images.ndim == 4 and images.shape[1] == 1 else images
    return images, _as_labels(rest[(named or [*rest])[0]], path) if rest else None


def array_labels(content: bytes, path: Path) -> np.ndarray:
    arrays = list(_arrays(content, path).values())
    if len(arrays) != 1:
        raise InputError(f"{path} must hold one array of labels, and has {len(arrays)}")
    return _as_labels(arrays[0], path)


def _arrays(content: bytes, path: Path) -> dict[str, np.ndarray]:
    with decoding(path, KIND):
        if content.startswith(b"\x93NUMPY"):
            return {"": read_npy(BytesIO(content), len(content), str(path), text=True)}
        with zipfile.ZipFile(BytesIO(content)) as archive:
            members = archive.infolist()
            require_at_most(sum(m.file_size for m in members), MAX_FILE_BYTES, str(path), "bytes")
            return {
                m.filename[:-4]: read_npy(archive.open(m), m.file_size, str(path), text=True)
                for m in members
            }


def _holds_images(array: np.ndarray) -> bool:
    flat = array.ndim == 2 and side_of(array.shape[1]) > 0 and not _is_one_hot(array)
    return array.size > 0 and array.dtype.kind in "biuf" and (flat or array.ndim in (3, 4))


def _is_one_hot(array: np.ndarray) -> bool:
    return array.dtype.kind in "biuf" and bool((np.count_nonzero(array, axis=1) == 1).all())


def _as_labels(array: np.ndarray, path: Path) -> np.ndarray:
    if array.ndim == 2:
        array = array.argmax(1) if array.shape[1] > 1 and _is_one_hot(array) else array.squeeze()
    if array.ndim != 1:
        raise InputError(f"{path}: the labels must be one for each image, not {array.shape}")
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return array.astype(int) if array.dtype.kind == "f" and (array % 1 == 0).all() else array
