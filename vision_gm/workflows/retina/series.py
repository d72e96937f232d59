"""A folder of one eye's photographs, registered as a series and written out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.contours.frame import WORKING_DIAMETER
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
from vision_gm.series.placing import place
from vision_gm.series.register import Series, layout_of, reference_pixels, series_of
from vision_gm.series.settings import CHECKING
from vision_gm.series.sources import Source
from vision_gm.threads import as_jobs, single_threaded, threaded_map
from vision_gm.warp_files.image_files import write_warped
from vision_gm.workflows.retina.series_files import (
    series_folder,
    transform_name,
    write_average,
    write_mosaic,
    write_summary,
)

_NAMES = ("flicker.gif", "mosaic.png", "overlaps.png", "average.png", "average.tif")
_FLICKER_SIDE = 800  # px
_FLICKER_SECONDS = 0.6
_FLICKER_FRAMES = 50  # at most


def register_folder(
    folder: Path,
    output: Path,
    reference: Path | None,
    channel: int | None,
    options: Options,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    """Write the series' files and return its summary. An unreadable image is left out."""
    if output.resolve() == folder.resolve():
        raise InputError(f"the output must not be the input folder; try -o {folder / 'series'}")
    if reference and not reference.exists() and (folder / reference).exists():
        reference = folder / reference
    paths = list_images(folder, [output, *filter(None, [reference])])
    paths = [reference, *paths] if reference else paths
    if len(paths) < 2:
        raise InputError(f"a series needs two images or more, and {folder} gives {len(paths)}")
    stems, forms = (
        unique_stems(paths),
        ("aligned/{}.png", "transforms/{}.json", "mosaic-transforms/{}.json"),
    )
    names = [form.format(stem) for stem in stems for form in forms]
    source = Source(paths, channel=channel, is_recording=False)
    with series_folder(output, folder, [*_NAMES, *names], paths) as outputs:
        placing = place(source, options, 0 if reference else None, n_jobs, progress, lenient=True)
        if all(shot.error for shot in placing.shots):
            raise InputError(f"no image of {folder} can be read: {placing.shots[0].reason}")
        series = series_of(placing, source, n_jobs)
        outputs.mark("aligned", "transforms", "mosaic-transforms")
        _write_series(outputs, series, paths, stems, as_jobs(n_jobs), progress)
        return write_summary(outputs, placing, series, paths, stems)


def _write_series(
    outputs: OutputFolder,
    series: Series,
    paths: Sequence[Path],
    stems: Sequence[str],
    threads: int,
    progress: Progress,
) -> None:
    placed = [(p, s, t) for p, s, t in zip(paths, stems, series.transforms, strict=True) if t]
    if not placed:
        return
    frame, frames = Canvas.of(paths[series.reference], _FLICKER_SIDE), []
    stride = -(-len(placed) // _FLICKER_FRAMES)

    def prepared(k: int) -> tuple[StoredImage, list[np.ndarray]]:
        path, stem, transform = placed[k]
        transform.uncertainty(np.zeros(2))  # This computes the radii that are saved with it.
        if k % stride:
            return as_stored_image(path), []
        view = Canvas.of(path, _FLICKER_SIDE)
        return as_stored_image(path), [flicker_frame(frame, view, transform, stem)]

    with single_threaded():
        for k, (image, shown) in enumerate(threaded_map(prepared, range(len(placed)), threads)):
            _, stem, transform = placed[k]
            write_warped(outputs.path, f"aligned/{stem}", image, transform)
            transform.save(outputs.path(transform_name(stem)))
            frames += shown
            progress(k + 1, len(placed))
    like = StoredImage(
        reference_pixels(series), calibration=as_stored_image(paths[series.reference]).calibration
    )
    try:
        write_average(outputs, series.average(), like)
    except InputError as error:
        notify(f"there is no average: {error}")
    write_animation(outputs.path("flicker.gif"), frames, _FLICKER_SECONDS)
    mosaic, outlines = write_mosaic(outputs, series, like, stems)
    field = np.ptp(layout_of(series).outlines[series.reference], axis=0).max()
    worst = CHECKING.most_gap * field / WORKING_DIAMETER
    picture = overlap_picture(mosaic, outlines, series.overlaps, stems, worst)
    write_image(outputs.path("overlaps.png"), picture)
