"""The files that a series writes, whether of a folder or of a stack."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.files import all_at_once, clear_leftovers, protect_inputs, write_json
from vision_gm.io.images.masks import has_regions
from vision_gm.io.images.stored import Stored
from vision_gm.io.images.tiff_writer import write_tiff
from vision_gm.io.images.write import fits_a_png, write_png
from vision_gm.io.outputs import Outputs, listed_outputs, mark_as_output
from vision_gm.io.saved.series import SUMMARY, VERSION
from vision_gm.registration.series.placing import Placing
from vision_gm.registration.series.register import Series, mosaic_extent
from vision_gm.warping.resample import in_depth

_SERIES_FILE = re.compile(
    r"(aligned|transforms)/[\w-]+\.\w+|(mosaic|average)\.\w+|flicker\.gif|series\.json"
    r"|aligned\.tif|frames\.csv|motion\.png"
)
"""The names that a series may write in its output folder."""


def series_outputs(folder: Path, names: Sequence[str], inputs: Sequence[Path]) -> Outputs:
    """Checked before any work is done: no input is among what a run writes or clears away."""
    earlier = filter(_SERIES_FILE.fullmatch, listed_outputs(folder))
    protect_inputs([folder / name for name in (*names, *earlier)], inputs)
    return Outputs(folder, [SUMMARY, *names])


@contextmanager
def replacing(outputs: Outputs, subfolders: Sequence[str]) -> Iterator[None]:
    """What is written meanwhile replaces all of an earlier run at once, if it is completed."""

    def clear() -> None:
        outputs.unsettle(SUMMARY)
        earlier = listed_outputs(outputs.folder) - {SUMMARY}
        outputs.remove_stale(filter(_SERIES_FILE.fullmatch, earlier))

    for part in ("", "aligned", "transforms"):
        clear_leftovers(outputs.folder / part)
    for part in subfolders:
        if not (outputs.folder / part).exists():
            mark_as_output(outputs.folder / part)
    with all_at_once(clear):
        yield


def write_average(outputs: Outputs, average: np.ndarray, like: Stored) -> None:
    """As floats to measure, and at the input's depth to look at, unless that invents a class."""
    _write_tiff(outputs.path("average.tif"), average.astype(np.float32), like)
    has_classes = has_regions(like.pixels) and len(np.unique(like.pixels)) > 2
    if _is_picture(like) and not has_classes:
        _write_picture(outputs.path("average.png"), in_depth(average, like.pixels.dtype), like)


def write_mosaic(outputs: Outputs, series: Series, like: Stored) -> None:
    mosaic = series.mosaic()
    if (own := like.calibration) and own.pixel_size and own.has_pixel_size:
        width, height = (mosaic_extent(series) / mosaic.shape[1::-1] * own.pixel_size).tolist()
        like = replace(like, calibration=own.with_pixel_size((width, height), own.unit))
    if _is_picture(like):
        _write_picture(outputs.path("mosaic.png"), mosaic, like)
    else:
        _write_tiff(outputs.path("mosaic.tif"), mosaic, like)


def _has_three_channels(like: Stored) -> bool:
    return like.depths == 1 and like.pixels.shape[2:] == (3,)


def _is_picture(like: Stored) -> bool:
    colour = like.colour or _has_three_channels(like)
    return fits_a_png(replace(like, inverted=False, palette=None, colour=colour))


def _write_tiff(path: Path, pixels: np.ndarray, like: Stored) -> None:
    """Write one frame with the recording's calibration. Three channels are RGB."""
    frame = replace(like, pixels=pixels, stack=())
    write_tiff(path, iter([pixels]), 1, replace(frame, colour=_has_three_channels(frame)))


def _write_picture(path: Path, pixels: np.ndarray, like: Stored) -> None:
    """A PNG cannot say that it is shown inverted."""
    shown = replace(like, pixels=pixels).picture() if like.inverted else pixels
    write_png(path, Stored(shown, calibration=like.calibration))


def status_of(placing: Placing, index: int) -> str:
    shot = placing.shots[index]
    return "error" if shot.error else "refused" if shot.reason else "ok"


def transform_name(stem: str) -> str:
    return f"transforms/{stem}.json"


def write_summary(
    outputs: Outputs,
    placing: Placing,
    names: Sequence[Path | str],
    stems: Sequence[str],
    note: str = "",
    all_frames: bool = False,
) -> dict[str, Any]:
    """Last, so that it vouches only for a whole run."""
    images = [
        {
            "path": name,
            "status": status_of(placing, k),
            "reason": placing.shots[k].reason,
            "transform": transform_name(stem) if k in placing.transforms else None,
        }
        for k, (name, stem) in enumerate(zip(names, stems, strict=True))
    ]
    summary = {
        "format": "vision-gm series",
        "version": VERSION,
        "reference": names[placing.reference],
        "channel": placing.channel,
        "all_frames": all_frames,
        "pairs_matched": placing.n_matched,
        "groups": placing.groups,
        "note": note,
        "images": images,
        "files": list(outputs.written),
    }
    write_json(outputs.path(SUMMARY), summary)
    return summary
