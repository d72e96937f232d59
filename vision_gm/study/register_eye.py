"""Registers one eye's visits as a series to its baseline, on a worker. It is a study's first step.

Each visit gets an item in the results folder, as a batch's pair does. All of an eye's items are
reused or redone together, since the series adjusts their transforms together.
"""

from dataclasses import asdict, dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

from vision_gm.batch import store
from vision_gm.batch.clicked_points import describe_clicked, find_clicked, seeds_name
from vision_gm.batch.decisions import Row, result_code, short_hash
from vision_gm.batch.pair_files import write_previews
from vision_gm.batch.trace_cache import Trace, trace_with_preview
from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.errors import InputError
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.outputs.manifest import content_hash, require_visible_to_worker
from vision_gm.registration.options import Options
from vision_gm.registration.register import as_seed_points, register_traced
from vision_gm.registration.result import METHOD_VERSION
from vision_gm.registration.tracings import Retina
from vision_gm.series.overlap_check import measure_residual
from vision_gm.series.register_series import register_series
from vision_gm.study.areas import overlap_points
from vision_gm.warping.spline import ThinPlateSpline

_PROBES = 30  # points of the overlap that are stored, about
_SAME_RESULT = 0.002  # of the baseline's width; a transform that moves less keeps its decision
_LEAST_RELIABLE = 0.95  # the fraction of the overlap, below which a visit is only partly sure
_ONLY_IN_RECORD = ("field", "probes")
CODE_FIELDS = ("hashes", "registration", "coded_probes")
"""The entries of a visit's row by which a later run knows whether it has the same result."""
_EITHER_IS_WRONG = "; or it is the baseline that is wrong, since no other visit lines up with that"
_NO_VESSELS = "no vessels were found in it: it is blank or not of a retina"
_PARTLY_SURE = "only part of its overlap with the baseline is reliable; see its uncertainty"


@dataclass(frozen=True)
class VisitFiles:
    """A visit's item in the results folder, and the absolute paths of its inputs."""

    item: str
    image: Path | None
    mask: Path | None


@dataclass(frozen=True)
class EyeTask:
    """Everything that a worker needs to register one eye. Its visits are in order of time."""

    visits: list[VisitFiles]
    folder: Path
    options: Options
    digests: dict[Path, Digest]  # those of the inputs that are already known
    earlier: list[Row]  # the `CODE_FIELDS` of the last run's rows for the same image files
    aside: Path  # where files go that the user has edited


@dataclass(frozen=True)
class _Outcome:
    """What became of one visit: a transform to the baseline, or the reason why it has none."""

    transform: ThinPlateSpline | None = None
    reason: str = ""
    residual_px: float = np.nan
    note: str = ""


def is_registered(task: EyeTask) -> bool:
    """Return whether an eye needs no worker, because its stored registration still holds.

    It is False too if an image or mask exists whose hash is not yet known.
    """
    paths = [path for visit in task.visits for path in (visit.image, visit.mask) if path]
    if not all(path in task.digests or not path.exists() for path in paths):
        return False
    hashes = _image_hashes(task, task.digests)
    return _stored_rows(task, hashes, _eye_key(task, hashes)) is not None


def register_eye(task: EyeTask) -> tuple[list[Row], dict[Path, Digest]]:
    """Register an eye unless its stored result holds. Return its visits' rows, and input digests.

    Each visit's results are written to its subfolder. A visit whose image is missing or cannot be
    opened gets the status ``error``, and its earlier results are removed. Each row has the `hashes`
    of the visit's files, and a `result` code, to which the review ties its decision.
    """
    require_visible_to_worker(task.folder / store.ITEMS)
    digests, problems = {}, {}
    for path in (path for visit in task.visits for path in (visit.image, visit.mask) if path):
        try:
            digests[path] = digest_of(path, task.digests.get(path))
        except InputError as error:
            problems[path] = str(error)
    hashes = _image_hashes(task, digests)
    key = _eye_key(task, hashes)
    stored = _stored_rows(task, hashes, key)
    by_visit = _register_and_store(task, hashes, key) if stored is None else stored

    rows = []
    for k, visit in enumerate(task.visits):
        if k not in by_visit:
            store.remove_item(task.folder, visit.item, task.aside)
            reason = problems[visit.image] if visit.image else "no image is named"
            by_visit[k] = {"status": "error", "reason": reason, "hashes": {}}
        row = {name: value for name, value in by_visit[k].items() if name not in _ONLY_IN_RECORD}
        if visit.mask in digests:
            row["hashes"] = row["hashes"] | {"mask": digests[visit.mask].content}
        row["result"] = result_code(
            visit.item, row.get("registration", visit.item), row["hashes"].get("mask")
        )
        rows.append(row | {"eye_key": key, "reused": stored is not None})
    return rows, digests


