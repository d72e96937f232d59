"""``vision-gm register``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common


def register(
    fixed: Annotated[Path, Argument(help="The image that gives the frame.")],
    moving: Annotated[Path, Argument(help="The image to warp onto it.")],
    output: common.Output,
    seeds: Annotated[
        Path | None, Option(metavar="FILE", help="A few rows of x_fixed y_fixed x_moving y_moving.")
    ] = None,
    method: common.Method = None,
    alpha: common.Alpha = None,
    radius: common.Radius = None,
    length_scale: common.LengthScale = None,
    allow_mirror: common.AllowMirror = False,
    as_json: common.Json = False,
) -> None:
    """Register two photographs of one retina."""
    from vision_gm.registration.register import as_seed_points, register_traced
    from vision_gm.registration.retina import trace_retina
    from vision_gm.report.registration_files import protect_from_outputs, write_registration

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    protect_from_outputs(output, [path for path in (fixed, moving, seeds) if path])
    retinas = trace_retina(fixed), trace_retina(moving)
    result = register_traced(*retinas, options, as_seed_points(seeds, *retinas))
    summary = write_registration(output, result, (fixed, moving), retinas, options)
    verdict = f"refused: {result.reason}"
    if result.ok:
        verdict = (
            f"ok: confidence {result.confidence:.2f}; the warp agrees with "
            f"{summary['inliers']} of {summary['matches']} matches, and is typically good to "
            f"{summary['uncertainty_px']:.1f} px"
        )
    written = f"wrote to {output}: {', '.join(summary['files'])}, summary.json"
    common.finish(summary, [verdict, written], as_json=as_json, ok=result.ok)
