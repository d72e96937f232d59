"""The command ``vision-gm register``, which registers one pair of retina photographs."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vision_gm.cli import options as common


def _mask_option(role: str) -> Any:
    """Return the command-line option for the mask of the "fixed" or of the "moving" image."""
    return Option(metavar="IMAGE", help=f"Nonzero where the {role} image is to be used.")


def register(
    fixed: Annotated[Path, Argument(help="The reference image, which is not warped.")],
    moving: Annotated[Path, Argument(help="The image to warp onto it.")],
    output: common.Output,
    seeds: Annotated[
        Path | None, Option(metavar="FILE", help="A few rows of x_fixed y_fixed x_moving y_moving.")
    ] = None,
    fixed_mask: Annotated[Path | None, _mask_option("fixed")] = None,
    moving_mask: Annotated[Path | None, _mask_option("moving")] = None,
    method: common.Method = None,
    alpha: common.Alpha = None,
    radius: common.Radius = None,
    length_scale: common.LengthScale = None,
    allow_mirror: common.AllowMirror = False,
    verbose: Annotated[
        bool, Option("--verbose", "-v", help="Print each attempt on standard error.")
    ] = False,
    as_json: common.Json = False,
) -> None:
    """Register two photographs of one retina."""
    if "numpy" not in sys.modules:  # The job holds BLAS to one thread, so it need not start more.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from vision_gm.workflows.retina.register_pair import register_files

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    with _logging_to_stderr() if verbose else nullcontext():
        summary = register_files(fixed, moving, seeds, output, options, (fixed_mask, moving_mask))
    if summary["ok"]:
        verdict = (
            "ok: confidence {confidence:.2f}; the warp agrees with {inliers} of {matches} matches, "
            "and is typically good to {uncertainty_px:.1f} px"
        ).format(**summary)
    else:
        verdict = f"refused: {summary['reason']}"
    lines = [verdict]
    if summary["note"]:
        lines.append(summary["note"])
    lines.append(f"wrote to {output}: {', '.join(summary['files'])}, summary.json")
    common.finish(summary, lines, as_json=as_json, ok=summary["ok"])


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    """Print the package's log, which reports each attempt, on standard error within the block."""
    log = logging.getLogger("vision_gm")
    handler = logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
