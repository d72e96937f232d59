"""Infer a data set's training and test splits, and its classes, from the names of its folders.

discovery.py calls this module for each folder or archive that it searches.
"""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from vision_gm.errors import InputError, notify

CLASS_FOLDERS = ("top", "parent", "path")
"""Which of nested folders names the class: the outermost, the innermost, or all of them."""

_SPLIT_WORD = re.compile(
    r"(?<![a-z])(?:(?P<train>train(ing|val)?|trn)|(?P<test>test(ing)?|tst|t10k)"
    r"|(?P<validation>val(id|idation)?))(set|data|images?)?(?![a-z])",
    re.I,
)


def split_of(names: Sequence[str]) -> str | None:
    """Return "train", "test" or "validation", by the last part of a path that names a split.

    `names` are the parts of the path. The result is None if none of them names a split.
    """
    for name in reversed(names):
        if match := _SPLIT_WORD.search(name):
            return match.lastgroup
    return None


def choose_split(root: Path, present: set[str | None], part: str) -> str | None:
    """Return which of the splits `present` in `root` to use as the "train" or "test" `part`.

    None, in `present` and as the result, stands for the files outside any split. A sole split is
    used whatever its name. Otherwise "test" falls back on "validation", and both parts then fall
    back on None. If that fails too, `InputError` is raised.
    """
    if len(present) <= 1:
        return next(iter(present), None)
    preferences = ("train", None) if part == "train" else ("test", "validation", None)
    for split in preferences:
        if split in present:
            notify(
                f"{root} has several splits, and only {split or 'the data outside them'} is used"
            )
            return split
    raise InputError(
        f"{root} has test and validation data, and none for training; name one of them"
    )


def classes_from_folders(
    root: Path, folders: list[tuple[str, ...]], level: str | None
) -> list[str | None]:
    """Return each file's class, or None, given the names of the folders that hold it below `root`.

    Splits such as "train", and folders that wrap the whole set, are no classes. Of the remaining
    folders, `level` chooses the outermost ("top"), the innermost ("parent") or all ("path"). None
    acts as "top", but if a folder has several subfolders, all classes are None, with a note.
    """
    folders = [tuple(name for name in names if not split_of([name])) for names in folders]
    while all(len(names) > 1 for names in folders) and len({names[0] for names in folders}) == 1:
        folders = [names[1:] for names in folders]
    nested = {names for names in folders if len(names) > 1}
    if level is None and len(nested) > len({names[0] for names in nested}):
        notify(
            f"{root} has nested folders such as {'/'.join(min(nested))}, so the classes are "
            "unknown; choose with --class-folder top, parent or path"
        )
        return [None] * len(folders)
    if level == "parent":
        folders = [names[-1:] for names in folders]
    elif level != "path":
        folders = [names[:1] for names in folders]
    return [unicodedata.normalize("NFC", "/".join(names)) or None for names in folders]