def _image_hashes(task: EyeTask, digests: dict[Path, Digest]) -> dict[int, str]:
    """Return the hash of each visit's image that could be read, by the visit's index."""
    images = enumerate(visit.image for visit in task.visits)
    return {k: digests[image].content for k, image in images if image and image in digests}


def _eye_key(task: EyeTask, hashes: dict[int, str]) -> str:
    """Return a hash of all that an eye's registration depends on.

    That is its images' `hashes`, the points clicked on them in the review, the options, and the
    version of the method.
    """
    clicked = find_clicked(task.folder)
    names = [seeds_name(*pair) for pair in permutations(hashes.values(), 2)] if clicked else []
    points = [content_hash(clicked[name]) for name in names if name in clicked]
    return short_hash(hashes, points, asdict(task.options), METHOD_VERSION)


def _stored_rows(task: EyeTask, hashes: dict[int, str], key: str) -> dict[int, Row] | None:
    """Return the stored row of each visit in `hashes`, or None if any is missing or outdated.

    The rows are keyed by the visit's index. A row is current if it was stored with `key`, the code
    of the eye's images, points and method.
    """
    rows = {}
    for k in hashes:
        record = store.read_record(task.folder / task.visits[k].item)
        if record is None or record["inputs"].get("eye") != key:
            return None
        rows[k] = record["row"]
    return rows


def _register_and_store(task: EyeTask, hashes: dict[int, str], key: str) -> dict[int, Row]:
    """Register an eye's visits, write a subfolder for each, and return their rows by index.

    `hashes` has the hash of each image that exists, by the visit's index. `key` is the code of all
    that the registration depends on, which is stored so that a later run can reuse it. An image
    that cannot be decoded gets an error, and one without vessels is refused. A visit with points
    clicked in the review is registered from those instead, even if that fails where the series did
    not.
    """
    images = {k: path for k in hashes if (path := task.visits[k].image)}
    traces = {}
    rows: dict[int, Row] = {}
    for k, image in images.items():
        try:
            traces[k] = trace_with_preview(image)
        except InputError as error:
            rows[k] = {"status": "error", "reason": str(error).replace(str(image), image.name)}
            rows[k]["hashes"] = {}
            record = {"inputs": {"moving": hashes[k], "eye": key}, "options": {}, "row": rows[k]}
            with store.staged_item(task.folder, task.visits[k].item, record, task.aside):
                pass
    if not traces:
        return rows

    usable = {k: images[k] for k, (retina, _) in traces.items() if retina.has_vessels}
    baseline, outcomes = (
        _register_to_earliest(usable, task.options) if usable else (min(traces), {})
    )
    clicked = find_clicked(task.folder)
    for k, trace in traces.items():
        outcome = outcomes.get(k, _Outcome(reason=_NO_VESSELS))
        own_hashes = {"fixed": hashes[baseline], "moving": hashes[k]}
        row: Row = {"hashes": own_hashes, "baseline": baseline, "is_baseline": k == baseline}
        if k != baseline:
            row["seeds_name"] = seeds_name(hashes[baseline], hashes[k])
            if points := clicked.get(row["seeds_name"]):
                outcome = _register_from_points(traces[baseline][0], trace[0], points, task.options)
                row |= describe_clicked(points, outcome.reason)
                own_hashes["seeds"] = content_hash(points)
        rows[k] = _describe(outcome, traces[baseline][0], trace[0]) | row
        _store_visit(task, task.visits[k].item, key, rows[k], outcome, traces[baseline], trace)
    return rows


def _register_to_earliest(
    images: dict[int, Path], options: Options
) -> tuple[int, dict[int, _Outcome]]:
    """Register the images as a series. Return the baseline's index, and each image's outcome.

    The baseline is the earliest image of the largest group that lines up, so a first visit that is
    too poor, or of another eye, does not cost the others their measurements. The series may be run
    several times to find it. Of the `options`, only `allow_mirror` is used.
    """
    indices = list(images)
    untried, best, most_placed = list(range(len(indices))), None, 0
    while len(untried) > most_placed:
        series = register_series(
            list(images.values()),
            reference=untried[0],
            kind="photographs",
            allow_mirror=options.allow_mirror,
            n_jobs=1,
        )
        placed = {k for k, transform in enumerate(series.transforms) if transform}
        if best is None or len(placed) > most_placed:
            best, most_placed = series, len(placed)
        untried = [k for k in untried[1:] if k not in placed]
    assert best is not None

    outcomes = {}
    for k, index in enumerate(indices):
        residuals = {a + b - k: px for a, b, px in best.overlaps if k in (a, b) and np.isfinite(px)}
        # A visit that meets the baseline only through others has the worst of its own overlaps.
        residual = residuals.get(best.reference, max(residuals.values(), default=np.nan))
        residual = 0.0 if k == best.reference else residual
        reason = best.reasons[k]
        reason += _EITHER_IS_WRONG if reason and most_placed == 1 else ""
        outcomes[index] = _Outcome(best.transforms[k], reason, residual)
    return indices[best.reference], outcomes


