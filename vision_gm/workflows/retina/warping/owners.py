"""Which of a series' photographs each file belongs to. Names settle that, and never the order."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.folders import is_image, list_files, safe_stem
from vision_gm.io.images.stacks import is_stack_file
from vision_gm.io.names import numbering_of, owners_of
from vision_gm.io.packed import plain_name
from vision_gm.io.saved.series import SavedSeries
from vision_gm.workflows.retina.warping.outlines import OUTLINE_FORMATS

_TABLES = (".csv", ".tsv", ".txt")


class Job(NamedTuple):
    file: Path
    stem: str  # of the output
    image: int | None = None  # whose transform applies; None if the file itself must say
    problem: str = ""  # why it cannot be warped
    doubt: str = ""  # why its name was no help, in case it does not say either


def stem_of(name: PurePath) -> str:
    return (name.parent / Path(plain_name(name.name)).stem).as_posix()


def jobs_by_name(
    series: SavedSeries, sources: list[Path], output: Path, *, inverse: bool
) -> Iterator[Job]:
    """A folder's images are paired all together or not at all, as are its outlines and tables."""
    for folder in (source for source in sources if source.is_dir()):
        files = [f for f in list_files(folder, [output]) if _kind(f) != "other"]
        if not files:
            raise InputError(f"{folder} holds no images, outlines or tables")
        for group in _by_kind(files):
            names: list[PurePath] = [file.relative_to(folder) for file in group]
            try:
                yield from map(Job, group, map(stem_of, names), owners_of(names, series.names))
            except InputError as error:
                yield from (Job(file, "", problem=str(error)) for file in group)
    for group in _by_kind([source for source in sources if not source.is_dir()]):
        names = [PurePath(file.name) for file in group]
        try:
            owners = owners_of(names, series.names)
        except InputError:
            owners = []
        if len(owners) > 1:
            yield from map(Job, group, map(stem_of, names), owners)
        else:
            for file in group:
                yield from _single(series, file, inverse)


def _single(series: SavedSeries, file: Path, inverse: bool) -> Iterator[Job]:
    """In reverse, what was drawn on the reference, or on no image, goes onto every image."""
    name = PurePath(file.name)
    is_table = _kind(file) in ("table", "other")
    try:
        (owner,), doubt = owners_of([name], series.names), ""
    except InputError as error:
        owner, doubt = None, str(error)
    if inverse and not is_table and owner in (None, series.reference):
        for k, image in enumerate(series.names):
            if series.transforms[k]:
                yield Job(file, f"{stem_of(name)}_{safe_stem(stem_of(image))}", k)
    elif owner is not None or is_table:
        yield Job(file, stem_of(name), owner)
    elif numbering_of(series.names):  # Pages and planes can then stand for the images in turn.
        yield Job(file, stem_of(name), doubt=doubt)
    else:
        yield Job(file, "", problem=doubt)


def _kind(file: Path) -> str:
    suffix = Path(plain_name(file.name)).suffix.lower()
    if is_image(file) or is_stack_file(file):
        return "image"
    return "outlines" if suffix in OUTLINE_FORMATS else "table" if suffix in _TABLES else "other"


def _by_kind(files: list[Path]) -> list[list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[_kind(file)].append(file)
    return list(groups.values())
