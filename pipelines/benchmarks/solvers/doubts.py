"""How often a named method says that its answer is near chance, by how right that is."""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, out_of
from pipelines.benchmarks.solvers.families import (
    Case,
    connectomes,
    families,
    geometric,
    with_strays,
)
from pipelines.benchmarks.solvers.sets import delaunay, symmetric

METHODS = ("path", "ga", "fugal", "faq")
LARGEST = 300  # nodes
POINTS = (10, 20, 50, 150)
EACH = 2  # cases of a family
BANDS = {"Under 20%": (0, 0.2), "20 to 80%": (0.2, 0.8), "80% or more": (0.8, np.inf)}


def unrelated(case: Case, rng: np.random.Generator) -> Case:
    """With the second graph's weights dealt out at random."""
    dealt = rng.permutation(case.b.ravel()).reshape(case.b.shape)
    return case._replace(b=symmetric(dealt) if np.array_equal(case.b, case.b.T) else dealt)


def unrelated_neighbours(count: int, rng: np.random.Generator) -> Iterator[Case]:
    """Sparse graphs of two sets of points: triangulations, and radius graphs."""
    for links in (delaunay, geometric) * EACH:
        yield Case(*map(links, rng.random((2, count, 2))), np.full(count, -1))


def outcome(case: Case, method: str) -> tuple[float, bool]:
    with warnings.catch_warnings(action="ignore"):
        found = vg.match(case.a, case.b, case.cost, method=method)
    return np.mean(found.assignment == case.truth), "chance" in found.note


def doubted_by_each_method(cases: list[Case]) -> str:
    said = on_all_cores(outcome, ((case, m) for case in cases for m in (*METHODS, "auto")))
    return out_of([doubted for _, doubted in said])


def measure(run: Run) -> None:
    rng = np.random.default_rng([run.seed, 1])
    cases = [case for make in families(run.data, rng).values() for case in islice(make(), EACH)]
    cases += connectomes(run.data / "connectomes", rng).values()
    cases = [case for case in cases if len(case.b) <= LARGEST]
    right, doubted = np.array(on_all_cores(outcome, ((c, m) for c in cases for m in METHODS))).T
    rows = [[name, out_of(doubted[(right >= a) & (right < b)])] for name, (a, b) in BANDS.items()]
    strangers = ((unrelated(case, rng), method) for case in cases for method in METHODS)
    rows.insert(
        0, ["Unrelated graphs", out_of([said for _, said in on_all_cores(outcome, strangers)])]
    )
    sets = [with_strays(0, count, axes, 0, rng) for count in POINTS for axes in (2, 3) * EACH]
    rows.insert(1, ["Unrelated sets of points, also by `auto`", doubted_by_each_method(sets)])
    sets = [case for count in POINTS for case in unrelated_neighbours(count, rng)]
    rows.insert(2, ["Sparse graphs of such sets, also by `auto`", doubted_by_each_method(sets)])
    run.table("notes", ["Nodes right", "Answers with the note"], rows)
