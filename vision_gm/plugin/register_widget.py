"""The widget "Register a pair", which runs `register` on two image layers.

The user may add masks and seed points. An accepted pair adds layers with the warped image, its
uncertainty and the change. The warped layer's metadata holds the transform, where "Warp a layer"
finds it. A "role" is either "fixed" or "moving".
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import napari
import numpy as np
from magicgui.widgets import CheckBox, Container, PushButton, show_file_dialog
from napari.layers import Image, Labels, Layer, Points, Shapes
from scipy.ndimage import zoom

import vision_gm as vg
from vision_gm.plugin.layer_geometry import (
    LayerData,
    LayerGrid,
    as_xy,
    display_options,
    has_exif_rotation,
    image_corners,
    pixels_of,
    warped_by_metadata,
)
from vision_gm.plugin.panel import Job, LayerChoice, Outcome, Panel, Progress

_ROLES = ("fixed", "moving")
# The uncertainty is evaluated at this many points along each side of the moving image.
_UNCERTAINTY_LATTICE = 200
_BLUE, _ORANGE = (0.1, 0.5, 1.0), (1.0, 0.6, 0.0)
_CHANGE_LIMITS = (-2, 2)
# Values beyond -1 and 1 are significant change, and are drawn opaque. Smaller values are faint.
_CHANGE_COLOURS = {
    "name": "vision-gm change",
    "controls": [0, 0.249, 0.251, 0.5, 0.501, 0.749, 0.751, 1],
    "colors": [(*_BLUE, alpha) for alpha in (1, 1, 0.3, 0)]
    + [(*_ORANGE, alpha) for alpha in (0, 0.3, 1, 1)],
}
_SEED_COLOURS = {"fixed": "lime", "moving": "magenta"}
_SEED_SIZE = 0.015  # a marker's diameter, as a fraction of the image's long side
_TRY_SEEDS = "If it is one eye, click the same two or more places in each image, and run again."
_CHECK_SEEDS = "See that seeds of one number mark one place. To do without them, choose 'none'."


class _ImageSnapshot(NamedTuple):
    """What the worker thread needs of an image layer, since it must not touch the layer."""

    name: str
    unique_id: Any
    pixels: Any
    grid: LayerGrid
    display: dict[str, Any]

    @classmethod
    def of(cls, layer: Image) -> "_ImageSnapshot":
        """Read an image layer's name, pixels, placement and display options."""
        grid = LayerGrid.of(layer)
        return cls(layer.name, layer.unique_id, pixels_of(layer), grid, display_options(layer))


