"""Where a napari layer's pixels lie, and what else the widgets need to read from a layer.

napari orders coordinates as (row, column), and places each layer in the viewer by an affine map.
The library uses (x, y) in an image's pixels, and this module converts between the two. The plane of
a layer is its last two axes. Any leading axes, such as time, are passed on untouched.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from PIL import Image

import vision_gm as vg

LayerData = tuple[Any, dict[str, Any], str]
"""A layer as napari passes it: its data, its options and its kind."""

DISPLAY_OPTIONS = "rgb", "colormap", "contrast_limits", "gamma", "blending"
"""The options that say how an image layer is shown."""

_EXIF_ORIENTATION = 274  # the number of the tag
_SAME_POSITION = 0.01  # px


@dataclass(frozen=True, eq=False)
class LayerGrid:
    """The placement of a layer's pixel grid in the viewer."""

    matrix: np.ndarray  # the homogeneous map from the layer's coordinates to the viewer's
    units: tuple[Any, ...]  # the unit of each axis

    @classmethod
    def of(cls, layer: Layer) -> "LayerGrid":
        """Read a layer's placement, or raise `InputError` if it is tilted out of its plane."""
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        steps = np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]) - origin
        if not (np.allclose(steps[:-2, -2:], 0) and np.allclose(steps[-2:, :-2], 0)):
            raise vg.InputError(f"{layer.name} is tilted out of the plane of its last two axes")
        matrix = np.eye(layer.ndim + 1)
        matrix[:-1] = np.column_stack([steps.T, origin])
        return cls(matrix, tuple(layer.units))

    @classmethod
    def identity(cls) -> "LayerGrid":
        """Return the grid of a 2-D image that is neither scaled nor moved."""
        return cls(np.eye(3), (None, None))

    def map_to(self, other: "LayerGrid", points: np.ndarray) -> np.ndarray:
        """Convert (n, 2) points as (x, y) from this grid's pixels to the pixels of `other`.

        Each point keeps its position in the viewer.
        """
        units = zip(self.units[-2:], other.units[-2:], strict=True)
        ratios = [_unit_ratio(own, others) for own, others in units]
        to_viewer = np.diag([*ratios, 1]) @ self.matrix[-3:, -3:]
        matrix = np.linalg.solve(other.matrix[-3:, -3:], to_viewer)
        rows_and_columns = points[:, ::-1] @ matrix[:2, :2].T + matrix[:2, 2]
        return rows_and_columns[:, ::-1]

    def coincides_with(self, other: "LayerGrid", shape: tuple[int, ...]) -> bool:
        """Return whether an image of this (height, width) lies in one place on both grids."""
        corners = image_corners(shape)
        return np.allclose(self.map_to(other, corners), corners, rtol=0, atol=_SAME_POSITION)

    def with_plane_of(self, other: "LayerGrid") -> "LayerGrid":
        """Return a grid with this one's leading axes, and its last two placed as `other`'s are."""
        matrix = self.matrix.copy()
        matrix[-3:, -3:] = other.matrix[-3:, -3:]
        return LayerGrid(matrix, (*self.units[:-2], *other.units[-2:]))

    def plane(self) -> "LayerGrid":
        """Return the 2-D grid of the last two axes alone."""
        return LayerGrid.identity().with_plane_of(self)

    def layer_options(self) -> dict[str, Any]:
        """Return the keyword arguments that put a new napari layer on this grid."""
        steps, origin = self.matrix[:-1, :-1], self.matrix[:-1, -1]
        tolerance = 1e-12 * np.abs(steps).max()
        if np.allclose(steps, np.diag(steps.diagonal()), rtol=0, atol=tolerance):
            # Keeping 12 digits removes the rounding errors that `of` introduces.
            scale = [float(f"{step:.12g}") for step in steps.diagonal()]
            return {"scale": scale, "translate": origin, "units": self.units}
        return {"affine": self.matrix, "units": self.units}


def as_xy(coordinates: np.ndarray) -> np.ndarray:
    """Return the (x, y) of napari's points or vertices, whose rows end in (row, column)."""
    return np.array(coordinates[:, [-1, -2]], float)


def with_xy(coordinates: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return napari coordinates for (x, y) `points`, with the leading axes of `coordinates`.

    `coordinates` has a row for each point, or a single row whose leading axes all points share.
    """
    leading = np.broadcast_to(coordinates[:, :-2], (len(points), coordinates.shape[1] - 2))
    return np.hstack([leading, points[:, ::-1]])


def image_corners(shape: tuple[int, ...]) -> np.ndarray:
    """Return the four outer (x, y) corners of a (height, width) image, clockwise from top left."""
    height, width = shape
    return np.array([(0, 0), (width, 0), (width, height), (0, height)]) - 0.5


def pixels_of(layer: Layer) -> Any:
    """Return a layer's pixels at full resolution. They may be a lazy array, not yet loaded."""
    return layer.data[0] if layer.multiscale else layer.data


def plane_shape(layer: Layer) -> tuple[int, ...]:
    """Return the (height, width) of an image or labels layer, without leading or colour axes."""
    return tuple(pixels_of(layer).shape[layer.ndim - 2 : layer.ndim])


def display_options(layer: Layer) -> dict[str, Any]:
    """Return the options that make a new image layer look like this one, such as its colormap."""
    _, options, _ = layer.as_layer_data_tuple()
    return {name: options[name] for name in DISPLAY_OPTIONS}


def has_exif_rotation(layer: Layer) -> bool:
    """Return whether a layer's file has an EXIF orientation other than upright.

    napari shows such a file as it is stored, whereas vision-gm would first rotate it upright. A
    layer without a file that can be read as an image gives False.
    """
    try:
        with Image.open(layer.source.path or "") as image:
            return image.getexif().get(_EXIF_ORIENTATION, 1) > 1
    except (OSError, Image.DecompressionBombError):
        return False


def warped_by_metadata(transform: vg.ThinPlateSpline) -> dict[str, Any]:
    """Return the metadata that marks a layer as made by a transform, so it is not warped twice.

    The mark is the transform's affine coefficients.
    """
    return {"warped by": transform.affine.tolist()}


def _unit_ratio(unit: Any, other: Any) -> float:
    """Return the size of `unit` in units of `other`, or 1 if either is None or they are unrelated.

    This follows napari, which draws units of length to one scale and otherwise ignores units.
    """
    if unit is None or other is None or not unit.is_compatible_with(other):
        return 1.0
    return float((1 * unit).m_as(other))
