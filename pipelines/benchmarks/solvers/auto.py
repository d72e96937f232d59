"""Nodes right (%) for `method="auto"` and for the named methods, on every family of problems."""

import warnings

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.solvers.families import Case, families

NAMED = {
    "path": {"method": "path"},
    "ga": {"method": "ga"},
    "ga, gaussian": {"method": "ga", "compatibility": "gaussian"},
    "fugal": {"method": "fugal"},
    "faq": {"method": "faq"},
}
LARGEST = 600  # nodes; above this, PATH and GA take minutes


def right(cases: list[Case], **options: str) -> float | str:
    if len(cases[0].b) > LARGEST and options["method"] in ("path", "ga"):
        return ""
    try:
        found = [vg.match(c.a, c.b, c.cost, **options).assignment == c.truth for c in cases]
    except vg.InputError:
        return ""
    return round(100 * np.mean(found), 1)


def row(name: str, cases: list[Case]) -> list:
    runs = [timed(right, cases, **options) for options in ({"method": "auto"}, *NAMED.values())]
    return [
        name,
        *(share for share, _ in runs),
        runs[0][1] / runs[1][1] if runs[1][0] != "" else "",
    ]


args = arguments(__doc__, "a folder that holds cmu/, celegans/ and yeast/", seed=1)
warnings.simplefilter("ignore")  # of ties, which the real networks have
every = families(args.data, np.random.default_rng(args.seed)).items()
print_table(
    ["", "auto", *NAMED, "auto's time against path"],
    (row(name, list(make())) for name, make in every),
)