class RegisterPair(Panel):
    """Registers a moving image layer to a fixed one, and offers to save the transform."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        """Build the form: an image, a mask and seeds for each role, and the buttons."""
        choice = partial(LayerChoice, napari_viewer)
        self.images = {role: choice(f"{role.title()} image", _is_input_image) for role in _ROLES}
        self.seeds = {role: choice(f"{role.title()} seeds", _is_points, "none") for role in _ROLES}
        self.masks = {role: choice(f"{role.title()} mask", _is_mask, "none") for role in _ROLES}
        self.seed_buttons = {role: PushButton(text=f"Click in {role}") for role in _ROLES}
        seed_row = Container(widgets=self.seed_buttons.values(), layout="horizontal", label="")
        seed_row.margins = (0, 0, 0, 0)
        self.mirror = CheckBox(text="Allow mirror")
        self.save_button = PushButton(text="Save the transform…", enabled=False)
        form = [
            *self.images.values(),
            *self.masks.values(),
            *self.seeds.values(),
            seed_row,
            self.mirror,
        ]
        super().__init__(napari_viewer, form, "Register")
        self.native.layout().addWidget(self.save_button.native)
        self._transform: vg.ThinPlateSpline | None = None
        self._transform_description = ""  # This is shown when the transform is saved.
        for role, button in self.seed_buttons.items():
            button.clicked.connect(partial(self._start_clicking_seeds, role))
            self.images[role].changed.connect(partial(self._drop_stale_seeds, role))
        self.save_button.clicked.connect(self._save_transform)
        self._choose_distinct_images()

    def reset_choices(self, *_: Any) -> None:
        """Refresh the lists of layers, and choose another moving image if it is the fixed one.

        napari calls this when layers come, go or are renamed.
        """
        super().reset_choices()
        self._choose_distinct_images()

    def job(self) -> Job:
        """Read the chosen images, masks and seeds, and return the work of registering them.

        The previous transform can then no longer be saved. Raise `InputError` if the form is
        faulty, as when one layer is chosen as both images.
        """
        self._set_transform(None)
        layers = [choice.require_layer() for choice in self.images.values()]
        fixed, moving = map(_ImageSnapshot.of, layers)
        if fixed.unique_id == moving.unique_id:
            raise vg.InputError(f"{fixed.name} is both the fixed and the moving image")
        seeds = self._read_seeds(fixed.grid, moving.grid)
        allow_mirror = self.mirror.value
        fixed_mask = self._read_mask("fixed", fixed)
        moving_mask = self._read_mask("moving", moving)
        self._transform_description = f"It takes {moving.name} to {fixed.name}."
        upright = _are_shown_upright(layers)

        def register(progress: Progress) -> Outcome:
            """Register the pair, and return the result layers, or a refusal with advice."""
            loaded_fixed = fixed._replace(pixels=np.asarray(fixed.pixels))
            loaded_moving = moving._replace(pixels=np.asarray(moving.pixels))
            result = vg.register(
                loaded_fixed.pixels,
                loaded_moving.pixels,
                seeds=seeds,
                fixed_mask=fixed_mask,
                moving_mask=moving_mask,
                allow_mirror=allow_mirror,
                on_attempt=lambda attempt: progress.report(f"Tried {attempt}"),
            )
            if not (result.ok and result.transform):
                if result.mirrored:
                    advice = "Tick 'Allow mirror'."
                else:
                    advice = _TRY_SEEDS if seeds is None else _CHECK_SEEDS
                return Outcome(f"Refused: {result.reason}.\n\n{advice}")
            outcome = _accepted_outcome(result, loaded_fixed, loaded_moving, progress)
            transform = replace(result.transform, upright=upright)
            return outcome._replace(on_added=partial(self._show_result, transform, *layers))

        return register

    def _read_mask(self, role: str, image: _ImageSnapshot) -> np.ndarray | None:
        """Return the chosen labels or shapes layer as a boolean mask on the image's pixels.

        `role` is "fixed" or "moving". Return None if no mask is chosen for that image. The mask is
        true under any shape or nonzero label, as the layers lie in the viewer. A shapes layer
        without a shape raises `InputError`.
        """
        layer = self.masks[role].layer
        if layer is None:
            return None
        grid = LayerGrid.of(layer)
        shape = image.pixels.shape[:2]
        if isinstance(layer, Shapes):
            paths = [grid.map_to(image.grid, as_xy(path))[:, ::-1] for path in layer.data]
            if not paths:
                raise vg.InputError(f"{layer.name} has no shape; draw around what is to be used")
            return Shapes(paths, shape_type=layer.shape_type).to_labels(shape) > 0
        painted = np.asarray(pixels_of(layer)) != 0
        corners = image_corners(painted.shape)
        return vg.fit_spline(corners, grid.map_to(image.grid, corners)).warp(painted, shape=shape)

    def _read_seeds(self, fixed: LayerGrid, moving: LayerGrid) -> np.ndarray | None:
        """Return the seed points as rows of (x_fixed, y_fixed, x_moving, y_moving), or None.

        Each point counts for the pixel of its image that lies under it in the viewer. Raise
        `InputError` unless both images have no seeds, or equally many and at least two.
        """
        fixed_points = _points_on_grid(self.seeds["fixed"].layer, fixed)
        moving_points = _points_on_grid(self.seeds["moving"].layer, moving)
        n_fixed, n_moving = len(fixed_points), len(moving_points)
        if n_fixed == n_moving == 0:
            return None
        if self.seeds["fixed"].value == self.seeds["moving"].value:
            raise vg.InputError("the fixed and the moving seeds must be two layers")
        if n_fixed != n_moving or n_fixed < 2:
            raise vg.InputError(
                "seeds are the same two or more places in both images, in one order, but the "
                f"fixed image has {n_fixed} and the moving one {n_moving}"
            )
        return np.hstack([fixed_points, moving_points])

    def _start_clicking_seeds(self, role: str) -> None:
        """Show the "fixed" or "moving" image alone, under a points layer that takes clicks.

        The points are seeds: places that the user marks in both images. A layer for them is added
        if none is chosen, and all other layers are hidden.
        """
        try:
            image = _ImageSnapshot.of(self.images[role].require_layer())
        except vg.InputError as error:
            self.show_error(error)
            return
        seeds = self.seeds[role].layer
        if seeds is None:
            seeds = self.viewer.add_layer(_new_seed_layer(image, _SEED_COLOURS[role]))
            self.seeds[role].choose(seeds)
        for layer in self.viewer.layers:
            layer.visible = layer.unique_id in (image.unique_id, seeds.unique_id)
        self.viewer.layers.selection.active = seeds
        seeds.mode = "add"
        self.show_message(
            f"Click two or more forks in {image.name}, far apart. Keep one order in both."
        )

    def _drop_stale_seeds(self, role: str, image_id: Any) -> None:
        """Deselect a role's seeds if they were clicked in an image other than `image_id`."""
        seeds = self.seeds[role].layer
        if seeds is not None and seeds.metadata.get("seeds of", image_id) != image_id:
            self.seeds[role].choose(None)

    def _choose_distinct_images(self) -> None:
        """Choose another moving image if it is the same layer as the fixed, and there is one."""
        fixed, moving = self.images.values()
        if moving.value == fixed.value and len(moving.choices) > 1:
            moving.value = next(choice for choice in moving.choices if choice != fixed.value)

    def _show_result(self, transform: vg.ThinPlateSpline, fixed: Layer, moving: Layer) -> None:
        """Enable saving the transform, show the `fixed` layer, and hide `moving` and the seeds."""
        self._set_transform(transform)
        for layer in moving, *(choice.layer for choice in self.seeds.values()):
            if layer is not None:
                layer.visible = False
        fixed.visible = True

    def _set_transform(self, transform: vg.ThinPlateSpline | None) -> None:
        """Keep the transform that the save button writes; None disables that button."""
        self._transform = transform
        self.save_button.enabled = transform is not None

    def _save_transform(self) -> None:
        """Ask for a file name and save the latest transform there, unless a layer has that file."""
        chosen = show_file_dialog("w", "Save the transform", "transform.json", "JSON (*.json)")
        if not chosen or self._transform is None:
            return
        opened = (Path(layer.source.path) for layer in self.viewer.layers if layer.source.path)
        try:
            if any(path.resolve() == Path(chosen).resolve() for path in opened):
                raise vg.InputError(f"{chosen} is open as a layer, and would be overwritten")
            self._transform.save(chosen)
        except (vg.InputError, OSError) as error:
            self.show_error(error)
        else:
            self.verdict.appendPlainText(
                f"\nThe transform is saved as {chosen}. {self._transform_description}"
            )


