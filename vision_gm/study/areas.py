"""Measures the labelled regions of an eye's visits, in pixels of its baseline.

A region is not resampled. Each of its own pixels is mapped to the baseline, and counts with the
area that the transform gives it there, which is the determinant of the Jacobian. So a region is
measured whole, even where it lies beyond the baseline's image.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np

from vision_gm.io.retina.regions import Regions
from vision_gm.lattice import lattice_points
from vision_gm.warping.spline import ThinPlateSpline

_LEAST_SAMPLES = 10_000  # A region of over four times as many pixels is sampled on a lattice.
_FIELD_SAMPLES = 24  # along each side of an image, at which its overlap is found
_OUTLINE_TOLERANCE = 0.7  # px, by which a drawn outline may cut corners
_MOST_UNRELIABLE = 0.1  # the fraction of a region that may lie where the warp is not reliable


@dataclass(frozen=True, eq=False)
class PlacedVisit:
    """A registered visit with its regions. `field` is the polygon of its field of view."""

    transform: ThinPlateSpline  # to the baseline
    field: np.ndarray
    regions: Regions
    unknown_labels: Collection[str] = ()  # These are not in its mask, and yet not known as absent.

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width of the visit's own image."""
        assert self.transform.moving_shape is not None
        return self.transform.moving_shape


class _Samples(NamedTuple):
    """Points that stand for a region's pixels."""

    points: np.ndarray  # in the baseline
    areas: np.ndarray  # that each stands for, in baseline pixels
    reliable: np.ndarray
    shared: np.ndarray  # whether each lies in the field that all visits share


def measure_areas(
    visits: Sequence[PlacedVisit], labels: Sequence[str]
) -> list[list[dict[str, Any]]]:
    """Measure each label at each of an eye's visits, which are in order of time.

    Return a list for each visit, with one dict for each label. Its areas are in baseline pixels:
    `area_px` of all of it, `shared_px` within the field that all these visits share, and
    `gained_px` and `lost_px` within that field since the last visit that had a `shared_px`. An area
    is None if too much of it is warped unreliably. A label that a visit lacks has an area of 0, or
    None if it is in `unknown_labels`. `outside_share` is the fraction outside the shared field,
    and `cut_off` says whether the region passes the edge of its own image's field of view.
    """
    measured: list[list[dict[str, Any]]] = [[] for _ in visits]
    if not visits:
        return measured
    shared_field = np.logical_and.reduce([_field_in_baseline(visit) for visit in visits])
    latest: dict[str, tuple[PlacedVisit, _Samples]] = {}
    for visit, rows in zip(visits, measured, strict=True):
        own_field = _polygon_mask(visit.field, visit.shape)
        for label in labels:
            if label in visit.unknown_labels:
                rows.append({"label": label, "area_px": None, "shared_px": None})
                continue
            pixels = visit.regions.get(label, np.empty(0, int))
            samples = _sample_region(visit, pixels, shared_field)
            total, outside = samples.areas.sum(), samples.areas[~samples.shared].sum()
            row = {
                "label": label,
                "area_px": _reliable_area(samples, np.ones_like(samples.shared)),
                "shared_px": _reliable_area(samples, samples.shared),
                "outside_share": float(outside / total) if total else 0.0,
                "cut_off": not own_field.flat[pixels].all(),
            }
            rows.append(row)
            if row["shared_px"] is None:
                continue
            if label in latest:
                earlier_visit, earlier_samples = latest[label]
                row["gained_px"] = _area_not_in(samples, earlier_visit, label)
                row["lost_px"] = _area_not_in(earlier_samples, visit, label)
            latest[label] = visit, samples
    return measured


