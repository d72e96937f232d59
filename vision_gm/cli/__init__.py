"""The command line: one thin module a command. Each imports the library only when it runs."""

import atexit
import gc
import io
import json
import sys
import warnings
from typing import Annotated

import typer

from vision_gm import __version__
from vision_gm.cli import batch, classify, demo, evaluate, match, qap, register, series, warp
from vision_gm.cli.compile import compile_
from vision_gm.cli.options import new_app
from vision_gm.errors import InputError, show_notices

app = new_app()
for command in (demo.demo, register.register, evaluate.evaluate, batch.batch, series.series):
    app.command()(command)
app.command()(warp.warp)
app.command()(warp.export)
app.add_typer(classify.app, name="classify", help="Classify handwritten characters.")
app.command()(match.match)
app.command()(qap.qap)
app.command("compile")(compile_)


def _show_version(asked: bool) -> None:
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
    # The libraries' imports make many objects and no garbage. Searching them for cycles, as they
    # load and again at the end, would take a tenth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            show_notices()
            app(prog_name="vision-gm")
    except (InputError, OSError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"cannot write {error.filename}: {error.strerror}"
        print(f"error: {message}", file=sys.stderr)
        if "--json" in sys.argv:
            print(json.dumps({"status": "error", "reason": message}))
        sys.exit(2)
