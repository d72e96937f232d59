"""A folder of one eye's photographs, registered as a series and written out."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vision_gm.errors import InputError
from vision_gm.io.files import protect_inputs, write_json
from vision_gm.io.folders import list_images, safe_stem
from vision_gm.io.images import lossless_suffix, write_animation, write_image
from vision_gm.io.outputs import list_outputs, listed_outputs, mark_as_output, require_output_folder
from vision_gm.registration.retina import trace_retina
from vision_gm.registration.series.register import Series, register_traced_series
from vision_gm.registration.settings import Options
from vision_gm.report.canvas import Canvas
from vision_gm.report.retina_pictures import flicker_frame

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
    require_output_folder(output)
    paths = list_images(folder, [output, *filter(None, [reference])])
    paths = [reference, *paths] if reference else paths
    if len(paths) < 2:
        raise InputError(f"a series needs two images or more, and {folder} gives {len(paths)}")
    protect_inputs([p for p in output.rglob("*") if _is_series_file(p, output)], paths)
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
    series = register_traced_series(read, [*retinas.values()], options, 0 if reference else None)
    for path, reason in zip(read, series.reasons, strict=True):
        rows[path] = {"status": "refused" if reason else "ok", "reason": reason}
    for part in ("aligned", "transforms"):
        mark_as_output(output / part)
    (output / _SUMMARY).unlink(missing_ok=True)
    files = _write_series(output, series, read, _stems(read))
    list_outputs(output, files, stale=filter(_SERIES_FILE.fullmatch, listed_outputs(output)))
    summary = {
        "format": "vision-gm series",
        "version": 1,
        "reference": read[series.reference],
        "pairs_matched": series.n_matched,
        "images": [{"path": path, **row} for path, row in rows.items()],
        "files": files,
    }
    write_json(output / _SUMMARY, summary)
    return summary


def _is_series_file(path: Path, output: Path) -> bool:
    return bool(_SERIES_FILE.fullmatch(path.relative_to(output).as_posix()))


def _stems(paths: list[Path]) -> list[str]:
    """Each image's own stem, or numbered stems if any two would collide."""
    stems = [safe_stem(path.stem) for path in paths]
    if len({stem.casefold() for stem in stems}) == len(stems):
        return stems
    return [f"{k:03d}-{stem}" for k, stem in enumerate(stems, 1)]


def _write_series(
    folder: Path, series: Series, paths: Sequence[Path], stems: Sequence[str]
) -> list[str]:
    """Write the files, with `stems` naming each image's own, and return their relative paths."""
    frame = Canvas.of(paths[series.reference], _FLICKER_SIDE)
    names, frames = [], []
    for path, stem, transform in zip(paths, stems, series.transforms, strict=True):
        if transform is not None:
            warped = transform.warp(path)
            names += [f"aligned/{stem}{lossless_suffix(warped)}", f"transforms/{stem}.json"]
            write_image(folder / names[-2], warped)
            transform.save(folder / names[-1])
            frames.append(flicker_frame(frame, Canvas.of(path, _FLICKER_SIDE), transform, stem))
    if frames:
        mosaic = series.mosaic()
        names += ["flicker.gif", "mosaic" + lossless_suffix(mosaic)]
        write_animation(folder / names[-2], frames, _FLICKER_SECONDS)
        write_image(folder / names[-1], mosaic)
    return names
