"""Each kind of layer through a transform: from its place over the moving image to the fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import vision_gm as vg
from vision_gm.plugin.grid import LOOK, Grid, LayerData, as_xy, corners, with_xy
from vision_gm.plugin.panel import Outcome, Progress

_KEPT = {
    "image": LOOK,
    "labels": ("colormap", "features"),
    "points": ("ndim", "features", "text", "symbol", "face_color", "shown")
    + ("border_color", "border_width", "border_width_is_relative"),
    "shapes": ("ndim", "features", "text", "face_color", "edge_color", "z_index"),
}
_ELLIPSE_POINTS = 90
_OPEN = ("line", "path")
_OUTSIDE = "But {} of its {} {} lie outside the moving image, where the warp is a guess."
_UNRELIABLE = "The warp is not reliable at {} of its {} {}{}."
_ELSEWHERE = (
    "It has the moving image's size, but another scale or position, and was taken as it lies in "
    "the viewer. If it belongs on that image's pixels, give it the same scale and translation."
)


@dataclass(frozen=True, eq=False)
class Carrier:
    transform: vg.ThinPlateSpline
    own: Grid  # of the layer
    moving: Grid
    fixed: Grid
    progress: Progress

    def carried(self, layer: LayerData) -> Outcome:
        data, options, kind = layer
        by_kind = {"points": self._points, "shapes": self._shapes}
        if kind in by_kind and not len(data):
            raise vg.InputError(f"{options['name']} is empty")
        new, own_options, note = by_kind.get(kind, self._pixels)(data, options, kind)
        name = f"{options['name']} warped"
        kept = {key: options[key] for key in (*_KEPT[kind], "opacity")}
        place = self.own.in_plane_of(self.fixed).options()
        added = (
            new,
            {"name": name, **kept, **own_options, **place, "metadata": mark_of(self.transform)},
            kind,
        )
        return Outcome(f"Added {name}. {note}".strip(), [added])

    def _pixels(self, data: Any, options: dict[str, Any], kind: str) -> tuple[Any, dict, str]:
        """A stack is warped plane by plane."""
        data, axes = data[0] if options["multiscale"] else data, len(self.own.units)
        leading, shape = data.shape[: axes - 2], tuple(data.shape[axes - 2 : axes])
        target = self.transform.moving_shape or shape
        in_place = shape == target and self.own.lies_on(self.moving, shape)
        ends = self.own.to(self.moving, corners(shape))
        if (ends.max(axis=0) < 0).any() or (ends.min(axis=0) > target[::-1]).any():
            raise vg.InputError(f"{options['name']} does not lie over the moving image")
        onto_moving = vg.fit_spline(corners(shape), ends)
        how = "nearest" if kind == "labels" else "auto"
        planes, count = [], int(np.prod(leading))
        for done, index in enumerate(np.ndindex(leading)):
            self.progress.report("Warping", done, count)
            plane = np.asarray(data[index])
            if not in_place:
                plane = onto_moving.warp(plane, shape=target, interpolation=how)
            planes.append(self.transform.warp(plane, interpolation=how))
        note = _ELSEWHERE if shape == target else "It was taken as it lies over the moving image."
        return np.reshape(planes, (*leading, *planes[0].shape)), {}, "" if in_place else note

    def _points(self, data: Any, options: dict[str, Any], kind: str) -> tuple[Any, dict, str]:
        points = self.own.to(self.moving, as_xy(data))
        shown = options["shown"] & self.transform.is_reliable(points)
        own = {"size": options["size"] * self._zoom, "shown": shown}
        if np.isfinite(radii := self.transform.uncertainty(points)).any():
            own["features"] = options["features"].assign(uncertainty_px=radii)
        note = self._doubts(data, "points", ", so those are hidden")
        return with_xy(data, self.transform(points)), own, note

    def _shapes(self, data: Any, options: dict[str, Any], kind: str) -> tuple[Any, dict, str]:
        """Edges bend, so a rectangle or an ellipse becomes a polygon, and a line may be a path."""
        shapes, forms = [], []
        for done, (vertices, form) in enumerate(zip(data, options["shape_type"], strict=True)):
            self.progress.report("Warping", done, len(data))
            outline = _ellipse(vertices) if form == "ellipse" else vertices
            if np.ptp(vertices[:, :-2], axis=0).any():  # It runs through frames, as a track does.
                shape = with_xy(outline, self._mapped(as_xy(outline)))
            elif form in _OPEN:
                shape = with_xy(vertices[:1], self._bent(as_xy(outline)))
            else:
                closed = np.vstack([outline, outline[:1]])
                shape = with_xy(vertices[:1], self._bent(as_xy(closed))[:-1])
            shapes.append(shape)
            if form in _OPEN:
                forms.append(form if len(shape) == 2 else "path")
            else:
                forms.append("polygon")
        widths = [width * self._zoom for width in options["edge_width"]]
        note = self._doubts(np.vstack(data), "vertices")
        return shapes, {"shape_type": forms, "edge_width": widths}, note

    def _bent(self, path: np.ndarray) -> np.ndarray:
        return self.transform.outline(self.own.to(self.moving, path))

    def _mapped(self, points: np.ndarray) -> np.ndarray:
        return self.transform(self.own.to(self.moving, points))

    @cached_property
    def _zoom(self) -> float:
        """Fixed pixels for one of the layer's, for the sizes of markers and the widths of edges."""
        origin, *ends = self.own.to(self.moving, np.array([(0, 0), (1, 0), (0, 1)]))
        steps = self.transform.jacobian(self.transform.centre) @ (ends - origin).T
        return float(np.sqrt(abs(np.linalg.det(steps))))

    def _doubts(self, coordinates: np.ndarray, what: str, consequence: str = "") -> str:
        points, notes = self.own.to(self.moving, as_xy(coordinates)), []
        if shape := self.transform.moving_shape:
            low, _, high, _ = corners(shape)
            if count := np.any((points < low) | (points > high), axis=1).sum():
                notes.append(_OUTSIDE.format(count, len(points), what))
        if count := np.sum(~self.transform.is_reliable(points)):
            notes.append(_UNRELIABLE.format(count, len(points), what, consequence))
        return " ".join(notes)


def mark_of(transform: vg.ThinPlateSpline) -> dict[str, Any]:
    """The metadata of a layer that it has made, by which the layer is not warped twice."""
    return {"warped by": transform.affine.tolist()}


def _ellipse(box: np.ndarray) -> np.ndarray:
    """Its outline, from the four corners of its box."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)
    half_axes = (box[[1, 3]] - box[0]) / 2
    return box.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ half_axes
