"""One pair, registered and written out."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.files import protect_inputs, write_json
from vision_gm.io.images.read import ImageLike
from vision_gm.io.images.write import write_image
from vision_gm.io.landmarks import COLUMNS
from vision_gm.io.outputs import Outputs
from vision_gm.io.tables import write_table
from vision_gm.registration.register import as_seed_points, register_traced
from vision_gm.registration.result import Registration, median_uncertainty
from vision_gm.registration.retina import Retina, trace_retina
from vision_gm.registration.settings import Options
from vision_gm.report.canvas import Canvas, side_by_side
from vision_gm.report.retina_pictures import (
    checkerboard,
    graph_picture,
    match_picture,
    uncertainty_picture,
    vessel_picture,
)
from vision_gm.workflows.retina.warped import write_warped

_PICTURE_SIDE = 1000  # px
NAMES = (
    "summary.json", "transform.json", "warped.png", "warped.tif", "matches.csv", "graphs.png",
    "matches.png", "checkerboard.png", "vessels.png", "uncertainty.png",
)  # fmt: skip


def register_files(
    fixed: Path, moving: Path, seeds: Path | None, folder: Path, options: Options
) -> dict[str, Any]:
    protect_inputs([folder / name for name in NAMES], filter(None, (fixed, moving, seeds)))
    outputs = Outputs(folder, NAMES)
    retinas = trace_retina(fixed), trace_retina(moving)
    result = register_traced(*retinas, options, as_seed_points(seeds, *retinas))
    return write_registration(outputs, result, (fixed, moving), retinas, options)


def summarise(result: Registration) -> dict[str, Any]:
    return {
        "status": "ok" if result.ok else "refused",
        "reason": result.reason,
        "confidence": result.confidence,
        "uncertainty_px": median_uncertainty(result),
        "matches": len(result.matches),
        "inliers": int(result.inliers.sum()),
        "mirrored": result.mirrored,
    }


def write_result(
    place: Callable[[str], Path], result: Registration, moving: ImageLike | None
) -> dict[str, str]:
    """Write the matches, the transform and, if given, `moving` warped. Return the files' names."""
    rows = np.column_stack([result.matches, result.inliers]).tolist()
    columns = (*COLUMNS, "inlier")
    write_table(place("matches.csv"), columns, (dict(zip(columns, r, strict=True)) for r in rows))
    names = {"matches": "matches.csv"}
    if result.transform is not None:
        names["transform"] = "transform.json"
        result.transform.save(place(names["transform"]))
        if moving is not None:
            names["warped"] = write_warped(place, "warped", moving, result.transform)
    return names


def write_registration(
    outputs: Outputs,
    result: Registration,
    images: tuple[ImageLike, ImageLike],
    retinas: tuple[Retina, Retina],
    options: Options,
) -> dict[str, Any]:
    """Write everything, for (fixed, moving) images, and last the summary, which is returned."""
    outputs.unsettle("summary.json")
    names = list(write_result(outputs.path, result, images[1]).values())
    fixed, moving = canvases = [Canvas.of(image, _PICTURE_SIDE) for image in images]
    graphs = (graph_picture(c, r, options) for c, r in zip(canvases, retinas, strict=True))
    pictures = {
        "graphs.png": side_by_side(*graphs),
        "matches.png": match_picture(fixed, moving, result),
    }
    if result.transform is not None:
        warped = fixed.warped_from(moving, result.transform)
        pictures["checkerboard.png"] = checkerboard(fixed.pixels, warped)
        pictures["vessels.png"] = vessel_picture(fixed, moving, *retinas, result.transform)
        pictures["uncertainty.png"] = uncertainty_picture(fixed, result, retinas[1].frame)
    for name, picture in pictures.items():
        write_image(outputs.path(name), picture)
    names += pictures
    # An earlier run's warp must not pass for this one's.
    outputs.remove_stale(NAMES[1:])
    summary = {
        "format": "vision-gm registration",
        "version": 1,
        "ok": result.ok,
        **summarise(result),
        "alpha": result.alpha,
        "objective": result.objective,
        "options": asdict(options),
        "files": names,
    }
    write_json(outputs.path("summary.json"), summary)
    return summary
