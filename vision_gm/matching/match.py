"""Match the nodes of two graphs: the one entry point, with one result type, for every solver.

`match` fills in default options, turns its inputs into a checked `Request`, and runs the solver.
Users call it directly, and so does each attempt of a registration.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from vision_gm.checks import RngLike, as_choice, as_count, as_rng
from vision_gm.datatypes.link_table import NamedMatrix
from vision_gm.errors import InputError, listing
from vision_gm.limits import MAX_NODES
from vision_gm.matching.adjacency import LinkOptions
from vision_gm.matching.chance import flag_if_near_chance
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.named_graphs import align_cost_by_name, as_named_pair, seeds_to_indices
from vision_gm.matching.objective import Objective
from vision_gm.matching.runs import Matching, Request, solve
from vision_gm.matching.validation import (
    as_alpha,
    as_compatibility,
    as_cost,
    as_graph,
    as_local_search,
    as_seeds,
    as_start,
    largest_weight,
)


class MatchDefaults(Protocol):
    """The default options that a pair of graphs supplies to `match`.

    A graph type opts in by defining ``a.__match_defaults__(b)``, which returns this object. Such a
    graph also has a length, and its adjacency matrix as `weights`. `Graph` is one such type.
    """

    method: str
    alpha: float

    def cost(self) -> np.ndarray:
        """Return the label cost of pairing each node of `a` with each node of `b`."""

    def solver_options(
        self, method: str, alpha: float, given: dict[str, Any], *, allows_unmatched: bool
    ) -> dict[str, Any]:
        """Return defaults for further keywords of `match`, which those in `given` override.

        `given` includes "cost". `allows_unmatched` says whether the solver named `method` can leave
        nodes unmatched. `alpha` is the weight of the label costs against the links, from 0 to 1.
        """


def match(
    a: Any,
    b: Any,
    cost: Any = None,
    *,
    alpha: float | None = None,
    method: str | None = None,
    weight: str | None = None,
    link_type: str | None = None,
    directed: bool | None = None,
    unmatched_cost: float | None = None,
    shortlist: int | tuple[int, int] | None = None,
    compatibility: str | None = None,
    width: float | None = None,
    link_attributes: tuple[Any, Any] | None = None,
    seeds: Any = None,
    init: Any = None,
    n_init: int = 1,
    local_search: bool | int = False,
    schedule: Mapping[str, float] | None = None,
    rng: RngLike = 0,
) -> Matching:
    """Match the nodes of two graphs.

    Minimises ``(1 - alpha) ||A - P B P^T||^2 + alpha tr(C^T P)`` over assignments P [1]_.
    The returned `Matching` gives the node of `b` for each node of `a`, and need not be the optimum.
    A doubtful result, such as one that is little better than chance, also issues a warning.

    Parameters
    ----------
    a, b : (n, n) and (m, m) array, scipy.sparse matrix, DataFrame, networkx graph or Graph
        Adjacency matrices, which may be directed or negative. For several link types,
        a (types, n, n) array or a list of sparse matrices or of networkx graphs. A DataFrame may
        also be an edge list, with a column "type". Parallel links add up.
        Nodes keep the order of its index, or of the networkx graph.
        For two graphs from `build_graph`, the other options are by default those of `register`:
        the `label_costs` of their labels, an alpha of 0.85, an unmatched cost and a shortlist that
        suit costs from 0 to 1, a short schedule, and for graduated assignment (GA) the Gaussian on
        the links' lengths and directions.
    cost : (n, m) array, optional
        The label costs C. ``inf`` forbids a pair. A DataFrame's labels are the nodes' names.
    alpha : float in [0, 1], optional
        The weight of the labels. By default 0.5 with a `cost`, and 0 without.
    method : str, optional
        The solver; see docs/reference/matching.md. The default is "auto", which tries several and
        keeps the best, or "ga" for graphs from `build_graph`. A solver that cannot honour an option
        raises `InputError`.
    weight : str, optional
        The link attribute or the column that holds the weights, or "none". By default "weight", or
        else the only one that clearly holds a measure. If that is unclear, `InputError` lists them.
    link_type : str, optional
        The attribute or column that holds each link's type, or "none" to treat all links as one
        type. By default "type", or one with a name such as "kind", "layer" or "interaction".
    directed : bool, optional
        Whether links are directed, for an edge list that does not say, or a matrix with only one
        triangle filled. It is needed only where neither graph shows the answer. False also drops
        the directions of a list that has them.
    unmatched_cost : float, optional
        The label cost of leaving one node unmatched. Without it, every node of the smaller graph
        is matched.
    shortlist : int or (int, int), optional
        Allow a pair only if it is among this many cheapest of one of its nodes. Two numbers are
        for the nodes of `a` and of `b`. With `unmatched_cost`, this is much faster.
    compatibility : {"product", "difference", "gaussian"}, optional
        How GA scores two links: ``a * b``, which is the default; Gold and Rangarajan's
        ``1 - 3|a - b|``, for weights in (0, 1]; or ``exp(-|a - b|^2 / width^2)``, where link types
        make a vector.
    width : float, optional
        The width of the Gaussian. By default it follows how exactly the links of `a` recur in `b`.
    link_attributes : two arrays, optional
        What the Gaussian compares in place of the weights, which then scale its score. For each
        graph, an (n, n, d) array, or a row for each link in the order of ``graph.nonzero()``.
    seeds : (k, 2) array or dict, optional
        Known pairs (node of `a`, node of `b`), by name where the nodes have names.
    init : (n,) or (n, m) array, optional
        An assignment, or a soft one, to start the first run from. The result is never worse than
        an assignment given here.
    n_init : int
        The number of runs. Those after the first start at random, and the best is kept.
    local_search : bool or int
        Improve each run's result by a tabu search over swaps. A number is its budget of swaps.
    schedule : dict, optional
        Changes to the solver's steps and tolerances, which docs/reference/matching.md lists.
    rng : int or numpy.random.Generator
        The source of the random starts.

    References
    ----------
    .. [1] Zaslavskiy, Bach and Vert, IEEE TPAMI 31(12), 2009, equation 3.

    Examples
    --------
    >>> import numpy as np
    >>> a = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]])
    >>> match(a, a[::-1, ::-1]).assignment.tolist()
    [2, 1, 0]
    """
    if method is not None:
        method = as_choice(method, "method", ("auto", *METHODS))
    defaults = _supplied_defaults(a, b)
    if method is None:
        method = defaults.method if defaults else "auto"
    options = {
        "cost": cost,
        "alpha": alpha,
        "unmatched_cost": unmatched_cost,
        "shortlist": shortlist,
        "compatibility": compatibility,
        "width": width,
        "link_attributes": link_attributes,
        "schedule": schedule,
        "seeds": seeds,
    }
    if defaults:
        options = _fill_in_defaults(options, defaults, method, shape=(len(a), len(b)))
        a, b = a.weights, b.weights
        directed = True  # The weights are taken as they stand.

    named_a, named_b = as_named_pair(a, b, LinkOptions(weight, link_type, directed))
    request = _build_request(named_a, named_b, method, as_local_search(local_search), options)
    start = None if init is None else as_start(init, request.shape)
    request = replace(request, start=start, n_init=as_count(n_init, "n_init"), rng=as_rng(rng))
    matching = _run_solver(
        request, options["schedule"], may_choose_compatibility=options["compatibility"] is None
    )
    # Most nodes of graphs that supply defaults may have no partner, so the comparison with chance
    # does not apply to them. A later stage judges their matching.
    if not defaults and matching.objective:
        matching = flag_if_near_chance(matching, request)
    if matching.note:
        warnings.warn(matching.note, stacklevel=2)
    return replace(matching, _names=(named_a.rows, named_b.rows))


def node_limit(method: str | None, *, local_search: bool) -> int:
    """Return the largest number of nodes that a graph may have for this method.

    With `local_search`, or without a named solver, the general limit applies and not the solver's
    own.
    """
    if method in METHODS and not local_search:
        return METHODS[method].max_nodes
    return MAX_NODES


def _supplied_defaults(a: Any, b: Any) -> MatchDefaults | None:
    """Return the default options that the two graphs supply, or None if neither supplies any.

    Graphs from `build_graph` supply defaults for `match`, and matrices do not. Raise `InputError`
    if only one of the two graphs does.
    """
    supplies_defaults = [hasattr(type(graph), "__match_defaults__") for graph in (a, b)]
    if not any(supplies_defaults):
        return None
    if not all(supplies_defaults):
        raise InputError(
            "a and b must both be from build_graph, or neither; to match such a graph with a "
            "matrix, pass its .weights"
        )
    return a.__match_defaults__(b)


def _fill_in_defaults(
    options: dict[str, Any], defaults: MatchDefaults, method: str, shape: tuple[int, int]
) -> dict[str, Any]:
    """Return the `options` of `match`, with the graphs' `defaults` in place of those that are None.

    `shape` holds the two graphs' sizes. A solver that cannot use label costs gets no defaults. For
    any other solver, the cost matrix is also checked and converted to an array.
    """
    supported = METHODS["ga" if method == "auto" else method].options
    if "cost" not in supported:
        return options
    given = {name: value for name, value in options.items() if value is not None}
    cost = given["cost"] if "cost" in given else defaults.cost()
    given["cost"] = as_cost(cost, shape)
    given.setdefault("alpha", defaults.alpha)
    alpha, _ = as_alpha(given["alpha"], None, labelled=True)
    solver_options = defaults.solver_options(
        method, alpha, given, allows_unmatched="unmatched_cost" in supported
    )
    return options | solver_options | given


def _build_request(
    named_a: NamedMatrix,
    named_b: NamedMatrix,
    method: str,
    swaps: bool | int,
    options: dict[str, Any],
) -> Request:
    """Validate the two graphs and the `options` of `match`, and return them as a solver request.

    `swaps` is the validated value of the argument `local_search`. Costs and seeds that name their
    nodes are put in the graphs' order, and pairs outside the shortlist are forbidden. The start,
    the number of runs, the generator and the schedule are left at their defaults.
    """
    types = named_a.types
    if types and method != "auto" and "several link types" not in METHODS[method].options:
        raise InputError(
            f"method {method!r} cannot tell the types of link ({listing(types)}) apart. Use "
            "'auto', 'ga' or 'exact', or treat all as one with --link-type none "
            "(link_type= in Python)"
        )
    cost = align_cost_by_name(options["cost"], named_a.rows, named_b.rows)
    seeds = seeds_to_indices(options["seeds"], named_a.rows, named_b.rows)

    # From here on, a graph is a tuple with one adjacency matrix for each link type.
    limit = node_limit(method, local_search=bool(swaps))
    a = as_graph(named_a.matrix, "a", limit)
    b = as_graph(named_b.matrix, "b", limit)
    if len(a) != len(b):
        raise InputError(f"a has {len(a)} link types and b has {len(b)}")
    shape = a[0].shape[0], b[0].shape[0]

    unmatched_cost = options["unmatched_cost"]
    shortlist = options["shortlist"]
    if cost is None and (method == "labels" or unmatched_cost is not None or shortlist is not None):
        raise InputError("cost is needed with method 'labels', unmatched_cost and shortlist")
    largest = max(largest_weight(a, "a"), largest_weight(b, "b"))
    if cost is not None:
        cost = as_cost(cost, shape, shortlist, largest)
    alpha, unmatched_cost = as_alpha(options["alpha"], unmatched_cost, labelled=cost is not None)
    objective = Objective(a, b, cost, alpha, unmatched_cost)
    compatibility = as_compatibility(
        options["compatibility"], options["width"], options["link_attributes"], (a, b)
    )
    return Request(objective, method, compatibility, as_seeds(seeds, shape), swaps=swaps)


def _run_solver(request: Request, schedule: Any, *, may_choose_compatibility: bool) -> Matching:
    """Solve a request with the solver that it names, or for "auto" with the best of several.

    `may_choose_compatibility` says that the caller left open how two links are compared. `schedule`
    is a dict of changes to a named solver's steps and tolerances, or None. Raise `InputError` for a
    schedule with "auto", or if a named solver cannot honour one of the request's options.
    """
    if request.method != "auto":
        require_options(request.method, request.options)
        return solve(replace(request, schedule=as_schedule(request.method, schedule)))
    if schedule is not None:
        raise InputError("a schedule belongs to one solver, so it needs a named method")
    from vision_gm.matching.auto.portfolio import solve_auto  # It is slow to import.

    return solve_auto(request, may_choose_compatibility=may_choose_compatibility)
