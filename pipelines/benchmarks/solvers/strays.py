"""`auto` where many nodes have no partner: points with strays, and parts among candidates."""

import warnings

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, percent
from pipelines.benchmarks.solvers.families import Case, among_candidates, with_strays

TRIALS = 10
POINTS = (20, 50, 150)  # in each set
STRAYS = (0.1, 0.2, 0.3)
PARTS = ((600, 60, 0.1), (1500, 60, 0.1), (1500, 60, 0.3), (1500, 200, 0.1))


def partners(case: Case, method: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return vg.match(case.a, case.b, case.cost, method=method).assignment


def points_right(case: Case, method: str) -> float:
    return np.mean((partners(case, method) == case.truth)[case.truth >= 0])


def links_kept(case: Case, method: str) -> float:
    found = partners(case, method)
    return np.sum(case.a * case.b[np.ix_(found, found)]) / case.a.sum()


def points_row(count: int, dimensions: int, noise: float, rng: np.random.Generator) -> list:
    cells = []
    for share in STRAYS:
        strays = round(share * count)
        cases = [with_strays(count - strays, strays, dimensions, noise, rng) for _ in range(TRIALS)]
        cells.append(np.mean(on_all_cores(points_right, ((case, "auto") for case in cases))))
    cells.append(np.mean(on_all_cores(points_right, ((case, "path") for case in cases))))
    return [count, dimensions, noise, *map(percent, cells)]


def part_row(nodes: int, part: int, share: float, rng: np.random.Generator) -> list:
    cases = [among_candidates(nodes, part, share, rng) for _ in range(TRIALS)]
    kept = (on_all_cores(links_kept, ((case, m) for case in cases)) for m in ("auto", "faq"))
    return [f"{part} of {nodes:,}", percent(share, 0), *(percent(np.mean(each)) for each in kept)]


def measure(run: Run) -> None:
    rng = np.random.default_rng([run.seed, 1])
    columns = [f"{percent(share, 0)} strays" for share in STRAYS]
    header = ["Points", "Dimensions", "Noise", *columns, f"`path`, {columns[-1]}"]
    kinds = [(count, dimensions, 0.1) for count in POINTS for dimensions in (2, 3)]
    kinds += [(POINTS[1], dimensions, 1) for dimensions in (2, 3)]
    kinds += [(7, dimensions, 0.1) for dimensions in (2, 3)]
    run.table("points", header, (points_row(*kind, rng) for kind in kinds))
    header = ["Nodes", "Candidates", "Links kept by `auto`", "By `faq`"]
    run.table("parts", header, (part_row(*kind, rng) for kind in PARTS))
