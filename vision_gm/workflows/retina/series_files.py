"""The files that a series writes, whether of a folder or of a stack."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.files import write_json
from vision_gm.io.images.stored import Stored
from vision_gm.io.images.write import lossless_suffix, write_image, write_stored
from vision_gm.io.outputs import Outputs, listed_outputs
from vision_gm.registration.series.placing import Placing
from vision_gm.registration.series.register import Series
from vision_gm.registration.series.tiles import in_depth

SUMMARY = "series.json"
SERIES_FILE = re.compile(
    r"(aligned|transforms)/[\w-]+\.\w+|(mosaic|average)\.\w+|flicker\.gif|series\.json"
    r"|aligned\.tif|frames\.csv|motion\.png"
)
"""The names that a series may write in its output folder."""


def write_average(outputs: Outputs, average: np.ndarray, depth: np.dtype) -> None:
    """As floats to measure, and at the input's depth to look at."""
    colour = average.shape[2:] in ((), (3,), (4,))
    write_stored(outputs.path("average.tif"), [Stored(average.astype(np.float32), colour=colour)])
    if depth in (np.uint8, np.uint16) and colour:
        write_image(outputs.path("average.png"), in_depth(average, depth))


def write_mosaic(outputs: Outputs, series: Series) -> None:
    pixels = series.mosaic()
    pages = [Stored(pixels, colour=pixels.shape[2:] in ((), (3,)))]
    write_stored(outputs.path("mosaic" + lossless_suffix(pages)), pages)


def status_of(placing: Placing, index: int) -> str:
    return (
        "error" if index in placing.unread else "refused" if placing.shots[index].reason else "ok"
    )


def write_summary(
    outputs: Outputs, placing: Placing, names: Sequence[Path | str], note: str = ""
) -> dict[str, Any]:
    """Last, and after an earlier run's other files are gone."""
    files = list(outputs.written)
    outputs.remove_stale(filter(SERIES_FILE.fullmatch, listed_outputs(outputs.folder) - {SUMMARY}))
    summary = {
        "format": "vision-gm series",
        "version": 1,
        "reference": names[placing.reference],
        "pairs_matched": placing.n_matched,
        "groups": placing.groups,
        "note": note,
        "images": [
            {"path": name, "status": status_of(placing, k), "reason": placing.shots[k].reason}
            for k, name in enumerate(names)
        ],
        "files": files,
    }
    write_json(outputs.path(SUMMARY), summary)
    return summary
