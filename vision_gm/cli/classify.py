"""``vision-gm classify fit | predict | cv``."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError

app = common.new_app()

Sources = Annotated[
    list[Path], Argument(help="Folders with a subfolder a class; ETL9B, ETL8B, .gnt or IDX files.")
]
Classes = Annotated[str | None, Option(metavar="A,B,C", help="Use only these classes.")]
PerClass = Annotated[int | None, Option(metavar="N", help="Use only the first N of each class.")]
Labels = Annotated[Path | None, Option(metavar="FILE", help="The labels of an IDX image file.")]
Method = Annotated[str | None, Option(help="A solver of 'match'; ga by default.")]
Metric = Annotated[str | None, Option(help="'warp' (default), or the PATH paper's 'objective'.")]
Adjacency = Annotated[str | None, Option(help="Link weights: 'exp' (default) or 'binary'.")]
Weights = Annotated[str | None, Option(help="The vote: 'kriging' (default) or 'uniform'.")]


def _samples(sources: list[Path], classes: str | None, labels: Path | None) -> list:
    from vision_gm.io.characters import read_samples

    return read_samples(sources, _listed(classes, str, "--classes"), labels)


def _listed(text: str | None, kind: Callable[[str], Any], flag: str) -> list | None:
    try:
        return (
            None if text is None else [kind(v.strip()) for v in text.replace("，", ",").split(",")]
        )
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between, not {text!r}") from None


@app.command()
def fit(
    sources: Sources,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The classifier to write.")
    ],
    classes: Classes = None,
    per_class: PerClass = None,
    labels: Labels = None,
    method: Method = None,
    alpha: Annotated[float | None, Option(help="Weight of the labels against the links.")] = None,
    neighbors: Annotated[
        int | None, Option("--neighbors", "-k", help="Neighbours that vote.")
    ] = None,
    weights: Weights = None,
    shortlist: Annotated[
        int | None, Option(help="Samples matched for each query; 0 is all.")
    ] = None,
    metric: Metric = None,
    adjacency: Adjacency = None,
    as_json: common.Json = False,
) -> None:
    """Store labelled characters as a classifier."""
    from vision_gm.batch.labelled import choose_labelled, protect_samples, read_labelled
    from vision_gm.classification.estimator import GraphMatchingClassifier
    from vision_gm.report.progress import showing_progress

    chosen = common.given(
        method=method,
        alpha=alpha,
        n_neighbors=neighbors,
        weights=weights,
        metric=metric,
        adjacency=adjacency,
    )
    chosen |= {} if shortlist is None else {"shortlist": shortlist or None}
    model = GraphMatchingClassifier(**chosen)
    model._checked_options()
    samples = _samples(sources, classes, labels)
    protect_samples([output], [labels], samples)
    with showing_progress("images") as progress:
        inks, names = read_labelled(choose_labelled(samples, per_class), progress)
    model._fit_inks(inks, names).save(output)
    summary = {"classifier": output, "samples": len(inks), "classes": model.classes_}
    line = f"wrote {output}: {len(inks)} samples of {len(model.classes_)} classes"
    common.finish(summary, [line], as_json=as_json)


@app.command()
def predict(
    classifier: Annotated[Path, Argument(help="A file written by 'classify fit'.")],
    sources: Annotated[list[Path], Argument(help="Images, folders or data files.")],
    output: common.OptionalOutput = None,
    explain: Annotated[
        bool, Option("--explain", help="Draw each query's neighbours and matches.")
    ] = False,
    classes: Classes = None,
    labels: Labels = None,
    jobs: common.Jobs = -1,
    scheduler: common.Scheduler = None,
    as_json: common.Json = False,
) -> None:
    """Classify images."""
    from vision_gm.batch.predict import predict_samples
    from vision_gm.report.progress import showing_progress

    if explain and output is None:
        raise InputError("--explain needs a folder for its pictures; give -o DIR")
    samples = _samples(sources, classes, labels)
    with showing_progress("images") as progress:
        rows = predict_samples(classifier, samples, output, explain, jobs, scheduler, progress)
    lines = [
        f"{row['id']}: error: {row['reason']}"
        if row["reason"]
        else f"{row['id']}: {row['prediction']}"
        for row in rows
    ]
    wrong = [str(row["prediction"]) != row["label"] for row in rows if row["label"] is not None]
    error = sum(wrong) / len(wrong) if wrong else None
    lines += [f"error {error:.2%} on the {len(wrong)} labelled images"] if wrong else []
    lines += [f"wrote {output / 'results.csv'}"] if output else []
    ok = all(row["status"] == "ok" for row in rows)
    common.finish({"predictions": rows, "error": error}, lines, as_json=as_json, ok=ok)


@app.command()
def cv(
    sources: Sources,
    output: common.OptionalOutput = None,
    classes: Classes = None,
    per_class: PerClass = None,
    labels: Labels = None,
    alphas: Annotated[str | None, Option(metavar="A,B,C", help="The alphas to try.")] = None,
    ks: Annotated[
        str | None, Option(metavar="A,B,C", help="The numbers of neighbours to try.")
    ] = None,
    folds: Annotated[int | None, Option(help="5 by default.")] = None,
    repeats: Annotated[int | None, Option(help="10 by default.")] = None,
    method: Method = None,
    weights: Weights = None,
    metric: Metric = None,
    adjacency: Adjacency = None,
    rng: common.Rng = 0,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Cross-validate over alpha and k, beside the baselines."""
    from vision_gm.batch.labelled import choose_labelled, protect_samples, read_labelled
    from vision_gm.classification.experiment import MAX_SAMPLES, Plan, cross_validate
    from vision_gm.classification.settings import Options
    from vision_gm.io.outputs import require_output_folder
    from vision_gm.report.experiment_files import FILES, summarise_experiment, write_experiment
    from vision_gm.report.progress import showing_progress
    from vision_gm.threads import as_jobs

    if output:
        require_output_folder(output)
    swept = {"alphas": _listed(alphas, float, "--alphas"), "ks": _listed(ks, int, "--ks")}
    plan = Plan(**common.given(**swept, folds=folds, repeats=repeats, weights=weights, rng=rng))
    options = Options(
        **common.given(method=method, alpha=max(plan.alphas), metric=metric, adjacency=adjacency)
    )
    samples = choose_labelled(_samples(sources, classes, labels), per_class)
    if len(samples) > MAX_SAMPLES:
        raise InputError(
            f"{len(samples)} samples exceed {MAX_SAMPLES}; use --classes or --per-class"
        )
    protect_samples([output / name for name in FILES] if output else [], [labels], samples)
    with showing_progress("score matrices") as progress:
        inks, names = read_labelled(samples, lambda done, total: None)
        result = cross_validate(inks, names, options, plan, as_jobs(jobs), progress)
    lines = [f"{name:<30} {e.mean():6.1%} +- {e.std():.1%}" for name, e in result.table.items()]
    lines += ["chosen most often: alpha {:g}, k {}".format(*result.chosen)]
    if output:
        write_experiment(output, result)
        lines += [f"wrote to {output}: {', '.join(FILES)}"]
    common.finish(summarise_experiment(result), lines, as_json=as_json)
