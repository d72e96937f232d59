"""A series' folder as `warp` reads it back: series.json, and the transforms that it names."""

import json
import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.files import Damaged, reading, require_version
from vision_gm.io.folders import natural_order

SUMMARY, VERSION = "series.json", 2
STACK_FILES = (
    "aligned.tif", "average.tif", "average.png", "frames.csv", "motion.png", "mosaic.png",
    "mosaic.tif",
)  # fmt: skip
TARGETS = {"reference": "transform", "mosaic": "mosaic_transform"}
"""What a series' transforms may lead to, and the key under which each image names its own."""
_TRANSFORM = re.compile(r"(mosaic-)?transforms/[\w-]+\.json")


class SavedSeries(NamedTuple):
    transforms: list[Path | None]  # None for an image that was left out
    all_frames: bool  # whether its aligned stack has a page for those too
    average: Path  # which a series of unlike images lacks
    names: list[PurePosixPath]  # of the images, with as many folders as tell them apart
    reference: int | None
    is_recording: bool


def read_series(folder: Path, onto: str = "reference") -> SavedSeries:
    path = folder / SUMMARY
    if not path.exists():
        raise InputError(f"{folder} is a folder without {SUMMARY}; give a transform or a series")
    with reading(path, "a vision-gm series") as file:
        content = json.load(file)
        if isinstance(content, dict) and content.get("status") == "error":
            raise InputError(f"the run that wrote {folder} did not finish; run series again")
        require_version(content, path, "series", VERSION)
        images = content.get("images")
        if not isinstance(images, list) or not all(isinstance(each, dict) for each in images):
            raise Damaged("it does not list its images")
        if not all(TARGETS[onto] in image for image in images):
            raise InputError(
                f"{folder} is from a release that saved no transforms to the {onto}; run series "
                "again"
            )
        # A folder's reference is listed first, wherever its name would put it.
        images.sort(key=lambda image: natural_order(str(image.get("path"))))
        names = [image[TARGETS[onto]] for image in images]
        if not all(name is None or _TRANSFORM.fullmatch(str(name)) for name in names):
            raise Damaged("it names a transform outside its folder")
    if not any(image.get("transform") for image in images):
        raise InputError(f"{folder} holds no transform: all its images were left out")
    if not any(names):
        raise InputError(f"{folder} has no mosaic, since its frames hardly drift; leave out --onto")
    paths = [str(image.get("path")) for image in images]
    reference, files = content.get("reference"), content.get("files")
    return SavedSeries(
        [name and folder / name for name in names],
        bool(content.get("all_frames")),
        folder / "average.tif",
        _shortest_names(paths),
        paths.index(reference) if reference in paths else None,
        isinstance(files, list) and "frames.csv" in files,
    )


def _shortest_names(paths: list[str]) -> list[PurePosixPath]:
    """They may have been written on another system, and the reference may lie elsewhere."""
    parts = [PurePosixPath(path.replace("\\", "/")).parts for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = [PurePosixPath(*each[-depth:]) for each in parts]
        if len(set(names)) == len(names):
            break
    return names
