"""Choose the solvers and searches that `auto` runs, by a request's size, weights and options.

`solve_auto` calls `choose_runs`. The table in docs/reference/matching.md says what each choice is
for.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.matching.auto.ranking import Loss
from vision_gm.matching.auto.ransac_growth import match_by_growth
from vision_gm.matching.auto.subgraph_search import find_subgraph
from vision_gm.matching.auto.weight_scales import (
    density,
    have_same_scale,
    is_subgraph_problem,
    nonzero_weights,
    normalise_weights,
)
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.objective import Objective
from vision_gm.matching.runs import Matching, Request, solve
from vision_gm.matching.seeds import pin_seeds
from vision_gm.matching.validation import as_compatibility

SolverRun = Callable[[np.random.Generator], Matching | None]
"""A solver or search that is ready to run on one request. It returns None if it finds nothing."""

# Each of these limits counts the nodes of the larger graph.
EXACT_NODES = 8  # Up to here, the exact solver runs.
_TINY_NODES = 40  # Up to here, two solvers are enough beside a search for equal weights.
SMALL_NODES = 400  # Up to here, every solver is quick enough.
PORTFOLIO_NODES = 1000  # Above this, only one solver runs.
_MIN_GROWTH_NODES = 4  # Fewer nodes cannot outvote an outlier.
_MAX_GROWTH_NODES = 4000  # More nodes take minutes.

# These are fractions of all pairs of nodes that are linked.
DENSE = 0.3  # Above this, PATH is quick and good.
_NEARLY_COMPLETE = 0.9  # Above this, RANSAC growth replaces GA with the Gaussian compatibility.

_MAX_LINK_PAIRS = 5e7  # the most pairs of links that the Gaussian compatibility may compare
# RANSAC growth must beat the exact solver's information by this multiple of log(nodes!).
_LUCK_MARGIN = 0.75

ADVICE = "; a few seeds or a cost would settle it"
_OUTLIER_NOTE = (
    "the answer is doubtful: it has the least objective, but a search that lets some nodes have "
    "no partner gives another answer" + ADVICE
)


def choose_runs(request: Request, *, may_choose_compatibility: bool) -> list[SolverRun]:
    """Return the solvers and searches that suit the request, the most promising first.

    `may_choose_compatibility` is true if the caller has not said how two links are to be scored.
    Only then are the searches included that pair links of equal weight. Each entry is a function of
    a random generator, and nothing is run yet. A score other than the product gets graduated
    assignment alone, tiny graphs of about one size get the exact solver, and very large graphs
    usually get one run.
    """
    if request.compatibility.kind != "product":
        return [prepare_solver(request, "ga")]
    objective, size = request.objective, request.size
    labelled = objective.cost is not None
    is_subgraph = is_subgraph_problem(objective)
    normalised = replace(request, objective=normalise_weights(objective))

    search = None
    if may_choose_compatibility and (is_subgraph or not labelled):
        search = _choose_equal_weight_search(objective)
    uses_growth = search is _run_growth
    equal_weight_runs: list[SolverRun] = []
    if search:
        scaled_requests = _choose_scales(request, normalised, uses_growth)
        equal_weight_runs = [partial(search, scaled) for scaled in scaled_requests]

    if size <= EXACT_NODES and not is_subgraph and _honours_options("exact", request):
        return [partial(_run_exact, request, equal_weight_runs if uses_growth else [])]

    solvers: list[SolverRun] = [prepare_solver(normalised, name) for name in _solver_names(request)]
    subgraph_runs: list[SolverRun] = []
    if is_subgraph and labelled:
        subgraph_runs = [partial(_run_subgraph_search, request)]
    if size > PORTFOLIO_NODES:
        runs = equal_weight_runs + solvers
        # Growth fails under much noise, so a solver must stand by. Otherwise one run is enough.
        return (runs if uses_growth else runs[:1]) + subgraph_runs
    if equal_weight_runs and size <= _TINY_NODES:
        solvers = solvers[:2]
    if is_subgraph:
        return equal_weight_runs + solvers + subgraph_runs
    return solvers + equal_weight_runs


def prepare_solver(request: Request, method: str) -> Callable[[np.random.Generator], Matching]:
    """Return a function that takes a random generator, and solves the request by this method.

    The solver uses its default steps and tolerances. Raise `InputError` at once if the method
    cannot honour the request's options.
    """
    require_options(method, request.options)
    schedule = as_schedule(method, changes=None)
    return lambda rng: solve(replace(request, method=method, schedule=schedule, rng=rng))


def _solver_names(request: Request) -> list[str]:
    """Return the general solvers that suit the request's size and can honour its options.

    If there is none, the list holds only "ga".
    """
    labelled = request.objective.cost is not None
    if request.size <= SMALL_NODES:
        names = ["faq", "path", "fugal", "ga"]
    elif request.size <= PORTFOLIO_NODES:
        suits_path = labelled or density(request.objective) > DENSE
        names = ["path", "fugal", "faq"] if suits_path else ["fugal", "faq"]
    else:
        names = ["faq" if labelled else "fugal"]
    return [name for name in names if _honours_options(name, request)] or ["ga"]


def _honours_options(method: str, request: Request) -> bool:
    """Return whether the method can honour every option that the request uses."""
    return METHODS[method].options.issuperset(request.options)


def _choose_equal_weight_search(
    objective: Objective,
) -> Callable[[Request, np.random.Generator], Matching] | None:
    """Return the function that runs the better search for links of equal weight, or None.

    The choice is between growing assignments node by node (RANSAC growth), for dense unlabelled
    graphs, and graduated assignment with a Gaussian score on differences of weight. The other
    solvers favour heavy links instead. The result is None if a graph's weights are all equal, if
    nodes may stay unmatched, or if neither search suits the graphs' size.
    """
    a, b = nonzero_weights(objective.a), nonzero_weights(objective.b)
    if objective.unmatched_cost is not None or not (len(a) and len(b) and np.ptp(a) and np.ptp(b)):
        return None
    suits_gaussian = len(a) * len(b) <= _MAX_LINK_PAIRS
    if _suits_growth(objective, min_density=_NEARLY_COMPLETE if suits_gaussian else DENSE):
        return _run_growth
    return _run_gaussian if suits_gaussian else None


def _suits_growth(objective: Objective, min_density: float) -> bool:
    """Return whether the graphs are unlabelled, dense enough and of a size for RANSAC growth.

    That search grows assignments node by node. More than the fraction `min_density` of all pairs of
    nodes must be linked in each graph.
    """
    size = max(objective.a[0].shape[0], objective.b[0].shape[0])
    return (
        objective.cost is None
        and _MIN_GROWTH_NODES <= size <= _MAX_GROWTH_NODES
        and density(objective) > min_density
    )


def _choose_scales(request: Request, normalised: Request, uses_growth: bool) -> list[Request]:
    """Return the requests on which to seek equal weights: as given, `normalised`, or both.

    The request as given is used if the graphs' mean weights are close, or may differ by accident:
    in a subgraph, or among very few nodes if the search grows assignments node by node
    (`uses_growth`). The one with normalised weights is used if it differs, and the means are not
    close or `uses_growth` is set.
    """
    objective = request.objective
    same_scale = have_same_scale(nonzero_weights(objective.a), nonzero_weights(objective.b))
    untypical = is_subgraph_problem(objective) or (uses_growth and request.size <= _TINY_NODES)
    requests = [request] if same_scale or untypical else []
    if normalised.objective is not objective and (uses_growth or not same_scale):
        requests.append(normalised)
    return requests


def _run_exact(
    request: Request, growth_runs: list[SolverRun], rng: np.random.Generator
) -> Matching:
    """Return the exact optimum, unless RANSAC growth makes the links agree clearly better.

    RANSAC growth builds assignments node by node from links of nearly equal weight. It wins where
    outliers dominate the objective. The comparison is unreliable among so few nodes, so the optimum
    gets a note whenever the best of the `growth_runs` has another objective.
    """
    optimum = prepare_solver(request, "exact")(rng)
    if not (growth_runs and optimum.objective):
        return optimum
    loss = Loss(request.objective, request.problem.directed)
    results = filter(None, (run(rng) for run in growth_runs))
    grown = min(results, key=lambda result: loss(result.assignment))
    gain = loss(optimum.assignment) - loss(grown.assignment)
    if gain > _LUCK_MARGIN * math.lgamma(request.size + 1):
        return grown
    is_tie = math.isclose(request.objective(grown.assignment), optimum.objective)
    return optimum if is_tie else replace(optimum, note=_OUTLIER_NOTE)


def _run_gaussian(request: Request, rng: np.random.Generator) -> Matching:
    """Solve the request by graduated assignment, scoring two links by exp(-d^2 / width^2).

    Here d is the difference of their weights, and the width is estimated from the graphs.
    """
    graphs = request.objective.a, request.objective.b
    gaussian = as_compatibility("gaussian", width=None, attributes=None, graphs=graphs)
    return prepare_solver(replace(request, compatibility=gaussian), "ga")(rng)


def _run_growth(request: Request, rng: np.random.Generator) -> Matching:
    """Solve the request by growing assignments node by node from links of nearly equal weight.

    This search, RANSAC growth, draws no random numbers, so `rng` is unused.
    """
    return _search_result(request, match_by_growth(request.problem, request.seeds))


def _run_subgraph_search(request: Request, rng: np.random.Generator) -> Matching | None:
    """Search the larger graph for a copy of the smaller one; return None if none is found.

    The copy keeps the seeds and avoids forbidden pairs. Failing an exact copy, it need only contain
    every link, whatever its weight. The search may give up, and `rng` is unused.
    """
    assignment = find_subgraph(pin_seeds(request.problem, request.seeds).problem)
    return None if assignment is None else _search_result(request, assignment)


def _search_result(request: Request, assignment: np.ndarray) -> Matching:
    """Wrap an assignment from one of `auto`'s own searches as a result with the method "auto".

    Its objective is computed from the request, and it always counts as converged.
    """
    value = request.objective(assignment)
    return Matching(assignment, value, converged=True, n_iter=0, method="auto")
