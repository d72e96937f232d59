"""Measures and draws one eye's regions, on a worker. It is a study's second step.

The result is stored in a subfolder of the eye's own, and is reused until a registration, a mask, a
pixel size, a rejection or the acceptance of a visit in doubt changes.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch import store
from vision_gm.batch.decisions import Row, short_hash
from vision_gm.errors import InputError
from vision_gm.io.digests import digest_of
from vision_gm.io.file_names import natural_order
from vision_gm.io.outputs.manifest import require_visible_to_worker
from vision_gm.io.retina.regions import Regions, read_regions
from vision_gm.io.saved.runs import resolve_saved
from vision_gm.report.canvas import Canvas
from vision_gm.report.charts import save_figure
from vision_gm.report.study_figures import eye_figure, write_outlines_svg
from vision_gm.study.areas import (
    PlacedVisit,
    measure_areas,
    outlines_in_baseline,
)
from vision_gm.study.doubts import find_repeated_file, find_sudden_change
from vision_gm.study.growth import growth_curves
from vision_gm.study.labels import find_unknown_labels, unify_labels
from vision_gm.study.scale import Scale, choose_scale, stated_scale
from vision_gm.study.tables import measurement_rows
from vision_gm.warping.load import load_transform
from vision_gm.warping.spline import ThinPlateSpline

MEASURE_VERSION = 2
"""Rises whenever a release corrects a measurement, so that a study redoes its older ones."""
_PICTURE, _PICTURE_SIDE = "outlines.png", 1200  # px
_UNRELIABLE = (
    "over a tenth of this label lies where the warp is not reliable, as far outside the overlap "
    "with the baseline; the review's uncertainty shows where"
)
_OTHER_LABELS = (
    "its mask has no label in common with the masks that have this one, so that is not taken as "
    "absent; label all of the eye's masks alike"
)
_HOW_TO_SETTLE = "correct the table or the mask, or accept this visit in the review if it is right"
_UNUSED_SCALE = "the eye's only pixel size is that of a visit that is not registered or is rejected"


@dataclass(frozen=True)
class MeasureTask:
    """One eye's registered visits, as rows in order of time with the reviewer's decisions."""

    rows: list[Row]
    folder: Path  # absolute
    item: str
    aside: Path  # where files go that the user has edited

    @property
    def key(self) -> str:
        """A code for what the eye's measurements and pictures depend on, apart from acceptances."""
        names = "result", "eye_key", "eye", "date", "visit", "years", "um_per_px", "mask"
        visits = [[*map(row.get, names), row["decision"] == "reject"] for row in self.rows]
        return short_hash(visits, MEASURE_VERSION)


def is_measured(task: MeasureTask) -> bool:
    """Return whether an eye's stored measurements still hold."""
    return _stored_measurements(task) is not None


def measure_eye(task: MeasureTask) -> list[Row]:
    """Measure an eye's masks unless its stored measurements hold, and return a dict for each visit.

    New measurements are stored in the eye's subfolder, with their pictures. A measured visit's dict
    has `labels`, with the areas of each label, and `notes` and the paths of its pictures. A visit
    whose mask cannot be used has a `mask_error`. So has a visit with a `doubt`, unless it is
    accepted. Visits that are rejected, not registered or without a mask are not measured.
    """
    require_visible_to_worker(task.folder / store.ITEMS)
    if (stored := _stored_measurements(task)) is not None:
        return stored
    measured: list[Row] = [{} for _ in task.rows]
    visits = _load_visits(task, measured)
    counted = {k: visit for k, visit in visits.items() if task.rows[k]["decision"] != "reject"}
    scale = _find_scale(task)
    for k, (visit, areas) in _measure_trusted(task, counted, measured).items():
        measured[k]["labels"] = [_with_millimetres(own, scale, visit) for own in areas]
        remark = measured[k].get("doubt") or ("" if visit.regions else "its mask is empty")
        measured[k]["notes"] = [scale.note, remark]

    record = {"inputs": {"eye": task.key}, "options": {}, "row": {"visits": measured}}
    with store.staged_item(task.folder, task.item, record, task.aside) as folder:
        if visits:
            _draw_eye(task, folder, visits, measured)
    return measured


