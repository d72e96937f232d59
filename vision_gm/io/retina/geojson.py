"""GeoJSON (RFC 7946) in pixels, as QuPath writes it. All but the geometry is kept as it is."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.lines import decode


class Plane(NamedTuple):
    """Where an outline lies in a stack, counted from 0, as far as its file says."""

    time: int | None = None
    depth: int | None = None
    page: int | None = None  # among those of all times, depths and channels


Move = Callable[[np.ndarray, Plane, bool], tuple[np.ndarray, float]]
"""Takes (n, 2) vertices, their plane, and whether edges join them.

It gives the moved vertices, with NaN for those that have no reliable place, and their uncertainty.
"""

CORNER = 0.5
"""QuPath and ImageJ count from the corner of the first pixel, and a transform from its centre."""

# How many lists lie around a list of positions
_DEPTHS = {
    "Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1,
    "MultiPolygon": 2,
}  # fmt: skip
_OUTDATED = ("bbox", "isEllipse")  # QuPath would draw an upright ellipse in place of the outline.


def moved_geojson(content: bytes, path: Path, move: Move) -> bytes:
    """Return the file with its geometry moved. A feature that cannot be placed is left out."""
    try:
        moved = _moved(json.loads(decode(content, path, "GeoJSON")), move, [])
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not GeoJSON: {error}") from None
    empty = {"type": "FeatureCollection", "features": []}
    return json.dumps(empty if moved is None else moved).encode()


def _moved(item: Any, move: Move, radii: list[float]) -> Any:
    """Return an object, or a list of them, moved. It is None if it has no reliable place."""
    if isinstance(item, list):
        return [x for each in item if (x := _moved(each, move, radii)) is not None]
    if not isinstance(item, dict) or "type" not in item:
        raise ValueError("an object has no type")
    item, kind = {key: x for key, x in item.items() if key not in _OUTDATED}, item["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        key = "features" if kind == "FeatureCollection" else "geometries"
        return item | {key: _moved(list(item[key]), move, radii)}
    if kind == "Feature":
        return _moved_feature(item, move)
    if kind not in _DEPTHS:
        raise ValueError(f"there is no type {kind!r}")
    if "coordinates" not in item:
        raise ValueError(f"a {kind} has no coordinates")
    plane = Plane(*(int(dict(item.get("plane") or {}).get(axis, 0)) for axis in "tz"))
    has_edges = not kind.endswith("Point")

    def nested(coordinates: Any, depth: int) -> Any:
        if depth > 0:
            parts = [nested(part, depth - 1) for part in coordinates]
            return None if None in parts else parts
        positions = np.array([coordinates] if depth < 0 else coordinates, float)
        if positions.ndim != 2 or positions.shape[1] != 2 or not np.isfinite(positions).all():
            raise ValueError("a position is not an x and a y")
        points, radius = move(positions - CORNER, plane, has_edges)
        radii.append(radius)
        kept = (points[~np.isnan(points[:, 0])] + CORNER).round(3).tolist()
        if not kept or (has_edges and len(kept) < len(points)):
            return None
        return kept[0] if depth < 0 else kept

    if not item["coordinates"]:
        return item
    coordinates = nested(item["coordinates"], _DEPTHS[kind])
    return None if coordinates is None else item | {"coordinates": coordinates}


def _moved_feature(feature: dict[str, Any], move: Move) -> dict[str, Any] | None:
    """A cell has the outline of its nucleus too, and an annotation may hold further objects."""
    radii: list[float] = []
    for key in (key for key in ("geometry", "nucleusGeometry") if feature.get(key)):
        feature[key] = _moved(feature[key], move, radii)
        if feature[key] is None:
            return None
    properties = dict(feature.get("properties") or {})
    if "childObjects" in properties:
        properties["childObjects"] = _moved(properties["childObjects"], move, [])
    if radii and not np.isnan(radii).any():
        properties["uncertainty_px"] = round(max(radii), 2)
    return feature | {"properties": properties} if properties else feature
