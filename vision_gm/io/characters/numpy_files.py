"""Read character images and labels from NumPy's .npz and .npy files, for data_files.py.

The labels may be a second array in an .npz, or a file of their own. No names are prescribed, so
the arrays are told apart by their shapes first, and by their names where that is not enough.
"""

import re
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.class_names import ID_COLUMNS
from vision_gm.io.characters.file_entries import DATA_FILE_KIND, FileEntry
from vision_gm.io.characters.pixel_rows import is_single_image, move_channels_last, square_side
from vision_gm.io.characters.splits import split_of
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.saved.archives import read_npy
from vision_gm.io.tables.text import decode
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_NPY_MAGIC = b"\x93NUMPY"
_UNNAMED = ""  # the name under which the only array of an .npy file is kept
_NUMERIC_KINDS = "biuf"
_MIN_IMAGE_SIDE = 8  # A 2-D array with a side of fewer pixels is not taken for an image.

# A label file is named like its image file, with a word for labels in place of one for images.
_IMAGE_WORD = re.compile(r"(?<![a-z])(images?|imgs?|data|x)(?![a-z])", re.I)
_LABEL_WORDS = ("labels", "label", "targets", "target", "y", "Y")
_LABEL_ARRAY_NAME = re.compile(r"label|target|(?<![a-z])y(?![a-z])", re.I)


def is_numpy(content: bytes) -> bool:
    """Return whether a file's first bytes are those of an .npy or an .npz file."""
    return content.startswith(_NPY_MAGIC) or (content[:2] == b"PK" and b".npy" in content[:200])


def find_numpy_labels(images: FileEntry) -> FileEntry | None:
    """Return the label file beside a file of images, as y_train.npy for x_train.npy, or None.

    A file of such a name is opened, and is not taken if it holds images itself.
    """
    stem = images.name[: -len(".npy")]
    stems = [
        stem[: match.start()] + word + stem[match.end() :]
        for match in _IMAGE_WORD.finditer(stem)
        for word in _LABEL_WORDS
    ]
    stems += [f"{stem}-labels", f"{stem}_labels"]
    found = images.find_sibling(*(stem + suffix for stem in stems for suffix in (".npz", ".npy")))
    if found is None or numpy_file_has_images(found):  # y.npy may hold images of the letter y.
        return None
    return found


def numpy_file_has_images(entry: FileEntry) -> bool:
    """Return whether an .npy or .npz file holds images, and not only labels or a saved model."""
    arrays = _load_arrays(entry.read(), entry.path)
    if _UNNAMED in arrays and _is_one_image(arrays[_UNNAMED]):
        return True
    return "header" not in arrays and any(map(_is_image_stack, arrays.values()))


def read_numpy_images(
    content: bytes, path: Path, part: str, encoding: str | None, column: str | None = None
) -> tuple[np.ndarray | list[np.ndarray], list | None, list | None]:
    """Return a file's stack of images, their labels and their ids. Either list is None if absent.

    If the file holds several stacks, that of the split `part`, "train" or "test", is taken. A
    single image gives a stack of one, flat rows become squares, and channels are moved last. The
    labels are the other array with a value for each image; `InputError` is raised if several arrays
    may be that. With `column`, the array of that name is returned in place of the labels. The
    `part` "all" takes the images of every stack, and no labels.
    """
    arrays = _load_arrays(content, path)
    if "header" in arrays and "codes" in arrays:
        raise InputError(f"{path} is a classifier; character images are needed")
    if _UNNAMED in arrays and _is_one_image(arrays[_UNNAMED]):
        return arrays[_UNNAMED][None], None, None
    stacks = [array for array in arrays.values() if _is_image_stack(array)]
    if part == "all" and stacks:
        return [image for stack in stacks for image in _as_squares(stack)], None, None
    images, others = _choose_image_stack(arrays, path, part)
    per_image = {name: array for name, array in others.items() if array.shape[:1] == (len(images),)}
    id_name = next((name for name in ID_COLUMNS if name in per_image), None)
    ids = None if id_name is None else per_image.pop(id_name).tolist()
    label_names = [name for name in per_image if _LABEL_ARRAY_NAME.search(name)] or list(per_image)
    if column:
        label_names = [name for name in per_image if name.casefold() == column.casefold()]
        if not label_names:
            raise InputError(f"{path} has no array {column!r} with a value for each image")
    if len(label_names) > 1:
        raise InputError(
            f"{path} has several arrays that may be the labels ({', '.join(per_image)}); save the "
            "right one, and no other, under the name labels"
        )
    labels = None
    if label_names:
        labels = _as_labels(per_image[label_names[0]], path, encoding).tolist()
    return _as_squares(images), labels, ids