def _is_input_image(layer: Layer) -> bool:
    """Return whether a layer is a 2-D image, other than a map of uncertainty or change."""
    return isinstance(layer, Image) and layer.ndim == 2 and "map" not in layer.metadata


def _is_points(layer: Layer) -> bool:
    """Return whether a layer is a points layer, and so can hold seeds."""
    return isinstance(layer, Points)


def _is_mask(layer: Layer) -> bool:
    """Return whether a layer can serve as a mask: a 2-D labels or shapes layer."""
    return isinstance(layer, Labels | Shapes) and layer.ndim == 2


def _are_shown_upright(layers: list[Layer]) -> bool | None:
    """Return whether the layers' pixels are upright, or None if one has no file to tell by.

    napari shows a file's pixels as they are stored, which is upright if it has no EXIF rotation.
    """
    if any(map(has_exif_rotation, layers)):
        return False
    return True if all(layer.source.path for layer in layers) else None


def _points_on_grid(layer: Layer | None, grid: LayerGrid) -> np.ndarray:
    """Return a points layer's (x, y) in the pixels of `grid`; no points if the layer is None."""
    if layer is None:
        return np.empty((0, 2))
    return LayerGrid.of(layer).map_to(grid, as_xy(layer.data))


def _new_seed_layer(image: _ImageSnapshot, colour: str) -> Points:
    """Return an empty points layer over an image, which numbers its points as they are clicked."""
    size = _SEED_SIZE * max(image.pixels.shape)
    layer = Points(
        name=f"{image.name} seeds",
        size=size,
        face_color=colour,
        metadata={"seeds of": image.unique_id},
        **image.grid.layer_options(),
    )

    def number_points() -> None:
        """Label the layer's points from 1, in their order."""
        labels = [str(k + 1) for k in range(len(layer.data))]
        layer.text = {"string": labels, "color": colour, "translation": (-1.5 * size, 0)}

    layer.events.data.connect(number_points)
    return layer


