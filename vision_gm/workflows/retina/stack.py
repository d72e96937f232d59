"""A stack or a video, steadied, averaged and written out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import protect_inputs
from vision_gm.io.images.stacks import Stack
from vision_gm.io.images.write import write_stack
from vision_gm.io.outputs import Outputs
from vision_gm.io.results import write_table
from vision_gm.registration.options import Options
from vision_gm.registration.series.placing import Placing, place
from vision_gm.registration.series.register import (
    Series,
    aligned_images,
    reference_pixels,
    series_of,
)
from vision_gm.registration.series.sources import Source
from vision_gm.registration.series.tiles import Mean, in_depth
from vision_gm.report.charts import motion_figure, save_figure
from vision_gm.report.progress import Progress
from vision_gm.workflows.retina.series_files import (
    SUMMARY,
    status_of,
    write_average,
    write_mosaic,
    write_summary,
)

COLUMNS = (
    "frame", "status", "reason", "page", "shift_x", "shift_y", "turn_deg", "confidence",
    "sharpness",
)  # fmt: skip
_NAMES = (
    SUMMARY, "aligned.tif", "average.tif", "average.png", "frames.csv", "motion.png", "mosaic.png",
    "mosaic.tif",
)  # fmt: skip
_WIDE_DRIFT = 0.15  # of a frame's side, from which there is a mosaic too


def register_stack(
    path: Path,
    output: Path,
    reference: int | None,
    options: Options,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    stack = Stack(path)
    protect_inputs([output / name for name in _NAMES], [path])
    outputs, source = Outputs(output, _NAMES), Source(stack=stack)
    placing = place(source, options, reference, n_jobs, progress, lenient=True)
    if len(placing.shots) < 2:
        raise InputError(f"a series needs a folder, or two frames or more, and {path} gives 1")
    outputs.unsettle(SUMMARY)
    rows = list(_rows(placing))
    write_table(outputs.path("frames.csv"), COLUMNS, rows)
    if placing.transforms:
        series = series_of(placing, source, n_jobs)
        _write_aligned(outputs, series, len(placing.transforms), progress)
        motion = np.array([[row.get(key, np.nan) for key in COLUMNS[4:7]] for row in rows])
        save_figure(motion_figure(motion), outputs.path("motion.png"))
        if np.nanmax(np.abs(motion[:, :2])) > _WIDE_DRIFT * max(
            placing.shots[series.reference].shape
        ):
            write_mosaic(outputs, series)
    names = [source.name(k) for k in range(len(rows))]
    return write_summary(outputs, placing, names, stack.damage)


def _rows(placing: Placing) -> Iterator[dict[str, Any]]:
    """The shift and the turn are those that take a frame's middle to its place in the reference."""
    pages = {k: page for page, k in enumerate(placing.transforms)}
    for k, shot in enumerate(placing.shots):
        row: dict[str, Any] = {"frame": k, "status": status_of(placing, k), "reason": shot.reason}
        if transform := placing.transforms.get(k):
            middle = (np.array(shot.shape[::-1]) - 1) / 2
            (xx, xy), (yx, yy) = transform.jacobian(shot.outline).mean(axis=0)
            motion = *(transform(middle) - middle), np.degrees(np.arctan2(yx - xy, xx + yy))
            confidence = 1.0 if k == placing.reference else shot.confidence
            numbers = np.round([*motion, confidence, shot.sharpness], 3) + 0.0
            row |= {"page": pages[k]} | dict(zip(COLUMNS[4:], numbers.tolist(), strict=True))
        yield row


def _write_aligned(outputs: Outputs, series: Series, count: int, progress: Progress) -> None:
    """The steadied stack and its average, from one pass."""
    depth, mean = reference_pixels(series).dtype, Mean()

    def frames() -> Iterator[np.ndarray]:
        for done, (values, within) in enumerate(aligned_images(series), 1):
            mean.add(values, within)
            progress(done, count)
            yield in_depth(values, depth)

    write_stack(outputs.path("aligned.tif"), frames(), count)
    write_average(outputs, mean.result(), depth)
