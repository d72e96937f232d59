"""Transform or read the geometry of a GeoJSON file (RFC 7946) in pixels, as QuPath writes it.

The warping of outline files calls `transform_geojson` with a function that maps vertices.
Everything but the geometry is kept as it is. A study reads the polygons with `read_geojson_areas`.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.tables.text import decode


class Plane(NamedTuple):
    """Where an outline lies in a stack, counted from 0. A field is None if the file omits it."""

    time: int | None = None
    depth: int | None = None
    page: int | None = None  # the index among the pages of all times, depths and channels


class Area(NamedTuple):
    """A polygon with a label, which may be empty. Its (n, 2) rings count from pixels' centres."""

    label: str
    rings: list[np.ndarray]  # A ring within another is a hole.


VertexTransform = Callable[[np.ndarray, Plane, bool], tuple[np.ndarray, float]]
"""A function that maps (n, 2) vertices, given their plane and whether edges join them.

It returns the mapped vertices, with NaN for those that have no reliable position, and their
uncertainty in pixels. Along edges, it may add further vertices.
"""

PIXEL_CENTRE = 0.5
"""QuPath and ImageJ count from the corner of the first pixel, and a transform from its centre."""

# For each type of geometry, how many lists enclose a list of positions. A Point is one position.
_NESTING_DEPTHS = {
    "Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1,
    "MultiPolygon": 2,
}  # fmt: skip
_COLLECTION_KEYS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
# These no longer hold after a warp. QuPath would draw an upright ellipse in place of the outline.
_STALE_KEYS = ("bbox", "isEllipse")


def transform_geojson(content: bytes, path: Path, transform: VertexTransform) -> bytes:
    """Return a GeoJSON file's bytes with all vertices mapped by `transform`.

    A line or polygon is left out if `transform` gives NaN for any vertex, as is each such point.
    Features gain the property uncertainty_px where it is known. Stored bounding boxes and QuPath's
    mark for an ellipse are removed, since they no longer hold.
    """
    with _parse_geojson(content, path) as document:
        mapped = _transform_object(document, transform, uncertainties=[])
    if mapped is None:
        mapped = {"type": "FeatureCollection", "features": []}
    return json.dumps(mapped).encode()


def read_geojson_areas(content: bytes, path: Path) -> list[Area]:
    """Return the polygons of a GeoJSON file, each labelled by its feature's class or else its name.

    Points and lines are passed over, but it is an error if there is nothing else. Coordinates are
    shifted by half a pixel, so that they count from the centre of the first pixel.
    """
    areas = []
    with _parse_geojson(content, path) as document:
        geometries = list(_labelled_geometries(document, label=""))
        for label, geometry in geometries:
            kind, coordinates = geometry["type"], geometry["coordinates"]
            polygons = {"Polygon": [coordinates], "MultiPolygon": coordinates}.get(kind, [])
            for polygon in filter(None, polygons):
                rings = [np.array(ring, float)[:, [0, 1]] - PIXEL_CENTRE for ring in polygon]
                if not np.isfinite(np.vstack(rings)).all():
                    raise ValueError("a position is not an x and a y")
                areas.append(Area(label, rings))
    if geometries and not areas:
        raise InputError(f"{path} holds only points or lines; an area needs a polygon")
    return areas


