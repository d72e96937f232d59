"""The PATH paper's vessel experiment (its section 6): labels alone against PATH and GA over alpha.

A match is correct if the refined default warp puts it within 1.5% of the image's width of its
partner. The paper's images are not public, so its Table 2 can be compared only in order.
"""

import numpy as np
from joblib import Parallel, delayed

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table
from pipelines.benchmarks.retina.sets import ScoredPair, auc, error, scored_pairs

ALPHAS = (0.3, 0.6, 0.85, 0.95)
PAPER = "shape context 870.61, Umeyama 764.83, QCV 654.42, PATH 625.75"
SOLVERS = {
    "path": {"method": "path"},
    "ga, nearness only": {"compare_links": False},
    "ga": {},
}
RUNS = [("labels", 1.0), *((name, alpha) for name in SOLVERS for alpha in ALPHAS)]


def measure(pair: ScoredPair) -> list[list[float]]:
    truth, rows = vg.register(pair.fixed, pair.moving).transform, []
    for name, alpha in RUNS if truth else ():
        options = SOLVERS.get(name, {"method": name}) | {"alpha": alpha}
        rough, refined = (vg.register(*pair[1:3], refine=r, **options) for r in (False, True))
        misses = np.linalg.norm(truth(rough.matches[:, 2:]) - rough.matches[:, :2], axis=1)
        correct = (misses < 0.015 * truth.fixed_shape[1]).sum()
        errors = [error(result, pair.landmarks) for result in (rough, refined)]
        rows.append([rough.objective, correct, 100 * correct / max(len(misses), 1), *errors])
    return rows


args = arguments(__doc__, "FIRE", every=2, jobs=-1)
pairs = scored_pairs(args.data)[:: args.every]
runs = np.array([rows for rows in Parallel(args.jobs)(map(delayed(measure), pairs)) if rows])
columns = ["objective", "correct matches", "correct (%)", "AUC, matches alone", "AUC, refined"]
table = {
    run: [*np.nanmean(runs[:, k, :3], axis=0), auc(runs[:, k, 3]), auc(runs[:, k, 4])]
    for k, run in enumerate(RUNS)
}
print_table(["method", "alpha", *columns], ([*run, *row] for run, row in table.items()))
print(f"\n{len(runs)} pairs. The paper's alignment errors, on its own images: {PAPER}")
panels = {
    column: {"labels": (ALPHAS, [table["labels", 1.0][c]] * len(ALPHAS))}
    | {name: (ALPHAS, [table[name, alpha][c] for alpha in ALPHAS]) for name in SOLVERS}
    for c, column in enumerate(columns)
}
plot(args.output / "vessel-matching.png", panels, "alpha", "")
