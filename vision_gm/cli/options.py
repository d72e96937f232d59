"""What the commands share: their common options, and the printing of a result.

An option left as None takes the library's default, so that each default has one home.
"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Option

from vision_gm.errors import notify

if TYPE_CHECKING:
    from vision_gm.registration.options import Options

SOLVERS = "auto, path, ga, fugal, faq, qcv, umeyama, lp, lisa, smkb, dspfp, exact, labels"

Rng = Annotated[int, Option(help="The seed of the random numbers.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Output = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write to.")]
OptionalOutput = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help="A folder to write results to.")
]
Encoding = Annotated[
    str | None, Option(help="The encoding of text files that are not Unicode, such as cp1251.")
]
Jobs = Annotated[int, Option("--jobs", "-j", help="Workers to use; -1 is one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Method = Annotated[str | None, Option(help="The solver: ga (default), path, faq, qcv or labels.")]
Alpha = Annotated[
    str | None, Option(help="Weight of the labels against the links, from 0 to 1, or 'auto'.")
]
Radius = Annotated[
    float | None, Option(help="Longest link, in pixels of a field of view scaled to 850 px.")
]
LengthScale = Annotated[float | None, Option(help="A link of length d weighs exp(-d / this).")]
AllFrames = Annotated[
    bool | None,
    Option(
        "--all-frames/--placed-frames",
        help="Keep a blank page for each unusable frame, which is the default, or leave it out.",
    ),
]
AllowMirror = Annotated[
    bool, Option("--allow-mirror", help="Register mirrored images, which are otherwise refused.")
]


def new_app() -> typer.Typer:
    """Return an empty group of commands, with plain help text and plain tracebacks."""
    return typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def given_options(**options: Any) -> dict[str, Any]:
    """Return the options that the user gave, which are those that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def note_unused(why: str, **options: Any) -> None:
    """Tell the user that any of `options` that were given have no effect, and `why`."""
    flags = [f"--{name.replace('_', '-')}" for name in given_options(**options)]
    if flags:
        verb = "is" if len(flags) == 1 else "are"
        notify(f"{why}, so {' and '.join(flags)} {verb} not used")


def retina_options(
    method: str | None,
    alpha: str | None,
    radius: float | None,
    length_scale: float | None,
    allow_mirror: bool,
) -> "Options":
    """Return the registration options for these flags. A flag that is None keeps its default.

    `alpha` is a number or a word such as "auto". With the method "labels", the user is told that
    `alpha`, `radius` and `length_scale`, which concern links, have no effect.
    """
    from vision_gm.registration.options import Options

    if method == "labels":
        note_unused(
            "the method 'labels' has no links",
            alpha=alpha,
            radius=radius,
            length_scale=length_scale,
        )
    weight: float | str | None = alpha
    if alpha is not None:
        with suppress(ValueError):  # A word, such as "auto", is checked with the other options.
            weight = float(alpha)
    chosen = given_options(method=method, alpha=weight, radius=radius, length_scale=length_scale)
    return Options(**chosen, allow_mirror=allow_mirror)


def finish(result: Any, lines: list[str], *, as_json: bool, ok: bool = True) -> NoReturn:
    """Print `result` as JSON or else `lines` as text, and exit with 0 if `ok` and otherwise 1."""
    from vision_gm.io.files import to_json

    print(to_json(result) if as_json else "\n".join(lines))
    raise typer.Exit(0 if ok else 1)
