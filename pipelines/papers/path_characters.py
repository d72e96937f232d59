"""Table 3 of the PATH paper, with its own score and a plain vote, on synthetic look-alikes.

The paper's three ETL9B classes may not be passed on, so only the order of the rows can be compared.
With the real files, `vision-gm classify cv --metric objective --weights uniform` runs the same.
"""

import numpy as np

from pipelines.benchmarks.characters.synthetic import look_alikes
from pipelines.benchmarks.harness import arguments, plot, print_table
from vision_gm.classification.experiment.cross_validation import WHOLE, Plan, cross_validate
from vision_gm.classification.neighbours.reading import packed
from vision_gm.classification.scoring.settings import Options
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
PLAN = Plan(alphas=(0.3, 0.6, 0.9), ks=(1, 3, 5, 9), weights="uniform")

args = arguments(__doc__, "a folder of fonts", group="守宁安", samples=30, jobs=-1)
images, labels = look_alikes(args.group, args.data, args.samples, seed=1)
characters, table, curves = packed(images, "images", Options()), {}, {}
for method in ("path", "qcv", "umeyama"):
    result = cross_validate(
        characters, labels, Options(method, metric="objective"), PLAN, as_jobs(args.jobs)
    )
    table = result.table | table
    curves[method] = result.alphas, 100 * result.grid[:, 1].mean(axis=1)
default = cross_validate(
    characters, labels, Options(), Plan((Options().alpha,), (30,)), as_jobs(args.jobs)
)
table["the default classifier"] = default.table[WHOLE]
print_table(
    ["error (%)", "synthetic", "the paper, on ETL9B"],
    (
        [name, f"{100 * e.mean():.1f} +- {100 * np.std(e):.1f}", PAPER.get(name, "")]
        for name, e in table.items()
    ),
)
plot(args.output / "character-table.png", {"synthetic, k = 3": curves}, "alpha", "error (%)")
