"""The files that a series writes, whether of a folder or of a stack."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.files import all_at_once, clear_leftovers, protect_inputs, write_json
from vision_gm.io.images.stack_writer import write_frame
from vision_gm.io.images.stored import Stored
from vision_gm.io.images.write import write_image
from vision_gm.io.outputs import Outputs, listed_outputs, mark_as_output
from vision_gm.io.saved.series import SUMMARY, VERSION
from vision_gm.registration.series.placing import Placing
from vision_gm.registration.series.register import Series
from vision_gm.registration.series.tiles import in_depth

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
    """As floats to measure, and at the input's depth to look at."""
    write_frame(outputs.path("average.tif"), average.astype(np.float32), like)
    if _fits_a_png(like):
        _write_picture(outputs.path("average.png"), in_depth(average, like.pixels.dtype), like)


def write_mosaic(outputs: Outputs, series: Series, like: Stored) -> None:
    if _fits_a_png(like):
        _write_picture(outputs.path("mosaic.png"), series.mosaic(), like)
    else:
        write_frame(outputs.path("mosaic.tif"), series.mosaic(), like)


def _fits_a_png(like: Stored) -> bool:
    is_picture = like.pixels.shape[2:] in ((), (3,)) or (like.colour and like.pixels.shape[2] == 4)
    return is_picture and like.depths == 1 and like.pixels.dtype in (bool, np.uint8, np.uint16)


def _write_picture(path: Path, pixels: np.ndarray, like: Stored) -> None:
    """A PNG cannot say that it is shown inverted."""
    write_image(path, replace(like, pixels=pixels).picture() if like.inverted else pixels)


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
