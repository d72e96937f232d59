"""Marks that tell results from inputs, so that no later run takes one for the other."""

from collections.abc import Iterable
from pathlib import Path

from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes

OUTPUT_MARK = ".vision-gm-output"
"""An empty file, in a folder that holds nothing but results."""

_OUTPUT_LIST = ".vision-gm-files"  # names the results in a folder that may hold other files too


def require_output_folder(folder: Path) -> None:
    """Refuse, before any work is done, an output that cannot become a folder."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"the output must be a folder, and {nearest} is a file")


def mark_as_output(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTPUT_MARK).touch()


def listed_outputs(folder: Path) -> set[str]:
    """The paths, relative to `folder`, that earlier runs wrote there."""
    try:
        return set((folder / _OUTPUT_LIST).read_text("utf-8", "replace").splitlines())
    except OSError:
        return set()


def list_outputs(folder: Path, names: Iterable[str], *, stale: Iterable[str] = ()) -> None:
    """Add `names` to the folder's results, and delete those of `stale` that an earlier run left."""
    names, earlier = set(names), listed_outputs(folder)
    gone = earlier.intersection(stale) - names
    for name in gone:
        (folder / name).unlink(missing_ok=True)
    write_bytes(folder / _OUTPUT_LIST, "\n".join(sorted((earlier | names) - gone)).encode())
