"""``vision-gm warp``: a saved transform or series, applied to each of the files that are given."""

from functools import partial
from pathlib import Path, PurePath
from typing import Any

from vision_gm.checks import as_choice
from vision_gm.errors import InputError
from vision_gm.io.compression import uncompressed_name
from vision_gm.io.folders import list_images
from vision_gm.io.images.stacks import is_stack_file
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.retina.coordinates import UNITS
from vision_gm.io.saved.transforms import SERIES_TARGETS, STACK_FILES, read_series
from vision_gm.warp_files.images import warp_image_file
from vision_gm.warp_files.motion import Motion, Outcome, Place, WarpOptions
from vision_gm.warp_files.outlines import OUTLINE_FORMATS, warp_outlines
from vision_gm.warp_files.owners import Job, jobs_by_name, stem_of
from vision_gm.warp_files.tables import names_its_images, warp_table
from vision_gm.warping.load import load_transform
from vision_gm.warping.resample import INTERPOLATIONS


def warp_files(
    transform: Path,
    sources: list[Path],
    folder: Path,
    how: WarpOptions,
    *,
    inverse: bool,
    onto: str = "reference",
) -> list[dict[str, Any]]:
    """Return a row for each output. A file that fails does not stop the rest.

    For the series of a recording a folder is one recording too, and otherwise it is a set of files.
    """
    as_choice(how.interpolation, "--interpolation", ("auto", *INTERPOLATIONS))
    as_choice(how.units or "px", "--units", UNITS)
    as_choice(onto, "--onto", SERIES_TARGETS)
    sources = list(dict.fromkeys(sources))
    if transform.is_dir():
        series = read_series(transform, onto)
        motion, kept = Motion(series, inverse), [transform / name for name in STACK_FILES]
        if series.is_recording:
            jobs = list(map(_as_job, sources))
        else:
            jobs = list(jobs_by_name(series, sources, folder, inverse=inverse))
    elif how.all_frames is False or onto != "reference":
        option = "--placed-frames" if how.all_frames is False else "--onto"
        raise InputError(f"{option} is for the folder of a series, and not for one transform")
    else:
        motion, kept = Motion(load_transform(transform), inverse), [transform]
        listed = (list_images(s, [folder]) if s.is_dir() else [s] for s in sources)
        jobs = list(map(_as_job, dict.fromkeys(file for some in listed for file in some)))
    if not jobs:
        raise InputError(f"{sources[0]} holds no images")
    source = "warp", transform, onto, inverse
    with OutputFolder(folder, source, inputs=[*kept, *(job.file for job in jobs)]) as outputs:
        rows = [_row(job, motion, outputs, source, how) for job in jobs]
        if all(row["status"] == "error" for row in rows):
            raise InputError("; ".join(dict.fromkeys(row["reason"] for row in rows)))
    return rows


def _row(
    job: Job, motion: Motion, outputs: OutputFolder, source: tuple, how: WarpOptions
) -> dict[str, Any]:
    """Warp one file, and say what became of it."""
    row: dict[str, Any] = {"input": job.file}
    if motion.series and job.image is not None:
        row["image"] = str(motion.series.names[job.image])

    def place(suffix: str) -> Path:
        name = job.stem + suffix
        if name.casefold() in map(str.casefold, outputs.written):
            raise InputError(
                f"{job.file} would be written to {name}, as another input is; rename it"
            )
        row["output"] = outputs.folder / name
        return outputs.path(name, (*source, job.file))

    try:
        if (
            job.image is not None
            and _is_table(job.file)
            and names_its_images(job.file, motion, how)
        ):
            job = job._replace(image=None)
            del row["image"]
        kind, shortfall, labels = _warp_file(_motion_of(job, motion), job.file, place, how)
    except InputError as error:
        row.pop("output", None)
        outputs.withdraw((*source, job.file))
        return row | {"status": "error", "reason": job.doubt or str(error)}
    status = "partial" if shortfall else "ok"
    return row | {"status": status, "reason": shortfall, "as": kind, "labels": labels}


def _as_job(file: Path) -> Job:
    return Job(file, stem_of(PurePath(file.name or file.resolve().name)))


def _motion_of(job: Job, motion: Motion) -> Motion:
    if job.problem:
        raise InputError(job.problem)
    if motion.series is None or job.image is None:
        return motion
    if (path := motion.series.transforms[job.image]) is None:
        name = motion.series.names[job.image]
        raise InputError(f"{job.file} belongs to {name}, which the series left out")
    return Motion(load_transform(path), motion.inverse)


def _is_table(file: Path) -> bool:
    return not (file.is_dir() or is_stack_file(file) or _suffix(file) in OUTLINE_FORMATS)


def _suffix(file: Path) -> str:
    return Path(uncompressed_name(file.name)).suffix.lower()


def _warp_file(motion: Motion, file: Path, place: Place, how: WarpOptions) -> Outcome:
    if _is_table(file):
        return warp_table(motion, file, partial(place, _suffix(file)), how)
    if file.is_dir() or is_stack_file(file):
        return warp_image_file(motion, file, place, how)
    return warp_outlines(motion, file, _suffix(file), place)
