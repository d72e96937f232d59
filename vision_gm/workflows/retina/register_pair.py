"""``vision-gm register``: registering one pair of images, and writing the results and pictures.

Two threads share the work that can overlap: tracing the two images, and writing the files.
"""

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
OUTPUT_NAMES = (
    "summary.json", "transform.json", "warped.png", "warped.tif", "matches.csv", "graphs.png",
    "matches.png", "checkerboard.png", "vessels.png", "uncertainty.png", "change.png",
)  # fmt: skip
OUTPUT_PATTERN = "|".join(map(re.escape, OUTPUT_NAMES))
Masks = tuple[Path | None, Path | None]  # the masks of the fixed and of the moving image


def register_files(
    fixed: Path, moving: Path, seeds: Path | None, folder: Path, options: Options, masks: Masks
) -> dict[str, Any]:
    """Register two image files, write all results into `folder`, and return the summary.

    `seeds` is a table of known correspondences. `masks` are images that are nonzero where the fixed
    and the moving image are to be used.
    """
    inputs = fixed, moving, seeds, *masks
    # A TIFF is seldom written, so that name is checked only when it is needed.
    names = set(OUTPUT_NAMES) - {"warped.tif"}
    run_key = ["register", fixed, moving]
    with OutputFolder(folder, run_key, names, owns=OUTPUT_PATTERN, inputs=inputs) as outputs:
        _, summary = register_images(outputs, fixed, moving, seeds, options, masks)
        return summary


def register_images(
    outputs: OutputFolder,
    fixed: ImageLike,
    moving: ImageLike,
    seeds: Path | None,
    options: Options,
    masks: Masks = (None, None),
) -> tuple[Registration, dict[str, Any]]:
    """Register two files or arrays, and write the results and pictures into an open output folder.

    `seeds` is a table of known correspondences, and `masks` are nonzero where the fixed and the
    moving image are to be used. Return the registration, and the content of summary.json, which is
    written last.
    """
    with single_threaded(), ThreadPoolExecutor(_THREADS) as pool:
        tracing = pool.map(
            trace_with_preview, (fixed, moving), masks, (_PICTURE_SIDE, _PICTURE_SIDE)
        )
        load_numba()  # This slow import overlaps with the decoding of the images.
        (fixed_retina, fixed_canvas), (moving_retina, moving_canvas) = tracing
        # The search leaves a core free, which decodes the moving image at full size meanwhile.
        decoding = pool.submit(as_stored_image, moving)
        seed_points = as_seed_points(seeds, fixed_retina, moving_retina)
        result = register_traced(fixed_retina, moving_retina, options, seed_points)

        pictures = _picture_makers(
            result, fixed_retina, fixed_canvas, moving_retina, moving_canvas, options
        )
        paths = {name: outputs.path(name) for name in pictures}
        to_warp = decoding.result() if result.ok else None
        writing = pool.submit(write_result, outputs.path, result, to_warp)
        slowest_first = reversed(pictures)
        list(pool.map(lambda name: write_image(paths[name], pictures[name]()), slowest_first))
        names = [*writing.result().values(), *pictures]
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


def _picture_makers(
    result: Registration,
    fixed: Retina,
    fixed_canvas: Canvas,
    moving: Retina,
    moving_canvas: Canvas,
    options: Options,
) -> dict[str, Callable[[], np.ndarray]]:
    """Return for each picture's file name a function that draws it, with the slowest last.

    `fixed` and `moving` are the traced images, and each canvas is a preview of one to draw on. If
    `result` has no transform, there are only the pictures of the graphs and of the matches.
    """

    def draw_graphs() -> np.ndarray:
        """Draw the two images' graphs side by side."""
        left = graph_picture(fixed_canvas, fixed, options)
        return side_by_side(left, graph_picture(moving_canvas, moving, options))

    makers = {
        "graphs.png": draw_graphs,
        "matches.png": lambda: match_picture(fixed_canvas, moving_canvas, result),
    }
    transform = result.transform
    if transform is None:
        return makers
    return makers | {
        "checkerboard.png": lambda: checkerboard(
            fixed_canvas.pixels, fixed_canvas.warp_from(moving_canvas, transform)
        ),
        "vessels.png": lambda: vessel_picture(
            fixed_canvas, moving_canvas, fixed, moving, transform
        ),
        "uncertainty.png": lambda: uncertainty_picture(fixed_canvas, transform, moving.frame),
        "change.png": lambda: change_picture(
            fixed_canvas, fixed, moving, transform, result.uncertainty
        ),
    }
