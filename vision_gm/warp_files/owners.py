"""Which of a series' photographs each file belongs to. Names settle that, and never the order."""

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
from vision_gm.warp_files.outlines import OUTLINE_FORMATS

_TABLES = (".csv", ".tsv", ".txt")


class Job(NamedTuple):
    file: Path
    stem: str  # of the output
    image: int | None = None  # whose transform applies; None if the file itself must say
    problem: str = ""  # why it cannot be warped
    doubt: str = ""  # why its name was no help, in case it does not say either


def stem_of(name: PurePath) -> str:
    return (name.parent / Path(uncompressed_name(name.name)).stem).as_posix()


def jobs_by_name(
    series: SavedSeries, sources: list[Path], output: Path, *, inverse: bool
) -> Iterator[Job]:
    """A folder's images are paired all together or not at all, as are its outlines."""
    for folder in (source for source in sources if source.is_dir()):
        listed = list_files(folder, [output]) or [folder / name for name in read_manifest(folder)]
        files = [file for file in listed if file.is_file() and _kind(file) != "other"]
        if not files:
            raise InputError(f"{folder} holds no images, outlines or tables")
        for group in _by_kind(files):
            yield from _paired(series, {f: f.relative_to(folder) for f in group}, inverse, folder)
    depth = len(series.names[0].parts)
    for group in _by_kind([source for source in sources if not source.is_dir()]):
        names = {file: PurePath(*file.absolute().parts[1:][-depth:]) for file in group}
        yield from _paired(series, names, inverse, None)


def _paired(
    series: SavedSeries, names: dict[Path, PurePath], inverse: bool, folder: Path | None
) -> Iterator[Job]:
    """Return the jobs for files of one kind, which were given singly or as a `folder`."""
    is_table = _kind(next(iter(names))) in ("table", "other")
    problem = ""
    try:
        owners: list[int | None] = [*match_files_to_images(list(names.values()), series.names)]
    except InputError as error:
        owners, problem = [_owner_alone(name, series) for name in names.values()], str(error)
    # In reverse, what was drawn on the reference, or on no image, goes onto every image.
    goes_onto_all = inverse and not is_table and set(owners) <= {None, series.reference}
    if problem and folder and not is_table and not goes_onto_all:
        yield from (Job(file, "", problem=problem) for file in names)
        return
    for (file, name), owner in zip(names.items(), owners, strict=True):
        if goes_onto_all:
            for k, image in enumerate(series.names):
                if series.transforms[k]:
                    yield Job(file, f"{stem_of(name)}_{safe_stem(stem_of(image))}", k)
        elif owner is not None:
            yield Job(file, stem_of(name), owner)
        elif not is_table:  # Pages and planes can stand for numbered images in turn.
            doubt = unpaired_message([name], series.names)
            yield Job(file, stem_of(name), None, "" if file_numbers(series.names) else doubt, doubt)
        elif not (folder and file.suffix.lower() == ".txt"):  # That may be any note.
            yield Job(file, stem_of(name))


def _owner_alone(name: PurePath, series: SavedSeries) -> int | None:
    try:
        return match_files_to_images([name], series.names)[0]
    except InputError:
        return None


def _kind(file: Path) -> str:
    suffix = Path(uncompressed_name(file.name)).suffix.lower()
    if is_image(file) or is_stack_file(file):
        return "image"
    return "outlines" if suffix in OUTLINE_FORMATS else "table" if suffix in _TABLES else "other"


def _by_kind(files: list[Path]) -> list[list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[_kind(file)].append(file)
    return list(groups.values())