def _stored_measurements(task: MeasureTask) -> list[Row] | None:
    """Return each visit's stored measurements, or None if the eye has none or they are outdated."""
    record = store.read_record(task.folder / task.item)
    if record is None or record["inputs"].get("eye") != task.key:
        return None
    # An acceptance matters only to a visit in doubt, so no other causes a new measurement.
    for row, own in zip(task.rows, record["row"]["visits"], strict=True):
        if own.get("doubt") and ("labels" in own) != (row["decision"] == "accept"):
            return None
    return record["row"]["visits"]


def _load_visits(task: MeasureTask, measured: list[Row]) -> dict[int, PlacedVisit]:
    """Load the transform and the regions of each registered visit that has a mask, by index.

    Rejected visits are included. A visit whose mask cannot be used is left out, and gets a
    `mask_error` in its dict in `measured`.
    """
    regions: dict[int, Regions] = {}
    for k, row in enumerate(task.rows):
        if row.get("registered") and row["mask"]:
            path = _input_path(task, row, "mask")
            try:
                regions[k] = read_regions(path, tuple(row["moving_shape"]))
            except InputError as error:
                measured[k]["mask_error"] = str(error).replace(str(path), row["mask"])
    visits = {}
    for k, own in regions.items():
        transform = _load_transform(task, task.rows[k])
        visits[k] = PlacedVisit(transform, _recorded_array(task, task.rows[k], "field"), own)
    return visits


def _input_path(task: MeasureTask, row: Row, role: str) -> Path:
    """Return the path of a visit's "mask" or "fixed" image, or raise an error if it has changed."""
    path = resolve_saved(task.folder, row["files"][role])
    if role in row["hashes"] and digest_of(path).content != row["hashes"][role]:
        raise InputError(f"{row[role]} has changed since the run began; run the study again")
    return path


def _load_transform(task: MeasureTask, row: Row) -> ThinPlateSpline:
    """Load a registered visit's transform to the baseline, even if the visit is rejected."""
    return load_transform(task.folder / row["folder"] / "transform.json")


def _recorded_array(task: MeasureTask, row: Row, name: str) -> np.ndarray:
    """Return an array from a registered visit's record.json.

    `name` is "field", for the polygon of its field of view, or "probes", for rows of (x, y) in its
    image and (x, y) in the baseline.
    """
    record = store.read_record(task.folder / row["folder"])
    if record is None:
        raise InputError(f"the files of {row['id']} are damaged or missing; run the study again")
    return np.array(record["row"][name])


def _find_scale(task: MeasureTask) -> Scale:
    """Return the area of a baseline pixel in mm², from the pixel sizes of registered visits.

    The baseline's own size comes first, but sizes in the table override those in image files. A
    rejected visit's is not used unless it is the baseline, since it would come through a transform
    that is not trusted. If there is no size, or the sizes contradict each other, the area is None.
    """
    stated = []
    for row in sorted(task.rows, key=lambda row: not row.get("is_baseline")):
        if row.get("registered") and (row["is_baseline"] or row["decision"] != "reject"):
            transform = _load_transform(task, row)
            overlap = _recorded_array(task, row, "probes")[:, :2]
            stated.append(stated_scale(row["id"], row["um_per_px"], transform, overlap))
    if not any(stated) and any(row["um_per_px"] for row in task.rows):
        return Scale(None, _UNUSED_SCALE)
    return choose_scale([scale for scale in stated if scale])


