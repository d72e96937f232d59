"""The widget "Warp a layer"."""

from functools import partial
from typing import Any

import napari
from magicgui.widgets import FileEdit
from napari.layers import Image, Labels, Layer, Points, Shapes

import vision_gm as vg
from vision_gm.plugin.carry import Carrier, mark_of
from vision_gm.plugin.grid import Grid, is_turned_by_exif, plane_shape
from vision_gm.plugin.panel import Job, LayerChoice, Panel, layer_with_id

_ROLES = ("moving", "fixed")


class WarpLayer(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        choice = partial(LayerChoice, napari_viewer)
        self.source = choice("Layer", lambda x: isinstance(x, Image | Labels | Points | Shapes))
        self.result = choice("Through", _is_result, "a saved transform")
        self.file = FileEdit(label="Saved transform", filter="*.json")
        self.images = {
            role: choice(f"{role.title()} image", _has_pixels, "automatic") for role in _ROLES
        }
        form = [self.source, self.result, self.file, *self.images.values()]
        super().__init__(napari_viewer, form, "Warp")
        self._known: set[Any] = {""}
        self.file.changed.connect(lambda: self.result.choose(None))
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        """napari calls it whenever layers come or go. A new registration is then chosen."""
        super().reset_choices()
        if new := [choice for choice in self.result.choices if choice not in self._known]:
            self.result.value = new[-1]
            self._known.update(new)

    def job(self) -> Job:
        layer = self.source.required()
        if (result := self.result.layer) is not None:
            transform = result.metadata["transform"]
        elif self.file.line_edit.value:
            transform = vg.load_transform(self.file.value)
        else:
            raise vg.InputError("register a pair first, or choose a saved transform")
        results = [result] if result is not None else filter(_is_result, self.viewer.layers)
        known: dict = next((x.metadata for x in results if _is_made_by(transform, x)), {})
        if _is_made_by(transform, layer) or layer.unique_id == known.get("fixed"):
            raise vg.InputError(f"{layer.name} is in the fixed image's frame already")
        moving, fixed = (self._grid(role, transform, known, layer) for role in _ROLES)
        if _has_pixels(layer) and not self.images["moving"].value:
            _require_no_fixed_size(layer, transform)
        own, content = Grid.of(layer), layer.as_layer_data_tuple()
        return lambda progress: Carrier(transform, own, moving, fixed, progress).carried(content)

    def _grid(self, role: str, transform: vg.ThinPlateSpline, known: dict, source: Layer) -> Grid:
        """Of the image that is chosen, or was registered, or else of all that have its size."""
        shape = getattr(transform, f"{role}_shape")
        named = layer_with_id(self.viewer, self.images[role].value or known.get(role))
        if named is None and known:
            raise vg.InputError(
                f"the {role} image that was registered is deleted, so its place is not known; "
                f"open it again, and choose it as the '{self.images[role].label}'"
            )
        if named is not None and shape not in (None, plane_shape(named)):
            raise vg.InputError(
                f"{named.name} has height and width {plane_shape(named)}, but the transform is "
                f"for a {role} image of {shape}"
            )
        alike = [x for x in self.viewer.layers if _has_pixels(x) and plane_shape(x) == shape]
        layers = alike if named is None else [named]
        if getattr(transform, f"{role}_file") and any(map(is_turned_by_exif, layers)):
            raise vg.InputError(
                f"the transform is for the {role} image upright, but napari ignores its EXIF turn; "
                "register the pair here, or use `vision-gm warp`"
            )
        if not layers and role == "moving" and shape and _has_pixels(source):
            raise vg.InputError(
                f"{source.name} has height and width {plane_shape(source)}, but the transform is "
                f"for a moving image of {shape}; open that image too"
            )
        first, *others = [Grid.of(layer) for layer in layers] or [Grid.plain()]
        if not all(first.lies_on(other, shape) for other in others):
            raise vg.InputError(
                f"layers of the {role} image's size lie in several places, so choose the "
                f"'{self.images[role].label}'"
            )
        return first


def _has_pixels(layer: Layer) -> bool:
    return isinstance(layer, Image | Labels)


def _is_result(layer: Layer) -> bool:
    return isinstance(layer.metadata.get("transform"), vg.ThinPlateSpline)


def _is_made_by(transform: vg.ThinPlateSpline, layer: Layer) -> bool:
    return mark_of(transform).items() <= layer.metadata.items()


def _require_no_fixed_size(layer: Layer, transform: vg.ThinPlateSpline) -> None:
    if plane_shape(layer) == transform.fixed_shape != transform.moving_shape:
        raise vg.InputError(
            f"{layer.name} has the size of the fixed image, and not of the moving one; to take it "
            "as it lies over that all the same, choose the 'Moving image'"
        )
