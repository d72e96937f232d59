"""The files and the summary of one registered pair, which `register` and `batch` both write."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import Stored
from vision_gm.io.results import write_table
from vision_gm.io.retina.landmarks import COLUMNS
from vision_gm.registration.result import Registration, median_uncertainty
from vision_gm.warp_files.images import write_warped


def summarise(result: Registration) -> dict[str, Any]:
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
    place: Callable[[str], Path], result: Registration, moving: Stored | None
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
