"""The widget "Register a pair"."""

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
from vision_gm.plugin.carry import mark_of
from vision_gm.plugin.grid import (
    Grid,
    LayerData,
    as_xy,
    corners,
    is_turned_by_exif,
    look_of,
    pixels_of,
)
from vision_gm.plugin.panel import Job, LayerChoice, Outcome, Panel, Progress

_LATTICE = 200  # points along each side of the moving image, at which the uncertainty is found
_BLUE, _ORANGE = (0.1, 0.5, 1.0), (1.0, 0.6, 0.0)
_CHANGE_LIMITS = (-2, 2)
_CHANGE_COLOURS = {  # Solid beyond -1 and 1, as in the command's picture, and faint between.
    "name": "vision-gm change",
    "controls": [0, 0.249, 0.251, 0.5, 0.501, 0.749, 0.751, 1],
    "colors": [(*_BLUE, alpha) for alpha in (1, 1, 0.3, 0)]
    + [(*_ORANGE, alpha) for alpha in (0, 0.3, 1, 1)],
}
_SEED_COLOURS = {"fixed": "lime", "moving": "magenta"}
_SEED_SIZE = 0.015  # of the image's long side
_TRY_SEEDS = "If it is one eye, click the same two or more places in each image, and run again."
_CHECK_SEEDS = "See that seeds of one number mark one place. To do without them, choose 'none'."


class View(NamedTuple):
    """What the worker needs of an image layer."""

    name: str
    unique_id: Any
    pixels: Any
    grid: Grid
    look: dict[str, Any]

    @classmethod
    def of(cls, layer: Image) -> "View":
        return cls(layer.name, layer.unique_id, pixels_of(layer), Grid.of(layer), look_of(layer))


