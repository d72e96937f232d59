"""`match`: one call and one result type for every solver."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vision_gm.checks import RngLike, as_choice, as_count, as_rng
from vision_gm.datatypes.link_table import Named
from vision_gm.errors import InputError, listing
from vision_gm.limits import MAX_NODES
from vision_gm.matching.chance import with_doubt
from vision_gm.matching.geometric import is_geometric, with_defaults
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.names import aligned_cost, as_named_pair, numbered_seeds
from vision_gm.matching.objective import Objective
from vision_gm.matching.runs import Matching, Request, solve
from vision_gm.matching.tables import LinkOptions
from vision_gm.matching.validation import (
    as_alpha,
    as_compatibility,
    as_cost,
    as_graph,
    as_seeds,
    as_start,
    as_swaps,
    largest_weight,
)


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

    Parameters
    ----------
    a, b : (n, n) and (m, m) array, scipy.sparse matrix, DataFrame, networkx graph or Graph
        Adjacency matrices, which may be directed or negative. For several link types,
        a (types, n, n) array or a list of sparse matrices or of networkx graphs. A DataFrame may
        also be an edge list, with a column "type". Parallel links add up.
        Nodes keep the order of its index, or of the networkx graph.
        For two graphs from `build_graph`, the other options are by default those of `register`:
        the `label_costs` of their labels, an alpha of 0.85, a price and a shortlist that suit costs
        from 0 to 1, a short schedule, and for GA the Gaussian on the links' lengths and directions.
    cost : (n, m) array, optional
        The label costs C. ``inf`` forbids a pair. A DataFrame's labels are the nodes' names.
    alpha : float in [0, 1], optional
        The weight of the labels. By default 0.5 with a `cost`, and 0 without.
    method : str, optional
        The solver; see docs/matching.md. The default is "auto", which tries several and keeps the
        best, or "ga" for graphs from `build_graph`. One that cannot honour an option raises
        `InputError`.
    weight : str, optional
        The link attribute or the column that holds the weights, or "none". By default "weight", or
        else the only one that clearly holds a measure. If that is unclear, `InputError` lists them.
    link_type : str, optional
        The attribute or column that holds each link's type, or "none" to treat all links as one
        type. By default "type", or one with a name such as "kind", "layer" or "interaction".
    directed : bool, optional
        For an edge list that does not say, or a matrix with only one triangle filled. It is needed
        only where neither graph shows it. False also drops the directions of a list that has them.
    unmatched_cost : float, optional
        The label cost of leaving one node unmatched. Without it, every node of the smaller graph
        is matched.
    shortlist : int or (int, int), optional
        Allow a pair only if it is among this many cheapest of one of its nodes. Two numbers are
        for the nodes of `a` and of `b`. With `unmatched_cost`, this is much faster.
    compatibility : {"product", "difference", "gaussian"}, optional
        How GA scores two links: ``a * b``, which is the default; its paper's ``1 - 3|a - b|``, for
        weights in (0, 1]; or ``exp(-|a - b|^2 / width^2)``, where link types make a vector.
    width : float, optional
        Of the Gaussian. By default it follows how exactly the links of `a` recur in `b`.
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
        Changes to the solver's steps and tolerances, which docs/matching.md lists.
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
    geometric = is_geometric(a) or is_geometric(b)
    default = "ga" if geometric else "auto"
    method = as_choice(default if method is None else method, "method", ("auto", *METHODS))
    options = {
        "cost": cost, "alpha": alpha, "unmatched_cost": unmatched_cost,
        "shortlist": shortlist, "compatibility": compatibility, "width": width,
        "link_attributes": link_attributes, "schedule": schedule, "seeds": seeds,
    }  # fmt: skip
    if geometric:
        options = dict.fromkeys(options) | with_defaults(a, b, method, **options)
        a, b, directed = a.weights, b.weights, True  # They are taken as they stand.
    graphs = as_named_pair(a, b, LinkOptions(weight, link_type, directed))
    request = _checked(graphs, method, as_swaps(local_search), options)
    start = None if init is None else as_start(init, request.shape)
    request = replace(request, start=start, n_init=as_count(n_init, "n_init"), rng=as_rng(rng))
    found = _solved(request, options["schedule"], free=options["compatibility"] is None)
    # Most nodes of two images may have no partner, so it is `align` that judges their matching.
    if not geometric and found.objective:
        found = with_doubt(found, request)
    if found.note:
        warnings.warn(found.note, stacklevel=2)
    return replace(found, _names=(graphs[0].rows, graphs[1].rows))


def node_limit(method: str | None, *, local_search: bool) -> int:
    """Return the most nodes that a graph may have for this method."""
    return METHODS[method].max_nodes if method in METHODS and not local_search else MAX_NODES


def _checked(
    graphs: list[Named], method: str, swaps: bool | int, options: dict[str, Any]
) -> Request:
    (a, names_a, _, types), (b, names_b, _, _) = graphs
    if types and method != "auto" and "several link types" not in METHODS[method].options:
        raise InputError(
            f"method {method!r} cannot tell the types of link ({listing(types)}) apart. Use "
            "'auto', 'ga' or 'exact', or treat all as one with --link-type none "
            "(link_type= in Python)"
        )
    cost = aligned_cost(options["cost"], names_a, names_b)
    seeds = numbered_seeds(options["seeds"], names_a, names_b)
    limit = node_limit(method, local_search=bool(swaps))
    a, b = as_graph(a, "a", limit), as_graph(b, "b", limit)
    if len(a) != len(b):
        raise InputError(f"a has {len(a)} link types and b has {len(b)}")
    shape = a[0].shape[0], b[0].shape[0]
    price, shortlist = options["unmatched_cost"], options["shortlist"]
    if cost is None and (method == "labels" or price is not None or shortlist is not None):
        raise InputError("cost is needed with method 'labels', unmatched_cost and shortlist")
    largest = max(largest_weight(a, "a"), largest_weight(b, "b"))
    cost = None if cost is None else as_cost(cost, shape, shortlist, largest)
    objective = Objective(a, b, cost, *as_alpha(options["alpha"], price, labelled=cost is not None))
    compatibility = as_compatibility(
        options["compatibility"], options["width"], options["link_attributes"], (a, b)
    )
    return Request(objective, method, compatibility, as_seeds(seeds, shape), swaps=swaps)


def _solved(request: Request, schedule: Any, *, free: bool) -> Matching:
    if request.method != "auto":
        require_options(request.method, request.options)
        return solve(replace(request, schedule=as_schedule(request.method, schedule)))
    if schedule is not None:
        raise InputError("a schedule belongs to one solver, so it needs a named method")
    from vision_gm.matching.auto.contest import solve_auto  # It is slow to import.

    return solve_auto(request, free=free)
