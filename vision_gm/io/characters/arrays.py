"""Images and labels in NumPy's .npz and .npy files, together or as a pair of files."""

import re
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.entries import KIND, Entry
from vision_gm.io.characters.flat import channels_last, is_one_image, side_of
from vision_gm.io.characters.labels import ID_COLUMNS
from vision_gm.io.characters.splits import split_of
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.lines import decode
from vision_gm.io.saved.archives import read_npy
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_IMAGES = re.compile(r"(?<![a-z])(images?|imgs?|data|x)(?![a-z])", re.I)
_LEAST_SIDE = 8  # px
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
    found = images.beside(*(stem + end for stem in stems for end in (".npz", ".npy")))
    return None if found is None or has_images(found) else found  # y.npy may show the letter y


def has_images(entry: Entry) -> bool:
    arrays = _arrays(entry.read(), entry.path)
    if "" in arrays and _is_picture(arrays[""]):
        return True
    return "header" not in arrays and any(map(_holds_images, arrays.values()))


def array_images(content: bytes, path: Path, part: str, encoding: str | None) -> tuple:
    """Return the images, and their labels and ids or None. Of several sets, that of `part`."""
    arrays = _arrays(content, path)
    if "header" in arrays and "codes" in arrays:
        raise InputError(f"{path} is a classifier; character images are needed")
    if "" in arrays and _is_picture(arrays[""]):
        return arrays[""][None], None, None
    sets = {name: array for name, array in arrays.items() if _holds_images(array)}
    if len(sets) > 1:
        chosen = [name for name in sets if split_of([name]) == part]
        if len(chosen) != 1:
            raise InputError(f"{path} holds several sets of images ({', '.join(sets)}); save one")
        notify(f"{path} holds several sets of images, of which {chosen[0]} is used")
        arrays = {name: array for name, array in arrays.items() if split_of([name]) == part}
        sets = {chosen[0]: sets[chosen[0]]}
    if not sets:
        shapes = ", ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"{path} holds no stack of images or flat square rows, only {shapes}")
    ((key, images),) = sets.items()
    rest = {n: a for n, a in arrays.items() if n != key and a.shape[:1] == images.shape[:1]}
    ids = next((rest.pop(name).tolist() for name in ID_COLUMNS if name in rest), None)
    named = [n for n in rest if re.search(r"label|target|(?<![a-z])y(?![a-z])", n, re.I)]
    if len(named or rest) > 1:
        raise InputError(
            f"{path} has several arrays that may be the labels ({', '.join(rest)}); save the right "
            "one, and no other, under the name labels"
        )
    if images.ndim == 2:
        images = images.reshape(len(images), side_of(images.shape[1]), -1)
    labels = _as_labels(rest[(named or [*rest])[0]], path, encoding) if rest else None
    return channels_last(images), None if labels is None else labels.tolist(), ids


def array_labels(content: bytes, path: Path, encoding: str | None) -> np.ndarray:
    arrays = list(_arrays(content, path).values())
    if len(arrays) != 1:
        raise InputError(f"{path} must hold one array of labels, and has {len(arrays)}")
    return _as_labels(arrays[0], path, encoding)


def _arrays(content: bytes, path: Path) -> dict[str, np.ndarray]:
    with catch_decoding_errors(path, KIND):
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


def _is_picture(array: np.ndarray) -> bool:
    """Whether it is one image, and neither a stack, flat rows nor one-hot labels."""
    if array.dtype.kind not in "biuf" or array.ndim < 2 or min(array.shape[:2]) < _LEAST_SIDE:
        return False
    if array.ndim != 2:
        return array.shape[2:] in ((3,), (4,))
    side, squarish = side_of(array.shape[1]), max(array.shape) <= 3 * min(array.shape)
    return squarish and not _is_one_hot(array) and (not side or is_one_image(array, side))


def _is_one_hot(array: np.ndarray) -> bool:
    return array.dtype.kind in "biuf" and bool((np.count_nonzero(array, axis=1) == 1).all())


def _as_labels(array: np.ndarray, path: Path, encoding: str | None) -> np.ndarray:
    if array.ndim == 2:
        array = array.argmax(1) if array.shape[1] > 1 and _is_one_hot(array) else array.squeeze()
    if array.ndim != 1:
        raise InputError(f"{path}: the labels must be one for each image, not {array.shape}")
    if array.dtype.kind == "S":
        return np.array([decode(label, path, "labels", encoding) for label in array.tolist()])
    return array.astype(int) if array.dtype.kind == "f" and (array % 1 == 0).all() else array