def _register_from_points(
    baseline: Retina, visit: Retina, points: Path, options: Options
) -> _Outcome:
    """Register one visit directly to the baseline, starting from a file of clicked points.

    If the file is faulty or the pair is refused, the outcome has a reason and no transform.
    """
    try:
        seeds = as_seed_points(points, baseline, visit)
    except InputError as error:
        return _Outcome(reason=str(error))
    result = register_traced(baseline, visit, options, seeds)
    if result.transform is None:
        return _Outcome(reason=result.reason)
    residual = measure_residual(baseline.lines, visit.lines, result.transform)
    return _Outcome(result.transform, residual_px=residual, note=result.note)


def _describe(outcome: _Outcome, baseline: Retina, visit: Retina) -> Row:
    """Return the entries of a visit's row that tell how well it is registered.

    A registered visit also gets its `field` of view as a polygon, and `probes`, which are rows of
    (x, y) in its own image and (x, y) in the baseline, all over their overlap. It is noted as only
    partly sure if too much of that overlap is not reliable.
    """
    row = {
        "status": "ok" if outcome.transform else "refused",
        "registered": outcome.transform is not None,
        "reason": outcome.reason,
        "fixed_shape": list(baseline.frame.shape),
        "moving_shape": list(visit.frame.shape),
    }
    if (transform := outcome.transform) is None:
        return row
    field = _field_of_view(visit)
    overlap = overlap_points(transform, field, _field_of_view(baseline))
    is_sure = transform.is_reliable(overlap).mean() >= _LEAST_RELIABLE
    note = outcome.note or ("" if is_sure else _PARTLY_SURE)
    probes = overlap[:: len(overlap) // _PROBES + 1]
    return row | {
        "registration_note": note,
        "partly_sure": bool(note),
        "residual_px": None if np.isnan(outcome.residual_px) else outcome.residual_px,
        "uncertainty_px": float(np.nan_to_num(np.median(transform.uncertainty(overlap)))),
        "field": field.round(1).tolist(),
        "probes": np.hstack([probes, transform(probes)]).round(2).tolist(),
    }


def _field_of_view(retina: Retina) -> np.ndarray:
    """Return the convex polygon around the part of an image that shows retina, in its pixels."""
    return retina.frame.to_image(convex_outline(retina.frame.inside))


def _store_visit(
    task: EyeTask, item: str, key: str, row: Row, outcome: _Outcome, baseline: Trace, visit: Trace
) -> None:
    """Write a visit's transform, previews and record to the subfolder `item` of the results.

    `row` is changed in place: it receives the paths, and the code by which the review knows this
    registration. `key` is the code of the eye's inputs, and is stored so that a later run can reuse
    the result.
    """
    row |= _registration_code(task.earlier, row, outcome.transform) | {"folder": item}
    record = {"inputs": row["hashes"] | {"eye": key}, "options": asdict(task.options), "row": row}
    with store.staged_item(task.folder, item, record, task.aside) as stage:
        if outcome.transform:
            outcome.transform.save(stage / "transform.json")
            row["transform"] = f"{item}/transform.json"
        transform = None if row["is_baseline"] else outcome.transform
        write_previews(stage, baseline, visit, transform)


def _registration_code(earlier: list[Row], row: Row, transform: ThinPlateSpline | None) -> Row:
    """Return the code by which the review knows a visit's registration, with its probe points.

    They are the row's `registration` and `coded_probes`. A new visit shifts the other visits'
    transforms slightly, which must not undo a rejection. So the code of an `earlier` row is kept if
    it has the same images and clicked points, and its probes hardly move under the new transform.
    """
    for other in earlier:
        hashes = {role: content for role, content in other["hashes"].items() if role != "mask"}
        if transform and hashes == row["hashes"] and other["coded_probes"]:
            probes = np.array(other["coded_probes"])
            shifts = np.linalg.norm(transform(probes[:, :2]) - probes[:, 2:], axis=1)
            if np.quantile(shifts, 0.9) <= _SAME_RESULT * row["fixed_shape"][1]:
                return {name: other[name] for name in ("registration", "coded_probes")}
    code = short_hash(row["hashes"], row.get("probes"))
    return {"registration": code, "coded_probes": row.get("probes")}
