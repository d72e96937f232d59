"""The ``series`` command for a recording: a video, a stack, or a folder of frames.

`register_stack` stabilises it, and writes the aligned stack, its average, and each frame's motion
and transform. `series_photographs.py` does this job for separate photographs.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError
from vision_gm.io.images.tiff_writer import write_tiff
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.saved.transforms import STACK_FILES
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.registration.options import Options
from vision_gm.report.charts import motion_figure, save_figure
from vision_gm.series.averaging import RunningMean
from vision_gm.series.image_source import ImageSource
from vision_gm.series.placement import Placement, place_images
from vision_gm.series.register_series import Series, aligned_images, make_series, reference_image
from vision_gm.warping.resample import round_to_dtype
from vision_gm.workflows.retina.series_files import (
    open_series_folder,
    status_of,
    transform_name,
    write_average,
    write_mosaic,
    write_summary,
)

_MOTION_COLUMNS = ("shift_x", "shift_y", "turn_deg")
_MEASURED_COLUMNS = (*_MOTION_COLUMNS, "confidence", "sharpness")
_COLUMNS = ("frame", "status", "reason", "page", *_MEASURED_COLUMNS, "time_s")
_WIDE_DRIFT = 0.15  # A shift by more than this fraction of a frame's side calls for a mosaic too.


def register_stack(
    source: ImageSource,
    output: Path,
    reference: int | None,
    all_frames: bool,
    options: Options,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    """Stabilise the recording in `source`, write the results, and return series.json's data.

    `reference` is the number of the frame to align to, or None to choose one. With `all_frames`, a
    frame that is left out gets a blank page in aligned.tif instead of none. The other results are
    the average, each frame's transform, and a table and a plot of the motion. A mosaic is added
    only if the eye drifts far. Fewer than two frames raise `InputError`.
    """
    stack = source.stack
    assert stack is not None
    with open_series_folder(output, stack.path, STACK_FILES, stack.parts) as outputs:
        placement = place_images(source, options, reference, n_jobs, progress, skip_unreadable=True)
        count = len(placement.records)
        if count < 2:
            raise InputError(
                f"a series needs a folder, or two frames or more, and {stack.path} gives 1"
            )
        pages = list(range(count) if all_frames else placement.transforms)
        stems = [f"{k:06d}" for k in range(count)]
        rows = list(_frame_rows(placement, pages, stack.times()))
        write_table(outputs.path("frames.csv"), _COLUMNS, rows)
        series = make_series(placement, source, n_jobs)
        if placement.transforms:
            reference_frame = replace(
                stack.calibrated_first_frame(), pixels=reference_image(series).pixels
            )
            if len(pages) != count:  # The pages are then unevenly spaced in time.
                reference_frame = reference_frame.without_interval()
            _write_aligned_and_average(outputs, series, pages, reference_frame, progress)
            motion = np.array([[row.get(key, np.nan) for key in _MOTION_COLUMNS] for row in rows])
            save_figure(motion_figure(motion), outputs.path("motion.png"))
            largest_shift = np.nanmax(np.abs(motion[:, :2]))
            if largest_shift > _WIDE_DRIFT * max(reference_frame.pixels.shape[:2]):
                outputs.mark("mosaic-transforms")
                write_mosaic(outputs, series, reference_frame, stems)
        outputs.mark("transforms")
        for k, transform in placement.transforms.items():
            transform.save(outputs.path(transform_name(stems[k])))
        names = [source.name(k) for k in range(count)]
        damage = "; ".join(stack.damage.values())
        return write_summary(outputs, placement, series, names, stems, damage, all_frames)


def _frame_rows(
    placement: Placement, pages: list[int], times: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield a row of frames.csv for each frame. `pages` lists the frames that aligned.tif holds.

    The shift is that of the frame's middle on its way to the reference, and the rotation is the
    transform's mean along the frame's outline. `times` are the frames' times in seconds. A frame
    that was left out has no measurements, and the reference's confidence is 1.
    """
    page_of = {k: page for page, k in enumerate(pages)}
    for k, record in enumerate(placement.records):
        row: dict[str, Any] = {
            "frame": k,
            "status": status_of(record),
            "reason": record.reason,
            "page": page_of.get(k),
            "time_s": float(times[k]),
        }
        transform = placement.transforms.get(k)
        if transform:
            middle = (np.array(record.shape[::-1]) - 1) / 2
            shift_x, shift_y = transform(middle) - middle
            (xx, xy), (yx, yy) = transform.jacobian(record.outline).mean(axis=0)
            rotation = np.degrees(np.arctan2(yx - xy, xx + yy))
            confidence = 1.0 if k == placement.reference else record.confidence
            numbers = [shift_x, shift_y, rotation, confidence, record.sharpness]
            rounded = np.round(numbers, 3) + 0.0  # Adding 0 turns -0.0 into 0.0.
            row |= dict(zip(_MEASURED_COLUMNS, rounded.tolist(), strict=True))
        yield row


def _write_aligned_and_average(
    outputs: OutputFolder,
    series: Series,
    pages: list[int],
    reference: StoredImage,
    progress: Progress,
) -> None:
    """Write the stabilised stack aligned.tif and its average, in one pass over the frames.

    `pages` lists the frames to write; those that were left out are blank. The files take the depth
    and calibration of the `reference` frame.
    """
    mean = RunningMean(reference)
    blank = np.full(reference.pixels.shape, np.nan)

    def aligned_pages() -> Iterator[np.ndarray]:
        """Yield each page at the reference's depth, and add the placed ones to the mean."""
        aligned = aligned_images(series)
        for done, k in enumerate(pages, 1):
            values = blank
            if series.transforms[k]:
                values, in_field = next(aligned)
                mean.add(values, in_field)
            progress(done, len(pages))
            yield round_to_dtype(values, reference.pixels.dtype, mean.gaps.fill)

    write_tiff(outputs.path("aligned.tif"), aligned_pages(), len(pages), reference)
    write_average(outputs, mean.result(), reference)
