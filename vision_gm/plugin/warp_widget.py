"""The widget "Warp a layer", which applies a transform to an image, labels, points or shapes layer.

`WarpLayer` finds the transform, and where its moving and fixed images lie in the viewer.
`_LayerWarper` then takes the layer from its place over the moving image to the fixed image.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import napari
import numpy as np
from magicgui.widgets import FileEdit
from napari.layers import Image, Labels, Layer, Points, Shapes

import vision_gm as vg
from vision_gm.plugin.layer_geometry import (
    DISPLAY_OPTIONS,
    LayerData,
    LayerGrid,
    as_xy,
    has_exif_rotation,
    image_corners,
    plane_shape,
    warped_by_metadata,
    with_xy,
)
from vision_gm.plugin.panel import Job, LayerChoice, Outcome, Panel, Progress, layer_with_id

_ROLES = ("moving", "fixed")
# The options that a warped layer takes over from the original, for each kind of layer.
_COPIED_OPTIONS = {
    "image": DISPLAY_OPTIONS,
    "labels": ("colormap", "features"),
    "points": ("ndim", "features", "text", "symbol", "face_color", "shown")
    + ("border_color", "border_width", "border_width_is_relative"),
    "shapes": ("ndim", "features", "text", "face_color", "edge_color", "z_index"),
}
_ELLIPSE_POINTS = 90
_OPEN_SHAPES = ("line", "path")
_PLACED_ELSEWHERE = (
    "It has the moving image's size, but another scale or position, and was taken as it lies in "
    "the viewer. If it belongs on that image's pixels, give it the same scale and translation."
)


class WarpLayer(Panel):
    """Warps a layer through the result of "Register a pair", or through a saved transform."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        """Build the form: the layer to warp, the transform, and its moving and fixed images."""
        choice = partial(LayerChoice, napari_viewer)
        self.source = choice("Layer", _can_be_warped)
        self.result = choice("Through", _holds_transform, "a saved transform")
        self.file = FileEdit(label="Saved transform", filter="*.json")
        self.images = {
            role: choice(f"{role.title()} image", _has_pixels, "automatic") for role in _ROLES
        }
        form = [self.source, self.result, self.file, *self.images.values()]
        super().__init__(napari_viewer, form, "Warp")
        self._seen_results: set[Any] = {""}
        self.file.changed.connect(lambda: self.result.choose(None))
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        """Refresh the lists of layers, and choose a registration that has newly appeared.

        napari calls this whenever layers come or go.
        """
        super().reset_choices()
        new = [choice for choice in self.result.choices if choice not in self._seen_results]
        if new:
            self.result.value = new[-1]
            self._seen_results.update(new)

    def job(self) -> Job:
        """Check the chosen layer against the chosen transform, and return the work of warping.

        Raise `InputError` if the layer is the fixed image or the transform's own output. Unless a
        moving image is chosen, a layer with the fixed image's size and not the moving one's is
        refused too.
        """
        layer = self.source.require_layer()
        transform, registration = self._read_transform()
        if _is_made_by(transform, layer) or layer.unique_id == registration.get("fixed"):
            raise vg.InputError(f"{layer.name} is in the fixed image's frame already")
        moving, fixed = (self._find_grid(role, transform, registration, layer) for role in _ROLES)
        if _has_pixels(layer) and not self.images["moving"].value:
            _refuse_fixed_image_size(layer, transform)
        source = LayerGrid.of(layer)
        content = layer.as_layer_data_tuple()

        def warp(progress: Progress) -> Outcome:
            """Warp the layer's content, and return it as a new layer."""
            return _LayerWarper(transform, source, moving, fixed, progress).warp(content)

        return warp

    def _read_transform(self) -> tuple[vg.ThinPlateSpline, dict[str, Any]]:
        """Return the chosen transform, and the metadata of the layer that its registration made.

        That metadata holds the ids of the "fixed" and "moving" layers. It is empty for a saved
        transform whose registration is not in the viewer.
        """
        result = self.result.layer
        if result is not None:
            transform = result.metadata["transform"]
            candidates = [result]
        elif self.file.line_edit.value:
            transform = vg.load_transform(self.file.value)
            candidates = [layer for layer in self.viewer.layers if _holds_transform(layer)]
        else:
            raise vg.InputError("register a pair first, or choose a saved transform")
        for layer in candidates:
            if _is_made_by(transform, layer):
                return transform, layer.metadata
        return transform, {}

    def _find_grid(
        self, role: str, transform: vg.ThinPlateSpline, registration: dict[str, Any], source: Layer
    ) -> LayerGrid:
        """Return where the transform's "moving" or "fixed" image lies in the viewer.

        That image is the layer that the user chose, or else the one whose id is in `registration`,
        or else any layer of the right size. With none, it is taken to be unscaled and unmoved.
        Raise `InputError` if its place is ambiguous, or needed for `source` but unknown. It is also
        raised if the layer has the wrong size, or an EXIF rotation that the transform allows for
        and napari does not.
        """
        choice = self.images[role]
        if role == "moving":
            shape, file_geometry = transform.moving_shape, transform.moving_file
        else:
            shape, file_geometry = transform.fixed_shape, transform.fixed_file
        named = layer_with_id(self.viewer, choice.value or registration.get(role))
        if named is not None:
            if shape not in (None, plane_shape(named)):
                raise vg.InputError(
                    f"{named.name} has height and width {plane_shape(named)}, but the transform is "
                    f"for a {role} image of {shape}"
                )
            layers = [named]
        elif registration:
            raise vg.InputError(
                f"the {role} image that was registered is deleted, so its place is not known; "
                f"open it again, and choose it as the '{choice.label}'"
            )
        else:
            with_pixels = filter(_has_pixels, self.viewer.layers)
            layers = [layer for layer in with_pixels if plane_shape(layer) == shape]
        if file_geometry and any(map(has_exif_rotation, layers)):
            raise vg.InputError(
                f"the transform is for the {role} image upright, but napari ignores its EXIF tag; "
                "register the pair here, or use `vision-gm warp`"
            )
        if not layers:
            if role == "moving" and shape and _has_pixels(source):
                raise vg.InputError(
                    f"{source.name} has height and width {plane_shape(source)}, but the transform "
                    f"is for a moving image of {shape}; open that image too"
                )
            return LayerGrid.identity()
        first, *others = [LayerGrid.of(layer) for layer in layers]
        if not all(first.coincides_with(other, plane_shape(layers[0])) for other in others):
            raise vg.InputError(
                f"layers of the {role} image's size lie in several places, so choose the "
                f"'{choice.label}'"
            )
        return first


