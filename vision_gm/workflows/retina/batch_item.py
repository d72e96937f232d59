"""What a worker does with one pair."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from vision_gm.batch import store
from vision_gm.errors import InputError
from vision_gm.io.files import digest
from vision_gm.io.images.write import write_image
from vision_gm.io.pairs import Pair
from vision_gm.registration.evaluation import landmark_error, usable_landmarks
from vision_gm.registration.register import as_seed_points, register_traced
from vision_gm.registration.result import METHOD_VERSION, Registration
from vision_gm.registration.settings import DEFAULTS, Options
from vision_gm.report.canvas import Canvas
from vision_gm.warping.spline import load_transform
from vision_gm.workflows.retina.register import summarise, write_result
from vision_gm.workflows.retina.traces import traced

_THUMBNAIL_SIDE = 480  # px


@dataclass(frozen=True, slots=True)
class Task:
    """Paths are absolute. `shared` holds the folders of the fixed and the moving trace, if any."""

    pair: Pair
    folder: Path
    name: str
    options: Options
    warp: bool
    shared: tuple[Path | None, Path | None]


def process(task: Task) -> dict[str, Any]:
    """The pair's row. It also says if an earlier result was `reused`, or redone as `outdated`."""
    pair, item = task.pair, task.folder / task.name
    store.require_shared(task.folder)
    if pair.problem or pair.fixed is None or pair.moving is None:
        raise InputError(pair.problem)
    inputs = {"fixed": digest(pair.fixed, "an image"), "moving": digest(pair.moving, "an image")}
    if pair.seeds:
        inputs["seeds"] = digest(pair.seeds, "a landmark file")
    landmarks, note = usable_landmarks(pair.landmarks) if pair.landmarks else (None, "")
    record = store.read_record(item)
    holds = record is not None and _still_holds(record, inputs, task)
    reused = record is not None and holds and record["row"].get("method_version") == METHOD_VERSION
    row = record["row"] if record and reused else _register(task, pair.fixed, pair.moving, inputs)
    row = row | {
        "folder": task.name,
        "note": note,
        "reused": reused,
        "outdated": holds and not reused,
    }
    if landmarks is not None and row["status"] == "ok":
        row["error_px"] = landmark_error(load_transform(item / row["transform"]), landmarks)
    return row | {k: f"{task.name}/{row[k]}" for k in ("transform", "warped") if k in row}


def _still_holds(record: dict[str, Any], inputs: dict[str, str], task: Task) -> bool:
    # An option that an earlier release did not have was at its default.
    options, row = asdict(DEFAULTS) | record["options"], record["row"]
    complete = row.get("status") == "refused" or (
        row.get("status") == "ok" and "transform" in row and ("warped" in row or not task.warp)
    )
    return complete and record["inputs"] == inputs and options == asdict(task.options)


def _register(task: Task, fixed: Path, moving: Path, inputs: dict[str, str]) -> dict[str, Any]:
    target = traced(fixed, inputs["fixed"], task.shared[0])
    source = traced(moving, inputs["moving"], task.shared[1])
    seeds = as_seed_points(task.pair.seeds, target, source)
    result = register_traced(target, source, task.options, seeds)
    row = summarise(result) | {"method_version": METHOD_VERSION}
    record = {"inputs": inputs, "options": asdict(task.options), "row": row}
    with store.staged(task.folder, task.name, record) as stage:
        names = write_result(stage.joinpath, result, moving if task.warp else None)
        row |= {kind: name for kind, name in names.items() if kind != "matches"}
        _write_thumbnails(stage, result, fixed, moving)
    return row


def _write_thumbnails(folder: Path, result: Registration, fixed: Path, moving: Path) -> None:
    target, source = Canvas.of(fixed, _THUMBNAIL_SIDE), Canvas.of(moving, _THUMBNAIL_SIDE)
    shown = target.warped_from(source, result.transform) if result.transform else source.pixels
    write_image(folder / "fixed.jpg", target.pixels)
    write_image(folder / "moving.jpg", shown)
