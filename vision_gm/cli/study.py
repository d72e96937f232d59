"""The command ``vision-gm study``: its flags, and its summary of what `run_study` did."""

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common

_LISTED = 10  # visits whose reasons are printed


def study(
    visits: Annotated[
        Path, Argument(help="A table with eye, date or visit, image, mask and um_per_px.")
    ],
    output: common.Output,
    date_order: Annotated[
        str | None, Option(help="How to read dates such as 01/03/2021: dmy, mdy or ymd.")
    ] = None,
    jobs: common.Jobs = -1,
    scheduler: common.Scheduler = None,
    allow_mirror: common.AllowMirror = False,
    encoding: common.Encoding = None,
    as_json: common.Json = False,
) -> None:
    """Register each eye's visits, and measure how its lesions grow. Run it again to resume."""
    from vision_gm.parallel.progress import show_progress
    from vision_gm.study.run import run_study

    with show_progress("eyes registered, then measured") as progress:
        rows = run_study(
            visits,
            output,
            date_order=date_order,
            encoding=encoding,
            allow_mirror=allow_mirror,
            n_jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    by_visit = {row["id"]: row for row in rows}
    statuses = Counter(row["status"] for row in by_visit.values())
    counts = {status: statuses[status] for status in ("ok", "refused", "rejected", "error")}
    eyes = {row["eye"] for row in rows}
    reused = eyes - {row["eye"] for row in rows if not row["reused"]}
    reasons = list({row["id"]: row["reason"] for row in rows if row["reason"]}.items())
    files = {name: output / f"{name}.csv" for name in ("measurements", "growth")}

    lines = [f"{name}: {reason}" for name, reason in reasons[:_LISTED]]
    if len(reasons) > _LISTED:
        lines.append(f"{len(reasons) - _LISTED} more visits have a reason in measurements.csv")
    totals = ", ".join(f"{count} {status}" for status, count in counts.items())
    earlier = f" ({len(reused)} registered by an earlier run)" if reused else ""
    lines.append(f"eyes: {len(eyes)}{earlier}; visits: {totals}")
    lines.append(f"wrote {files['measurements']} and {files['growth']}")
    lines.append(f"to check the visits, run: vision-gm review {output}")
    summary = {"eyes": len(eyes), "reused": len(reused), "visits": len(by_visit), **counts, **files}
    summary["report"] = output / "report.html"
    common.finish(summary, lines, as_json=as_json, ok=not reasons)
