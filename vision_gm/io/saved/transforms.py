"""The stored form of a spline: JSON, described in docs/stored-files.md."""

import json
from typing import Any

from vision_gm.io.files import Damaged, PathLike, reading, require_version, write_json

VERSION = 2
_FIELDS = ("centre", "scale", "controls", "weights", "affine", "fixed_shape", "moving_shape")
_FILES = ("fixed_file", "moving_file")  # from version 2


def write_transform(path: PathLike, spline: Any) -> None:
    fields = {name: getattr(spline, name) for name in (*_FIELDS, *_FILES)}
    write_json(path, {"format": "vision-gm transform", "version": VERSION, **fields})


def read_transform(path: PathLike) -> dict[str, Any]:
    """The spline's fields, as yet unchecked."""
    with reading(path, "a vision-gm transform") as file:
        content = json.load(file)
        require_version(content, path, "transform", VERSION)
        if missing := [name for name in _FIELDS if name not in content]:
            raise Damaged(f"it has no {missing[0]}")
        return {name: content.get(name) for name in (*_FIELDS, *_FILES)}
