"""The commands ``vision-gm warp`` and ``vision-gm export``, which use a saved transform."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError


def warp(
    transform: Annotated[Path, Argument(help="A transform.json, or the folder of a series.")],
    files: Annotated[list[Path], Argument(help="Images, masks, stacks, tables or outlines.")],
    output: common.Output,
    onto: Annotated[
        str, Option(help="For a series: 'reference', or 'mosaic' for the canvas of its mosaic.")
    ] = "reference",
    inverse: Annotated[
        bool, Option("--inverse", help="Warp from the fixed image onto the moving one.")
    ] = False,
    interpolation: Annotated[
        str, Option(help="nearest, linear or cubic; 'auto' takes nearest for label masks.")
    ] = "auto",
    fill: Annotated[
        float | None,
        Option(help="The value where the image does not reach; by default nan for floats, or 0."),
    ] = None,
    units: Annotated[
        str | None,
        Option(help="The unit of a table's coordinates: px, fraction, percent, nm, um or mm."),
    ] = None,
    first_frame: Annotated[
        int | None, Option(min=0, max=1, help="The number that a table gives the first frame.")
    ] = None,
    all_frames: common.AllFrames = None,
    encoding: common.Encoding = None,
    as_json: common.Json = False,
) -> None:
    """Apply a saved transform, or a series' motion, to other files on the same grid."""
    from vision_gm.warp_files.dispatch import warp_files
    from vision_gm.warp_files.frame_warps import WarpOptions

    options = WarpOptions(interpolation, fill, all_frames, units, first_frame, encoding)
    rows = warp_files(transform, files, output, options, inverse=inverse, onto=onto)
    # Several files may fail for one reason, which is printed once.
    lines = list(dict.fromkeys(_describe_row(row) for row in rows))
    all_ok = not any(row["reason"] for row in rows)
    common.finish({"files": rows}, lines, as_json=as_json, ok=all_ok)


def _describe_row(row: dict[str, Any]) -> str:
    """Return the line to print for one warped file: what was written, or why nothing was."""
    if row["status"] == "error":
        return f"error: {row['reason']}"
    transform = f", by the transform of {row['image']}" if "image" in row else ""
    shortfall = f", but {row['reason']}" if row["reason"] else ""
    return f"wrote {row['output']} ({row['as']}{transform}){shortfall}"


def export(
    transform: Annotated[Path, Argument(help="A transform.json.")],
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
        mean, largest = distances["mean_distance_px"], distances["max_distance_px"]
        lines.append(f"off the spline by {mean:.2f} px, and {largest:.2f} px at most")
    common.finish({"output": output, "to": to, **(distances or {})}, lines, as_json=as_json)