class _Warped(NamedTuple):
    """A layer's warped data, the layer options that change with it, and a note for the user."""

    data: Any
    options: dict[str, Any]
    note: str


@dataclass(frozen=True, eq=False)
class _LayerWarper:
    """Applies a transform to the content of one layer, on the worker thread."""

    transform: vg.ThinPlateSpline
    source: LayerGrid  # where the layer lies in the viewer
    moving: LayerGrid  # where the transform's moving image lies
    fixed: LayerGrid  # where its fixed image lies
    progress: Progress

    def warp(self, layer: LayerData) -> Outcome:
        """Return an outcome that adds a warped copy of the layer, placed over the fixed image."""
        data, options, kind = layer
        if kind in ("points", "shapes") and not len(data):
            raise vg.InputError(f"{options['name']} is empty")
        if kind == "points":
            warped = self._warp_points(data, options)
        elif kind == "shapes":
            warped = self._warp_shapes(data, options)
        else:
            warped = self._warp_pixels(data, options, is_labels=kind == "labels")
        name = f"{options['name']} warped"
        new_options = {
            "name": name,
            **{key: options[key] for key in (*_COPIED_OPTIONS[kind], "opacity")},
            **warped.options,
            **self.source.with_plane_of(self.fixed).layer_options(),
            "metadata": warped_by_metadata(self.transform),
        }
        return Outcome(f"Added {name}. {warped.note}".strip(), [(warped.data, new_options, kind)])

    def _warp_pixels(self, data: Any, options: dict[str, Any], *, is_labels: bool) -> _Warped:
        """Warp an image or labels layer's data, plane by plane if it is a stack.

        A layer that does not lie exactly on the moving image's pixels is first resampled to them.
        With `is_labels`, the nearest pixel is taken and values are never blended. `options` are the
        layer's napari settings. Raise `InputError` if the layer lies wholly off the moving image.
        """
        if options["multiscale"]:
            data = data[0]
        ndim = len(self.source.units)
        leading, shape = data.shape[: ndim - 2], tuple(data.shape[ndim - 2 : ndim])
        moving_shape = self.transform.moving_shape or shape
        is_in_place = shape == moving_shape and self.source.coincides_with(self.moving, shape)
        corners = self._to_moving(image_corners(shape))
        if (corners.max(axis=0) < 0).any() or (corners.min(axis=0) > moving_shape[::-1]).any():
            raise vg.InputError(f"{options['name']} does not lie over the moving image")
        onto_moving = vg.fit_spline(image_corners(shape), corners)
        interpolation = "nearest" if is_labels else "auto"
        count = int(np.prod(leading))
        planes = []
        for done, index in enumerate(np.ndindex(leading)):
            self.progress.report("Warping", done, count)
            plane = np.asarray(data[index])
            if not is_in_place:
                plane = onto_moving.warp(plane, shape=moving_shape, interpolation=interpolation)
            planes.append(self.transform.warp(plane, interpolation=interpolation))
        if is_in_place:
            note = ""
        elif shape == moving_shape:
            note = _PLACED_ELSEWHERE
        else:
            note = "It was taken as it lies over the moving image."
        return _Warped(np.reshape(planes, (*leading, *planes[0].shape)), {}, note)

    def _warp_points(self, data: Any, options: dict[str, Any]) -> _Warped:
        """Warp a points layer's data, add each point's uncertainty, and hide unreliable points.

        `options` are the layer's napari settings. Return the new coordinates, the settings that
        change, and a warning.
        """
        points = self._to_moving(as_xy(data))
        changed = {
            "size": options["size"] * self._magnification,
            "shown": options["shown"] & self.transform.is_reliable(points),
        }
        radii = self.transform.uncertainty(points)
        if np.isfinite(radii).any():
            changed["features"] = options["features"].assign(uncertainty_px=radii)
        note = self._reliability_note(data, "points", consequence=", so those are hidden")
        return _Warped(with_xy(data, self.transform(points)), changed, note)

    def _warp_shapes(self, data: Any, options: dict[str, Any]) -> _Warped:
        """Warp a shapes layer's data.

        Edges bend, so a rectangle or an ellipse becomes a polygon, and a line may become a path.
        `options` are the layer's napari settings. Return the new vertices, the settings that
        change, and a warning.
        """
        shapes, shape_types = [], []
        originals = zip(data, options["shape_type"], strict=True)
        for done, (vertices, shape_type) in enumerate(originals):
            self.progress.report("Warping", done, len(data))
            shape = self._warp_shape(vertices, shape_type)
            shapes.append(shape)
            if shape_type not in _OPEN_SHAPES:
                shape_types.append("polygon")
            else:
                shape_types.append(shape_type if len(shape) == 2 else "path")
        widths = [width * self._magnification for width in options["edge_width"]]
        note = self._reliability_note(np.vstack(data), "vertices")
        return _Warped(shapes, {"shape_type": shape_types, "edge_width": widths}, note)

    def _warp_shape(self, vertices: np.ndarray, shape_type: str) -> np.ndarray:
        """Return one shape's warped vertices as napari coordinates, with more where edges bend.

        An ellipse is first converted to a polygon. A shape that runs through several frames, as a
        track does, gains no vertices by bending.
        """
        outline = _ellipse_outline(vertices) if shape_type == "ellipse" else vertices
        spans_frames = np.ptp(vertices[:, :-2], axis=0).any()
        if spans_frames:
            return with_xy(outline, self.transform(self._to_moving(as_xy(outline))))
        if shape_type in _OPEN_SHAPES:
            path = self.transform.outline(self._to_moving(as_xy(outline)))
        else:
            closed = np.vstack([outline, outline[:1]])
            path = self.transform.outline(self._to_moving(as_xy(closed)))[:-1]
        return with_xy(vertices[:1], path)

    def _to_moving(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from the layer's pixels to those of the moving image."""
        return self.source.map_to(self.moving, points)

    @cached_property
    def _magnification(self) -> float:
        """The size of one of the layer's pixels in fixed pixels, which scales markers and edges."""
        origin, *ends = self._to_moving(np.array([(0, 0), (1, 0), (0, 1)]))
        steps = self.transform.jacobian(self.transform.centre) @ (ends - origin).T
        return float(np.sqrt(abs(np.linalg.det(steps))))

    def _reliability_note(self, coordinates: np.ndarray, noun: str, consequence: str = "") -> str:
        """Return a warning that counts the points outside the moving image or unreliably warped.

        `coordinates` are the layer's own, `noun` names them, and `consequence` ends the sentence on
        the unreliable ones. The warning is empty if all is well.
        """
        points = self._to_moving(as_xy(coordinates))
        notes = []
        if self.transform.moving_shape:
            top_left, _, bottom_right, _ = image_corners(self.transform.moving_shape)
            n_outside = np.any((points < top_left) | (points > bottom_right), axis=1).sum()
            if n_outside:
                notes.append(
                    f"But {n_outside} of its {len(points)} {noun} lie outside the moving image, "
                    "where the warp is a guess."
                )
        n_unreliable = np.sum(~self.transform.is_reliable(points))
        if n_unreliable:
            notes.append(
                f"The warp is not reliable at {n_unreliable} of its {len(points)} "
                f"{noun}{consequence}."
            )
        return " ".join(notes)


def _can_be_warped(layer: Layer) -> bool:
    """Return whether a layer is an image, labels, points or shapes layer."""
    return isinstance(layer, Image | Labels | Points | Shapes)


def _has_pixels(layer: Layer) -> bool:
    """Return whether a layer is an image or labels layer."""
    return isinstance(layer, Image | Labels)


def _holds_transform(layer: Layer) -> bool:
    """Return whether a layer's metadata holds a transform, as "Register a pair" leaves it."""
    return isinstance(layer.metadata.get("transform"), vg.ThinPlateSpline)


def _is_made_by(transform: vg.ThinPlateSpline, layer: Layer) -> bool:
    """Return whether a layer's metadata says that it is the output of this transform."""
    return warped_by_metadata(transform).items() <= layer.metadata.items()


def _refuse_fixed_image_size(layer: Layer, transform: vg.ThinPlateSpline) -> None:
    """Raise `InputError` if a layer has the fixed image's size, and not the moving image's."""
    if plane_shape(layer) == transform.fixed_shape != transform.moving_shape:
        raise vg.InputError(
            f"{layer.name} has the size of the fixed image, and not of the moving one; to take it "
            "as it lies over that all the same, choose the 'Moving image'"
        )


def _ellipse_outline(box: np.ndarray) -> np.ndarray:
    """Return points around an ellipse, given the four corners of its box as napari stores them."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)
    half_axes = (box[[1, 3]] - box[0]) / 2
    return box.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ half_axes
