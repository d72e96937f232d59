"""``vision-gm series``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common


def series(
    folder: Annotated[Path, Argument(help="Photographs of one eye.")],
    output: common.Output,
    reference: Annotated[
        Path | None, Option(metavar="IMAGE", help="Gives the frame; by default the most central.")
    ] = None,
    method: common.Method = None,
    alpha: common.Alpha = None,
    radius: common.Radius = None,
    length_scale: common.LengthScale = None,
    allow_mirror: common.AllowMirror = False,
    as_json: common.Json = False,
) -> None:
    """Align one eye's photographs, and make a mosaic."""
    from vision_gm.workflows.retina.series import register_folder

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    summary = register_folder(folder, output, reference, options)
    images = summary["images"]
    lines = [f"left out {image['path']}: {image['reason']}" for image in images if image["reason"]]
    aligned = len(images) - len(lines)
    others = [*summary["files"][-2:], "series.json"]
    lines += [
        f"aligned {aligned} of {len(images)} images to {summary['reference']}",
        f"wrote to {output}: aligned/, transforms/, {', '.join(others)}",
    ]
    common.finish(summary, lines, as_json=as_json, ok=aligned == len(images))
