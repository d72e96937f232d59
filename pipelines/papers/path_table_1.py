"""Table 1 of the PATH paper: sixteen QAPLIB instances, with pure solvers."""

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, out_of
from pipelines.benchmarks.solvers.sets import PATH_TABLE_1, Rng, gap, qaplib, shuffled

METHODS = ("path", "ga", "qcv", "umeyama")
SHUFFLES = 20


def shuffled_gap(instances: dict, name: str, rng: Rng) -> float:
    """The sparse instances have ties, which the order of the nodes breaks."""
    pair = (shuffled(matrix, rng)[0] for matrix in instances[name][:2])
    return gap(vg.solve_qap(*pair, method="path").objective, PATH_TABLE_1[name][0])


def measure(run: Run) -> None:
    instances, rng = qaplib(run.data / "qaplib"), np.random.default_rng(run.seed)
    ours = [
        [vg.solve_qap(*instances[name][:2], method=method).objective for method in METHODS]
        for name in PATH_TABLE_1
    ]
    values = np.hstack([list(PATH_TABLE_1.values()), ours]).astype(int)
    papers = [f"The paper's {name}" for name in ("PATH", "QPB", "GA", "Umeyama")]
    rows = ([name, *row] for name, row in zip(PATH_TABLE_1, values, strict=True))
    run.table("values", ["", "Optimum", *papers, *METHODS], rows)
    gaps = np.mean([[gap(value, optimum) for value in row] for optimum, *row in values], axis=0)
    path, qpb, ga, umeyama, *here = (f"{mean:.1f}%" for mean in gaps)
    rows = [["Here", *here, ""], ["The paper's Table 1", path, ga, "", umeyama, qpb]]
    run.table("gaps", ["Mean gap", "PATH", "GA", "QCV", "Umeyama", "QPB"], rows)
    run.figure("no worse", out_of(values[:, 5] <= values[:, 1]))
    gaps = [shuffled_gap(instances, name, rng) for name in PATH_TABLE_1 for _ in range(SHUFFLES)]
    run.figure("shuffled", f"{np.mean(gaps):.1f}%")
