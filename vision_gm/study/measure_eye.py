"""Measures and draws one eye's regions, on a worker. It is a study's second step.

The result is stored in an item of the eye's own, and is reused until a registration, a mask, a
pixel size or a rejection changes.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch import store
from vision_gm.batch.decisions import Row, result_code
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
    unify_binary_labels,
)
from vision_gm.study.growth import growth_curves
from vision_gm.study.scale import Scale, choose_scale, stated_scale
from vision_gm.study.tables import measurement_rows
from vision_gm.warping.load import load_transform
from vision_gm.warping.spline import ThinPlateSpline

MEASURE_VERSION = 1
"""Rises whenever a release corrects a measurement, so that a study redoes its older ones."""
_PICTURE, _PICTURE_SIDE = "outlines.png", 1200  # px
_UNRELIABLE = (
    "over a tenth of this label lies where the warp is not reliable, as far outside the overlap "
    "with the baseline; the review's uncertainty shows where"
)
_NO_COMMON_LABEL = (
    "no two masks of this eye have a label in common; if they show one lesion, label them alike"
)


@dataclass(frozen=True)
class MeasureTask:
    """One eye's registered visits, as rows in order of time with the reviewer's decisions."""

    rows: list[Row]
    folder: Path  # absolute
    item: str
    aside: Path  # where files go that the user has edited

    @property
    def key(self) -> str:
        """A code for everything that the eye's measurements and pictures depend on."""
        names = "result", "eye_key", "eye", "date", "visit", "years", "um_per_px", "mask"
        visits = [[*map(row.get, names), row["decision"] == "reject"] for row in self.rows]
        return result_code(visits, MEASURE_VERSION)


def is_measured(task: MeasureTask) -> bool:
    """Return whether an eye's stored measurements still hold."""
    return _stored_fields(task) is not None


def measure_eye(task: MeasureTask) -> list[Row]:
    """Measure an eye unless its stored measurements hold, and return fields for each visit's row.

    A measured visit has `labels`, a dict of areas for each label. One whose mask cannot be used
    has a `mask_error`.
    """
    require_visible_to_worker(task.folder / store.ITEMS)
    if (stored := _stored_fields(task)) is not None:
        return stored
    fields: list[Row] = [{} for _ in task.rows]
    visits = _load_visits(task, fields)
    counted = {k: visit for k, visit in visits.items() if task.rows[k]["decision"] != "reject"}
    labels = sorted({name for v in counted.values() for name in v.regions}, key=natural_order)
    scale = _find_scale(task)
    notes = [scale.note, "" if _share_a_label(list(counted.values())) else _NO_COMMON_LABEL]
    for k, areas in zip(counted, measure_areas(list(counted.values()), labels), strict=True):
        fields[k]["labels"] = [_with_millimetres(own, scale) for own in areas]
        fields[k]["measurement_note"] = "; ".join(filter(None, notes))

    record = {"inputs": {"eye": task.key}, "options": {}, "row": {"visits": fields}}
    with store.staged_item(task.folder, task.item, record, task.aside) as stage:
        if visits:
            _draw(task, stage, visits, fields)
    return fields


def _stored_fields(task: MeasureTask) -> list[Row] | None:
    """Return the visits' fields from the eye's record, or None if that is missing or outdated."""
    record = store.read_record(task.folder / task.item)
    return record["row"]["visits"] if record and record["inputs"].get("eye") == task.key else None


def _load_visits(task: MeasureTask, fields: list[Row]) -> dict[int, PlacedVisit]:
    """Load the registered visits that have masks, by index. A bad mask is noted in `fields`."""
    regions: dict[int, Regions] = {}
    for k, row in enumerate(task.rows):
        if row.get("registered") and row["mask"]:
            path = _input_path(task, row, "mask")
            try:
                regions[k] = read_regions(path, tuple(row["moving_shape"]))
            except InputError as error:
                fields[k]["mask_error"] = str(error).replace(str(path), row["mask"])
    visits = {}
    for k, own in zip(regions, unify_binary_labels(list(regions.values())), strict=True):
        transform = _load_transform(task, task.rows[k])
        visits[k] = PlacedVisit(transform, _recorded(task, task.rows[k], "field"), own)
    return visits


