"""One pair, registered and written out."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch.pair_files import summarise_result, write_result
from vision_gm.batch.trace_cache import trace_with_preview
from vision_gm.compiled import load_numba
from vision_gm.io.files import write_json
from vision_gm.io.images.image_reader import ImageLike, as_stored_image
from vision_gm.io.images.image_writer import write_image
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.registration.options import Options
from vision_gm.registration.register import as_seed_points, register_traced
from vision_gm.registration.result import Registration
from vision_gm.registration.tracings import Retina
from vision_gm.report.canvas import Canvas, side_by_side
from vision_gm.report.retina_pictures import (
    change_picture,
    checkerboard,
    graph_picture,
    match_picture,
    uncertainty_picture,
    vessel_picture,
)
from vision_gm.threads import single_threaded

_PICTURE_SIDE = 1000  # px
_THREADS = 2
NAMES = (
    "summary.json", "transform.json", "warped.png", "warped.tif", "matches.csv", "graphs.png",
    "matches.png", "checkerboard.png", "vessels.png", "uncertainty.png", "change.png",
)  # fmt: skip
OWNS = "|".join(map(re.escape, NAMES))
Masks = tuple[Path | None, Path | None]


def register_files(
    fixed: Path, moving: Path, seeds: Path | None, folder: Path, options: Options, masks: Masks
) -> dict[str, Any]:
    inputs = fixed, moving, seeds, *masks
    names = set(NAMES) - {"warped.tif"}  # That rare one is checked if it is due.
    with OutputFolder(folder, ["register", fixed, moving], names, owns=OWNS, inputs=inputs) as out:
        return register_images(out, fixed, moving, seeds, options, masks)[1]


def register_images(
    outputs: OutputFolder,
    fixed: ImageLike,
    moving: ImageLike,
    seeds: Path | None,
    options: Options,
    masks: Masks = (None, None),
) -> tuple[Registration, dict[str, Any]]:
    """Register, write everything, and last the summary, which is returned with the result."""
    with single_threaded(), ThreadPoolExecutor(_THREADS) as pool:
        tracing = pool.map(trace_with_preview, (fixed, moving), masks, [_PICTURE_SIDE] * 2)
        load_numba()  # while the images are decoded
        traces = list(tracing)
        target, source = traces[0][0], traces[1][0]
        whole = pool.submit(as_stored_image, moving)  # The search leaves a core free for this.
        result = register_traced(target, source, options, as_seed_points(seeds, target, source))
        pictures = _pictures(result, *traces[0], *traces[1], options)
        places = {name: outputs.path(name) for name in pictures}
        to_warp = whole.result() if result.ok else None
        written = pool.submit(write_result, outputs.path, result, to_warp)
        slowest_first = reversed(pictures)
        list(pool.map(lambda name: write_image(places[name], pictures[name]()), slowest_first))
        names = [*written.result().values(), *pictures]
    summary = {
        "format": "vision-gm registration",
        "version": 1,
        "ok": result.ok,
        **summarise_result(result),
        "alpha": result.alpha,
        "objective": result.objective,
        "attempts": [asdict(attempt) for attempt in result.attempts],
        "options": asdict(options),
        "files": names,
    }
    write_json(outputs.path("summary.json"), summary)
    return result, summary


def _pictures(
    result: Registration,
    target: Retina,
    fixed: Canvas,
    source: Retina,
    moving: Canvas,
    options: Options,
) -> dict[str, Callable[[], np.ndarray]]:
    pictures = {
        "graphs.png": lambda: side_by_side(
            graph_picture(fixed, target, options), graph_picture(moving, source, options)
        ),
        "matches.png": lambda: match_picture(fixed, moving, result),
    }
    if (warp := result.transform) is None:
        return pictures
    return pictures | {
        "checkerboard.png": lambda: checkerboard(fixed.pixels, fixed.warped_from(moving, warp)),
        "vessels.png": lambda: vessel_picture(fixed, moving, target, source, warp),
        "uncertainty.png": lambda: uncertainty_picture(fixed, result, source.frame),
        "change.png": lambda: change_picture(fixed, target, source, result),
    }
