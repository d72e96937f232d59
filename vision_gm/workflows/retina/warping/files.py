"""``vision-gm warp``: a saved transform or series, applied to each of the files that are given."""

from functools import partial
from pathlib import Path
from typing import Any

from vision_gm.checks import as_choice
from vision_gm.errors import InputError
from vision_gm.io.files import protect_inputs
from vision_gm.io.folders import list_images
from vision_gm.io.images.stacks import is_stack_file
from vision_gm.io.outputs import Outputs
from vision_gm.io.packed import plain_name
from vision_gm.io.retina.coordinates import UNITS
from vision_gm.io.saved.series import STACK_FILES, read_series
from vision_gm.warping.resample import INTERPOLATIONS
from vision_gm.warping.spline import load_transform
from vision_gm.workflows.retina.warping.images import warp_image_file
from vision_gm.workflows.retina.warping.motion import Motion, Outcome, Place, WarpOptions
from vision_gm.workflows.retina.warping.outlines import OUTLINE_FORMATS, warp_outlines
from vision_gm.workflows.retina.warping.tables import warp_table


def warp_files(
    transform: Path, sources: list[Path], folder: Path, how: WarpOptions, *, inverse: bool
) -> list[dict[str, Any]]:
    """Return a row for each file. One that fails does not stop the rest.

    For a series a folder is one recording, and for a single transform it is a set of images.
    """
    as_choice(how.interpolation, "--interpolation", ("auto", *INTERPOLATIONS))
    as_choice(how.units or "px", "--units", UNITS)
    if transform.is_dir():
        motion = Motion(read_series(transform), inverse)
        files, kept = list(dict.fromkeys(sources)), [transform / name for name in STACK_FILES]
    elif how.all_frames is False:
        raise InputError("--placed-frames is for the folder of a series, and not for one transform")
    else:
        motion, kept = Motion(load_transform(transform), inverse), [transform]
        listed = (list_images(s, [folder]) if s.is_dir() else [s] for s in sources)
        files = list(dict.fromkeys(file for some in listed for file in some))
    outputs = Outputs(folder)
    if not files:
        raise InputError(f"{sources[0]} holds no images")

    def place(file: Path, suffix: str) -> Path:
        name = Path(plain_name(file.name or file.resolve().name)).stem + suffix
        if name.casefold() in map(str.casefold, outputs.written):
            raise InputError(f"{file} would be written to {name}, as another input is; rename it")
        protect_inputs([folder / name], [*kept, *files])
        return outputs.path(name)

    rows: list[dict[str, Any]] = []
    for file in files:
        try:
            kind, shortfall, labels = _warp_file(motion, file, partial(place, file), how)
        except InputError as error:
            rows.append({"input": file, "status": "error", "reason": str(error)})
        else:
            row = {"input": file, "status": "partial" if shortfall else "ok", "reason": shortfall}
            output = outputs.folder / outputs.written[-1]
            rows.append(row | {"output": output, "as": kind, "labels": labels})
    if all(row["status"] == "error" for row in rows):
        raise InputError("; ".join(row["reason"] for row in rows))
    return rows


def _warp_file(motion: Motion, file: Path, place: Place, how: WarpOptions) -> Outcome:
    suffix = Path(plain_name(file.name)).suffix.lower()
    if file.is_dir() or is_stack_file(file):
        return warp_image_file(motion, file, place, how)
    if suffix in OUTLINE_FORMATS:
        return warp_outlines(motion, file, suffix, place)
    return warp_table(motion, file, partial(place, suffix), how)
