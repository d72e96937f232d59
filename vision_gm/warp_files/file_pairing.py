"""Pairing each file that is to be warped with the photograph of a series that it belongs to.

dispatch.py calls this for a series of photographs, where each image has its own transform. The
pairing goes by the files' names, and never by their order.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.compression import uncompressed_name
from vision_gm.io.file_names import file_numbers, match_files_to_images, safe_stem, unpaired_message
from vision_gm.io.folders import is_image, list_files
from vision_gm.io.images.stacks import is_stack_file
from vision_gm.io.outputs.manifest import read_manifest
from vision_gm.io.saved.transforms import SavedSeries
from vision_gm.warp_files.frame_warps import format_suffix
from vision_gm.warp_files.outline_files import OUTLINE_FORMATS

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


class WarpJob(NamedTuple):
    """One output to write: its input file, its name, and the image whose transform applies."""

    file: Path
    stem: str  # the output's name without a suffix
    image: int | None = None  # an index into the series; None if the file's content must tell
    problem: str = ""  # why the file cannot be warped, if that is known already
    # This says that the file's name matches no image. It is reported only if the warp then fails.
    reason_if_failed: str = ""


def output_stem(name: PurePath) -> str:
    """Return a relative path as text, without its suffix or any suffix of compression."""
    return (name.parent / Path(uncompressed_name(name.name)).stem).as_posix()


def jobs_by_name(
    series: SavedSeries, sources: list[Path], output: Path, *, inverse: bool
) -> Iterator[WarpJob]:
    """Yield a job for each file to warp, paired by name with an image of the registered series.

    `sources` are files and folders. A folder's images are paired all together or not at all, as are
    its outlines. The `output` folder is skipped when a folder is listed. With `inverse`, a file
    that is named after the reference image, or after none, may get a job for every registered
    image. A file that cannot be paired still gets a job, which either holds the reason or leaves
    the pairing to the file's content. Files of other kinds in a folder are skipped.
    """
    for folder in (source for source in sources if source.is_dir()):
        # A listing skips our own outputs, so a folder of those is read from its manifest.
        listed = list_files(folder, [output]) or [folder / name for name in read_manifest(folder)]
        files = [file for file in listed if file.is_file() and _file_kind(file) != "other"]
        if not files:
            raise InputError(f"{folder} holds no images, outlines or tables")
        for group in _group_by_kind(files):
            names: dict[Path, PurePath] = {file: file.relative_to(folder) for file in group}
            yield from _pair_group(series, names, inverse=inverse, from_folder=True)
    # A single file is named with as many of its folders as the series' images are.
    depth = len(series.names[0].parts)
    for group in _group_by_kind([source for source in sources if not source.is_dir()]):
        names = {file: PurePath(*file.absolute().parts[1:][-depth:]) for file in group}
        yield from _pair_group(series, names, inverse=inverse, from_folder=False)


def _pair_group(
    series: SavedSeries, names: dict[Path, PurePath], *, inverse: bool, from_folder: bool
) -> Iterator[WarpJob]:
    """Yield the jobs for files of one kind, each paired with the image that it is named after.

    `names` gives each file's name to compare with the images' names. `from_folder` says whether the
    files were found in a folder, or were given one by one. With `inverse`, images or outlines that
    are all named after the reference, or after no image, get a job for every registered image. If
    one of a folder's images or outlines cannot be paired, all their jobs hold that problem. An
    unpaired table is left for its rows to name the images, but an unpaired .txt file in a folder is
    skipped.
    """
    is_table = _file_kind(next(iter(names))) in ("table", "other")
    problem = ""
    try:
        images: list[int | None] = [*match_files_to_images(list(names.values()), series.names)]
    except InputError as error:
        images = [_image_named_in(name, series) for name in names.values()]
        problem = str(error)
    # The inverse warp maps files that are named after the reference, or no image, onto every image.
    goes_onto_all = inverse and not is_table and set(images) <= {None, series.reference}
    if problem and from_folder and not is_table and not goes_onto_all:
        yield from (WarpJob(file, stem="", problem=problem) for file in names)
        return
    for (file, name), image in zip(names.items(), images, strict=True):
        stem = output_stem(name)
        if goes_onto_all:
            for index, image_name in enumerate(series.names):
                if series.transforms[index]:
                    yield WarpJob(file, f"{stem}_{safe_stem(output_stem(image_name))}", index)
        elif image is not None:
            yield WarpJob(file, stem, image)
        elif not is_table:
            # If the images are numbered, a file's pages or planes may stand for them in turn.
            unpaired = unpaired_message([name], series.names)
            refusal = "" if file_numbers(series.names) else unpaired
            yield WarpJob(file, stem, problem=refusal, reason_if_failed=unpaired)
        elif not (from_folder and file.suffix.lower() == ".txt"):  # Such a file may be any note.
            yield WarpJob(file, stem)


def _image_named_in(name: PurePath, series: SavedSeries) -> int | None:
    """Return the index of the series' image that one file is named after, or None if unclear."""
    try:
        return match_files_to_images([name], series.names)[0]
    except InputError:
        return None


def _file_kind(file: Path) -> str:
    """Return a file's kind by its suffix or content: "image", "outlines", "table" or "other"."""
    if is_image(file) or is_stack_file(file):
        return "image"
    suffix = format_suffix(file)
    if suffix in OUTLINE_FORMATS:
        return "outlines"
    return "table" if suffix in _TABLE_SUFFIXES else "other"


def _group_by_kind(files: list[Path]) -> list[list[Path]]:
    """Split files into a list for each kind that occurs: images, outlines, tables or others."""
    groups = defaultdict(list)
    for file in files:
        groups[_file_kind(file)].append(file)
    return list(groups.values())
