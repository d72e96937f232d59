"""Reads the labelled regions of a visit, such as lesions, from a mask or a file of outlines.

A study measures them. Each region is given as the sorted flat indices of its pixels in the image.
"""

from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
from skimage.measure import label as label_components

from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed, uncompressed_name
from vision_gm.io.images.image_reader import as_stored_image
from vision_gm.io.retina.geojson import Area, read_geojson_areas
from vision_gm.io.retina.imagej_rois import read_roi_areas
from vision_gm.io.tables.table import read_table
from vision_gm.limits import MAX_LABELS, require_at_most

Regions = dict[str, np.ndarray]

UNNAMED = "outline"
"""The label of outlines that have no name or class."""
_BACKGROUND_RIM = 0.9  # the fraction of a mask's border that a background other than 0 must cover
_RGB_WEIGHTS = np.array([1 << 16, 1 << 8, 1], np.int32)  # that make one number of a colour
_FEW_VALUES = 4  # up to which a mask is never taken to have soft edges
_SPECK = 3  # px; if most patches of one value are no larger, the values are not labels
_EDGE_WIDTH = 7  # px, of the band around an edge in which a soft mask has middling values
_SAME_HUE = 0.1  # the largest usual difference in a channel's share of a one-coloured soft mask


def read_regions(path: Path, shape: tuple[int, int]) -> Regions:
    """Return each label's pixels in an image of this (height, width), from a mask or outlines.

    The pixels are sorted flat indices. Outlines may be GeoJSON, ImageJ's ROIs or a table of
    vertices. They are filled, and those of one label are merged; unnamed ones get the label
    "outline". An outline with most of its vertices outside the image raises `InputError`.
    """
    suffix = Path(uncompressed_name(path.name)).suffix.lower()
    if suffix in (".geojson", ".json"):
        areas = read_geojson_areas(read_decompressed(path, "a file of outlines"), path)
    elif suffix in (".roi", ".zip"):
        content = read_decompressed(path, "a file of outlines")
        areas = read_roi_areas(content, path, is_set=suffix == ".zip")
    elif suffix in (".csv", ".tsv", ".txt"):
        areas = _read_vertex_table(path)
    else:
        return _read_mask(path, shape)
    require_at_most(len({area.label for area in areas}), MAX_LABELS, str(path), "labels")
    parts = defaultdict(list)
    for area in areas:
        vertices = np.vstack(area.rings)
        if ((vertices < -1) | (vertices > shape[::-1])).any(axis=1).mean() > 0.5:
            raise InputError(
                f"{path} has an outline that lies mostly outside its image of {shape[1]} x "
                f"{shape[0]} px; it must be drawn on that image, in pixels"
            )
        parts[area.label or UNNAMED].append(fill_polygon(area.rings, shape))
    return {label: np.unique(np.concatenate(own)) for label, own in parts.items()}


