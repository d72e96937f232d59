"""``vision-gm batch``."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError


def batch(
    source: Annotated[Path, Argument(help="A folder of images, or a pairs.csv.")],
    output: common.OptionalOutput = None,
    reference: Annotated[
        Path | None, Option(metavar="IMAGE", help="Register every image to this one.")
    ] = None,
    by: Annotated[
        str, Option(help="Pair by 'name', 'folder' (one for each eye), or 'eye' (by looking).")
    ] = "auto",
    pattern: Annotated[
        str | None, Option(help='Fixed and moving names, such as "*_1,*_2" or "old/*,new/*".')
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the pairing, and stop.")] = False,
    warp: Annotated[bool, Option(help="Write the warped images at full resolution.")] = True,
    jobs: common.Jobs = -1,
    scheduler: common.Scheduler = None,
    method: common.Method = None,
    alpha: common.Alpha = None,
    radius: common.Radius = None,
    length_scale: common.LengthScale = None,
    allow_mirror: common.AllowMirror = False,
    encoding: common.Encoding = None,
    as_json: common.Json = False,
) -> None:
    """Register a folder of images. Run it again to resume."""
    from vision_gm.batch.pairing import find_pairs

    if dry_run:
        common.note_unused(
            "--dry-run only pairs",
            method=method,
            alpha=alpha,
            radius=radius,
            length_scale=length_scale,
            scheduler=scheduler,
        )
        pairs = find_pairs(
            source, reference=reference, by=by, pattern=pattern, output=output, encoding=encoding
        )
        lines = [f"{p.id}: {p.problem or f'{p.moving} -> {p.fixed}'}" for p in pairs]
        common.finish({"pairs": [asdict(pair) for pair in pairs]}, lines, as_json=as_json)
    if output is None:
        raise InputError("give the folder to write to, with -o DIR")

    from vision_gm.batch.groups import count_groups
    from vision_gm.batch.run import register_batch
    from vision_gm.parallel.progress import showing_progress

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    with showing_progress("images, then pairs" if by == "eye" else "pairs") as progress:
        rows = register_batch(
            source, output, reference=reference, by=by, pattern=pattern, warp=warp, n_jobs=jobs,
            scheduler=scheduler, progress=progress, method=options.method, alpha=options.alpha,
            radius=options.radius, length_scale=options.length_scale, allow_mirror=allow_mirror,
            encoding=encoding,
        )  # fmt: skip
    statuses = Counter(row["status"] for row in rows)
    counts = {status: statuses[status] for status in ("ok", "refused", "error")}
    reused, outdated = (sum(row[key] for row in rows) for key in ("reused", "outdated"))
    files = {"results": output / "results.csv", "report": output / "report.html"}
    files |= {"groups": output / "groups.csv"} if by == "eye" else {}
    sorted_into = count_groups(files["groups"]) if by == "eye" else {}
    lines = [
        *(["{images} images show {eyes} eyes".format(**sorted_into)] if sorted_into else []),
        f"{len(rows)} in all: {', '.join(f'{n} {status}' for status, n in counts.items())}"
        + (f" ({reused} done by an earlier run)" if reused else ""),
        *[f"{outdated} redone, since another release's method had made them"] * bool(outdated),
        f"wrote {' and '.join(map(str, files.values()))}",
    ]
    summary = {"pairs": len(rows), **counts, "reused": reused, "outdated": outdated, **files}
    summary |= sorted_into
    common.finish(summary, lines, as_json=as_json, ok=counts["ok"] == len(rows))
