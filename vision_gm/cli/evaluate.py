"""``vision-gm evaluate``."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from vision_gm.cli import options as common

_SHOWN_THRESHOLDS = (1, 2, 3, 5, 10, 15, 20, 25)  # px


def evaluate(
    source: Annotated[Path, Argument(help="A pairs.csv with landmarks, or the FIRE folder.")],
    output: common.OptionalOutput = None,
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
    """Measure registration error against landmarks."""
    from vision_gm.parallel.progress import showing_progress
    from vision_gm.workflows.retina.evaluate import FILES, evaluate_pairs

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    with showing_progress("pairs") as progress:
        summary = evaluate_pairs(source, output, options, jobs, scheduler, progress, encoding)
    rows, curve = summary["pairs"], summary["success_curve"]
    lines = [
        f"{row['id']:<12} "
        + (
            f"{row['error_px']:7.2f} px"
            if row["status"] == "ok"
            else f"{row['status']}: {row['reason']}"
        )
        + (f"  ({row['note']})" if row["note"] else "")
        for row in rows
    ]
    shares = (f"{t} px {curve[t - 1]:.0%}" for t in _SHOWN_THRESHOLDS)
    lines += ["", f"pairs with an error below: {', '.join(shares)}"]
    lines += [f"AUC, {name}: {auc:.3f}" for name, auc in summary["auc_by_category"].items()]
    lines += [f"AUC: {summary['auc']:.3f} over {len(rows)} pairs"]
    lines += [f"wrote to {output}: {', '.join(FILES)}, results.csv, report.html"] if output else []
    common.finish(summary, lines, as_json=as_json, ok=all(row["status"] == "ok" for row in rows))
