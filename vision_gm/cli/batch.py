"""The command ``vision-gm batch``: its flags, and its summary of what `register_batch` did."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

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
        str,
        Option(help="Pair by 'name', 'folder' (one for each eye), or 'eye' (from the vessels)."),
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
        lines = []
        for pair in pairs:
            outcome = pair.problem or f"{pair.moving} -> {pair.fixed}"
            lines.append(f"{pair.id}: {outcome}")
        common.finish({"pairs": [asdict(pair) for pair in pairs]}, lines, as_json=as_json)
    if output is None:
        raise InputError("give the folder to write to, with -o DIR")

    from vision_gm.batch.run import register_batch
    from vision_gm.parallel.progress import show_progress

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    with show_progress("images, then pairs" if by == "eye" else "pairs") as progress:
        rows = register_batch(
            source, output, reference=reference, by=by, pattern=pattern, warp=warp, n_jobs=jobs,
            scheduler=scheduler, progress=progress, method=options.method, alpha=options.alpha,
            radius=options.radius, length_scale=options.length_scale, allow_mirror=allow_mirror,
            encoding=encoding,
        )  # fmt: skip
    summary, lines = _summarise_batch(rows, output, by_eye=by == "eye")
    common.finish(summary, lines, as_json=as_json, ok=summary["ok"] == len(rows))


def _summarise_batch(
    rows: list[dict[str, Any]], output: Path, *, by_eye: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return the counts of a finished batch and its files, as JSON and as lines of text.

    With `by_eye`, the numbers of images and eyes are read from groups.csv in `output`.
    """
    from vision_gm.batch.pairing import count_groups

    statuses = Counter(row["status"] for row in rows)
    counts = {status: statuses[status] for status in ("ok", "refused", "error")}
    if statuses["rejected"]:
        counts["rejected"] = statuses["rejected"]
    reused = sum(row["reused"] for row in rows)
    outdated = sum(row["outdated"] for row in rows)
    files = {"results": output / "results.csv", "report": output / "report.html"}
    lines, groups = [], {}
    if by_eye:
        files["groups"] = output / "groups.csv"
        groups = count_groups(files["groups"])
        lines.append(f"images: {groups['images']}; eyes: {groups['eyes']}")
    totals = ", ".join(f"{count} {status}" for status, count in counts.items())
    earlier = f" ({reused} done by an earlier run)" if reused else ""
    lines.append(f"{len(rows)} in all: {totals}{earlier}")
    if outdated:
        lines.append(f"{outdated} registered again, because another release had registered them")
    lines.append(f"wrote {' and '.join(map(str, files.values()))}")
    lines.append(f"to check the pairs, run: vision-gm review {output}")
    summary = {"pairs": len(rows), **counts, "reused": reused, "outdated": outdated, **files}
    return summary | groups, lines