class RegisterPair(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        choice = partial(LayerChoice, napari_viewer)
        self.images = {role: choice(f"{role.title()} image", _is_input) for role in _SEED_COLOURS}
        self.seeds = {
            role: choice(f"{role.title()} seeds", lambda layer: isinstance(layer, Points), "none")
            for role in _SEED_COLOURS
        }
        self.masks = {
            role: choice(f"{role.title()} mask", _is_mask, "none") for role in _SEED_COLOURS
        }
        self.seed_buttons = {role: PushButton(text=f"Click in {role}") for role in _SEED_COLOURS}
        clicking = Container(widgets=self.seed_buttons.values(), layout="horizontal", label="")
        clicking.margins = (0, 0, 0, 0)
        self.mirror = CheckBox(text="Allow mirror")
        self.save_button = PushButton(text="Save the transform…", enabled=False)
        form = [
            *self.images.values(),
            *self.masks.values(),
            *self.seeds.values(),
            clicking,
            self.mirror,
        ]
        super().__init__(napari_viewer, form, "Register")
        self.native.layout().addWidget(self.save_button.native)
        self._transform: vg.ThinPlateSpline | None = None
        self._about = ""  # what is said of the transform when it is saved
        for role, button in self.seed_buttons.items():
            button.clicked.connect(partial(self._click_seeds, role))
            self.images[role].changed.connect(partial(self._drop_old_seeds, role))
        self.save_button.clicked.connect(self._save)
        self._offer_two_images()

    def reset_choices(self, *_: Any) -> None:
        """napari calls it whenever layers come, go or are renamed."""
        super().reset_choices()
        self._offer_two_images()

    def job(self) -> Job:
        self._keep(None)
        layers = [choice.required() for choice in self.images.values()]
        fixed, moving = map(View.of, layers)
        if fixed.unique_id == moving.unique_id:
            raise vg.InputError(f"{fixed.name} is both the fixed and the moving image")
        seeds, mirror = self._seed_rows(fixed.grid, moving.grid), self.mirror.value
        masks = [self._mask("fixed", fixed), self._mask("moving", moving)]
        self._about = f"It takes {moving.name} to {fixed.name}."
        # napari shows a file's pixels as they are stored, which is upright if it has no EXIF turn.
        are_files = all(layer.source.path for layer in layers)
        upright = False if any(map(is_turned_by_exif, layers)) else are_files or None

        def work(progress: Progress) -> Outcome:
            before, after = np.asarray(fixed.pixels), np.asarray(moving.pixels)
            result = vg.register(
                before,
                after,
                seeds=seeds,
                fixed_mask=masks[0],
                moving_mask=masks[1],
                allow_mirror=mirror,
                on_attempt=lambda attempt: progress.report(f"Tried {attempt}"),
            )
            if not (result.ok and result.transform):
                advice = _TRY_SEEDS if seeds is None else _CHECK_SEEDS
                advice = "Tick 'Allow mirror'." if result.mirrored else advice
                return Outcome(f"Refused: {result.reason}.\n\n{advice}")
            views = fixed._replace(pixels=before), moving._replace(pixels=after)
            accepted = _accepted(result, *views, progress)
            transform = replace(result.transform, upright=upright)
            return accepted._replace(then=partial(self._show, transform, *layers))

        return work

    def _mask(self, role: str, image: View) -> np.ndarray | None:
        """Return what is painted in a labels layer, or drawn in a shapes layer, on the image."""
        if (layer := self.masks[role].layer) is None:
            return None
        grid, shape = Grid.of(layer), image.pixels.shape[:2]
        if isinstance(layer, Shapes):
            paths = [grid.to(image.grid, as_xy(path))[:, ::-1] for path in layer.data]
            if not paths:
                raise vg.InputError(f"{layer.name} has no shape; draw around what is to be used")
            return Shapes(paths, shape_type=layer.shape_type).to_labels(shape) > 0
        painted = np.asarray(pixels_of(layer)) != 0
        ends = corners(painted.shape)
        return vg.fit_spline(ends, grid.to(image.grid, ends)).warp(painted, shape=shape)

    def _seed_rows(self, fixed: Grid, moving: Grid) -> np.ndarray | None:
        """Each point counts for the pixel of its image that lies under it."""
        points: list[Any] = []
        for choice, grid in zip(self.seeds.values(), (fixed, moving), strict=True):
            layer = choice.layer
            points.append([] if layer is None else Grid.of(layer).to(grid, as_xy(layer.data)))
        counts = len(points[0]), len(points[1])
        if not any(counts):
            return None
        if self.seeds["fixed"].value == self.seeds["moving"].value:
            raise vg.InputError("the fixed and the moving seeds must be two layers")
        if counts[0] != counts[1] or counts[0] < 2:
            raise vg.InputError(
                "seeds are the same two or more places in both images, in one order, but the "
                "fixed image has {} and the moving one {}".format(*counts)
            )
        return np.hstack(points)

    def _click_seeds(self, role: str) -> None:
        """Show one image alone, under a points layer that takes clicks."""
        try:
            image = self.images[role].required()
            view = View.of(image)
        except vg.InputError as error:
            self.complain(error)
            return
        seeds = self.seeds[role].layer
        if seeds is None:
            seeds = self.viewer.add_layer(_seed_layer(view, _SEED_COLOURS[role]))
            self.seeds[role].choose(seeds)
        for layer in self.viewer.layers:
            layer.visible = layer.unique_id in (image.unique_id, seeds.unique_id)
        self.viewer.layers.selection.active = seeds
        seeds.mode = "add"
        self.say(f"Click two or more forks in {image.name}, far apart. Keep one order in both.")

    def _drop_old_seeds(self, role: str, image_id: Any) -> None:
        """Those that were clicked in another image."""
        seeds = self.seeds[role].layer
        if seeds is not None and seeds.metadata.get("seeds of", image_id) != image_id:
            self.seeds[role].choose(None)

    def _offer_two_images(self) -> None:
        fixed, moving = self.images.values()
        if moving.value == fixed.value and len(moving.choices) > 1:
            moving.value = next(choice for choice in moving.choices if choice != fixed.value)

    def _show(self, transform: vg.ThinPlateSpline | None, fixed: Layer, moving: Layer) -> None:
        self._keep(transform)
        for layer in moving, *(choice.layer for choice in self.seeds.values()):
            if layer is not None:
                layer.visible = False
        fixed.visible = True

    def _keep(self, transform: vg.ThinPlateSpline | None) -> None:
        self._transform, self.save_button.enabled = transform, transform is not None

    def _save(self) -> None:
        chosen = show_file_dialog("w", "Save the transform", "transform.json", "JSON (*.json)")
        if not chosen or self._transform is None:
            return
        opened = (Path(layer.source.path) for layer in self.viewer.layers if layer.source.path)
        try:
            if any(path.resolve() == Path(chosen).resolve() for path in opened):
                raise vg.InputError(f"{chosen} is open as a layer, and would be overwritten")
            self._transform.save(chosen)
        except (vg.InputError, OSError) as error:
            self.complain(error)
        else:
            self.verdict.appendPlainText(f"\nThe transform is saved as {chosen}. {self._about}")


def _is_input(layer: Layer) -> bool:
    return isinstance(layer, Image) and layer.ndim == 2 and "map" not in layer.metadata


def _is_mask(layer: Layer) -> bool:
    return isinstance(layer, Labels | Shapes) and layer.ndim == 2


def _seed_layer(view: View, colour: str) -> Points:
    """Its points are numbered as they are clicked."""
    size = _SEED_SIZE * max(view.pixels.shape)
    layer = Points(
        name=f"{view.name} seeds",
        size=size,
        face_color=colour,
        metadata={"seeds of": view.unique_id},
        **view.grid.options(),
    )

    def number() -> None:
        labels = [str(k + 1) for k in range(len(layer.data))]
        layer.text = {"string": labels, "color": colour, "translation": (-1.5 * size, 0)}

    layer.events.data.connect(number)
    return layer


def _accepted(result: vg.Registration, fixed: View, moving: View, progress: Progress) -> Outcome:
    words = [f"Registered {moving.name} to {fixed.name}, with confidence {result.confidence:.2f}."]
    words += [f"But {result.note}."] if result.note else []
    words += ["It is a mirror image."] if result.mirrored else []

    def layer(name: str, data: np.ndarray, metadata: dict[str, Any], **look: Any) -> LayerData:
        assert result.transform is not None
        options = {
            "name": f"{moving.name} {name}",
            "metadata": metadata | mark_of(result.transform),
        }
        return data, options | fixed.grid.options() | look, "image"

    progress.report("Warping", 0, 3)
    source = {"transform": result.transform, "fixed": fixed.unique_id, "moving": moving.unique_id}
    layers = [layer("registered", result.warp(moving.pixels), **moving.look, metadata=source)]

    progress.report("Finding the uncertainty", 1, 3)
    radii = result.warp(_radii(result, moving.pixels.shape[:2]))
    matched = result.uncertainty(result.matches[result.inliers, 2:])
    typical = float(np.median(matched if len(matched) else radii[np.isfinite(radii)]))
    words.append(f"At the matched vessels it is good to about {typical:.1f} fixed pixels.")
    look = {"colormap": "turbo", "contrast_limits": (0, 5 * typical), "opacity": 0.5}
    layers.append(layer("uncertainty (px)", radii, **look, visible=False, metadata={"map": True}))

    progress.report("Comparing", 2, 3)
    try:
        change = result.change(fixed.pixels, moving.pixels)
    except vg.InputError as error:
        words.append(f"There is no layer of change: {error}.")
    else:
        look = {"colormap": _CHANGE_COLOURS, "contrast_limits": _CHANGE_LIMITS}
        layers.append(layer("change", change, **look, metadata={"map": True}))
        words.append(f"Orange is brighter in {moving.name}, and blue is darker.")
    return Outcome("\n\n".join(words), layers)


def _radii(result: vg.Registration, shape: tuple[int, int]) -> np.ndarray:
    """The uncertainty at each pixel of the moving image."""
    ticks = (np.linspace(0, side - 1, _LATTICE) for side in shape[::-1])
    points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    coarse = result.uncertainty(points).reshape(_LATTICE, _LATTICE).astype(np.float32)
    return zoom(coarse, np.divide(shape, _LATTICE), order=1, mode="nearest")