def overlap_points(transform: ThinPlateSpline, field: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return points all over a visit's `field` that the transform puts within the `other` field.

    Both fields of view are polygons, and the points are in the visit's own pixels. If no such point
    is found, return the middle of the visit's field.
    """
    points = lattice_points(*np.linspace(field.min(axis=0), field.max(axis=0), _FIELD_SAMPLES).T)
    points = points[_in_polygon(points, field) & _in_polygon(transform(points), other)]
    return points if len(points) else field.mean(axis=0, keepdims=True)


def outlines_in_baseline(visit: PlacedVisit) -> list[np.ndarray]:
    """Return the boundaries of all of a visit's regions, as closed paths in baseline pixels."""
    paths = []
    for pixels in filter(len, visit.regions.values()):
        points = _as_points(pixels, visit.shape)
        corner = points.min(axis=0)
        mask = np.zeros(np.ptp(points, axis=0)[::-1] + 1, np.uint8)
        mask[tuple((points - corner).T[::-1])] = 1
        for contour in cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
            ring = cv2.approxPolyDP(contour, _OUTLINE_TOLERANCE, closed=True)[:, 0] + corner
            paths.append(visit.transform.outline(np.vstack([ring, ring[:1]])))
    return paths


def _sample_region(visit: PlacedVisit, pixels: np.ndarray, shared_field: np.ndarray) -> _Samples:
    """Map a region's pixels to the baseline, or an even sample of them if there are many.

    `pixels` are flat indices in the visit's image. `shared_field` marks the baseline's pixels that
    all visits show. Each sample gets the area that it stands for, whether its warp is reliable, and
    whether it lies in the shared field.
    """
    points = _as_points(pixels, visit.shape)
    step = max(int(np.sqrt(len(points) / _LEAST_SAMPLES)), 1)
    # Each row of the lattice is shifted, so that a straight edge is not missed along its length.
    on_lattice = (points[:, 0] + step * points[:, 1] + points[:, 1] // step) % step**2 == 0
    points = points[on_lattice if on_lattice.any() else slice(None)].astype(float)
    moved = visit.transform.as_warp().map_points(points)
    magnifications = np.abs(np.linalg.det(visit.transform.jacobian(points)))
    areas = magnifications * len(pixels) / max(len(points), 1)
    places, on_image = _as_indices(moved.points, shared_field.shape)
    return _Samples(moved.points, areas, moved.reliable, on_image & shared_field.flat[places])


def _reliable_area(samples: _Samples, chosen: np.ndarray) -> float | None:
    """Return the total area of the `chosen` samples, or None if over a tenth is unreliable."""
    area = samples.areas[chosen].sum()
    unreliable = samples.areas[chosen & ~samples.reliable].sum()
    return float(area) if unreliable <= _MOST_UNRELIABLE * area else None


def _area_not_in(samples: _Samples, other: PlacedVisit, label: str) -> float:
    """Return the area of a region, within the shared field, that lacks `label` at another visit.

    The region is given by its `samples`, and the area is in baseline pixels.
    """
    places, _ = _as_indices(other.transform.inverse(samples.points[samples.shared]), other.shape)
    is_labelled = np.isin(places, other.regions.get(label, []))
    return float(samples.areas[samples.shared][~is_labelled].sum())


def _field_in_baseline(visit: PlacedVisit) -> np.ndarray:
    """Return which pixels of the baseline's image lie in a visit's field of view."""
    assert visit.transform.fixed_shape is not None
    polygon = visit.transform.outline(np.vstack([visit.field, visit.field[:1]]))
    return _polygon_mask(polygon, visit.transform.fixed_shape)


def _polygon_mask(polygon: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return a boolean image of this shape that is true inside the polygon."""
    mask = np.zeros(shape, np.uint8)
    return cv2.fillPoly(mask, [np.rint(polygon).astype(np.int32)], 1).view(bool)


def _in_polygon(points: np.ndarray, polygon: np.ndarray) -> np.ndarray:
    """Return whether each point lies inside the polygon or on its edge."""
    contour = polygon.astype(np.float32)
    return np.array([cv2.pointPolygonTest(contour, p, False) >= 0 for p in points.tolist()])


def _as_points(pixels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the (x, y) of pixels given by their flat indices in an image of this shape."""
    return np.column_stack(np.unravel_index(pixels, shape)[::-1])


def _as_indices(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index of the pixel nearest to each point, and whether it is on the image."""
    rounded = np.rint(np.nan_to_num(points, nan=-1)).astype(int)[:, ::-1]
    on_image = ((rounded >= 0) & (rounded < shape)).all(axis=1)
    return np.ravel_multi_index(tuple(rounded.T), shape, mode="clip"), on_image
