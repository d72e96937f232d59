"""Traces the vessels of each image once, however many of a batch's pairs and workers use it.

The first worker that needs an image saves its tracing in the work folder, and the others load it.
"""

from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.trace import read_fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.datatypes.images import FileGeometry
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.io.saved.archives import read_archive, write_archive
from vision_gm.registration.tracings import Retina
from vision_gm.report.canvas import Canvas

_PARTS: dict[str, Any] = {
    "fundus": Fundus,
    "frame": WorkingFrame,
    "picture": Canvas,
    "lines": Centrelines,
}
_VERSION = 5  # of a trace, which lasts no longer than its batch
PREVIEW_SIDE = 480  # px

Trace = tuple[Retina, Canvas]


def trace_with_preview(
    image: ImageLike, mask: Path | None = None, side: int = PREVIEW_SIDE
) -> Trace:
    """Decode an image once, and return its traced vessels and a preview `side` pixels across."""
    fundus, preview = read_fundus(image, mask=mask)
    return Retina.from_centrelines(trace_fundus(fundus)), Canvas.of(preview, side)


def trace_once(image: Path, mask: Path | None, content: str, shared: Path | None) -> Trace:
    """Return an image's traced vessels and its preview, from the cache folder `shared` if given.

    An image that is not there yet is traced, and saved there. `content` is a hash of the image and
    its mask, which names the file in that folder.
    """
    if shared is None:
        return trace_with_preview(image, mask)
    return _load_or_trace(image, mask, shared / f"{content}-{_VERSION}")


@lru_cache(maxsize=2)
def _load_or_trace(image: Path, mask: Path | None, stored: Path) -> Trace:
    """Return an image's traced vessels and preview from the file `stored`, making that if need be.

    A lock makes other workers wait meanwhile. The latest results are also kept in memory.
    """
    stored.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(stored.with_suffix(".lock")):
        if stored.exists():
            return _load_trace(stored)
        found = trace_with_preview(image, mask)
        _save_trace(stored, *found)
        return found


def _save_trace(path: Path, retina: Retina, picture: Canvas) -> None:
    """Save a traced image and its preview in an archive, with one entry for each field."""
    parts = {part: picture if part == "picture" else getattr(retina, part) for part in _PARTS}
    values = {
        f"{part}.{field.name}": getattr(parts[part], field.name)
        for part, kind in _PARTS.items()
        for field in fields(kind)
        if field.name not in _PARTS
    }
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    header = {name: value for name, value in values.items() if name not in arrays}
    write_archive(path, "trace", _VERSION, header, arrays)


def _load_trace(path: Path) -> Trace:
    """Rebuild a traced image and its preview from an archive in the cache."""
    header, arrays = read_archive(path, "trace", _VERSION)
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in header.items()} | arrays
    values |= {k: FileGeometry(*v) for k, v in values.items() if k.endswith(".geometry") and v}
    parts: dict[str, Any] = {}
    for part, kind in _PARTS.items():  # The lines come last, and hold the fundus and the frame.
        names = [field.name for field in fields(kind)]
        parts[part] = kind(**{n: parts[n] if n in _PARTS else values[f"{part}.{n}"] for n in names})
    return Retina.from_centrelines(parts["lines"]), parts["picture"]