def _input_path(task: MeasureTask, row: Row, role: str) -> Path:
    """Return the path of a visit's input, or raise an error if it has changed since hashing."""
    path = resolve_saved(task.folder, row["files"][role])
    if role in row["hashes"] and digest_of(path).content != row["hashes"][role]:
        raise InputError(f"{row[role]} has changed since the run began; run the study again")
    return path


def _load_transform(task: MeasureTask, row: Row) -> ThinPlateSpline:
    """Load a registered visit's transform from its item, since a rejected row does not name it."""
    return load_transform(task.folder / row["folder"] / "transform.json")


def _recorded(task: MeasureTask, row: Row, name: str) -> np.ndarray:
    """Return the array "field" or "probes" from a registered visit's record."""
    record = store.read_record(task.folder / row["folder"])
    if record is None:
        raise InputError(f"the files of {row['id']} are damaged or missing; run the study again")
    return np.array(record["row"][name])


def _find_scale(task: MeasureTask) -> Scale:
    """Return an eye's scale from its visits' pixel sizes. The baseline's own comes first.

    A rejected visit's is not used, since it would come through a transform that is not trusted.
    """
    stated = []
    for row in sorted(task.rows, key=lambda row: not row.get("is_baseline")):
        if row.get("registered") and (row["is_baseline"] or row["decision"] != "reject"):
            transform = _load_transform(task, row)
            overlap = _recorded(task, row, "probes")[:, :2]
            stated.append(stated_scale(row["id"], row["um_per_px"], transform, overlap))
    return choose_scale([scale for scale in stated if scale])


def _share_a_label(visits: list[PlacedVisit]) -> bool:
    """Return whether some label occurs at two visits, or too few visits have labels to tell."""
    labelled = [visit.regions for visit in visits if visit.regions]
    return len(labelled) < 2 or len(set().union(*labelled)) < sum(map(len, labelled))


def _with_millimetres(areas: dict[str, Any], scale: Scale) -> Row:
    """Return one label's areas in pixels, with each also in mm², and a reason for any gap."""
    row = dict(areas)
    if scale.mm2_per_px:
        row["baseline_um_per_px"] = 1000 * scale.mm2_per_px**0.5
        for name in ("area", "shared", "gained", "lost"):
            if areas.get(f"{name}_px") is not None:
                row[f"{name}_mm2"] = areas[f"{name}_px"] * scale.mm2_per_px
    problems = scale.problem, _UNRELIABLE if None in (areas["area_px"], areas["shared_px"]) else ""
    return row | {"reason": "; ".join(filter(None, problems))}


def _draw(
    task: MeasureTask, stage: Path, visits: dict[int, PlacedVisit], fields: list[Row]
) -> None:
    """Write the eye's picture and each visit's outlines to `stage`, and name them in `fields`."""
    shown: dict[str, list[np.ndarray]] = {}
    earlier: list[np.ndarray] = []
    for k, visit in visits.items():
        row, outlines = task.rows[k], outlines_in_baseline(visit)
        name = f"outlines-{k + 1}-{task.key[1:7]}.svg"  # A new name makes an open review load it.
        write_outlines_svg(stage / name, row["fixed_shape"], outlines, earlier)
        fields[k]["outlines"] = f"{task.item}/{name}"
        if row["decision"] != "reject":
            shown[row["id"].removeprefix(row["eye"]).strip()] = earlier = outlines
    for own in fields:
        own["eye_picture"] = f"{task.item}/{_PICTURE}"
    rows = [row | {"measured": own} for row, own in zip(task.rows, fields, strict=True)]
    baseline = Canvas.of(_input_path(task, task.rows[min(visits)], "fixed"), _PICTURE_SIDE)
    curves = growth_curves(measurement_rows(rows))
    save_figure(eye_figure(task.rows[0]["eye"], baseline, shown, curves), stage / _PICTURE)
