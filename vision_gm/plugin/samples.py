"""The shipped examples, for napari's sample menu."""

from pathlib import Path

import av
import numpy as np
from PIL import Image

from vision_gm.plugin.grid import LayerData

_IN_WHEEL = Path(__file__).parent / "data"
_FOLDER = _IN_WHEEL if _IN_WHEEL.exists() else Path(__file__).parents[2] / "data"


def whole() -> list[LayerData]:
    return _pair("whole")


def part() -> list[LayerData]:
    return _pair("part")


def resized() -> list[LayerData]:
    return _pair("resized")


def frames() -> list[LayerData]:
    with av.open(_FOLDER / "frames.avi") as video:
        stack = np.array([frame.to_ndarray(format="gray") for frame in video.decode(video=0)])
    return [(stack, {"name": "frames"}, "image")]


def _pair(stem: str) -> list[LayerData]:
    paths = (_FOLDER / "eyes" / f"{stem}_{k}.jpg" for k in (1, 2))
    return [(np.array(Image.open(path)), {"name": path.stem}, "image") for path in paths]
