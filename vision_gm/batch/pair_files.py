"""Writes the files of one registered pair, for the commands `register`, `batch` and `study`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch.trace_cache import Trace
from vision_gm.datatypes.images import StoredImage
from vision_gm.io.images.image_writer import write_image
from vision_gm.io.retina.landmarks import LANDMARK_COLUMNS
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.registration.result import Registration, median_uncertainty
from vision_gm.report.retina_pictures import change_picture, uncertainty_picture
from vision_gm.warp_files.image_files import write_warped
from vision_gm.warping.resample import PointMap
from vision_gm.warping.spline import ThinPlateSpline


def summarise_result(result: Registration) -> dict[str, Any]:
    """Return a registration's verdict and figures, as results.csv and summary.json name them."""
    return {
        "status": "ok" if result.ok else "refused",
        "reason": result.reason,
        "note": result.note,
        "confidence": result.confidence,
        "uncertainty_px": median_uncertainty(result),
        "matches": len(result.matches),
        "inliers": int(result.inliers.sum()),
        "mirrored": result.mirrored,
    }


def write_result(
    place: Callable[[str], Path], result: Registration, moving: StoredImage | None
) -> dict[str, str]:
    """Write a pair's matches and transform, and the warped image if `moving` is given.

    `place` gives the path for a file's name. Return the names written, under the keys "matches",
    "transform" and "warped". A refused pair gets only its matches.
    """
    rows = np.column_stack([result.matches, result.inliers]).tolist()
    columns = (*LANDMARK_COLUMNS, "inlier")
    write_table(place("matches.csv"), columns, (dict(zip(columns, r, strict=True)) for r in rows))
    names = {"matches": "matches.csv"}
    if result.transform is not None:
        names["transform"] = "transform.json"
        result.transform.save(place(names["transform"]))
        if moving is not None:
            names["warped"] = write_warped(place, "warped", moving, result.transform)
    return names


def write_previews(
    folder: Path,
    fixed: Trace,
    moving: Trace,
    transform: ThinPlateSpline | None,
    uncertainty: PointMap | None = None,
) -> None:
    """Write the small pictures of a pair that the report shows.

    With a transform, the moving image is warped, and there are maps of uncertainty and of change.
    `uncertainty` gives the 95% radius at moving points, by default as the transform has saved it.
    """
    (target, target_picture), (source, source_picture) = fixed, moving
    pictures = {"fixed.jpg": target_picture.pixels, "moving.jpg": source_picture.pixels}
    if transform:
        radii = uncertainty or transform.uncertainty
        pictures["moving.jpg"] = target_picture.warp_from(source_picture, transform)
        pictures["uncertainty.jpg"] = uncertainty_picture(target_picture, transform, source.frame)
        pictures["change.jpg"] = change_picture(target_picture, target, source, transform, radii)
    for name, picture in pictures.items():
        write_image(folder / name, picture)
