"""Reading and writing saved transforms: one spline as JSON, or the folder of a whole series.

docs/reference/stored-files.md describes both formats. `load_transform` builds a spline from the
fields that are read here, and the `warp` command finds a series' transforms through `read_series`.
"""

import json
import re
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.file_names import natural_order
from vision_gm.io.files import (
    DamagedFileError,
    PathLike,
    open_input,
    require_version,
    to_json,
    write_bytes,
)

_TRANSFORM_VERSION = 3
_SPLINE_KEYS = ("centre", "scale", "controls", "weights", "affine", "fixed_shape", "moving_shape")
_GEOMETRY_KEYS = ("fixed_file", "moving_file")  # Version 2 added these.
# Version 2 stores a file's geometry as a list of these fields.
_VERSION_2_GEOMETRY = ("orientation", "x_spacing", "y_spacing")

SERIES_FILE = "series.json"
SERIES_VERSION = 2
STACK_FILES = (
    "aligned.tif", "average.tif", "average.png", "frames.csv", "motion.png", "mosaic.png",
    "mosaic.tif",
)  # fmt: skip
"""The results that `series` may write for a recording, beside its transforms."""
SERIES_TARGETS = {"reference": "transform", "mosaic": "mosaic_transform"}
"""What a series' transforms can map onto, with the key in series.json that names their files."""
_TRANSFORM_PATH = re.compile(r"(mosaic-)?transforms/[\w-]+\.json")


def write_transform(path: PathLike, spline: Any) -> None:
    """Write a `ThinPlateSpline` as JSON in the latest format, with one field on each line."""
    content = {"format": "vision-gm transform", "version": _TRANSFORM_VERSION}
    for key in (*_SPLINE_KEYS, "upright"):
        content[key] = getattr(spline, key)
    for key in _GEOMETRY_KEYS:
        geometry = getattr(spline, key)
        content[key] = geometry._asdict() if geometry else None
    radii = spline.radius_map
    content["uncertainty"] = (
        {"low": radii.low, "high": radii.high, "radii": radii.radii} if radii else None
    )
    lines = (f' "{key}": {to_json(value, indent=None)}' for key, value in content.items())
    write_bytes(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_transform(path: PathLike) -> dict[str, Any]:
    """Return the fields of a transform's JSON file, converted to the latest version of the format.

    The caller must still validate their values.
    """
    with open_input(path, "a vision-gm transform") as file:
        content = json.load(file)
        require_version(content, path, "transform", _TRANSFORM_VERSION)
        for key in _SPLINE_KEYS:
            if key not in content:
                raise DamagedFileError(f"it has no {key}")
    defaults = {"fixed_file": None, "moving_file": None, "uncertainty": None, "upright": True}
    fields: dict[str, Any] = defaults | content
    for key in _GEOMETRY_KEYS:
        if isinstance(fields[key], list) and len(fields[key]) == len(_VERSION_2_GEOMETRY):
            fields[key] = dict(zip(_VERSION_2_GEOMETRY, fields[key], strict=True))
    return fields


class SavedSeries(NamedTuple):
    """What `warp` needs from a series' output folder. Images are in their paths' natural order."""

    transforms: list[Path | None]  # each image's transform file; None if the image was left out
    all_frames: bool  # whether the aligned stack has pages for the frames that were left out
    average: Path  # the average image, which does not exist for a series of dissimilar images
    names: list[PurePosixPath]  # the images' names, with as many folders as tell them apart
    reference: int | None  # the index of the reference image, or None if it is not listed
    is_recording: bool  # whether the images are the frames of a stack or a video


def read_series(folder: Path, onto: str = "reference") -> SavedSeries:
    """Read series.json in a series' output folder, and locate each image's transform.

    `onto` chooses between the transforms onto the "reference" image and those onto the "mosaic".
    The images are sorted by path, with visit2 before visit10. Raise `InputError` if the run did not
    finish, or saved no such transforms.
    """
    path = folder / SERIES_FILE
    if not path.exists():
        raise InputError(
            f"{folder} is a folder without {SERIES_FILE}; give a transform or a series"
        )
    with open_input(path, "a vision-gm series") as file:
        content = json.load(file)
        if isinstance(content, dict) and content.get("status") == "error":
            raise InputError(f"the run that wrote {folder} did not finish; run series again")
        require_version(content, path, "series", SERIES_VERSION)
        images = content.get("images")
        if not isinstance(images, list) or not all(isinstance(image, dict) for image in images):
            raise DamagedFileError("it does not list its images")
        if not all(SERIES_TARGETS[onto] in image for image in images):
            raise InputError(
                f"{folder} is from a release that saved no transforms to the {onto}; run series "
                "again"
            )
        # The file lists a folder's reference first, wherever its name would put it.
        images.sort(key=lambda image: natural_order(str(image.get("path"))))
        transforms = [image[SERIES_TARGETS[onto]] for image in images]
        if not all(name is None or _TRANSFORM_PATH.fullmatch(str(name)) for name in transforms):
            raise DamagedFileError("it names a transform outside its folder")
    if not any(image.get("transform") for image in images):
        raise InputError(f"{folder} holds no transform: all its images were left out")
    if not any(transforms):
        raise InputError(f"{folder} has no mosaic, since its frames hardly drift; leave out --onto")
    image_paths = [str(image.get("path")) for image in images]
    reference = content.get("reference")
    files = content.get("files")
    return SavedSeries(
        transforms=[folder / name if name else None for name in transforms],
        all_frames=bool(content.get("all_frames")),
        average=folder / "average.tif",
        names=_shortest_distinct_names(image_paths),
        reference=image_paths.index(reference) if reference in image_paths else None,
        is_recording=isinstance(files, list) and "frames.csv" in files,
    )


def _shortest_distinct_names(paths: list[str]) -> list[PurePosixPath]:
    """Return each path's file name, with the fewest parent folders that make all names distinct.

    All names get the same number of folders. The paths may have another system's separators, and
    need not share a folder.
    """
    split_paths = [PurePosixPath(path.replace("\\", "/")).parts for path in paths]
    for depth in range(1, max(map(len, split_paths)) + 1):
        names = [PurePosixPath(*parts[-depth:]) for parts in split_paths]
        if len(set(names)) == len(names):
            break
    return names
