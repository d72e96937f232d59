"""Nodes right (%) on real connectomes, for `auto`, the named methods and SciPy's FAQ."""

import warnings

import numpy as np
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.solvers.families import Case, connectomes

METHODS = ("auto", "path", "ga", "fugal", "faq")


def row(name: str, case: Case) -> list:
    runs = {method: timed(vg.match, case.a, case.b, method=method) for method in METHODS}
    scipy = quadratic_assignment(case.a, case.b, options={"maximize": True}).col_ind
    answers = [*(found.assignment for found, _ in runs.values()), scipy]
    right = [100 * np.mean(answer == case.truth) for answer in answers]
    return [
        name,
        len(case.a),
        *right,
        runs["auto"][1] / runs["path"][1],
        bool(runs["auto"][0].note),
    ]


args = arguments(__doc__, "connectomes/", seed=1)
warnings.simplefilter("ignore")  # The notes are counted.
cases = connectomes(args.data, np.random.default_rng(args.seed))
vg.match(*next(iter(cases.values()))[:2], method="auto")
rows = [row(*case) for case in cases.items()]
rows.append(["mean", "", *np.mean([each[2:] for each in rows], axis=0)])
print_table(["", "nodes", *METHODS, "SciPy's FAQ", "auto's time against path", "doubted"], rows)
