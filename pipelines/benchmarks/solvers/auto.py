"""Nodes right (%) for `method="auto"` and for the named methods, on every family of problems."""

import warnings

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, percent, rounded, timed
from pipelines.benchmarks.solvers.families import Case, families

NAMED = {
    "`path`": {"method": "path"},
    "`ga`": {"method": "ga"},
    "`ga`, Gaussian": {"method": "ga", "compatibility": "gaussian"},
    "`fugal`": {"method": "fugal"},
    "`faq`": {"method": "faq"},
}
LARGEST = 600  # nodes; above this, PATH and GA take minutes


def right(cases: list[Case], **options: str) -> float:
    """NaN where the method cannot take the problem."""
    if len(cases[0].b) > LARGEST and options["method"] in ("path", "ga"):
        return np.nan
    try:
        found = [vg.match(c.a, c.b, c.cost, **options).assignment == c.truth for c in cases]
    except vg.InputError:
        return np.nan
    return np.mean(found)


def measure(run: Run) -> None:
    warnings.simplefilter("ignore")  # of ties, which the real networks have
    every = families(run.data, np.random.default_rng(run.seed))
    methods = {"`auto`": {"method": "auto"}} | NAMED
    rows, shortfalls, slowdowns = [], [], []
    for name, make in every.items():
        cases = list(make())
        if not rows:
            for options in methods.values():
                right(cases[:1], **options)  # compiles
        shares, seconds = np.array([timed(right, cases, **o) for o in methods.values()]).T
        shortfalls.append(np.nanmax(shares) - shares[0])
        slowdowns.append(np.nan if np.isnan(shares[1]) else seconds[0] / seconds[1])
        cells = ["" if np.isnan(share) else percent(share) for share in shares]
        rows.append([name, *cells, "" if np.isnan(slowdowns[-1]) else rounded(slowdowns[-1])])
    run.table("families", ["Nodes right", *methods, "`auto`'s time against `path`"], rows)
    run.figure("points behind the best", f"{100 * max(shortfalls):.1f}")
    run.figure("time against path, median", rounded(np.nanmedian(slowdowns)))
