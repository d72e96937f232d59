"""Nodes right (%) on real connectomes, for `auto`, the named methods and SciPy's FAQ."""

import warnings

import numpy as np
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, percent
from pipelines.benchmarks.solvers.families import Case, connectomes

METHODS = ("auto", "path", "ga", "fugal", "faq")


def outcome(case: Case) -> list[float]:
    """The share that is right by each method and by SciPy, and whether `auto` has a doubt."""
    with warnings.catch_warnings(action="ignore"):
        found = [vg.match(case.a, case.b, method=method) for method in METHODS]
    scipy = quadratic_assignment(case.a, case.b, options={"maximize": True}).col_ind
    answers = [*(each.assignment for each in found), scipy]
    return [*(np.mean(answer == case.truth) for answer in answers), bool(found[0].note)]


def measure(run: Run) -> None:
    cases = connectomes(run.data / "connectomes", np.random.default_rng(run.seed))
    results = np.array(on_all_cores(outcome, zip(cases.values())))
    rows = (
        [name, len(case.a), *map(percent, shares), "yes" if doubted else "no"]
        for (name, case), (*shares, doubted) in zip(cases.items(), results, strict=True)
    )
    methods = [f"`{method}`" for method in METHODS]
    run.table(
        "pairs", ["Neurons right", "Nodes", *methods, "SciPy's FAQ", "`auto` doubts it"], rows
    )
    for name, share in zip((*METHODS, "scipy"), results[:, :-1].mean(axis=0), strict=True):
        run.figure(name, percent(share, 0))
