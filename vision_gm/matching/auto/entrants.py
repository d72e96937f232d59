"""Which solvers and searches suit a request, by its size, weights, labels and options."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.auto.copies import find_copy
from vision_gm.matching.auto.growth import grown
from vision_gm.matching.auto.measure import Measure
from vision_gm.matching.auto.scales import density, is_part, levelled, on_one_scale, weights_of
from vision_gm.matching.auto.settings import AUTO
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.objective import Objective
from vision_gm.matching.runs import Matching, Request, solve
from vision_gm.matching.seeds import pin_seeds
from vision_gm.matching.validation import as_compatibility

Entrant = Callable[[np.random.Generator], Matching | None]
"""It gives None if it finds nothing."""


def entrants(request: Request, *, free: bool) -> list[Entrant]:
    """The likeliest first. If `free`, a compatibility may be chosen."""
    objective, size = request.objective, request.size
    if size > MAX_NODES:
        if request.options:
            raise InputError(
                f"above {MAX_NODES:,} nodes only method 'lisa' runs, and it cannot honour "
                f"{request.options[0]}"
            )
        return [named(request, "lisa")]
    if request.compatibility.kind != "product":
        return [named(request, "ga")]
    labelled, part = objective.cost is not None, is_part(objective)
    level = replace(request, objective=levelled(objective))
    if size <= AUTO.exact_nodes and not part and _honours("exact", request):
        may_grow = free and _suits_growth(objective, AUTO.complete)
        return [partial(_exact, request, _comparing(request, level) if may_grow else [])]
    solvers: list[Entrant] = [named(level, name) for name in _solver_names(request)]
    searches: list[Entrant] = [partial(_by_copy, request)] if part and labelled else []
    compared = _comparing(request, level) if free and (part or not labelled) else []
    if size > AUTO.contest_nodes:  # Growth fails under much noise, so a solver must stand by.
        grows = compared and _suits_growth(objective, AUTO.dense)
        return (compared + solvers if grows else (compared + solvers)[:1]) + searches
    if compared and size <= AUTO.tiny_nodes:
        solvers = solvers[:2]
    return (compared + solvers if part else solvers + compared) + searches


def named(request: Request, method: str) -> Callable[[np.random.Generator], Matching]:
    require_options(method, request.options)
    schedule = as_schedule(method, None)
    return lambda rng: solve(replace(request, method=method, schedule=schedule, rng=rng))


def _solver_names(request: Request) -> list[str]:
    labelled = request.objective.cost is not None
    if request.size <= AUTO.small_nodes:
        names = ["faq", "path", "fugal", "ga"]
    elif request.size <= AUTO.contest_nodes:
        suits_path = labelled or density(request.objective) > AUTO.dense
        names = ["path", "fugal", "faq"] if suits_path else ["fugal", "faq"]
    else:
        names = ["faq" if labelled else "fugal"]
    return [name for name in names if _honours(name, request)] or ["ga"]


def _honours(method: str, request: Request) -> bool:
    return METHODS[method].options.issuperset(request.options)


def _comparing(request: Request, level: Request) -> list[Entrant]:
    """Those that ask for equal weights, and not for heavy ones. `level` has them on one scale."""
    objective = request.objective
    a, b = weights_of(objective.a), weights_of(objective.b)
    if objective.unmatched_cost is not None or not (len(a) and len(b) and np.ptp(a) and np.ptp(b)):
        return []
    few, one_scale = len(a) * len(b) <= AUTO.link_pairs, on_one_scale(a, b)
    grows = _suits_growth(objective, AUTO.complete if few else AUTO.dense)
    # The weights of a part, or of strays, need not be typical. So both scales may have to be tried.
    scales = [request] if one_scale or is_part(objective) else []
    if level.objective is not objective and (grows or not one_scale):
        scales.append(level)
    if grows:
        return [partial(_by_growth, each) for each in scales]
    return [partial(_by_gaussian, each) for each in scales if few]


def _suits_growth(objective: Objective, least_density: float) -> bool:
    fewest, most = AUTO.growth_nodes
    size = max(objective.a[0].shape[0], objective.b[0].shape[0])
    return objective.cost is None and fewest <= size <= most and density(objective) > least_density


def _exact(request: Request, rivals: list[Entrant], rng: np.random.Generator) -> Matching:
    """The least objective, unless strays rule it: a rival then tells more than luck would add."""
    best = named(request, "exact")(rng)
    measure = Measure(request.objective, request.problem.directed)
    luck = AUTO.luck * math.lgamma(request.size + 1)
    for found in filter(None, (rival(rng) for rival in rivals)):
        if measure(found.assignment) < measure(best.assignment) - luck:
            best = found
    return best


def _by_gaussian(request: Request, rng: np.random.Generator) -> Matching:
    gaussian = as_compatibility("gaussian", None, None, (request.objective.a, request.objective.b))
    return named(replace(request, compatibility=gaussian), "ga")(rng)


def _by_growth(request: Request, rng: np.random.Generator) -> Matching:
    return _found(request, grown(request.problem, request.seeds))


def _by_copy(request: Request, rng: np.random.Generator) -> Matching | None:
    copy = find_copy(pin_seeds(request.problem, request.seeds).problem)
    return None if copy is None else _found(request, copy)


def _found(request: Request, assignment: np.ndarray) -> Matching:
    return Matching(assignment, request.objective(assignment), True, 0, method="auto")
