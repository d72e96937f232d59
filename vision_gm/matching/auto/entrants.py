"""Which solvers and searches suit a request, by its size, weights, labels and options."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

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

ADVICE = "; a few seeds or a cost would settle it"
_MAYBE_STRAYS = (
    "the answer is doubtful: it has the least objective, but a search disagrees that lets some "
    "nodes have no partner" + ADVICE
)


def entrants(request: Request, *, free: bool) -> list[Entrant]:
    """The likeliest first. If `free`, a compatibility may be chosen."""
    objective, size = request.objective, request.size
    if request.compatibility.kind != "product":
        return [named(request, "ga")]
    labelled, part = objective.cost is not None, is_part(objective)
    level = replace(request, objective=levelled(objective))
    comparison = _comparison(objective) if free and (part or not labelled) else None
    grows = comparison is _by_growth
    compared: list[Entrant] = (
        [partial(comparison, each) for each in _scales(request, level, grows)] if comparison else []
    )
    if size <= AUTO.exact_nodes and not part and _honours("exact", request):
        return [partial(_exact, request, compared if grows else [])]
    solvers: list[Entrant] = [named(level, name) for name in _solver_names(request)]
    searches: list[Entrant] = [partial(_by_copy, request)] if part and labelled else []
    if size > AUTO.contest_nodes:  # Growth fails under much noise, so a solver must stand by.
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


def _comparison(objective: Objective) -> Callable[[Request, np.random.Generator], Matching] | None:
    """The search that asks for equal weights, and not for heavy ones, if one suits."""
    a, b = weights_of(objective.a), weights_of(objective.b)
    if objective.unmatched_cost is not None or not (len(a) and len(b) and np.ptp(a) and np.ptp(b)):
        return None
    few = len(a) * len(b) <= AUTO.link_pairs
    if _suits_growth(objective, AUTO.complete if few else AUTO.dense):
        return _by_growth
    return _by_gaussian if few else None


def _scales(request: Request, level: Request, grows: bool) -> list[Request]:
    """At which weights are compared: as given, or on one scale as `level` has them, or both.

    The weights of a part, or of strays, need not be typical, and among few nodes a stray can make
    one unit look like two.
    """
    objective = request.objective
    one_scale = on_one_scale(weights_of(objective.a), weights_of(objective.b))
    untypical = is_part(objective) or (grows and request.size <= AUTO.tiny_nodes)
    scales = [request] if one_scale or untypical else []
    if level.objective is not objective and (grows or not one_scale):
        scales.append(level)
    return scales


def _suits_growth(objective: Objective, least_density: float) -> bool:
    fewest, most = AUTO.growth_nodes
    size = max(objective.a[0].shape[0], objective.b[0].shape[0])
    return objective.cost is None and fewest <= size <= most and density(objective) > least_density


def _exact(request: Request, rivals: list[Entrant], rng: np.random.Generator) -> Matching:
    """The least objective, unless strays rule it: a rival then tells more than luck would add.

    Among so few nodes information is coarse, so a rival that disagrees at all is cause for doubt.
    """
    least = named(request, "exact")(rng)
    if not (rivals and least.objective):
        return least
    measure = Measure(request.objective, request.problem.directed)
    found = filter(None, (rival(rng) for rival in rivals))
    best = min(found, key=lambda each: measure(each.assignment))
    gain = measure(least.assignment) - measure(best.assignment)
    if gain > AUTO.luck * math.lgamma(request.size + 1):
        return best
    is_tie = math.isclose(request.objective(best.assignment), least.objective)
    return least if is_tie else replace(least, note=_MAYBE_STRAYS)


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
