"""``vision-gm series``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError, listing

_LISTED = 20  # images that are named as left out


def series(
    folder: Annotated[
        Path,
        Argument(
            metavar="SOURCE", help="One eye's photographs, or stacks, in a folder; or one file."
        ),
    ],
    output: common.Output,
    reference: Annotated[
        Path | None,
        Option(metavar="IMAGE", help="Gives the frame; of a stack, a frame's number from 0."),
    ] = None,
    channel: Annotated[
        int | None,
        Option(
            min=0, help="That shows the vessels, from 0; by default the one with clearest lines."
        ),
    ] = None,
    kind: Annotated[
        str, Option(help="photographs or frames; 'auto' tells them by their names and motion.")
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
    from vision_gm.parallel.progress import showing_progress
    from vision_gm.series.kinds import KINDS
    from vision_gm.series.sources import Source
    from vision_gm.workflows.retina.series import register_folder
    from vision_gm.workflows.retina.stack import register_stack

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    as_choice(kind, "--kind", KINDS)
    if folder.is_file():
        source = Source.of(folder, channel, kind)
    else:
        source = Source.in_folder(folder, channel, kind, [output])
    with showing_progress("series") as progress:
        if source.stack:
            number = _number(
                reference, source.stack.parts if source.stack.one_file_per_frame else []
            )
            summary = register_stack(
                source, output, number, bool(all_frames), options, jobs, progress
            )
        elif not all_frames:
            raise InputError(f"--placed-frames is for a stack or a video, and {folder} is neither")
        else:
            summary = register_folder(folder, output, reference, channel, options, jobs, progress)
    images, groups = summary["images"], summary["groups"]
    lines = [f"left out {image['path']}: {image['reason']}" for image in images if image["reason"]]
    aligned = len(images) - len(lines)
    if len(lines) > _LISTED:
        lines[_LISTED:] = [f"and {len(lines) - _LISTED} more, which series.json lists"]
    if len(groups) > 1:
        lines.append(f"the images fall into {len(groups)} groups, of {listing(groups)} images")
    if measured := [x for each in summary["overlaps"] if (x := each["residual_px"]) is not None]:
        count = len(summary["overlaps"])
        lines.append(f"overlaps: {count}, with the vessels at most {max(measured):.1f} px apart")
    files = dict.fromkeys("".join(name.partition("/")[:2]) for name in summary["files"])
    lines += [
        f"aligned {aligned} of {len(images)} images to {summary['reference']}",
        f"wrote to {output}: {', '.join([*files, 'series.json'])}",
    ]
    common.finish(summary, lines, as_json=as_json, ok=aligned == len(images))


def _number(reference: Path | None, frames: list[Path]) -> int | None:
    """Return the reference's number. `frames` are the recording's files, if each is one frame."""
    for k, frame in enumerate(frames):
        if reference and frame.resolve() in (
            reference.resolve(),
            (frame.parent / reference).resolve(),
        ):
            return k
    if reference and not str(reference).isdecimal():
        raise InputError(f"--reference must be the number of a frame, from 0, not {reference}")
    return int(str(reference)) if reference else None
