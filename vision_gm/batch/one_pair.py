"""One pair of a batch: its earlier result if that still holds, and otherwise a new one."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from vision_gm.batch import store
from vision_gm.batch.clicked import seeds_name
from vision_gm.batch.pair_files import summarise, write_result
from vision_gm.batch.traces import traced
from vision_gm.errors import InputError
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.images.read import as_stored
from vision_gm.io.images.write import write_image
from vision_gm.io.outputs.manifest import require_shared
from vision_gm.io.retina.pairs import Pair
from vision_gm.registration.evaluation import landmark_error, usable_landmarks
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.registration.register import as_seed_points, register_traced
from vision_gm.registration.result import METHOD_VERSION
from vision_gm.report.retina_pictures import change_picture, uncertainty_picture
from vision_gm.warping.load import load_transform

Row = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Task:
    """Paths are absolute. `shared` holds the folders of the fixed and the moving trace, if any."""

    pair: Pair
    folder: Path
    name: str
    options: Options
    warp: bool
    shared: tuple[Path | None, Path | None]
    known: dict[Path, Digest]
    aside: Path  # for the pair's files that have been edited

    @property
    def inputs(self) -> dict[str, Path]:
        roles = "fixed", "moving", "seeds", "fixed_mask", "moving_mask"
        return {role: path for role in roles if (path := getattr(self.pair, role))}


def is_done(task: Task) -> bool:
    """Whether `process` has only a record to read."""
    if task.pair.problem or not all(path in task.known for path in task.inputs.values()):
        return bool(task.pair.problem)
    row = _earlier(task, {role: task.known[path].content for role, path in task.inputs.items()})
    return row is not None and row.get("method_version") == METHOD_VERSION


def process(task: Task) -> tuple[Row, dict[Path, Digest]]:
    """The pair's row, and its inputs' digests.

    The row also says if an earlier result was `reused`, or redone as `outdated`.
    """
    pair = task.pair
    require_shared(task.folder / store.ITEMS)
    if pair.problem or pair.fixed is None or pair.moving is None:
        raise InputError(pair.problem)
    digests = {path: digest_of(path, task.known.get(path)) for path in task.inputs.values()}
    inputs = {role: digests[path].content for role, path in task.inputs.items()}
    landmarks, note = usable_landmarks(pair.landmarks) if pair.landmarks else (None, "")
    earlier = _earlier(task, inputs)
    reused = earlier is not None and earlier.get("method_version") == METHOD_VERSION
    row = earlier if earlier and reused else _register(task, pair.fixed, pair.moving, inputs)
    outdated = earlier is not None and not reused
    note = "; ".join(filter(None, [row.get("note"), note]))
    row = row | {"folder": task.name, "note": note, "reused": reused, "outdated": outdated}
    row["seeds_name"] = seeds_name(inputs["fixed"], inputs["moving"])
    if landmarks is not None and row["status"] == "ok":
        transform = load_transform(task.folder / task.name / row["transform"])
        row["error_px"] = landmark_error(transform, landmarks)
    return row | {k: f"{task.name}/{row[k]}" for k in ("transform", "warped") if k in row}, digests


def _earlier(task: Task, inputs: dict[str, str]) -> Row | None:
    """The row of a complete result for these inputs and options, by any release's method."""
    if (record := store.read_record(task.folder / task.name)) is None:
        return None
    # An option that an earlier release did not have was at its default.
    options, row = vars(DEFAULTS) | record["options"], record["row"]
    complete = row.get("status") == "refused" or (
        row.get("status") == "ok" and "transform" in row and ("warped" in row or not task.warp)
    )
    return (
        row if complete and record["inputs"] == inputs and options == vars(task.options) else None
    )


def _register(task: Task, fixed: Path, moving: Path, inputs: dict[str, str]) -> Row:
    contents = [inputs[role] + inputs.get(f"{role}_mask", "")[:16] for role in ("fixed", "moving")]
    target, target_picture = traced(fixed, task.pair.fixed_mask, contents[0], task.shared[0])
    source, source_picture = traced(moving, task.pair.moving_mask, contents[1], task.shared[1])
    seeds = as_seed_points(task.pair.seeds, target, source)
    result = register_traced(target, source, task.options, seeds)
    row = summarise(result) | {"method_version": METHOD_VERSION}
    row |= {"fixed_shape": list(target.frame.shape), "moving_shape": list(source.frame.shape)}
    record = {"inputs": inputs, "options": asdict(task.options), "row": row}
    with store.staged(task.folder, task.name, record, task.aside) as stage:
        whole = as_stored(moving) if task.warp and result.ok else None
        names = write_result(stage.joinpath, result, whole)
        row |= {kind: name for kind, name in names.items() if kind != "matches"}
        pictures = {"fixed.jpg": target_picture.pixels, "moving.jpg": source_picture.pixels}
        if result.transform:
            pictures["moving.jpg"] = target_picture.warped_from(source_picture, result.transform)
            pictures["uncertainty.jpg"] = uncertainty_picture(target_picture, result, source.frame)
            pictures["change.jpg"] = change_picture(target_picture, target, source, result)
        for name, picture in pictures.items():
            write_image(stage / name, picture)
    return row
