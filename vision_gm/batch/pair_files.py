"""Writes the files of one registered pair, for both the commands `register` and `batch`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.io.retina.landmarks import LANDMARK_COLUMNS
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.registration.result import Registration, median_uncertainty
from vision_gm.warp_files.image_files import write_warped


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
    "transform" and "warped".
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
