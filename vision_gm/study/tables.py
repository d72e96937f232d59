"""Turns the rows of a study's visits into those of measurements.csv, one for each label."""

from collections import defaultdict
from collections.abc import Sequence

from vision_gm.batch.decisions import Row

MEASUREMENT_COLUMNS = (
    "id", "eye", "date", "visit", "years", "label", "status", "reason", "area_px", "area_mm2",
    "shared_px", "shared_mm2", "outside_share", "gained_px", "gained_mm2", "lost_px", "lost_mm2",
    "cut_off", "residual_px", "baseline_um_per_px", "clicked_points", "decision", "comment", "note",
    "image", "mask",
)  # fmt: skip
_FROM_VISIT = (
    "id", "eye", "date", "visit", "status", "residual_px", "clicked_points", "decision", "comment",
    "note", "mask", "reused",
)  # fmt: skip


def measurement_rows(visits: Sequence[Row]) -> list[Row]:
    """Return the rows of measurements.csv from the visits' rows, which hold what was `measured`.

    Each visit has a row for every label of its eye, or a single row if the eye has no label. Only a
    visit whose status is ``ok`` has areas. `years` counts from the eye's baseline.
    """
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    baseline_years = {}
    for visit in visits:
        own = visit["measured"].get("labels", [])
        labels[visit["eye"]] |= dict.fromkeys(areas["label"] for areas in own)
        if visit.get("is_baseline"):
            baseline_years[visit["eye"]] = visit["years"]

    rows = []
    for visit in visits:
        shared = dict.fromkeys(MEASUREMENT_COLUMNS) | {
            name: visit.get(name) for name in _FROM_VISIT
        }
        shared |= {"image": visit["moving"], "reason": visit["reason"]}
        shared["eye_picture"] = visit["measured"].get("eye_picture")
        if (start := baseline_years.get(visit["eye"])) is not None:
            shared["years"] = round(visit["years"] - start, 6)
        own = visit["measured"].get("labels", []) if visit["status"] == "ok" else []
        by_label = {areas["label"]: areas for areas in own}
        for label in labels[visit["eye"]] or [""]:
            rows.append(shared | {"label": label} | by_label.get(label, {}))
    return rows


def describe_areas(measured: Row) -> str:
    """Return a visit's areas in a few words for the report, such as "label 1: 2.31 mm²".

    Labels without a whole area are left out, and only the first three of the others are named.
    Without a scale, the areas are in pixels.
    """
    parts = []
    for areas in measured.get("labels", []):
        if areas["area_px"] is not None:
            mm2 = areas.get("area_mm2")
            size = f"{areas['area_px']:,.0f} px" if mm2 is None else f"{mm2:.3g} mm²"
            cut_off = " (cut off by the field)" if areas["cut_off"] else ""
            parts.append(f"label {areas['label']}: {size}{cut_off}")
    return ", ".join(parts[:3]) + (", …" if len(parts) > 3 else "")
