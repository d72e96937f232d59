"""Where a layer's pixels lie. Only here do napari's (row, column) become (x, y), and back.

The plane of a layer is its last two axes. Any before those, such as time, are passed on untouched.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from PIL import Image

import vision_gm as vg

LayerData = tuple[Any, dict[str, Any], str]
"""A layer as napari passes it: its data, its options and its kind."""

LOOK = "rgb", "colormap", "contrast_limits", "gamma", "blending"
"""The options that say how an image is shown."""

_ORIENTATION = 274  # EXIF's tag
_SAME_PLACE = 0.01  # px


@dataclass(frozen=True, eq=False)
class Grid:
    """`matrix` takes a layer's own coordinates, with a 1 appended, to the viewer's."""

    matrix: np.ndarray
    units: tuple[Any, ...]

    @classmethod
    def of(cls, layer: Layer) -> "Grid":
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        steps = np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]) - origin
        if not (np.allclose(steps[:-2, -2:], 0) and np.allclose(steps[-2:, :-2], 0)):
            raise vg.InputError(f"{layer.name} is tilted out of the plane of its last two axes")
        matrix = np.eye(layer.ndim + 1)
        matrix[:-1] = np.column_stack([steps.T, origin])
        return cls(matrix, tuple(layer.units))

    @classmethod
    def plain(cls) -> "Grid":
        """Of an image that is neither scaled nor moved."""
        return cls(np.eye(3), (None, None))

    def to(self, other: "Grid", points: np.ndarray) -> np.ndarray:
        """The (x, y) in the other's pixels that lie under these (x, y) in its own."""
        ratios = [_ratio(*pair) for pair in zip(self.units[-2:], other.units[-2:], strict=True)]
        matrix = np.linalg.solve(
            other.matrix[-3:, -3:], np.diag([*ratios, 1]) @ self.matrix[-3:, -3:]
        )
        return (points[:, ::-1] @ matrix[:2, :2].T + matrix[:2, 2])[:, ::-1]

    def lies_on(self, other: "Grid", shape: tuple[int, ...]) -> bool:
        """Whether images of this height and width would have each pixel in the same place."""
        ends = corners(shape)
        return np.allclose(self.to(other, ends), ends, rtol=0, atol=_SAME_PLACE)

    def in_plane_of(self, other: "Grid") -> "Grid":
        """With its own leading axes."""
        matrix = self.matrix.copy()
        matrix[-3:, -3:] = other.matrix[-3:, -3:]
        return Grid(matrix, (*self.units[:-2], *other.units[-2:]))

    def plane(self) -> "Grid":
        return Grid.plain().in_plane_of(self)

    def options(self) -> dict[str, Any]:
        """Those that put a new layer here."""
        steps, origin = self.matrix[:-1, :-1], self.matrix[:-1, -1]
        if np.allclose(steps, np.diag(steps.diagonal()), rtol=0, atol=1e-12 * np.abs(steps).max()):
            scale = [float(f"{step:.12g}") for step in steps.diagonal()]  # less `of`'s rounding
            return {"scale": scale, "translate": origin, "units": self.units}
        return {"affine": self.matrix, "units": self.units}


def as_xy(coordinates: np.ndarray) -> np.ndarray:
    """Of the rows of a points layer, or the vertices of a shape."""
    return np.array(coordinates[:, [-1, -2]], float)


def with_xy(coordinates: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The reverse: at these (x, y). One row of `coordinates` gives all their leading axes."""
    leading = np.broadcast_to(coordinates[:, :-2], (len(points), coordinates.shape[1] - 2))
    return np.hstack([leading, points[:, ::-1]])


def corners(shape: tuple[int, ...]) -> np.ndarray:
    height, width = shape
    return np.array([(0, 0), (width, 0), (width, height), (0, height)]) - 0.5


def pixels_of(layer: Layer) -> Any:
    """At full resolution. They may be lazy, so only a worker turns them into an array."""
    return layer.data[0] if layer.multiscale else layer.data


def plane_shape(layer: Layer) -> tuple[int, ...]:
    return tuple(pixels_of(layer).shape[layer.ndim - 2 : layer.ndim])


def look_of(layer: Layer) -> dict[str, Any]:
    """The options that show a new image as this one is shown."""
    options = layer.as_layer_data_tuple()[1]
    return {name: options[name] for name in LOOK}


def is_turned_by_exif(layer: Layer) -> bool:
    """napari shows such a file as it is stored, where vision-gm would turn it upright."""
    try:
        with Image.open(layer.source.path or "") as image:
            return image.getexif().get(_ORIENTATION, 1) > 1
    except (OSError, Image.DecompressionBombError):
        return False


def _ratio(unit: Any, other: Any) -> float:
    """napari draws layers in units of length to one scale, and otherwise ignores units."""
    if unit is None or other is None or not unit.is_compatible_with(other):
        return 1.0
    return float((1 * unit).m_as(other))