def _as_squares(stack: np.ndarray) -> np.ndarray:
    """Return a stack of images with any flat rows made square, and any channels moved last."""
    if stack.ndim == 2:
        return stack.reshape(len(stack), square_side(stack.shape[1]), -1)
    return move_channels_last(stack)


def _choose_image_stack(
    arrays: dict[str, np.ndarray], path: Path, part: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the array of images to use, and by name the other arrays that may go with it.

    If there are several stacks of images, only arrays named for the split `part` are considered.
    `InputError` is raised unless exactly one stack remains.
    """
    stacks = [name for name, array in arrays.items() if _is_image_stack(array)]
    if not stacks:
        shapes = ", ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"{path} holds no stack of images or flat square rows, only {shapes}")
    if len(stacks) > 1:
        arrays = {name: array for name, array in arrays.items() if split_of([name]) == part}
        in_split = [name for name in stacks if name in arrays]
        if len(in_split) != 1:
            raise InputError(f"{path} holds several sets of images ({', '.join(stacks)}); save one")
        notify(f"{path} holds several sets of images, of which {in_split[0]} is used")
        stacks = in_split
    [chosen] = stacks
    return arrays[chosen], {name: array for name, array in arrays.items() if name != chosen}


def read_numpy_labels(content: bytes, path: Path, encoding: str | None) -> np.ndarray:
    """Return the labels of an .npy or .npz file that holds nothing else, as a 1-D array."""
    arrays = list(_load_arrays(content, path).values())
    if len(arrays) != 1:
        raise InputError(f"{path} must hold one array of labels, and has {len(arrays)}")
    return _as_labels(arrays[0], path, encoding)


def _load_arrays(content: bytes, path: Path) -> dict[str, np.ndarray]:
    """Return the arrays of an .npz file by name, or the array of an .npy file under the name ""."""
    with catch_decoding_errors(path, DATA_FILE_KIND):
        if content.startswith(_NPY_MAGIC):
            return {_UNNAMED: read_npy(BytesIO(content), len(content), str(path), text=True)}
        with zipfile.ZipFile(BytesIO(content)) as archive:
            members = archive.infolist()
            total_size = sum(member.file_size for member in members)
            require_at_most(total_size, MAX_FILE_BYTES, str(path), "bytes")
            arrays = {}
            for member in members:
                name = member.filename[: -len(".npy")]
                arrays[name] = read_npy(
                    archive.open(member), member.file_size, str(path), text=True
                )
            return arrays


def _is_image_stack(array: np.ndarray) -> bool:
    """Return whether an array can be a stack of images, or flattened square images in rows.

    Any numeric array of three or four dimensions can, unless it is empty. One-hot rows are labels,
    and do not count.
    """
    are_flat_rows = array.ndim == 2 and square_side(array.shape[1]) > 0 and not _is_one_hot(array)
    is_numeric = array.size > 0 and array.dtype.kind in _NUMERIC_KINDS
    return is_numeric and (are_flat_rows or array.ndim in (3, 4))


def _is_one_image(array: np.ndarray) -> bool:
    """Return whether an array is one image, and not a stack, flat rows or one-hot labels.

    A 2-D array does not count if one side is over three times the other. A 3-D array counts only if
    it has three or four channels last. An array with a very short side never counts. If the rows
    could be flattened squares, the likeness of neighbouring pixels decides.
    """
    if array.dtype.kind not in _NUMERIC_KINDS or array.ndim < 2:
        return False
    if min(array.shape[:2]) < _MIN_IMAGE_SIDE:
        return False
    if array.ndim != 2:
        return array.shape[2:] in ((3,), (4,))
    is_elongated = max(array.shape) > 3 * min(array.shape)
    if is_elongated or _is_one_hot(array):
        return False
    side = square_side(array.shape[1])
    return not side or is_single_image(array, side)


def _is_one_hot(array: np.ndarray) -> bool:
    """Return whether a 2-D array is numeric, with exactly one nonzero value in each row."""
    return array.dtype.kind in _NUMERIC_KINDS and bool((np.count_nonzero(array, axis=1) == 1).all())


def _as_labels(array: np.ndarray, path: Path, encoding: str | None) -> np.ndarray:
    """Return an array as 1-D labels: one-hot rows and whole floats as integers, bytes as text."""
    if array.ndim == 2:
        is_one_hot = array.shape[1] > 1 and _is_one_hot(array)
        array = array.argmax(axis=1) if is_one_hot else array.squeeze()
    if array.ndim != 1:
        raise InputError(f"{path}: the labels must be one for each image, not {array.shape}")
    if array.dtype.kind == "S":
        return np.array([decode(label, path, "labels", encoding) for label in array.tolist()])
    if array.dtype.kind == "f" and (array % 1 == 0).all():
        return array.astype(int)
    return array
