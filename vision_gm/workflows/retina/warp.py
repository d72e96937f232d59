"""``vision-gm warp``: a saved transform or series, applied to whatever lies on the same grid."""

from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.checks import as_choice
from vision_gm.errors import InputError
from vision_gm.io.files import protect_inputs, reading, write_bytes
from vision_gm.io.folders import is_image, list_images
from vision_gm.io.images.read import read_pages
from vision_gm.io.images.stored import Stored
from vision_gm.io.images.write import lossless_suffix, write_stored
from vision_gm.io.outputs import Outputs
from vision_gm.io.packed import plain_name
from vision_gm.io.retina.points import read_points, write_points
from vision_gm.io.saved.archives import read_npy
from vision_gm.io.saved.series import STACK_FILES, read_series
from vision_gm.warping.resample import INTERPOLATIONS, resample_stored
from vision_gm.warping.spline import ThinPlateSpline, load_transform, require_shape
from vision_gm.workflows.retina.carry import carry_file
from vision_gm.workflows.retina.warping import Place, Warping, moved_points


def warp_files(
    transform: Path, sources: list[Path], folder: Path, how: Warping
) -> list[dict[str, Any]]:
    """A row for each file, or for each image of a folder. One that fails does not stop the rest."""
    as_choice(how.interpolation, "--interpolation", ("auto", *INTERPOLATIONS))
    if transform.is_dir():
        warp_file = partial(carry_file, read_series(transform))
        files, kept = list(dict.fromkeys(sources)), [transform / name for name in STACK_FILES]
    elif how.all_frames:
        raise InputError("--all-frames is for the folder of a series, and not for one transform")
    else:
        warp_file, kept = partial(_warp_file, load_transform(transform)), [transform]
        listed = (list_images(s, [folder]) if s.is_dir() else [s] for s in sources)
        files = list(dict.fromkeys(file for some in listed for file in some))
    outputs = Outputs(folder)
    if not files:
        raise InputError(f"{sources[0]} holds no images")
    rows: list[dict[str, Any]] = []
    for file in files:

        def place(suffix: str, file: Path = file) -> Path:
            name = Path(plain_name(file.name or file.resolve().name)).stem + suffix
            if name.casefold() in map(str.casefold, outputs.written):
                raise InputError(
                    f"{file} would be written to {name}, as another input is; rename it"
                )
            protect_inputs([folder / name], [*kept, *files])
            return outputs.path(name)

        try:
            found = warp_file(file, place, how)
            written = {"output": outputs.folder / outputs.written[-1], "as": found}
            rows.append({"input": file, "status": "ok", "reason": ""} | written)
        except InputError as error:
            rows.append({"input": file, "status": "error", "reason": str(error)})
    if all(row["reason"] for row in rows):
        raise InputError("; ".join(row["reason"] for row in rows))
    return rows


def _warp_file(spline: ThinPlateSpline, file: Path, place: Place, how: Warping) -> str:
    """Write to `place(suffix)`, and say what the file was taken for."""
    suffix = Path(plain_name(file.name)).suffix.lower()
    if suffix == ".npy":
        return _warp_array(spline, file, place, how)
    if is_image(file):
        pages, kind = _warp_pages(spline, list(read_pages(file)), str(file), how)
        write_stored(
            place(suffix if suffix in (".tif", ".tiff") else lossless_suffix(pages)), pages
        )
        return kind
    table = read_points(file, "fixed" if how.inverse else "moving", how.encoding)
    write_points(place(suffix), table, moved_points(spline, table.points, file, how))
    return "points"


def _warp_array(spline: ThinPlateSpline, file: Path, place: Place, how: Warping) -> str:
    with reading(file, "a NumPy array") as stream:
        array = read_npy(stream, file.stat().st_size, str(file))
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{file} has the shape {array.shape}, which is no image or stack of them")
    shape = spline.fixed_shape if how.inverse else spline.moving_shape
    stacked = array.ndim == 3 and array.shape[:2] != shape == array.shape[1:]
    planes = [Stored(np.ascontiguousarray(plane)) for plane in (array if stacked else [array])]
    pages, kind = _warp_pages(spline, planes, str(file), how)
    np.save(
        buffer := BytesIO(),
        np.array([page.pixels for page in pages]) if stacked else pages[0].pixels,
    )
    write_bytes(place(".npy"), buffer.getvalue())
    return kind


def _warp_pages(
    spline: ThinPlateSpline, pages: list[Stored], name: str, how: Warping
) -> tuple[list[Stored], str]:
    shapes = [spline.moving_shape, spline.fixed_shape][:: -1 if how.inverse else 1]
    for page in pages:
        require_shape(page.pixels, shapes[0], name, "fixed" if how.inverse else "moving")
    if len({(page.pixels.shape, page.palette is None) for page in pages}) > 1:  # as in a GIF
        pages = [Stored(page.picture()) for page in pages]
    method = how.interpolation
    if method == "auto":
        method = "nearest" if all(page.is_mask for page in pages) else "linear"
    source_of, size = (
        spline if how.inverse else spline.inverse,
        shapes[1] or pages[0].pixels.shape[:2],
    )
    warped = [resample_stored(page, source_of, size, method, how.fill) for page in pages]
    if len({page.pixels.shape for page in warped}) > 1:
        raise InputError(f"the pages of {name} differ in their channels; save each on its own")
    return warped, "labels, by the nearest pixel" if method == "nearest" else f"an image, {method}"
