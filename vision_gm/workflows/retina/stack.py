"""A stack or a video, steadied, averaged and written out."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError
from vision_gm.io.images.tiff_writer import write_tiff
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.results import write_table
from vision_gm.io.saved.transforms import STACK_FILES
from vision_gm.parallel.progress import Progress
from vision_gm.registration.options import Options
from vision_gm.report.charts import motion_figure, save_figure
from vision_gm.series.placing import Placing, place
from vision_gm.series.register import Series, aligned_images, reference_pixels, series_of
from vision_gm.series.sources import Source
from vision_gm.series.tiles import Mean
from vision_gm.warping.resample import round_to_dtype
from vision_gm.workflows.retina.series_files import (
    series_folder,
    status_of,
    transform_name,
    write_average,
    write_mosaic,
    write_summary,
)

COLUMNS = (
    "frame", "status", "reason", "page", "shift_x", "shift_y", "turn_deg", "confidence",
    "sharpness", "time_s",
)  # fmt: skip
_WIDE_DRIFT = 0.15  # of a frame's side, from which there is a mosaic too


def register_stack(
    source: Source,
    output: Path,
    reference: int | None,
    all_frames: bool,
    options: Options,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    stack = source.stack
    assert stack is not None
    with series_folder(output, stack.path, STACK_FILES, stack.parts) as outputs:
        placing = place(source, options, reference, n_jobs, progress, lenient=True)
        count = len(placing.shots)
        if count < 2:
            raise InputError(
                f"a series needs a folder, or two frames or more, and {stack.path} gives 1"
            )
        pages = list(range(count) if all_frames else placing.transforms)
        rows, stems = list(_rows(placing, pages, stack.times())), [f"{k:06d}" for k in range(count)]
        write_table(outputs.path("frames.csv"), COLUMNS, rows)
        series = series_of(placing, source, n_jobs)
        if placing.transforms:
            like = replace(stack.calibrated_first_frame(), pixels=reference_pixels(series))
            like = like if len(pages) == count else like.without_interval()
            _write_aligned(outputs, series, pages, like, progress)
            motion = np.array([[row.get(key, np.nan) for key in COLUMNS[4:7]] for row in rows])
            save_figure(motion_figure(motion), outputs.path("motion.png"))
            if np.nanmax(np.abs(motion[:, :2])) > _WIDE_DRIFT * max(like.pixels.shape[:2]):
                outputs.mark("mosaic-transforms")
                write_mosaic(outputs, series, like, stems)
        outputs.mark("transforms")
        for k, transform in placing.transforms.items():
            transform.save(outputs.path(transform_name(stems[k])))
        names, damage = [source.name(k) for k in range(count)], "; ".join(stack.damage.values())
        return write_summary(outputs, placing, series, names, stems, damage, all_frames)


def _rows(placing: Placing, pages: list[int], times: np.ndarray) -> Iterator[dict[str, Any]]:
    """The shift and the turn are those that take a frame's middle to its place in the reference."""
    page_of = {k: page for page, k in enumerate(pages)}
    for k, shot in enumerate(placing.shots):
        row: dict[str, Any] = {"frame": k, "status": status_of(placing, k), "reason": shot.reason}
        row |= {"page": page_of.get(k), "time_s": float(times[k])}
        if transform := placing.transforms.get(k):
            middle = (np.array(shot.shape[::-1]) - 1) / 2
            (xx, xy), (yx, yy) = transform.jacobian(shot.outline).mean(axis=0)
            motion = *(transform(middle) - middle), np.degrees(np.arctan2(yx - xy, xx + yy))
            confidence = 1.0 if k == placing.reference else shot.confidence
            numbers = np.round([*motion, confidence, shot.sharpness], 3) + 0.0
            row |= dict(zip(COLUMNS[4:9], numbers.tolist(), strict=True))
        yield row


def _write_aligned(
    outputs: OutputFolder, series: Series, pages: list[int], like: StoredImage, progress: Progress
) -> None:
    """The steadied stack and its average, from one pass. A frame that was left out is blank."""
    mean, blank = Mean(like), np.full(like.pixels.shape, np.nan)

    def frames() -> Iterator[np.ndarray]:
        aligned = aligned_images(series)
        for done, k in enumerate(pages, 1):
            values = blank
            if series.transforms[k]:
                values, within = next(aligned)
                mean.add(values, within)
            progress(done, len(pages))
            yield round_to_dtype(values, like.pixels.dtype, mean.gaps.fill)

    write_tiff(outputs.path("aligned.tif"), frames(), len(pages), like)
    write_average(outputs, mean.result(), like)
