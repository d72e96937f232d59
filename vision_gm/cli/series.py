"""The command ``vision-gm series``, which aligns one eye's photographs or a video's frames.

It finds out which of the two the input holds, runs that workflow, and prints a summary.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError, listing

_MAX_LISTED = 20  # the most left-out images that the summary names


def series(
    folder: Annotated[
        Path,
        Argument(
            metavar="SOURCE",
            help="A folder of one eye's photographs, frames or stacks; or one video or stack.",
        ),
    ],
    output: common.Output,
    reference: Annotated[
        Path | None,
        Option(
            metavar="IMAGE",
            help="The image to align the others to; for a recording, a frame's number from 0.",
        ),
    ] = None,
    channel: Annotated[
        int | None,
        Option(
            min=0,
            help="The channel that shows the vessels, from 0; by default the clearest.",
        ),
    ] = None,
    kind: Annotated[
        str,
        Option(help="What SOURCE holds: photographs or frames; 'auto' goes by names and motion."),
    ] = "auto",
    all_frames: common.AllFrames = True,
    method: common.Method = None,
    alpha: common.Alpha = None,
    radius: common.Radius = None,
    length_scale: common.LengthScale = None,
    allow_mirror: common.AllowMirror = False,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Align one eye's photographs or a video's frames, and average them or make a mosaic."""
    from vision_gm.checks import as_choice
    from vision_gm.parallel.progress import show_progress
    from vision_gm.series.frames_or_photographs import KINDS
    from vision_gm.series.image_source import ImageSource
    from vision_gm.workflows.retina.series_photographs import register_folder
    from vision_gm.workflows.retina.series_video import register_stack

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    as_choice(kind, "--kind", KINDS)
    if folder.is_file():
        source = ImageSource.of(folder, channel, kind)
    else:
        source = ImageSource.in_folder(folder, channel, kind, skip=[output])
    with show_progress("series") as progress:
        if source.stack:
            frame_files = source.stack.parts if source.stack.one_file_per_frame else []
            number = _frame_number(reference, frame_files)
            summary = register_stack(
                source, output, number, bool(all_frames), options, jobs, progress
            )
        elif not all_frames:
            raise InputError(f"--placed-frames is for a stack or a video, and {folder} is neither")
        else:
            summary = register_folder(folder, output, reference, channel, options, jobs, progress)
    all_aligned = not any(image["reason"] for image in summary["images"])
    is_truncated = bool(source.stack and source.stack.damage)
    lines = _summary_lines(summary, output)
    common.finish(summary, lines, as_json=as_json, ok=all_aligned and not is_truncated)


def _frame_number(reference: Path | None, frame_files: list[Path]) -> int | None:
    """Return the number of the frame that --reference names, or None if it was not given.

    It may be a number, or one of `frame_files` if the recording has a file for each frame.
    """
    if reference is None:
        return None
    for k, file in enumerate(frame_files):
        if file.resolve() in (reference.resolve(), (file.parent / reference).resolve()):
            return k
    if not str(reference).isdecimal():
        raise InputError(f"--reference must be the number of a frame, from 0, not {reference}")
    return int(str(reference))


def _summary_lines(summary: dict[str, Any], output: Path) -> list[str]:
    """Return the lines to print for series.json's data: what was left out, aligned and written.

    Only the first few images that were left out are named. The lines also give the sizes of
    separate groups, and the worst misalignment of overlapping images.
    """
    images, groups, overlaps = summary["images"], summary["groups"], summary["overlaps"]
    left_out = [image for image in images if image["reason"]]
    lines = [f"left out {image['path']}: {image['reason']}" for image in left_out[:_MAX_LISTED]]
    if len(left_out) > _MAX_LISTED:
        lines.append(f"and {len(left_out) - _MAX_LISTED} more, which series.json lists")
    if len(groups) > 1:
        lines.append(f"the images fall into {len(groups)} groups, of {listing(groups)} images")
    residuals = [each["residual_px"] for each in overlaps if each["residual_px"] is not None]
    if residuals:
        lines.append(
            f"overlaps: {len(overlaps)}, with the vessels at most {max(residuals):.1f} px apart"
        )
    n_aligned = len(images) - len(left_out)
    lines.append(f"aligned {n_aligned} of {len(images)} images to {summary['reference']}")
    # The files of a subfolder are named together, as in "transforms/".
    split_names = (name.partition("/") for name in summary["files"])
    written = dict.fromkeys(top + slash for top, slash, _ in split_names)
    lines.append(f"wrote to {output}: {', '.join([*written, 'series.json'])}")
    return lines
