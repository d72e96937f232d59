"""``vision-gm warp`` and ``vision-gm export``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError

Transform = Annotated[Path, Argument(help="A transform.json.")]


def warp(
    transform: Annotated[Path, Argument(help="A transform.json, or the folder of a series.")],
    files: Annotated[list[Path], Argument(help="Images, masks, stacks, tables or outlines.")],
    output: common.Output,
    onto: Annotated[
        str, Option(help="For a series: 'reference', or 'mosaic' for the canvas of its mosaic.")
    ] = "reference",
    inverse: Annotated[
        bool, Option("--inverse", help="From the fixed image onto the moving one.")
    ] = False,
    interpolation: Annotated[
        str, Option(help="nearest, linear or cubic; 'auto' takes nearest for label masks.")
    ] = "auto",
    fill: Annotated[
        float | None,
        Option(help="Where the image does not reach; nan for floats, and otherwise 0."),
    ] = None,
    units: Annotated[
        str | None, Option(help="Of a table's coordinates: px, fraction, percent, nm, um or mm.")
    ] = None,
    first_frame: Annotated[
        int | None, Option(min=0, max=1, help="The number that a table gives the first frame.")
    ] = None,
    all_frames: common.AllFrames = None,
    encoding: common.Encoding = None,
    as_json: common.Json = False,
) -> None:
    """Apply a saved transform, or a series' motion, to other files on the same grid."""
    from vision_gm.warp_files.files import warp_files
    from vision_gm.warp_files.motion import WarpOptions

    how = WarpOptions(interpolation, fill, all_frames, units, first_frame, encoding)
    rows, lines = warp_files(transform, files, output, how, inverse=inverse, onto=onto), []
    for row in rows:
        if row["status"] == "error":
            lines.append(f"error: {row['reason']}")
        else:
            shortfall = f", but {row['reason']}" if row["reason"] else ""
            owner = f", by the transform of {row['image']}" if "image" in row else ""
            lines.append(f"wrote {row['output']} ({row['as']}{owner}){shortfall}")
    lines = list(dict.fromkeys(lines))
    common.finish({"files": rows}, lines, as_json=as_json, ok=not any(r["reason"] for r in rows))


def export(
    transform: Transform,
    to: Annotated[str, Option(help="itk (.h5), bigwarp (.csv), remap (.npy) or matrix (.txt).")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write.")],
    spacing: Annotated[
        str | None, Option(metavar="F[,M]", help="For ITK: the fixed and the moving pixel's size.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Write a transform for ITK, Fiji's BigWarp or cv2.remap, or as an affine matrix."""
    from vision_gm.io.outputs.output_folder import OutputFile
    from vision_gm.warping.load import load_transform

    file = OutputFile(output, ["export", transform, to], [transform])
    try:
        sizes = None if spacing is None else [float(size) for size in spacing.split(",")]
    except ValueError:
        raise InputError(f"--spacing must be one number or two, not {spacing!r}") from None
    spline = load_transform(transform)
    with file.writing() as path:
        distances = spline.export(path, to=to, spacing=sizes)
    lines = [f"wrote {output}"]
    if distances:
        words = "off the spline by {mean_distance_px:.2f} px, and {max_distance_px:.2f} px at most"
        lines.append(words.format(**distances))
    common.finish({"output": output, "to": to, **(distances or {})}, lines, as_json=as_json)