def fill_polygon(rings: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """Return the flat indices of the pixels whose centres lie inside an odd number of the rings.

    OpenCV would add the pixels on the boundary, which enlarges a small lesion by several percent.
    """
    height, width = shape
    starts = np.vstack(rings)
    ends = np.vstack([np.roll(ring, -1, axis=0) for ring in rings])
    low, high = np.ceil(np.sort([starts[:, 1], ends[:, 1]], axis=0)).clip(0, height).astype(int)
    edges, ys = _expand_ranges(low, high)  # Each edge crosses the rows from `low` up to `high`.
    (x0, y0), (x1, y1) = starts[edges].T, ends[edges].T
    xs = np.ceil(x0 + (ys - y0) * (x1 - x0) / (y1 - y0)).clip(0, width).astype(int)
    crossings = np.sort(ys * width + xs)
    return _expand_ranges(crossings[::2], crossings[1::2])[1]


def _expand_ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for every integer in the ranges [start, stop), its range's index and the integer."""
    lengths = stops - starts
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(lengths.sum()) + (starts - np.cumsum(lengths) + lengths)[owners]


def _read_vertex_table(path: Path) -> list[Area]:
    """Return the one polygon whose vertices a table lists in the columns x and y.

    It has no label. `InputError` is raised if there are fewer than three vertices, or any other
    column but row numbers.
    """
    table = read_table(path, "a table of vertices", lambda names: {"x", "y"} <= {*names})
    columns = [table.column(axis) for axis in "xy"] if table.header else [0, 1]
    numbering = sum(name not in ("x", "y") for name in table.names[: table.n_index_columns])
    if None in columns or table.width - numbering != 2:
        raise InputError(
            f"{path} must list one outline, in just the columns x and y; save several as GeoJSON "
            "or as ImageJ's ROIs"
        )
    vertices = table.numbers([k for k in columns if k is not None])
    if len(vertices) < 3 or not np.isfinite(vertices).all():
        raise InputError(f"{path} must have three or more vertices, all of them finite")
    return [Area("", [vertices])]


def _read_mask(path: Path, shape: tuple[int, int]) -> Regions:
    """Return the flat pixel indices of each label in a mask image of this (height, width).

    A label is a value, or a colour such as "#ff0000". The background is left out: it is the value
    that covers nearly all of the border, or else 0. Transparent pixels count as 0. A mask with soft
    edges is thresholded to the one label "255". `InputError` is raised for a mask of another size,
    a stack, a photograph, several fractional values, or outlines that are not filled.
    """
    image = as_stored_image(path)
    if image.pages > 1 or len(image.layers()) > 1:
        raise InputError(f"{path} has several pages or channels; save its labels as one image")
    if image.pixels.shape[:2] != shape:
        raise InputError(
            f"{path} has height and width {image.pixels.shape[:2]}, but its image has {shape}; "
            "save the mask at the image's full size"
        )
    values = _opaque_values(image, path)
    codes = values if values.ndim == 2 else values.astype(np.int32) @ _RGB_WEIGHTS
    is_colour = values.ndim == 3
    if _has_soft_edges(codes):
        codes, is_colour = _threshold_soft_mask(values, path) * np.uint8(255), False
    border = np.concatenate([codes[0], codes[-1], codes[:, 0], codes[:, -1]])
    rim, counts = np.unique(border, return_counts=True)
    background = rim[counts.argmax()] if counts.max() >= _BACKGROUND_RIM * counts.sum() else 0
    pixels = np.flatnonzero(codes != background)
    labels, owners = np.unique(codes.flat[pixels], return_inverse=True)
    require_at_most(len(labels), MAX_LABELS, str(path), "labels")
    if len(labels) > 1 and (labels % 1).any():
        raise InputError(f"{path} holds fractions, and no labels; apply a threshold to it first")
    if len(labels) and _is_unfilled_outline((codes != background).view(np.uint8)):
        raise InputError(
            f"{path} holds only thin closed lines, whose own area is not that of the lesion; fill "
            "them, or give the outlines as GeoJSON or as ImageJ's ROIs"
        )
    return {
        f"#{label:06x}" if is_colour else f"{label:.10g}": pixels[owners == k]
        for k, label in enumerate(labels.tolist())
    }


def _is_unfilled_outline(mask: np.ndarray) -> bool:
    """Return whether a binary mask is only thin lines that run around empty regions.

    A mask of vessels is thin too, but its branches end freely.
    """
    square = np.ones((_EDGE_WIDTH, _EDGE_WIDTH), np.uint8)
    if cv2.erode(mask, square).any():
        return False
    contours, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    holes = cv2.drawContours(np.zeros_like(mask), contours, -1, 1, cv2.FILLED) - mask
    beside_hole = cv2.dilate(holes, square, iterations=2) & mask
    return bool(holes.sum() > mask.sum() and beside_hole.sum() >= 0.95 * mask.sum())


def _opaque_values(image: StoredImage, path: Path) -> np.ndarray:
    """Return a mask's values, or its RGB if it has colours. Transparent pixels and NaN become 0.

    A pixel is transparent if it has at most half of the highest alpha, and a uniform alpha is
    ignored. If only black remains, as for black drawn on a transparent background, the opaque
    pixels become 255. Colours of more than 8 bits raise `InputError`.
    """
    values = np.nan_to_num(np.atleast_3d(image.pixels))
    values = values.view(np.uint8) if values.dtype == bool else values
    if values.shape[2] in (2, 4):
        values, alpha = values[..., :-1], values[..., -1:]
        if alpha.min() < alpha.max():
            opaque = alpha > alpha.max() / 2
            values = values * opaque if (values * opaque).any() else opaque * np.uint8(255)
    if (values == values[..., :1]).all():
        return values[..., 0]
    if values.dtype != np.uint8:
        raise InputError(f"{path} has colours of more than 8 bits, so it is not a mask of labels")
    return values


def _has_soft_edges(codes: np.ndarray) -> bool:
    """Return whether a mask's values vary from pixel to pixel, as after JPEG or anti-aliasing.

    That is so if most connected patches of one value are specks. It is never so for a mask with
    only a few values.
    """
    if len(np.unique(codes[:, 1:][codes[:, 1:] != codes[:, :-1]])) <= _FEW_VALUES:
        return False
    if codes.dtype.kind == "f":
        codes = np.unique(codes, return_inverse=True)[1].reshape(codes.shape)
    return bool(np.median(np.bincount(label_components(codes).ravel())[1:]) <= _SPECK)


def _threshold_soft_mask(values: np.ndarray, path: Path) -> np.ndarray:
    """Return where a mask of one label with soft edges is at over half of its label's value.

    Raise an error if it has several labels, or is no mask at all.
    """
    channels = np.atleast_3d(values).astype(np.float32)
    grey = channels.max(axis=2)
    top = np.median(grey[grey > grey.max() / 2])
    binary = (grey > top / 2).view(np.uint8)
    band = np.ones((_EDGE_WIDTH, _EDGE_WIDTH), np.uint8)
    is_interior = cv2.morphologyEx(binary, cv2.MORPH_GRADIENT, band) == 0
    misfit = np.abs(grey / top - binary)[is_interior]
    hues = (channels / np.maximum(grey, 1)[..., None])[is_interior & (binary > 0)]
    has_one_hue = not len(hues) or hues.std(axis=0).max() <= _SAME_HUE
    if not has_one_hue or np.count_nonzero(misfit > 0.2) > 0.01 * binary.sum():
        raise InputError(
            f"{path} has no flat labels: it is a photograph or a map, or several labels that "
            "JPEG or smoothing has blended; save the mask as a PNG without anti-aliasing"
        )
    return binary
