"""The command line. This file assembles the commands, and turns errors into exit status 2.

Each command has a thin module with its flags and its printing, and `options.py` has the flags that
they share. A command imports the library only when it runs, which keeps ``--help`` quick.
"""

import atexit
import gc
import glob
import io
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from vision_gm import __version__
from vision_gm.cli import (
    batch,
    classify,
    classify_experiments,
    demo,
    evaluate,
    match,
    qap,
    register,
    review,
    series,
    study,
    warp,
)
from vision_gm.cli.compile import compile_
from vision_gm.cli.options import new_app
from vision_gm.errors import InputError, show_notices

# The values of these options are never expanded as wildcards.
_TEXT_OPTIONS = ("--pattern", "--classes", "--output", "-o")

app = new_app()
for command in (demo.demo, register.register, evaluate.evaluate, batch.batch, series.series):
    app.command()(command)
app.command()(study.study)
app.command()(review.review)
app.command()(warp.warp)
app.command()(warp.export)
classify_app = new_app()
classify_app.command()(classify.fit)
classify_app.command()(classify.predict)
classify_app.command()(classify_experiments.cv)
classify_app.command()(classify_experiments.audit)
classify_app.command()(classify_experiments.cluster)
classify_app.command()(classify_experiments.search)
app.add_typer(classify_app, name="classify", help="Classify handwritten characters.")
app.command()(match.match)
app.command()(qap.qap)
app.command("compile")(compile_)


def _show_version(asked: bool) -> None:
    """Print the version and exit, if ``--version`` was given."""
    if asked:
        print(f"vision-gm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Find correspondences between line-like images, by graph matching.

    Exit status: 0 all done, 1 some item failed or was refused, 2 bad call or unreadable input.
    """


def main() -> None:
    """Run the ``vision-gm`` command. Bad input prints a message and exits with status 2.

    With ``--json``, the message is printed as JSON too. It first sets up the process's garbage
    collector and the encoding of its output.
    """
    # The libraries' imports make many objects and no garbage. Searching them for cycles, as they
    # load and again at the end, would take a tenth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    is_windows = sys.platform == "win32"  # It gives a pipe a legacy code page.
    encoding = "utf-8" if is_windows and "PYTHONIOENCODING" not in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            show_notices()
            app(expand_wildcards(sys.argv[1:]) if is_windows else None, prog_name="vision-gm")
    except Exception as error:
        if (message := _user_message(error)) is None:
            raise
        print(f"error: {message}", file=sys.stderr)
        if "--json" in sys.argv:
            print(json.dumps({"status": "error", "reason": message}))
        sys.exit(2)


def expand_wildcards(words: list[str]) -> list[str]:
    """Expand *, ? and ~, which Windows' shells leave to the program. Brackets are plain letters.

    A pattern that matches no file stays as it is, and so do wildcards in the values of text options
    such as --pattern and --output.
    """
    expanded = []
    for before, word in zip(["", *words], words, strict=False):
        path = str(Path(word).expanduser()) if word.startswith(("~/", "~\\")) else word
        pattern = path.replace("[", "[[]")
        is_pattern = bool({"*", "?"} & set(word)) and before not in _TEXT_OPTIONS
        matches = glob.glob(pattern, recursive=True) if is_pattern else []  # noqa: PTH207
        expanded += sorted(matches) or [path]
    return expanded


def _user_message(error: Exception) -> str | None:
    """Return what to tell the user of an error, or None if it is a fault of the program.

    Bad input, a lack of memory and errors of the operating system have a message. One of the last
    that names a file is reported as a failure to write it.
    """
    if isinstance(error, MemoryError) or "Insufficient memory" in str(error):  # as OpenCV has it
        return "there is not enough memory; give a smaller input, or close other programs"
    if isinstance(error, OSError) and error.filename:
        return f"cannot write {error.filename}: {error.strerror}"
    return str(error) if isinstance(error, InputError | OSError) else None
