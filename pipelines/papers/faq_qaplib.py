"""QAPLIB: FAQ with 1, 3 and 100 starts and the default `solve_qap`, beside SciPy's FAQ.

The FAQ paper's claims, for the PATH paper's 16 instances: 3 starts beat every earlier method on
all of them, and 100 starts reach the optimum on 3.
"""

import numpy as np
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from pipelines.benchmarks.harness import Run, rounded, timed
from pipelines.benchmarks.solvers.sets import PATH_TABLE_1, gap, qaplib
from vision_gm.threads import single_threaded


def scipy_faq(flow: np.ndarray, distance: np.ndarray, starts: int) -> float:
    rng = np.random.default_rng(0)
    options = ({"P0": "randomized" if k else "barycenter", "rng": rng} for k in range(starts))
    return min(quadratic_assignment(flow, distance, options=o).fun for o in options)


SOLVERS = {
    "`faq`, 1 start": lambda *qap: vg.solve_qap(*qap, method="faq").objective,
    "`faq`, 3 starts": lambda *qap: vg.solve_qap(*qap, method="faq", n_init=3).objective,
    "`faq`, 100 starts": lambda *qap: vg.solve_qap(*qap, method="faq", n_init=100).objective,
    "`solve_qap`, default": lambda *qap: vg.solve_qap(*qap).objective,
    "SciPy's FAQ, 1 start": lambda *qap: scipy_faq(*qap, 1),
    "SciPy's FAQ, 100 starts": lambda *qap: scipy_faq(*qap, 100),
}


def row(run: Run, name: str, instances: dict) -> list:
    SOLVERS[name](*instances["chr12c"][:2])  # compiles
    gaps, seconds = {}, 0.0
    for instance, (flow, distance, reference) in instances.items():
        value, took = timed(SOLVERS[name], flow, distance)
        gaps[instance], seconds = gap(value, reference), seconds + took
    few = np.array([gaps[instance] for instance in PATH_TABLE_1])
    earlier = [gap(min(values), optimum) for optimum, *values in PATH_TABLE_1.values()]
    run.figure(name.replace("`", ""), mean := f"{np.mean(list(gaps.values())):.2f}%")
    counts = np.sum(few <= earlier), np.sum(few <= 0)
    return [name, mean, rounded(seconds), f"{few.mean():.2f}%", *counts]


@single_threaded()
def measure(run: Run) -> None:
    instances = qaplib(run.data / "qaplib")
    columns = [f"Mean gap, {len(instances)} instances", "Seconds", "Mean gap, PATH's 16"]
    columns += ["Of those, no worse than all of Table 1", "Optimal"]
    run.table("gaps", ["", *columns], [row(run, name, instances) for name in SOLVERS])
