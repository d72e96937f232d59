"""QAPLIB: FAQ with 1, 3 and 100 starts and the default `solve_qap`, beside SciPy's FAQ.

The FAQ paper's claims, for the PATH paper's 16 instances: 3 starts beat every earlier method on
all of them, and 100 starts reach the optimum on 3.
"""

import numpy as np
from scipy.optimize import quadratic_assignment

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, plot, print_table, timed
from pipelines.benchmarks.solvers.sets import PATH_TABLE_1, gap, qaplib
from vision_gm.threads import single_threaded


def scipy_faq(flow: np.ndarray, distance: np.ndarray, starts: int) -> float:
    rng = np.random.default_rng(0)
    options = ({"P0": "randomized" if k else "barycenter", "rng": rng} for k in range(starts))
    return min(quadratic_assignment(flow, distance, options=o).fun for o in options)


SOLVERS = {
    "faq, 1 start": lambda *qap: vg.solve_qap(*qap, method="faq").objective,
    "faq, 3 starts": lambda *qap: vg.solve_qap(*qap, method="faq", n_init=3).objective,
    "faq, 100 starts": lambda *qap: vg.solve_qap(*qap, method="faq", n_init=100).objective,
    "solve_qap default": lambda *qap: vg.solve_qap(*qap).objective,
    "SciPy FAQ, 1 start": lambda *qap: scipy_faq(*qap, 1),
    "SciPy FAQ, 100 starts": lambda *qap: scipy_faq(*qap, 100),
}

args = arguments(__doc__, "QAPLIB")
instances, rows, curves = qaplib(args.data), [], {}
sixteen = [list(instances).index(name) for name in PATH_TABLE_1]
earlier = np.array([gap(min(row[1:]), row[0]) for row in PATH_TABLE_1.values()])
with single_threaded():
    for name, solve in SOLVERS.items():
        solve(*instances["chr12c"][:2])
        gaps, seconds = np.empty(0), 0.0
        for flow, distance, reference in instances.values():
            value, took = timed(solve, flow, distance)
            gaps, seconds = np.append(gaps, gap(value, reference)), seconds + took
        few = gaps[sixteen]
        rows.append(
            [name, gaps.mean(), seconds, few.mean(), (few <= earlier).sum(), (few <= 0).sum()]
        )
        curves[name] = (
            [0, 0.1, 1, 3, 10, 30],
            [100 * np.mean(gaps <= g) for g in (0, 0.1, 1, 3, 10, 30)],
        )
columns = [f"mean gap on {len(instances)} (%)", "seconds", "mean gap on 16 (%)"]
print_table(["", *columns, "of 16: no worse than Table 1's best", "of 16: optimal"], rows)
plot(
    args.output / "qaplib.png",
    {"QAPLIB": curves},
    "gap (%)",
    "instances within it (%)",
    xscale="symlog",
)
