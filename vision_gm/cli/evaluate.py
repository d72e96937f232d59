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
    as_json: common.Json = False,
) -> None:
    """Measure registration error against landmarks."""
    from vision_gm.batch.evaluate import evaluate_pairs
    from vision_gm.io.files import protect_inputs, write_json
    from vision_gm.io.outputs import list_outputs
    from vision_gm.report.charts import save_figure, success_figure
    from vision_gm.report.progress import showing_progress

    options = common.retina_options(method, alpha, radius, length_scale, allow_mirror)
    protect_inputs([output / "evaluation.json", output / "success.png"] if output else [], [source])
    with showing_progress("pairs") as progress:
        result = evaluate_pairs(source, output, options, jobs, scheduler, progress)
    fields = ("id", "category", "status", "error_px", "confidence", "reason", "note")
    summary = {
        "auc": result.curve.mean(),
        "auc_by_category": {name: curve.mean() for name, curve in result.categories.items()},
        "success_curve": result.curve,
        "pairs": [{field: row[field] for field in fields} for row in result.rows],
    }
    lines = [
        f"{row['id']:<12} "
        + (
            f"{row['error_px']:7.2f} px"
            if row["status"] == "ok"
            else f"{row['status']}: {row['reason']}"
        )
        + (f"  ({row['note']})" if row["note"] else "")
        for row in result.rows
    ]
    shares = (f"{t} px {result.curve[t - 1]:.0%}" for t in _SHOWN_THRESHOLDS)
    lines += ["", f"pairs with an error below: {', '.join(shares)}"]
    lines += [f"AUC, {name}: {curve.mean():.3f}" for name, curve in result.categories.items()]
    lines += [f"AUC: {result.curve.mean():.3f} over {len(result.rows)} pairs"]
    if output:
        list_outputs(output, ["success.png"])
        write_json(output / "evaluation.json", summary)
        save_figure(
            success_figure({"all": result.curve} | result.categories), output / "success.png"
        )
        lines += [f"wrote to {output}: evaluation.json, success.png, results.csv, report.html"]
    ok = all(row["status"] == "ok" for row in result.rows)
    common.finish(summary, lines, as_json=as_json, ok=ok)
