"""Table 1 of the PATH paper: sixteen QAPLIB instances, with pure solvers."""

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table
from pipelines.benchmarks.solvers.sets import PATH_TABLE_1, gap, qaplib, shuffled

METHODS = ("path", "ga", "qcv", "umeyama")


def in_random_order(name: str) -> float:
    """The sparse instances have ties, which the order of the nodes breaks."""
    pair = (shuffled(matrix, rng)[0] for matrix in instances[name][:2])
    return vg.solve_qap(*pair, method="path").objective


args = arguments(__doc__, "QAPLIB", shuffles=20)
instances, rng = qaplib(args.data), np.random.default_rng(1)
ours = [
    [vg.solve_qap(*instances[name][:2], method=m).objective for m in METHODS]
    for name in PATH_TABLE_1
]
values = np.hstack([list(PATH_TABLE_1.values()), ours]).astype(int)
gaps = np.array([[gap(value, row[0]) for value in row] for row in values])
columns = ["optimum", *(f"paper {m}" for m in ("PATH", "QPB", "GA", "Umeyama")), *METHODS]
rows = [[name, *row] for name, row in zip(PATH_TABLE_1, values, strict=True)]
print_table(["", *columns], [*rows, ["mean gap (%)", *gaps.mean(axis=0)]])
print(f"\npath is at least as good as the paper's on {(values[:, 5] <= values[:, 1]).sum()} of 16")
shuffles = [
    [gap(in_random_order(n), PATH_TABLE_1[n][0]) for n in PATH_TABLE_1]
    for _ in range(args.shuffles)
]
means = np.mean(shuffles, axis=1)
print(f"with the nodes shuffled, its mean gap is {means.mean():.1f}% +- {means.std():.1f}")
curves = {columns[k]: (range(1, 17), gaps[:, k]) for k in (1, 3, 5, 6)}
plot(args.output / "path-table-1.png", {"Table 1": curves}, "row of the table", "gap (%)")
