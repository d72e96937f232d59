"""Table 3 of the PATH paper, with its own score and a plain vote, on synthetic look-alikes.

The paper's three ETL9B classes may not be passed on, so only the order of the rows can be compared.
With the real files, `vision-gm classify cv --metric objective --weights uniform` runs the same.
"""

from pathlib import Path

import numpy as np

from pipelines.benchmarks.characters.synthetic import fonts_with, look_alikes
from pipelines.benchmarks.harness import Run, percent
from vision_gm.classification.examples import Examples
from vision_gm.classification.experiment.cross_validation import (
    WHOLE_CLASSIFIER_ROW,
    ExperimentPlan,
    cross_validate,
)
from vision_gm.classification.image_readings import name_images, read_and_pack
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.threads import as_jobs

PAPER = {
    "linear SVM, pixels": 37.7,
    "RBF SVM, pixels": 35.9,
    "labels alone, k nested": 39.9,
    "structure alone, k nested": 60.7,
    "path, alpha and k nested": 24.8,
    "umeyama, alpha and k nested": 38.2,
    "qcv, alpha and k nested": 29.5,
}
PLAN = ExperimentPlan(alphas=(0.3, 0.6, 0.9), ks=(1, 3, 5, 9), weights="uniform")
GROUP, SAMPLES = "守宁安", 30
FONTS = Path("/usr/share/fonts")


def measure(run: Run) -> None:
    if not fonts_with(GROUP, FONTS):
        print(f"skipped: {FONTS} has none of the fonts that docs/data.md lists")
        run.missing.append("fonts")
        return
    images, labels = look_alikes(GROUP, FONTS, SAMPLES, run.seed)
    characters = read_and_pack(name_images(images, "images"), ScoreOptions())
    examples, errors, curves = Examples(characters, np.array(labels), [""] * len(labels)), {}, {}
    for method in ("path", "qcv", "umeyama"):
        options = ScoreOptions(method, metric="objective")
        result = cross_validate(examples, None, options, PLAN, as_jobs(-1))
        errors = {name: result.fold_errors(name) for name in result.predictions} | errors
        curves[method] = result.alphas, 100 * result.grid[:, 1].mean(axis=1)
    plan = ExperimentPlan((ScoreOptions().alpha,), (30,))
    default = cross_validate(examples, None, ScoreOptions(), plan, as_jobs(-1))
    errors["the default classifier"] = default.fold_errors(WHOLE_CLASSIFIER_ROW)
    rows = (
        [name, percent(e.mean()), percent(e.std()), f"{PAPER[name]}%" if name in PAPER else ""]
        for name, e in errors.items()
    )
    run.table("errors", ["Error", "Synthetic", "Spread between folds", "The paper, on ETL9B"], rows)
    run.plot("character-table.png", {"synthetic, k = 3": curves}, "alpha", "error (%)")
