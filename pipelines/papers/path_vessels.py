"""The PATH paper's vessel experiment (its section 6): labels alone against PATH and GA over alpha.

A match is correct if the refined default warp puts it within 1.5% of the image's width of its
partner. The paper's images are not public, so its Table 2 can be compared only in order.
"""

import numpy as np

from pipelines.benchmarks.harness import Run, on_all_cores, out_of, percent
from pipelines.benchmarks.retina import views
from pipelines.benchmarks.retina.sets import RIGHT, ScoredPair, auc, scored_pairs

RUNS = (
    ("Labels alone", {"method": "labels", "alpha": 1}),
    ("PATH", {"method": "path", "alpha": 0.3}),
    ("PATH", {"method": "path", "alpha": 0.85}),
    ("GA, nearness only", {"compare_links": False, "alpha": 0.85}),
    ("GA, length and direction too", {"alpha": 0.3}),
    ("GA, length and direction too (default)", {"alpha": 0.85}),
)
METHODS, HARD_VIEWS = ("labels", "ga", "path"), ("sixth", "quarter")


def outcomes(pair: ScoredPair) -> list[list[float]]:
    """For each run: the correct matches, their share, and the errors without and with ICP."""
    truth, rows = pair.registered().transform, []
    for _, options in RUNS:
        rough, refined = (pair.registered(refine=refine, **options) for refine in (False, True))
        misses = np.linalg.norm(truth(rough.matches[:, 2:]) - rough.matches[:, :2], axis=1)
        correct = np.sum(misses < 0.015 * truth.fixed_shape[1])
        rows.append([correct, correct / max(len(misses), 1), *map(pair.error, (rough, refined))])
    return rows


def hard_row(run: Run, kind: str) -> list:
    cases = views.cases(run.data, kind, run.seed)[::3]
    runs = (on_all_cores(views.outcome, ((*case, m) for case in cases)) for m in METHODS)
    return [views.CASES[kind][0], *(out_of([e < RIGHT for e, _ in each]) for each in runs)]


def measure(run: Run) -> None:
    results = np.array(on_all_cores(outcomes, zip(scored_pairs(run.data, "fire")[::4])))
    rows = (
        [name, options["alpha"], f"{correct.mean():.0f}", percent(share.mean(), 0)]
        + [f"{auc(rough):.3f}", f"{auc(refined):.3f}"]
        for (name, options), (correct, share, rough, refined) in zip(
            RUNS, results.transpose(1, 2, 0), strict=True
        )
    )
    columns = ["Correct matches", "Of all matches", "AUC, matches alone", "AUC after ICP"]
    run.table("matches", ["Method", "alpha", *columns], rows)
    rows = (hard_row(run, kind) for kind in HARD_VIEWS)
    run.table("views", ["Right", *(f"`{method}`" for method in METHODS)], rows)
