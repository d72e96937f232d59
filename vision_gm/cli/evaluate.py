"""The command ``vision-gm evaluate``, which registers pairs and scores them by their landmarks."""

from pathlib import Path
from typing import Annotated, Any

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
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.retina.evaluate import FILES, evaluate_pairs

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    with show_progress("pairs") as progress:
        summary = evaluate_pairs(source, output, options, jobs, scheduler, progress, encoding)
    lines = _summary_lines(summary)
    if output:
        lines.append(f"wrote to {output}: {', '.join(FILES)}, results.csv, report.html")
    all_ok = all(row["status"] == "ok" for row in summary["pairs"])
    common.finish(summary, lines, as_json=as_json, ok=all_ok)


def _summary_lines(summary: dict[str, Any]) -> list[str]:
    """Return the lines to print: each pair's error or refusal, the success rates, and the AUC.

    A success rate is the fraction of pairs with an error below a threshold. The AUC is the area
    under the curve of those rates, for each category and for all pairs.
    """
    lines = []
    for row in summary["pairs"]:
        if row["status"] == "ok":
            outcome = f"{row['error_px']:7.2f} px"
        else:
            outcome = f"{row['status']}: {row['reason']}"
        note = f"  ({row['note']})" if row["note"] else ""
        lines.append(f"{row['id']:<12} {outcome}{note}")
    curve = summary["success_curve"]  # Its thresholds are whole pixels, from 1.
    rates = [f"{threshold} px {curve[threshold - 1]:.0%}" for threshold in _SHOWN_THRESHOLDS]
    lines += ["", f"pairs with an error below: {', '.join(rates)}"]
    lines += [f"AUC, {name}: {auc:.3f}" for name, auc in summary["auc_by_category"].items()]
    lines.append(f"AUC: {summary['auc']:.3f} over {len(summary['pairs'])} pairs")
    return lines
