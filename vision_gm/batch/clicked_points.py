"""Stores the corresponding points that a user clicks in the review, for use as a pair's seeds.

A pair's file is named after the hashes of its two images, so it never applies to other images.
"""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.retina.landmarks import LANDMARK_COLUMNS, read_landmarks
from vision_gm.io.tables.csv_writer import write_rows
from vision_gm.registration.verdict.refusal import reword_for_clicks

FOLDER = "clicked-points"
_NAME = re.compile(r"vision-gm-seeds-([0-9a-f]{16}).*\.csv")  # A browser adds " (1)" to a repeat.


def seeds_name(fixed: str, moving: str) -> str:
    """Return the file name for a pair's clicked points, made from its two images' hashes."""
    return f"vision-gm-seeds-{hashlib.sha256((fixed + moving).encode()).hexdigest()[:16]}.csv"


def find_clicked(folder: Path) -> dict[str, Path]:
    """Return the files of points that the review has saved in a results folder, by name."""
    return {path.name: path for path in (folder / FOLDER).glob("vision-gm-seeds-*.csv")}


def find_downloaded(folder: Path) -> dict[str, Path]:
    """Return each pair's newest file of clicked points that was downloaded from an old report.

    Earlier releases had the browser save such files, which are sought in the results `folder` and
    its subfolder seeds. The keys are the names that `seeds_name` gives.
    """
    found = sorted(_downloaded_files(folder), key=lambda entry: entry[1].stat().st_mtime_ns)
    return dict(found)


def _downloaded_files(folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield (standard name, path) for each file of clicked points downloaded from an old report.

    They are sought in the results `folder` and its subfolder seeds. The standard name lacks any
    ending, such as " (1)", that a browser has added.
    """
    for pattern in ("seeds/vision-gm-seeds-*", "vision-gm-seeds-*"):
        for path in sorted(folder.glob(pattern)):
            if (match := _NAME.fullmatch(path.name)) and path.is_file():
                yield f"vision-gm-seeds-{match[1]}.csv", path


def save_clicked(folder: Path, name: str, points: np.ndarray) -> Path | None:
    """Save a pair's clicked points in the results `folder` as the file `name`, and return its path.

    The file goes in the subfolder for clicked points. If `points` is empty, delete that file
    instead, with any that were downloaded for the pair from an earlier release's report, and return
    None.
    """
    path = folder / FOLDER / name
    if len(points):
        write_rows(path, [LANDMARK_COLUMNS, *points.round(2).tolist()])
        return path
    for own in [path, *(file for pair, file in _downloaded_files(folder) if pair == name)]:
        own.unlink(missing_ok=True)
    return None


def describe_clicked(path: Path, reason: str) -> dict[str, Any]:
    """Return the row entries of a pair that was registered from the clicked points in a file.

    They are the points, their number, and any refusal's `reason`, reworded to speak of points.
    """
    points = read_landmarks(path).tolist()
    return {"points": points, "clicked_points": len(points), "reason": reword_for_clicks(reason)}
