"""Define the flags that the ``vision-gm classify`` commands share, and parse their values."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from vision_gm.errors import InputError

if TYPE_CHECKING:
    from vision_gm.workflows.characters.selection import Selection

Sources = Annotated[
    list[Path],
    Argument(help="Folders with a subfolder for each class, data files, or zip archives."),
]
Classes = Annotated[str | None, Option(metavar="A,B,C", help="Use only these classes.")]
PerClass = Annotated[int | None, Option(metavar="N", help="Use N of each class, drawn at random.")]
Labels = Annotated[
    Path | None,
    Option(metavar="FILE", help="A table of labels, by file name, id or a data file's order."),
]
Grid = Annotated[
    str | None,
    Option(
        metavar="ROWSxCOLUMNS",
        help="The images are sheets with this grid of cells; --labels then has the same shape.",
    ),
]
Upright = Annotated[bool, Option("--upright", help="Take each sheet the way up that it lies.")]
ClassFolder = Annotated[
    str | None,
    Option(help="Of nested folders, the class is the 'top', the 'parent' or the 'path'."),
]
Method = Annotated[str | None, Option(help="A solver of 'match'; ga by default.")]
Metric = Annotated[str | None, Option(help="'warp' (default), or the PATH paper's 'objective'.")]
Adjacency = Annotated[str | None, Option(help="Link weights: 'exp' (default) or 'binary'.")]
KeepLines = Annotated[
    bool, Option("--keep-lines", help="Do not remove printed boxes, rules and guide crosses.")
]
Ink = Annotated[
    str | None, Option(help="'dark' or 'light' ink; by default the images show which it is.")
]
Weights = Annotated[str | None, Option(help="The vote: 'kriging' (default) or 'uniform'.")]


def build_selection(
    sources: list[Path],
    *,
    classes: str | None,
    labels: Path | None,
    class_folder: str | None,
    grid: str | None,
    upright: bool,
    encoding: str | None,
    jobs: int,
    per_class: int | None = None,
    part: str = "train",
) -> "Selection":
    """Parse and validate the flags that say which samples a command reads, and return them.

    No sample is read yet. `classes` is a comma-separated list of the classes to keep, `per_class`
    limits the samples of each, and `grid` gives a sheet's rows and columns. `part` is the split to
    take from a data set that has several: "train" or "test".
    """
    from vision_gm.checks import as_choice
    from vision_gm.io.characters.data_files import SampleOptions
    from vision_gm.io.characters.splits import CLASS_FOLDERS
    from vision_gm.threads import as_jobs
    from vision_gm.workflows.characters.selection import Selection
    from vision_gm.workflows.characters.sheet_pages import parse_grid

    if class_folder is not None:
        as_choice(class_folder, "--class-folder", CLASS_FOLDERS)
    return Selection(
        sources,
        classes=parse_list(classes, str, "--classes"),
        read_options=SampleOptions(labels, encoding, part, class_folder=class_folder),
        per_class=per_class,
        grid=None if grid is None else parse_grid(grid),
        n_jobs=as_jobs(jobs),
        upright=upright,
    )


def parse_list(text: str | None, convert: Callable[[str], Any], flag: str) -> list | None:
    """Split a flag's value at its commas, and `convert` each item. None, for no flag, gives None.

    A comma that is itself a label stands in quotation marks.
    """
    if text is None:
        return None
    items = re.findall(r'"(,)"|([^,，]+)', text)
    if not items:
        raise InputError(f"{flag} is empty")
    try:
        return [convert(quoted_comma or item.strip()) for quoted_comma, item in items]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between, not {text!r}") from None


def left_out_lines(summary: dict[str, Any]) -> list[str]:
    """Return a line to print for each sample or page that a command had to leave out."""
    return [f"left out: {reason}" for reason in summary["left_out"]]
