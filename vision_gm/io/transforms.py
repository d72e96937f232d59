"""The stored form of a spline: JSON, described in docs/formats.md."""

import json
from typing import Any

from vision_gm.io.files import PathLike, reading, require_version, write_json

VERSION = 1
_FIELDS = ("centre", "scale", "controls", "weights", "affine", "fixed_shape", "moving_shape")


def write_transform(path: PathLike, spline: Any) -> None:
    fields = {name: getattr(spline, name) for name in _FIELDS}
    write_json(path, {"format": "vision-gm transform", "version": VERSION, **fields})


def read_transform(path: PathLike) -> dict[str, Any]:
    """The spline's fields, as yet unchecked."""
    with reading(path, "a vision-gm transform") as file:
        content = json.load(file)
        require_version(content, path, "transform", VERSION)
        return {name: content[name] for name in _FIELDS}
