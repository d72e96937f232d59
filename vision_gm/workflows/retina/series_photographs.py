"""The ``series`` command for a folder of one eye's photographs: visits, or a montage's fields.

`register_folder` registers them, and writes the aligned images, their transforms, the average, the
mosaic and the pictures for checking. `series_video.py` does this job for a recording.
"""

from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.contours.working_frame import WORKING_DIAMETER
from vision_gm.datatypes.images import StoredImage
from vision_gm.errors import InputError, notify
from vision_gm.io.file_names import unique_stems
from vision_gm.io.folders import list_images
from vision_gm.io.images.image_reader import as_stored_image
from vision_gm.io.images.image_writer import write_animation, write_image
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.parallel.progress import Progress
from vision_gm.registration.options import Options
from vision_gm.report.canvas import Canvas
from vision_gm.report.overlap_picture import overlap_picture
from vision_gm.report.retina_pictures import flicker_frame
from vision_gm.series.image_source import ImageSource
from vision_gm.series.overlap_check import MAX_DISPLACEMENT
from vision_gm.series.placement import place_images
from vision_gm.series.register_series import Series, layout_of, make_series, reference_image
from vision_gm.threads import as_jobs, single_threaded, threaded_map
from vision_gm.warp_files.image_files import write_warped
from vision_gm.workflows.retina.series_files import (
    mosaic_transform_name,
    open_series_folder,
    transform_name,
    write_average,
    write_mosaic,
    write_summary,
)

_PICTURE_NAMES = ("flicker.gif", "mosaic.png", "overlaps.png", "average.png", "average.tif")
_FLICKER_SIDE = 800  # px
_FLICKER_SECONDS = 0.6  # the time for which each image is shown
_MAX_FLICKER_FRAMES = 50


def register_folder(
    folder: Path,
    output: Path,
    reference: Path | None,
    channel: int | None,
    options: Options,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    """Register a folder's photographs, write the results, and return the data of series.json.

    `reference` may lie in the folder or elsewhere. With None, a central image is chosen. An
    unreadable image is left out, but `InputError` is raised if it is the reference or if none can
    be read, and if `output` is the input folder. If no image is placed, only series.json is
    written.
    """
    if output.resolve() == folder.resolve():
        raise InputError(f"the output must not be the input folder; try -o {folder / 'series'}")
    paths = _list_photographs(folder, output, reference)
    stems = unique_stems(paths)
    names = list(_PICTURE_NAMES)
    for stem in stems:
        names += [f"aligned/{stem}.png", transform_name(stem), mosaic_transform_name(stem)]
    source = ImageSource(paths, channel=channel, is_recording=False)
    reference_index = 0 if reference else None
    with open_series_folder(output, folder, names, paths) as outputs:
        placement = place_images(
            source, options, reference_index, n_jobs, progress, skip_unreadable=True
        )
        if all(record.error for record in placement.records):
            raise InputError(f"no image of {folder} can be read: {placement.records[0].reason}")
        series = make_series(placement, source, n_jobs)
        outputs.mark("aligned", "transforms", "mosaic-transforms")
        if placement.transforms:
            flicker = _write_aligned(outputs, series, paths, stems, as_jobs(n_jobs), progress)
            _write_pictures(outputs, series, stems, flicker)
        return write_summary(outputs, placement, series, paths, stems)


def _list_photographs(folder: Path, output: Path, reference: Path | None) -> list[Path]:
    """Return the folder's images outside `output`, with any `reference` first.

    The reference may be named relative to the folder. Raise `InputError` for fewer than two images.
    """
    if reference is None:
        paths = list_images(folder, [output])
    else:
        if not reference.exists() and (folder / reference).exists():
            reference = folder / reference
        paths = [reference, *list_images(folder, [output, reference])]
    if len(paths) < 2:
        raise InputError(f"a series needs two images or more, and {folder} gives {len(paths)}")
    return paths


def _write_aligned(
    outputs: OutputFolder,
    series: Series,
    paths: Sequence[Path],
    stems: Sequence[str],
    threads: int,
    progress: Progress,
) -> list[np.ndarray]:
    """Write each placed image, warped to the reference, and its transform.

    Return small copies of the aligned images for the flicker animation, thinned out if many.
    """
    placed = [
        (path, stem, transform)
        for path, stem, transform in zip(paths, stems, series.transforms, strict=True)
        if transform
    ]
    reference = Canvas.of(paths[series.reference], _FLICKER_SIDE)
    stride = ceil(len(placed) / _MAX_FLICKER_FRAMES)

    def prepare(k: int) -> tuple[StoredImage, np.ndarray | None]:
        """Read the k-th placed image, and draw its flicker frame (None if it gets none)."""
        path, stem, transform = placed[k]
        # This computes, on a worker thread, the radii that are saved with the transform.
        transform.uncertainty(np.zeros(2))
        if k % stride:
            return as_stored_image(path), None
        view = Canvas.of(path, _FLICKER_SIDE)
        return as_stored_image(path), flicker_frame(reference, view, transform, stem)

    flicker = []
    with single_threaded():
        for k, (image, frame) in enumerate(threaded_map(prepare, range(len(placed)), threads)):
            _, stem, transform = placed[k]
            write_warped(outputs.path, f"aligned/{stem}", image, transform)
            transform.save(outputs.path(transform_name(stem)))
            if frame is not None:
                flicker.append(frame)
            progress(k + 1, len(placed))
    return flicker


def _write_pictures(
    outputs: OutputFolder,
    series: Series,
    stems: Sequence[str],
    flicker: list[np.ndarray],
) -> None:
    """Write the average, the animation of the `flicker` frames, the mosaic and overlaps.png.

    `flicker` holds small aligned copies of the images, which the animation shows in turn. `stems`
    are the images' output names without a suffix. overlaps.png shows how well the vessels agree in
    each overlap. If the images cannot be averaged, as when their bit depths differ, the user is
    told and the rest is still written.
    """
    reference = reference_image(series)
    try:
        write_average(outputs, series.average(), reference)
    except InputError as error:
        notify(f"there is no average: {error}")
    write_animation(outputs.path("flicker.gif"), flicker, _FLICKER_SECONDS)
    mosaic, outlines = write_mosaic(outputs, series, reference, stems)
    field_diameter = np.ptp(layout_of(series).outlines[series.reference], axis=0).max()
    max_residual = MAX_DISPLACEMENT * field_diameter / WORKING_DIAMETER
    picture = overlap_picture(mosaic, outlines, series.overlaps, stems, max_residual)
    write_image(outputs.path("overlaps.png"), picture)
