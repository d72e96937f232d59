"""Fits each label's rate of growth to an eye's rows of measurements, for growth.csv."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vision_gm.batch.decisions import Row
from vision_gm.report.study_figures import GrowthCurve

COLUMNS = (
    "eye", "label", "mm2_per_year", "sqrt_mm_per_year", "px_per_year", "visits", "years", "region",
    "picture", "note",
)  # fmt: skip


def growth_curves(measurements: Sequence[Row]) -> list[GrowthCurve]:
    """Return the areas over time of each eye and label in these rows of measurements.csv.

    Visits without an area in the shared field, which all visits show, are left out. If a region is
    cut off or has no whole area at any other visit, whole areas cannot be compared, so the curve
    has the areas within the shared field.
    """
    groups = defaultdict(list)
    for row in measurements:
        if row["label"]:
            groups[row["eye"], row["label"]].append(row)
    curves = []
    for (eye, label), every in groups.items():
        rows = [row for row in every if row["shared_px"] is not None]
        is_whole = all(row["area_px"] is not None and not row["cut_off"] for row in rows)
        region, column = ("whole", "area") if is_whole else ("shared", "shared")
        px = np.array([row[f"{column}_px"] for row in rows])
        years, mm2 = (_column_if_complete(rows, name) for name in ("years", f"{column}_mm2"))
        curves.append(GrowthCurve(eye, label, region, years, px, mm2, every[0].get("eye_picture")))
    return curves


def growth_row(curve: GrowthCurve) -> Row:
    """Return the row of growth.csv for a curve. Its rates are the slopes of least-squares lines.

    They are of the area in pixels and in mm², and of the square root of the latter. If a rate lacks
    the dates or the scale that it needs, it is None, and the `note` says why.
    """
    row = dict.fromkeys(COLUMNS) | {
        "eye": curve.eye,
        "label": curve.label,
        "visits": len(curve.px),
        "region": curve.region,
        "picture": curve.picture,
    }
    if curve.years is None:
        return row | {"note": "the visits have no dates"}
    if len(np.unique(curve.years)) < 2:
        return row | {"note": "a rate needs measurements on two dates"}
    row |= {"years": float(np.ptp(curve.years)), "px_per_year": _slope(curve.years, curve.px)}
    if curve.mm2 is None:
        return row | {"note": "the eye has no scale"}
    return row | {
        "mm2_per_year": _slope(curve.years, curve.mm2),
        "sqrt_mm_per_year": _slope(curve.years, np.sqrt(curve.mm2)),
    }


def _column_if_complete(rows: Sequence[Row], name: str) -> np.ndarray | None:
    """Return one column of the rows as an array, or None if any of its values is missing."""
    values = [row[name] for row in rows]
    return None if None in values else np.array(values)


def _slope(xs: np.ndarray, ys: np.ndarray) -> float:
    """Return the slope of the least-squares line through the points."""
    centred = xs - xs.mean()
    return float(centred @ (ys - ys.mean()) / (centred @ centred))
