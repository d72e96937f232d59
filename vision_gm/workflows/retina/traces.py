"""Tracing each image once, however many pairs and workers use it."""

from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from vision_gm.contours.retina.frame import Frame
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.vessels import Centrelines
from vision_gm.io.images.read import ImageLike
from vision_gm.io.images.stored import Geometry
from vision_gm.io.saved.archives import read_archive, write_archive
from vision_gm.registration.retina import Retina, read_fundus
from vision_gm.report.canvas import Canvas

_PARTS: dict[str, Any] = {
    "fundus": Fundus,
    "frame": Frame,
    "centrelines": Centrelines,
    "picture": Canvas,
}
_THUMBNAIL_SIDE = 480  # px

Trace = tuple[Retina, Canvas]


def trace(image: ImageLike, side: int = _THUMBNAIL_SIDE) -> Trace:
    """The traced image and a picture of it, from one decoding."""
    fundus, preview = read_fundus(image)
    return Retina.of(fundus, np.eye(2)), Canvas.of(preview, side)


def traced(image: Path, content: str, shared: Path | None) -> Trace:
    """Trace `image`, whose digest is `content`; through `shared` if others need it too."""
    return trace(image) if shared is None else _shared_trace(image, shared / content)


@lru_cache(maxsize=2)
def _shared_trace(image: Path, stored: Path) -> Trace:
    stored.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(stored.with_suffix(".lock")):
        if stored.exists():
            return _load(stored)
        found = trace(image)
        _save(stored, *found)
        return found


def _save(path: Path, retina: Retina, picture: Canvas) -> None:
    parts = {part: picture if part == "picture" else getattr(retina, part) for part in _PARTS}
    values = {f"{name}.{k}": v for name, part in parts.items() for k, v in vars(part).items()}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    write_archive(path, "trace", 1, {k: v for k, v in values.items() if k not in arrays}, arrays)


def _load(path: Path) -> Trace:
    header, arrays = read_archive(path, "trace", 1)
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in header.items()} | arrays
    values |= {k: Geometry(*v) for k, v in values.items() if k.endswith(".geometry") and v}
    parts: dict[str, Any] = {
        part: kind(**{field.name: values[f"{part}.{field.name}"] for field in fields(kind)})
        for part, kind in _PARTS.items()
    }
    picture = parts.pop("picture")
    return Retina(**parts), picture
