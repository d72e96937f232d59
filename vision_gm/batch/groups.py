"""``batch --by eye``: the table of groups, and the pairs that register each group."""

import csv
from pathlib import Path

import numpy as np

from vision_gm.grouping.by_eye import Grouping
from vision_gm.io.results import write_table
from vision_gm.io.retina.pairs import Pair

COLUMNS = ("image", "group", "size", "reference", "reason")


def pairs_of(images: list[Path], source: Path, grouping: Grouping) -> list[Pair]:
    """Each image with its group's reference. One that is alone in its group is in no pair."""
    pairs = []
    for k in np.argsort(grouping.eyes, kind="stable").tolist():
        name, eye = images[k].relative_to(source).as_posix(), int(grouping.eyes[k])
        if eye < 0:
            pairs.append(Pair(name, None, images[k], problem=grouping.reasons[k]))
        elif (reference := grouping.references[eye]) != k:
            pairs.append(Pair(name, images[reference], images[k], f"eye {eye}"))
    return pairs


def write_groups(path: Path, images: list[Path], grouping: Grouping) -> None:
    sizes = np.bincount(grouping.eyes + 1)[1:].tolist()
    rows = (
        {"image": str(image), "group": eye, "reason": grouping.reasons.get(k)}
        | (
            {"size": sizes[eye], "reference": str(images[grouping.references[eye]])}
            if eye >= 0
            else {}
        )
        for k, (image, eye) in enumerate(zip(images, grouping.eyes.tolist(), strict=True))
    )
    write_table(path, COLUMNS, rows)


def count_groups(path: Path) -> dict[str, int]:
    """The images that a table of groups has placed, and their eyes."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        eyes = [row["group"] for row in csv.DictReader(file) if row["size"]]
    return {"images": len(eyes), "eyes": len(set(eyes))}
