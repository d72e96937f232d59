"""Find the group of each sample, such as its writer or document, for ``classify cv --groups``.

A group is read as a label is: from the table of labels, from a data file, or from a folder's name.
"""

import re
from pathlib import Path

from vision_gm.classification.examples import Examples
from vision_gm.errors import InputError, listing
from vision_gm.io.characters.samples import read_samples
from vision_gm.io.characters.splits import classes_from_folders
from vision_gm.workflows.characters.selection import Selection
from vision_gm.workflows.characters.sheet_pages import page_name_of_cell

_FOLDER_GROUPS = {"top-folder": "top", "parent-folder": "parent"}
_ADVICE = "name a column of --labels, or give file, top-folder or parent-folder"


def read_groups(selection: Selection, source: str) -> dict[str, str | None]:
    """Return the group of each sample by its name, or None for a sample that has no group.

    `source` is the value of ``--groups``: a column's or an array's name, "file" for each data file
    or sheet, or "top-folder" or "parent-folder".
    """
    if source == "file":
        names = (sample.name for sample in selection.samples())
        if selection.grid:
            return {name: page_name_of_cell(name) for name in names}
        return {name: re.sub(r"\[\d+\]$", "", name) for name in names}
    if selection.grid:
        raise InputError("the cells of sheets can only be grouped by sheet; give --groups file")
    if source in _FOLDER_GROUPS:
        return _groups_from_folders(selection, _FOLDER_GROUPS[source])
    options = selection.read_options._replace(column=source)
    return {sample.name: sample.label for sample in read_samples(selection.sources, options)}


def _groups_from_folders(selection: Selection, level: str) -> dict[str, str | None]:
    """Return by name each sample's "top" or "parent" folder within its source, or None."""
    names = [sample.name for sample in selection.samples()]
    groups: dict[str, str | None] = {}
    for root in selection.sources:
        inside = [name for name in names if Path(name).is_relative_to(root)]
        folders = [Path(name).relative_to(root).parts[:-1] for name in inside]
        if inside:
            groups.update(zip(inside, classes_from_folders(root, folders, level), strict=True))
    return groups


def groups_of_examples(examples: Examples, groups: dict[str, str | None], source: str) -> list[str]:
    """Return each example's group, or raise `InputError` if these groups cannot make fair folds.

    `groups` is the result of `read_groups` for `source`. Every example needs a group, and the
    groups must be neither the classes nor the single images.
    """
    found = [groups.get(name) or "" for name in examples.names]
    missing = [name for name, group in zip(examples.names, found, strict=True) if not group]
    if missing:
        raise InputError(f"--groups {source} gives no group to {listing(missing)}")
    n_groups = len(set(found))
    if n_groups == len(set(examples.labels)) == len(set(zip(found, examples.labels, strict=True))):
        raise InputError(f"--groups {source} gives only the classes, and no groups; {_ADVICE}")
    if source == "file" and n_groups == len(found):
        raise InputError(f"--groups file puts every image in a group of its own; {_ADVICE}")
    return found
