"""What the folders of a data set mean: its training and test splits, and its classes."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from vision_gm.errors import InputError, notify

CLASS_FOLDERS = ("top", "parent", "path")
_SPLIT = re.compile(
    r"(?<![a-z])(?:(?P<train>train(ing|val)?|trn)|(?P<test>test(ing)?|tst|t10k)"
    r"|(?P<validation>val(id|idation)?))(set|data|images?)?(?![a-z])",
    re.I,
)


def split_of(names: Sequence[str]) -> str | None:
    """Return "train", "test" or "validation", by the innermost of these names that says one."""
    found = next(filter(None, map(_SPLIT.search, reversed(names))), None)
    return found.lastgroup if found else None


def chosen_split(root: Path, present: set[str | None], part: str) -> str | None:
    """Return the split that serves as this `part`. None stands for the files outside any split."""
    if len(present) <= 1:
        return next(iter(present), None)
    for split in ("train", None) if part == "train" else ("test", "validation", None):
        if split in present:
            notify(
                f"{root} has several splits, and only {split or 'the data outside them'} is used"
            )
            return split
    raise InputError(
        f"{root} has test and validation data, and none for training; name one of them"
    )


def folder_classes(
    root: Path, folders: list[tuple[str, ...]], level: str | None
) -> list[str | None]:
    """Return each file's class, given the folders that it lies in below `root`.

    Splits, and folders that wrap the whole set, are no classes. If folders are still nested, as for
    writers and characters, only `level` can say which of them is the class.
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
    kept = {"parent": slice(-1, None), "path": slice(None)}.get(level or "top", slice(1))
    return [unicodedata.normalize("NFC", "/".join(names[kept])) or None for names in folders]
