"""The entry point of ``vision-gm warp``, which applies a saved transform or series to many files.

It makes a job for each output, tells images, tables and outlines apart, passes each file to the
module for its kind, and collects a row of results for each.
"""

from functools import partial
from pathlib import Path, PurePath
from typing import Any

from vision_gm.checks import as_choice
from vision_gm.errors import InputError
from vision_gm.io.folders import list_images
from vision_gm.io.images.stacks import is_stack_file
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.retina.coordinate_columns import UNITS
from vision_gm.io.saved.transforms import SERIES_TARGETS, STACK_FILES, read_series
from vision_gm.warp_files.file_pairing import WarpJob, jobs_by_name, output_stem
from vision_gm.warp_files.frame_warps import (
    FrameWarps,
    OutputPath,
    WarpOptions,
    WarpOutcome,
    format_suffix,
)
from vision_gm.warp_files.image_files import warp_image_file
from vision_gm.warp_files.outline_files import OUTLINE_FORMATS, warp_outlines
from vision_gm.warp_files.table_files import rows_name_their_images, warp_table
from vision_gm.warping.load import load_transform
from vision_gm.warping.resample import INTERPOLATIONS


def warp_files(
    transform: Path,
    sources: list[Path],
    folder: Path,
    options: WarpOptions,
    *,
    inverse: bool,
    onto: str = "reference",
) -> list[dict[str, Any]]:
    """Warp the files `sources` into `folder`, and return a row of results for each output.

    `transform` is a transform's file or the folder of a series, for which `onto` chooses between
    the reference and the mosaic. A folder among the sources is one recording if the series is a
    recording, and otherwise a set of files. A file that fails does not stop the rest, but if all
    fail then `InputError` is raised.

    Files are warped from the moving image to the fixed one or, with `inverse`, the other way.
    """
    as_choice(options.interpolation, "--interpolation", ("auto", *INTERPOLATIONS))
    as_choice(options.units or "px", "--units", UNITS)
    as_choice(onto, "--onto", SERIES_TARGETS)
    sources = list(dict.fromkeys(sources))
    if transform.is_dir():
        series = read_series(transform, onto)
        warps = FrameWarps(series, inverse)
        protected = [transform / name for name in STACK_FILES]
        if series.is_recording:
            jobs = [_unpaired_job(source) for source in sources]
        else:
            jobs = list(jobs_by_name(series, sources, folder, inverse=inverse))
    elif options.all_frames is False or onto != "reference":
        option = "--placed-frames" if options.all_frames is False else "--onto"
        raise InputError(f"{option} is for the folder of a series, and not for one transform")
    else:
        warps = FrameWarps(load_transform(transform), inverse)
        protected = [transform]
        files = []
        for source in sources:
            files += list_images(source, [folder]) if source.is_dir() else [source]
        jobs = [_unpaired_job(file) for file in dict.fromkeys(files)]
    if not jobs:
        raise InputError(f"{sources[0]} holds no images")

    run_key = "warp", transform, onto, inverse
    inputs = [*protected, *(job.file for job in jobs)]
    with OutputFolder(folder, run_key, inputs=inputs) as outputs:
        rows = [_run_job(job, warps, outputs, run_key, options) for job in jobs]
        if all(row["status"] == "error" for row in rows):
            raise InputError("; ".join(dict.fromkeys(row["reason"] for row in rows)))
    return rows


def _run_job(
    job: WarpJob, warps: FrameWarps, outputs: OutputFolder, run_key: tuple, options: WarpOptions
) -> dict[str, Any]:
    """Warp one file, and return its row of results, with the status "ok", "partial" or "error".

    "partial" means that some of the file could not be warped. An `InputError` gives "error", and
    withdraws the file's earlier output. `run_key` identifies the command and its transform in the
    output folder's records.
    """
    file_key = (*run_key, job.file)
    row: dict[str, Any] = {"input": job.file}
    if warps.series and job.image is not None:
        row["image"] = str(warps.series.names[job.image])

    def output_path(suffix: str) -> Path:
        """Register the job's output with this suffix, and return the path at which to write it.

        The final path is noted in the row of results. Raise `InputError` if this run has used the
        name already, even in another case.
        """
        name = job.stem + suffix
        if name.casefold() in map(str.casefold, outputs.written):
            raise InputError(
                f"{job.file} would be written to {name}, as another input is; rename it"
            )
        row["output"] = outputs.folder / name
        return outputs.path(name, file_key)

    try:
        is_paired_table = job.image is not None and _is_table(job.file)
        if is_paired_table and rows_name_their_images(job.file, warps, options):
            job = job._replace(image=None)
            del row["image"]
        outcome = _warp_file(_warps_for_job(job, warps), job.file, output_path, options)
    except InputError as error:
        row.pop("output", None)
        outputs.withdraw(file_key)
        return row | {"status": "error", "reason": job.reason_if_failed or str(error)}
    return row | {
        "status": "partial" if outcome.shortfall else "ok",
        "reason": outcome.shortfall,
        "as": outcome.kind,
        "labels": outcome.labels,
    }


def _unpaired_job(file: Path) -> WarpJob:
    """Return the job for a file or folder that is not tied to one image of a series.

    A job says which file to warp and what to call the output: here, its name without the suffix.
    """
    name = file.name or file.resolve().name  # The path "." has no name of its own.
    return WarpJob(file, output_stem(PurePath(name)))


def _warps_for_job(job: WarpJob, warps: FrameWarps) -> FrameWarps:
    """Return the single transform of the image that a job is paired with, or else all `warps`.

    Raises `InputError` if the file could not be paired, or if the series left its image out.
    """
    if job.problem:
        raise InputError(job.problem)
    if warps.series is None or job.image is None:
        return warps
    path = warps.series.transforms[job.image]
    if path is None:
        name = warps.series.names[job.image]
        raise InputError(f"{job.file} belongs to {name}, which the series left out")
    return FrameWarps(load_transform(path), warps.inverse)


def _is_table(file: Path) -> bool:
    """Return whether a path is read as a table: any file but an image, a stack or outlines."""
    return not (file.is_dir() or is_stack_file(file) or format_suffix(file) in OUTLINE_FORMATS)


def _warp_file(
    warps: FrameWarps, file: Path, output_path: OutputPath, options: WarpOptions
) -> WarpOutcome:
    """Warp a file as a table, as an image or stack, or as outlines, and write the result.

    `output_path` gives the path to write to for a suffix. Return what the file was taken for, and
    which part of it could not be warped.
    """
    if _is_table(file):
        return warp_table(warps, file, partial(output_path, format_suffix(file)), options)
    if file.is_dir() or is_stack_file(file):
        return warp_image_file(warps, file, output_path, options)
    return warp_outlines(warps, file, output_path)
