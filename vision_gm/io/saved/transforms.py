"""The stored form of a spline: JSON, described in docs/stored-files.md."""

import json
from typing import Any

from vision_gm.io.files import Damaged, PathLike, reading, require_version, to_json, write_bytes

VERSION = 3
_FIELDS = ("centre", "scale", "controls", "weights", "affine", "fixed_shape", "moving_shape")
_FILES = ("fixed_file", "moving_file")  # from version 2, where each is a list of the first three
_FILE_KEYS = ("orientation", "x_spacing", "y_spacing")


def write_transform(path: PathLike, spline: Any) -> None:
    fields = {name: getattr(spline, name) for name in (*_FIELDS, "upright")}
    fields |= {name: (file := getattr(spline, name)) and file._asdict() for name in _FILES}
    radii = spline.radius_map
    fields["uncertainty"] = radii and {"low": radii.low, "high": radii.high, "radii": radii.radii}
    content = {"format": "vision-gm transform", "version": VERSION, **fields}
    lines = (f' "{name}": {to_json(value, indent=None)}' for name, value in content.items())
    write_bytes(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_transform(path: PathLike) -> dict[str, Any]:
    """Return the fields of any version as those of the latest. They are as yet unchecked."""
    with reading(path, "a vision-gm transform") as file:
        content = json.load(file)
        require_version(content, path, "transform", VERSION)
        if missing := [name for name in _FIELDS if name not in content]:
            raise Damaged(f"it has no {missing[0]}")
    fields = dict.fromkeys((*_FILES, "uncertainty")) | {"upright": True} | content
    for name in _FILES:
        if isinstance(fields[name], list) and len(fields[name]) == len(_FILE_KEYS):
            fields[name] = dict(zip(_FILE_KEYS, fields[name], strict=True))
    return fields
