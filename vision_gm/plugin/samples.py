"""The shipped example images, which napari.yaml offers in napari's sample menu."""

from pathlib import Path

import av
import numpy as np
from PIL import Image

from vision_gm.plugin.layer_geometry import LayerData

_IN_WHEEL = Path(__file__).parent / "data"
_FOLDER = _IN_WHEEL if _IN_WHEEL.exists() else Path(__file__).parents[2] / "data"


def load_whole_pair() -> list[LayerData]:
    """Return two example photographs that each show all of one retina's field, as image layers."""
    return _read_pair("whole")


def load_partial_pair() -> list[LayerData]:
    """Return an example photograph of a retina and one of a part of it, as image layers."""
    return _read_pair("part")


def load_resized_pair() -> list[LayerData]:
    """Return two example photographs of one retina at different sizes, as image layers."""
    return _read_pair("resized")


def load_video() -> list[LayerData]:
    """Return a shaky grey video, as one image layer with an axis of frames."""
    with av.open(_FOLDER / "frames.avi") as video:
        stack = np.array([frame.to_ndarray(format="gray") for frame in video.decode(video=0)])
    return [(stack, {"name": "frames"}, "image")]


def _read_pair(stem: str) -> list[LayerData]:
    """Return the example photographs ``<stem>_1.jpg`` and ``<stem>_2.jpg`` as image layers."""
    paths = (_FOLDER / "eyes" / f"{stem}_{k}.jpg" for k in (1, 2))
    return [(np.array(Image.open(path)), {"name": path.stem}, "image") for path in paths]
