"""A folder of one eye's photographs, registered as a series and written out."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import protect_inputs, write_json
from vision_gm.io.folders import list_images, own_stems
from vision_gm.io.images.stored import Stored
from vision_gm.io.images.write import lossless_suffix, write_animation, write_image
from vision_gm.io.outputs import Outputs, listed_outputs, mark_as_output
from vision_gm.registration.options import Options
from vision_gm.registration.retina import trace_retina
from vision_gm.registration.series.register import Series, register_traced_series
from vision_gm.report.canvas import Canvas
from vision_gm.report.retina_pictures import flicker_frame
from vision_gm.workflows.retina.warped import write_warped

_SUMMARY = "series.json"
_SERIES_FILE = re.compile(r"(aligned|transforms)/[\w-]+\.\w+|mosaic\.\w+|flicker\.gif|series\.json")
"""The names that a series may write in its output folder."""

_FLICKER_SIDE = 800  # px
_FLICKER_SECONDS = 0.6


def register_folder(
    folder: Path, output: Path, reference: Path | None, options: Options
) -> dict[str, Any]:
    """Write the series' files and return its summary. An unreadable image is left out."""
    if output.resolve() == folder.resolve():
        raise InputError(f"the output must not be the input folder; try -o {folder / 'series'}")
    paths = list_images(folder, [output, *filter(None, [reference])])
    paths = [reference, *paths] if reference else paths
    if len(paths) < 2:
        raise InputError(f"a series needs two images or more, and {folder} gives {len(paths)}")
    protect_inputs([p for p in output.rglob("*") if _is_series_file(p, output)], paths)
    outputs = Outputs(output, [_SUMMARY, "flicker.gif", "mosaic.png"])
    retinas, rows = {}, {path: {"status": "error", "reason": ""} for path in paths}
    for path in paths:
        try:
            retinas[path] = trace_retina(path)
        except InputError as error:
            if path == reference:
                raise
            rows[path]["reason"] = str(error)
    if not retinas:
        raise InputError(f"no image of {folder} can be read: {rows[paths[0]]['reason']}")
    read = list(retinas)
    stems, forms = own_stems(read), ("aligned/{}.png", "transforms/{}.json")
    outputs.require_free(form.format(stem) for stem in stems for form in forms)
    series = register_traced_series(read, [*retinas.values()], options, 0 if reference else None)
    for path, reason in zip(read, series.reasons, strict=True):
        rows[path] = {"status": "refused" if reason else "ok", "reason": reason}
    for part in ("aligned", "transforms"):
        if not (output / part).exists():
            mark_as_output(output / part)
    outputs.unsettle(_SUMMARY)
    _write_series(outputs, series, read, stems)
    files = list(outputs.written)
    outputs.remove_stale(filter(_SERIES_FILE.fullmatch, listed_outputs(output) - {_SUMMARY}))
    summary = {
        "format": "vision-gm series",
        "version": 1,
        "reference": read[series.reference],
        "pairs_matched": series.n_matched,
        "images": [{"path": path, **row} for path, row in rows.items()],
        "files": files,
    }
    write_json(outputs.path(_SUMMARY), summary)
    return summary


def _is_series_file(path: Path, output: Path) -> bool:
    return bool(_SERIES_FILE.fullmatch(path.relative_to(output).as_posix()))


def _write_series(
    outputs: Outputs, series: Series, paths: Sequence[Path], stems: Sequence[str]
) -> None:
    frame, frames = Canvas.of(paths[series.reference], _FLICKER_SIDE), []
    for path, stem, transform in zip(paths, stems, series.transforms, strict=True):
        if transform is not None:
            write_warped(outputs.path, f"aligned/{stem}", path, transform)
            transform.save(outputs.path(f"transforms/{stem}.json"))
            frames.append(flicker_frame(frame, Canvas.of(path, _FLICKER_SIDE), transform, stem))
    if frames:
        mosaic = series.mosaic()
        write_animation(outputs.path("flicker.gif"), frames, _FLICKER_SECONDS)
        write_image(outputs.path("mosaic" + lossless_suffix([Stored(mosaic)])), mosaic)