def _accepted_outcome(
    result: vg.Registration, fixed: _ImageSnapshot, moving: _ImageSnapshot, progress: Progress
) -> Outcome:
    """Return the message and the new layers for a successful registration.

    The layers are the warped image, its uncertainty, and the change in brightness. The last is left
    out if the images cannot be compared.
    """
    lines = [f"Registered {moving.name} to {fixed.name}, with confidence {result.confidence:.2f}."]
    if result.note:
        lines.append(f"But {result.note}.")
    if result.mirrored:
        lines.append("It is a mirror image.")

    def layer(suffix: str, data: np.ndarray, metadata: dict[str, Any], **display: Any) -> LayerData:
        """Return an image layer on the fixed image's grid, named after the moving image.

        `suffix` ends the layer's name. Its `metadata` gains a mark that it was made by the
        transform, and `display` holds further options for napari.
        """
        assert result.transform is not None
        options = {
            "name": f"{moving.name} {suffix}",
            "metadata": metadata | warped_by_metadata(result.transform),
        }
        return data, options | fixed.grid.layer_options() | display, "image"

    progress.report("Warping", done=0, total=3)
    origin = {"transform": result.transform, "fixed": fixed.unique_id, "moving": moving.unique_id}
    layers = [layer("registered", result.warp(moving.pixels), **moving.display, metadata=origin)]

    progress.report("Finding the uncertainty", done=1, total=3)
    radii = result.warp(_uncertainty_image(result, moving.pixels.shape[:2]))
    at_matches = result.uncertainty(result.matches[result.inliers, 2:])
    typical = float(np.median(at_matches if len(at_matches) else radii[np.isfinite(radii)]))
    lines.append(f"At the matched vessels it is good to about {typical:.1f} fixed pixels.")
    display = {"colormap": "turbo", "contrast_limits": (0, 5 * typical), "opacity": 0.5}
    layers.append(
        layer("uncertainty (px)", radii, **display, visible=False, metadata={"map": True})
    )

    progress.report("Comparing", done=2, total=3)
    try:
        change = result.change(fixed.pixels, moving.pixels)
    except vg.InputError as error:
        lines.append(f"There is no change layer: {error}.")
    else:
        display = {"colormap": _CHANGE_COLOURS, "contrast_limits": _CHANGE_LIMITS}
        layers.append(layer("change", change, **display, metadata={"map": True}))
        lines.append(f"Orange is brighter in {moving.name}, and blue is darker.")
    return Outcome("\n\n".join(lines), layers)


def _uncertainty_image(result: vg.Registration, shape: tuple[int, int]) -> np.ndarray:
    """Return the uncertainty at each pixel of a moving image of (height, width) `shape`.

    Each value is the radius, in fixed pixels, that holds the true position 95% of the time. The
    values are interpolated from a lattice.
    """
    side = _UNCERTAINTY_LATTICE
    height, width = shape
    xs, ys = np.linspace(0, width - 1, side), np.linspace(0, height - 1, side)
    points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    coarse = result.uncertainty(points).reshape(side, side).astype(np.float32)
    return zoom(coarse, np.divide(shape, side), order=1, mode="nearest")
