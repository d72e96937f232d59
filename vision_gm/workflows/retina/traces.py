"""Tracing each image once, however many pairs and workers use it."""

from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from vision_gm.contours.frame import Frame
from vision_gm.contours.fundus import Fundus
from vision_gm.contours.vessels import Centrelines
from vision_gm.io.archives import read_archive, write_archive
from vision_gm.registration.retina import Retina, trace_retina

_PARTS: dict[str, Any] = {"fundus": Fundus, "frame": Frame, "centrelines": Centrelines}


def traced(image: Path, content: str, shared: Path | None) -> Retina:
    """Trace `image`, whose digest is `content`; through `shared` if others need it too."""
    return trace_retina(image) if shared is None else _shared_trace(image, shared / content)


@lru_cache(maxsize=2)
def _shared_trace(image: Path, stored: Path) -> Retina:
    stored.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(stored.with_suffix(".lock")):
        if stored.exists():
            return _load(stored)
        retina = trace_retina(image)
        _save(stored, retina)
        return retina


def _save(path: Path, retina: Retina) -> None:
    values = {f"{part}.{k}": v for part in _PARTS for k, v in vars(getattr(retina, part)).items()}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    write_archive(path, "trace", 1, {k: v for k, v in values.items() if k not in arrays}, arrays)


def _load(path: Path) -> Retina:
    header, arrays = read_archive(path, "trace", 1)
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in header.items()} | arrays
    parts = {
        part: kind(**{field.name: values[f"{part}.{field.name}"] for field in fields(kind)})
        for part, kind in _PARTS.items()
    }
    return Retina(**parts)
