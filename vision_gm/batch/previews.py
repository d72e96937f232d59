"""Makes previews of a batch's images that are in no pair, so that the report can show them too."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.batch.trace_cache import PREVIEW_SIDE
from vision_gm.io.digests import Digest, digest_of
from vision_gm.io.images.image_reader import as_preview
from vision_gm.io.images.image_writer import write_image
from vision_gm.parallel.runner import RunSettings, run_in_order
from vision_gm.parallel.tasks import Failure
from vision_gm.report.canvas import Canvas

FOLDER = ".previews"


class _Task(NamedTuple):
    """An image with the results folder, and its digest and earlier preview if those are known."""

    image: Path
    folder: Path
    digest: Digest | None
    preview: Path | None


def make_previews(
    images: Sequence[Path], running: RunSettings, digests: dict[Path, Digest]
) -> list[dict[str, Any]]:
    """Make a preview of each image, delete all other previews, and return each image's row fields.

    The fields are empty for an image that cannot be read. `digests` receives the images' hashes.
    """
    folder = running.folder.absolute()
    existing = {path.name.partition("-")[0]: path for path in (folder / FOLDER).glob("*-*x*.jpg")}
    tasks = []
    for image in map(Path.absolute, images):
        known = digests.get(image)
        tasks.append(_Task(image, folder, known, existing.get(known.content) if known else None))
    fields: list[dict[str, Any]] = [{} for _ in images]
    # The progress bar counts pairs, so these tasks do not report to it.
    results = run_in_order(_make_preview, tasks, replace(running, progress=None), _has_preview)
    for index, result in enumerate(results):
        if not isinstance(result, Failure):
            fields[index], digests[tasks[index].image] = result
    wanted = {folder / own["preview"] for own in fields if own}
    for path in set(existing.values()) - wanted:
        path.unlink()
    return fields


def _has_preview(task: _Task) -> bool:
    """Return whether an image has a preview from an earlier run."""
    return task.preview is not None


def _make_preview(task: _Task) -> tuple[dict[str, Any], Digest]:
    """Write one image's preview unless it exists, and return the image's row fields and digest.

    The fields give the preview's path, and the full image's shape and hash. The preview's name
    holds that shape, so a rerun need not decode the image.
    """
    digest = digest_of(task.image, task.digest)
    if (path := task.preview) is None:
        decoded = as_preview(task.image, short_side=PREVIEW_SIDE)
        height, width = decoded.shape
        path = task.folder / FOLDER / f"{digest.content}-{height}x{width}.jpg"
        write_image(path, Canvas.of(decoded, PREVIEW_SIDE).pixels)
    shape = [int(side) for side in path.stem.partition("-")[2].split("x")]
    hashes = {"moving": digest.content}
    return {"preview": f"{FOLDER}/{path.name}", "moving_shape": shape, "hashes": hashes}, digest