def _labelled_geometries(item: Any, label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield (label, geometry) for every geometry within a GeoJSON object or a list of them.

    The label is the enclosing Feature's property "classification", "label" or "name", in that
    order, or else "". Outside any Feature it is `label`.
    """
    if isinstance(item, list):
        for member in item:
            yield from _labelled_geometries(member, label)
    elif item["type"] in _COLLECTION_KEYS:
        yield from _labelled_geometries(list(item[_COLLECTION_KEYS[item["type"]]]), label)
    elif item["type"] == "Feature":
        properties = dict(item.get("properties") or {})
        named = properties.get("classification") or properties.get("label") or properties
        if isinstance(named, dict):  # QuPath lists the parts of a derived class under "names".
            named = ": ".join(named.get("names") or []) or named.get("name") or ""
        yield from _labelled_geometries(item["geometry"] or [], str(named))
    else:
        yield label, item


@contextmanager
def _parse_geojson(content: bytes, path: Path) -> Iterator[Any]:
    """Yield a file's parsed JSON. In the ``with`` block, malformed data raises `InputError`."""
    try:
        yield json.loads(decode(content, path, "GeoJSON"))
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not GeoJSON: {error}") from None


def _transform_object(item: Any, transform: VertexTransform, uncertainties: list[float]) -> Any:
    """Return a copy of a GeoJSON object, or of a list of them, with the vertices mapped.

    A geometry or feature that has no reliable position gives None, and is dropped from a list. The
    uncertainty of each mapped line, ring or set of points is appended to `uncertainties`. A Feature
    instead records its own uncertainty as a property. Stored bounding boxes and QuPath's mark for
    an ellipse are removed.
    """
    if isinstance(item, list):
        members = (_transform_object(member, transform, uncertainties) for member in item)
        return [member for member in members if member is not None]
    if not isinstance(item, dict) or "type" not in item:
        raise ValueError("an object has no type")
    kind = item["type"]
    item = {key: value for key, value in item.items() if key not in _STALE_KEYS}
    if kind in _COLLECTION_KEYS:
        key = _COLLECTION_KEYS[kind]
        return item | {key: _transform_object(list(item[key]), transform, uncertainties)}
    if kind == "Feature":
        return _transform_feature(item, transform)
    if kind not in _NESTING_DEPTHS:
        raise ValueError(f"there is no type {kind!r}")
    return _transform_geometry(item, transform, uncertainties)


def _transform_geometry(
    geometry: dict[str, Any], transform: VertexTransform, uncertainties: list[float]
) -> dict[str, Any] | None:
    """Return a point, line or polygon geometry with mapped coordinates, or None if it is lost.

    A line or polygon is lost if any vertex has no reliable position, and a set of points if all
    have none. The uncertainty of each part is appended to `uncertainties`. A set of points keeps
    only its reliable ones.
    """
    kind = geometry["type"]
    if "coordinates" not in geometry:
        raise ValueError(f"a {kind} has no coordinates")
    stated_plane = dict(geometry.get("plane") or {})
    plane = Plane(time=int(stated_plane.get("t", 0)), depth=int(stated_plane.get("z", 0)))
    has_edges = not kind.endswith("Point")

    def transform_nested(coordinates: Any, depth: int) -> Any:
        """Warp the lists of positions that lie `depth` lists deep; -1 means a single position.

        Return None if a line or ring has a vertex without a reliable position, or if no point has
        one. Otherwise points without a reliable position are dropped. Each list's uncertainty is
        appended to `uncertainties`.
        """
        if depth > 0:
            parts = [transform_nested(part, depth - 1) for part in coordinates]
            return None if None in parts else parts
        is_single = depth < 0
        positions = np.array([coordinates] if is_single else coordinates, float)
        if positions.ndim != 2 or positions.shape[1] != 2 or not np.isfinite(positions).all():
            raise ValueError("a position is not an x and a y")
        points, uncertainty = transform(positions - PIXEL_CENTRE, plane, has_edges)
        uncertainties.append(uncertainty)
        reliable = (points[~np.isnan(points[:, 0])] + PIXEL_CENTRE).round(3).tolist()
        if not reliable or (has_edges and len(reliable) < len(points)):
            return None
        return reliable[0] if is_single else reliable

    if not geometry["coordinates"]:
        return geometry
    coordinates = transform_nested(geometry["coordinates"], _NESTING_DEPTHS[kind])
    return None if coordinates is None else geometry | {"coordinates": coordinates}


def _transform_feature(
    feature: dict[str, Any], transform: VertexTransform
) -> dict[str, Any] | None:
    """Return a Feature with mapped geometry, or None if that has no reliable position.

    Its largest uncertainty becomes the property uncertainty_px. QuPath's outline of a cell's
    nucleus is mapped too, and so are an annotation's child objects. The Feature is also lost if its
    nucleus is. The geometries of `feature` are replaced in place.
    """
    uncertainties: list[float] = []
    for key in ("geometry", "nucleusGeometry"):
        if feature.get(key):
            feature[key] = _transform_object(feature[key], transform, uncertainties)
            if feature[key] is None:
                return None
    properties = dict(feature.get("properties") or {})
    if "childObjects" in properties:
        children = properties["childObjects"]
        properties["childObjects"] = _transform_object(children, transform, uncertainties=[])
    if uncertainties and not np.isnan(uncertainties).any():
        properties["uncertainty_px"] = round(max(uncertainties), 2)
    return (feature | {"properties": properties}) if properties else feature