def _measure_trusted(
    task: MeasureTask, visits: dict[int, PlacedVisit], measured: list[Row]
) -> dict[int, tuple[PlacedVisit, list[Row]]]:
    """Measure the `visits` that are accepted or not in doubt, and return each with its areas.

    A visit in doubt gets a `doubt` in its dict in `measured`, and a `mask_error` unless it is
    accepted. It is then left out, so that later visits are compared with the one before it.
    """

    def is_trusted(k: int, doubt: str) -> bool:
        """Record any doubt about the visit at index `k`, and return whether it is measured."""
        if doubt:
            measured[k]["doubt"] = doubt
            if task.rows[k]["decision"] != "accept":
                measured[k]["mask_error"] = f"{doubt}; {_HOW_TO_SETTLE}"
        return "mask_error" not in measured[k]

    rows = [row for row in task.rows if row.get("registered") and row["decision"] != "reject"]
    trusted = {
        k: visit
        for k, visit in visits.items()
        if is_trusted(k, find_repeated_file(task.rows[k], visit, rows))
    }
    while True:
        results = _measure_together(trusted)
        for k, (visit, areas) in results.items():
            if not is_trusted(k, find_sudden_change(visit, areas)):
                del trusted[k]
                break
        else:
            return results


def _measure_together(visits: dict[int, PlacedVisit]) -> dict[int, tuple[PlacedVisit, list[Row]]]:
    """Return each visit under the labels that all of them share, with its areas in pixels."""
    unified = unify_labels([visit.regions for visit in visits.values()])
    unknown_labels = find_unknown_labels(unified)
    relabelled = [
        replace(visit, regions=regions, unknown_labels=unknown)
        for visit, regions, unknown in zip(visits.values(), unified, unknown_labels, strict=True)
    ]
    labels = sorted({name for regions in unified for name in regions}, key=natural_order)
    results = zip(relabelled, measure_areas(relabelled, labels), strict=True)
    return dict(zip(visits, results, strict=True))


def _with_millimetres(areas: dict[str, Any], scale: Scale, visit: PlacedVisit) -> Row:
    """Return one label's areas in pixels, adding each in mm² if the eye has a scale.

    The result's `reason` says why any are missing: the pixel sizes, the warp or the visit's labels.
    """
    row = dict(areas)
    if scale.mm2_per_px:
        row["baseline_um_per_px"] = 1000 * scale.mm2_per_px**0.5
        for name in ("area", "shared", "gained", "lost"):
            if areas.get(f"{name}_px") is not None:
                row[f"{name}_mm2"] = areas[f"{name}_px"] * scale.mm2_per_px
    problems = [scale.problem]
    if None in (areas["area_px"], areas["shared_px"]):
        problems.append(_OTHER_LABELS if areas["label"] in visit.unknown_labels else _UNRELIABLE)
    return row | {"reason": "; ".join(filter(None, problems))}


def _draw_eye(
    task: MeasureTask, folder: Path, visits: dict[int, PlacedVisit], measured: list[Row]
) -> None:
    """Draw an eye's lesions into `folder`, and add the files' paths to each visit's `measured`.

    Each visit gets an SVG for the report, of its outlines and those of the last visit that was
    measured. The eye gets a figure of the measured visits' outlines over the baseline, beside the
    growth curves.
    """
    shown: dict[str, list[np.ndarray]] = {}
    earlier: list[np.ndarray] = []
    code = short_hash(task.key, ["labels" in own for own in measured])
    for k, visit in visits.items():
        row, outlines = task.rows[k], outlines_in_baseline(visit)
        name = f"outlines-{k + 1}-{code[:6]}.svg"  # A new name makes an open review load it.
        write_outlines_svg(folder / name, row["fixed_shape"], outlines, earlier)
        measured[k]["outlines"] = f"{task.item}/{name}"
        if "labels" in measured[k]:
            shown[row["id"].removeprefix(row["eye"]).strip()] = earlier = outlines
    for own in measured:
        own["eye_picture"] = f"{task.item}/{_PICTURE}"
    rows = [row | {"measured": own} for row, own in zip(task.rows, measured, strict=True)]
    baseline = Canvas.of(_input_path(task, task.rows[min(visits)], "fixed"), _PICTURE_SIDE)
    curves = growth_curves(measurement_rows(rows))
    save_figure(eye_figure(task.rows[0]["eye"], baseline, shown, curves), folder / _PICTURE)
