"""Processes one pair of a batch on a worker: reuses its stored result, or registers it anew."""

from dataclasses import asdict, dataclass
from pathlib import Path

from vision_gm.batch import store
from vision_gm.batch.clicked_points import seeds_name
from vision_gm.batch.decisions import Row, result_code
from vision_gm.batch.pair_files import summarise_result, write_previews, write_result
from vision_gm.batch.trace_cache import trace_once
from vision_gm.errors import InputError
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.images.image_reader import as_stored_image
from vision_gm.io.outputs.manifest import content_hash, require_visible_to_worker
from vision_gm.io.retina.pairs import Pair
from vision_gm.registration.evaluation import landmark_error, usable_landmarks
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.registration.register import as_seed_points, register_traced
from vision_gm.registration.result import METHOD_VERSION
from vision_gm.warping.load import load_transform


@dataclass(frozen=True, slots=True)
class PairTask:
    """Everything that a worker needs to process one pair. All paths are absolute."""

    pair: Pair
    folder: Path  # the batch's output folder
    name: str  # the pair's item within that folder
    options: Options
    warp: bool  # whether to write the warped image at full resolution
    trace_caches: tuple[Path | None, Path | None]  # for the fixed and the moving image, if shared
    digests: dict[Path, Digest]  # those of the inputs that are already known
    aside: Path  # where the pair's files go if the user has edited them

    @property
    def inputs(self) -> dict[str, Path]:
        """The files on which the pair's result depends, by role, such as "fixed" or "seeds"."""
        roles = "fixed", "moving", "seeds", "fixed_mask", "moving_mask"
        return {role: path for role in roles if (path := getattr(self.pair, role))}


def is_done(task: PairTask) -> bool:
    """Return whether a pair needs no worker, as it has a current stored result or a `problem`.

    A `problem` is a fault found in pairing, such as a missing partner. No image is read, so the
    answer is False if the hash of any input is not known yet.
    """
    if task.pair.problem:
        return True
    if not all(path in task.digests for path in task.inputs.values()):
        return False
    hashes = {role: task.digests[path].content for role, path in task.inputs.items()}
    row = _stored_row(task, hashes)
    return row is not None and row.get("method_version") == METHOD_VERSION


def process_pair(task: PairTask) -> tuple[Row, dict[Path, Digest]]:
    """Register a pair unless its stored result still holds. Return its row and its inputs' digests.

    A new result is written to the pair's subfolder. The row also says whether a stored result was
    `reused`, or was redone as `outdated`, and gives the error at any landmarks. A pair with a
    `problem`, such as a missing partner, raises `InputError`.
    """
    pair = task.pair
    require_visible_to_worker(task.folder / store.ITEMS)
    if pair.problem or pair.fixed is None or pair.moving is None:
        raise InputError(pair.problem)
    digests = {path: digest_of(path, task.digests.get(path)) for path in task.inputs.values()}
    hashes = {role: digests[path].content for role, path in task.inputs.items()}
    landmarks, landmark_note = usable_landmarks(pair.landmarks) if pair.landmarks else (None, "")

    row: Row
    stored = _stored_row(task, hashes)
    if stored is not None and stored.get("method_version") == METHOD_VERSION:
        row = stored | {"reused": True, "outdated": False}
    else:
        row = _register_and_store(task, pair.fixed, pair.moving, hashes)
        row |= {"reused": False, "outdated": stored is not None}

    row["folder"] = task.name
    row["hashes"] = hashes
    row["registered"] = row["status"] == "ok"
    row["partly_sure"] = bool(row.get("note"))
    row["note"] = "; ".join(filter(None, [row.get("note"), landmark_note]))
    row["seeds_name"] = seeds_name(hashes["fixed"], hashes["moving"])
    for kind in row.keys() & {"transform", "warped"}:
        row[kind] = f"{task.name}/{row[kind]}"
    outcome = content_hash(task.folder / row["transform"]) if row["registered"] else "refused"
    row["result"] = result_code(task.name, sorted(hashes.items()), outcome)
    if landmarks is not None and row["registered"]:
        row["error_px"] = landmark_error(load_transform(task.folder / row["transform"]), landmarks)
    return row, digests


def _stored_row(task: PairTask, hashes: dict[str, str]) -> Row | None:
    """Return the row of a pair's stored result, whichever version of the method made it.

    Return None unless that result is complete, and has these inputs' hashes and the task's options.
    A refusal counts as complete. A success needs its transform, and its warped image if the task
    asks for one.
    """
    record = store.read_record(task.folder / task.name)
    if record is None:
        return None
    # An option that an earlier release did not have was at its default.
    options = vars(DEFAULTS) | record["options"]
    if record["inputs"] != hashes or options != vars(task.options):
        return None
    row = record["row"]
    has_files = "transform" in row and ("warped" in row or not task.warp)
    is_complete = row.get("status") == "refused" or (row.get("status") == "ok" and has_files)
    return row if is_complete else None


def _register_and_store(task: PairTask, fixed: Path, moving: Path, hashes: dict[str, str]) -> Row:
    """Register a pair, write its files, previews and record to its subfolder, and return its row.

    `hashes` has the input files' hashes by role, which the record keeps so that a rerun can reuse
    it.
    """
    fixed_key = hashes["fixed"] + hashes.get("fixed_mask", "")[:16]
    moving_key = hashes["moving"] + hashes.get("moving_mask", "")[:16]
    fixed_cache, moving_cache = task.trace_caches
    target, target_picture = trace_once(fixed, task.pair.fixed_mask, fixed_key, fixed_cache)
    source, source_picture = trace_once(moving, task.pair.moving_mask, moving_key, moving_cache)
    seeds = as_seed_points(task.pair.seeds, target, source)
    result = register_traced(target, source, task.options, seeds)

    row = summarise_result(result) | {"method_version": METHOD_VERSION}
    row |= {"fixed_shape": list(target.frame.shape), "moving_shape": list(source.frame.shape)}
    record = {"inputs": hashes, "options": asdict(task.options), "row": row}
    with store.staged_item(task.folder, task.name, record, task.aside) as stage:
        to_warp = as_stored_image(moving) if task.warp and result.ok else None
        names = write_result(stage.joinpath, result, to_warp)
        row |= {kind: name for kind, name in names.items() if kind != "matches"}
        traces = (target, target_picture), (source, source_picture)
        write_previews(stage, *traces, result.transform, result.uncertainty)
    return row
