"""Provide `match_many`, which runs a solver on a stack of small problems.

It avoids the overhead that `match` has on each call. The classifier uses it to compare a character
with many references.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vision_gm.checks import as_choice, as_floats, as_numbers
from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES, require_at_most
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.starts import flat_start
from vision_gm.matching.methods import METHODS, Method, as_schedule, require_options
from vision_gm.matching.objective import linear_part
from vision_gm.matching.problem import (
    Problem,
    ProblemStack,
    choose_units,
    scale_labels,
    scale_weight,
)
from vision_gm.matching.validation import as_alpha, as_cost, largest_weight, require_feasible


def match_many(
    a: Any,
    b: Any,
    cost: Any = None,
    *,
    alpha: float | None = None,
    method: str = "path",
    unmatched_cost: float | None = None,
    schedule: Mapping[str, float] | None = None,
) -> np.ndarray:
    """Match ``a[k]`` to ``b[k]`` for every k, each by one run from the uniform soft assignment.

    "path", "ga" and "labels" stay in compiled code from one problem to the next, and let other
    threads run. Unlike `match`, this breaks no ties between nodes that look alike, and does not
    warn of doubtful results.

    Parameters
    ----------
    a, b : (k, n, n) and (k, m, m) arrays
        The adjacency matrices of the k pairs of graphs, each with at most 8,000 nodes. They are
        used as given, so a triangular matrix is a directed graph.
    cost : (k, n, m) array, optional
        The label costs of each problem. ``inf`` forbids a pair.
    alpha : float in [0, 1], optional
        The weight of the labels. By default 0.5 with a `cost`, and 0 without.
    method : str
        Any solver of `match` except "auto".
    unmatched_cost : float, optional
        The label cost of leaving one node unmatched. Without it, every node of the smaller graph
        is matched.
    schedule : dict, optional
        Changes to the solver's steps and tolerances, which docs/reference/matching.md lists.

    Returns
    -------
    (k, n) array
        For each problem, the node of `b` for each node of `a`, or -1 for none.

    Examples
    --------
    >>> a = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]])
    >>> match_many([a, a], [a, a[::-1, ::-1]]).tolist()
    [[0, 1, 2], [2, 1, 0]]
    """
    solver = METHODS[as_choice(method, "method", METHODS)]
    a, b = _as_stacks(a, b)
    if cost is None and (method == "labels" or unmatched_cost is not None):
        raise InputError("cost is needed with method 'labels' and with unmatched_cost")
    given = {"cost": cost, "unmatched_cost": unmatched_cost}
    require_options(method, [option for option, value in given.items() if value is not None])
    alpha, unmatched_cost = as_alpha(alpha, unmatched_cost, labelled=cost is not None)
    if method == "labels":
        alpha = 1.0
    elif cost is None:
        alpha = 0.0
    largest = max(largest_weight((a,), "a"), largest_weight((b,), "b"))
    shape = len(a), a.shape[1], b.shape[1]
    costs = np.zeros(shape) if cost is None else as_cost(cost, shape, weight=largest)
    full_schedule = as_schedule(method, schedule)

    stack = _rescaled_stack(a, b, costs, alpha, unmatched_cost, largest)
    if not stack.allow_unmatched and stack.linear.max() >= FORBIDDEN:
        for linear in stack.linear:
            require_feasible(linear < FORBIDDEN)
    if solver.solve_stack:
        return solver.solve_stack(stack, full_schedule)
    return _solve_one_by_one(solver, stack, full_schedule)


def _rescaled_stack(
    a: np.ndarray,
    b: np.ndarray,
    costs: np.ndarray,
    alpha: float,
    unmatched_cost: float | None,
    largest: float,
) -> ProblemStack:
    """Return k matching problems as one stack, with their weights and costs scaled to near 1.

    The label `costs` count `alpha` times and the links 1 - alpha times. `unmatched_cost` is the
    cost of leaving a node unmatched, or None to forbid that. `largest` is the largest link weight.
    """
    linear = linear_part(costs, alpha, unmatched_cost)
    link_unit, unit = choose_units(largest, 1 - alpha, linear)
    if link_unit != 1:
        a, b = a / link_unit, b / link_unit
    return ProblemStack(
        a,
        b,
        linear=scale_labels(linear, unit),
        weight=scale_weight(1 - alpha, link_unit, unit),
        allow_unmatched=unmatched_cost is not None,
        unit=unit,
    )


def _solve_one_by_one(solver: Method, stack: ProblemStack, schedule: Any) -> np.ndarray:
    """Run a solver on each of the stack's k problems in turn; return the (k, n) assignments.

    Each run starts from the uniform soft assignment, with the steps and tolerances in `schedule`.
    """
    assignments = []
    for a, b, linear in zip(stack.a, stack.b, stack.linear, strict=True):
        problem = Problem((a,), (b,), linear, stack.weight, stack.allow_unmatched, unit=stack.unit)
        assignments.append(solver.run(problem, flat_start(linear), schedule).assignment)
    return np.array(assignments)


def _as_stacks(a: Any, b: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return `a` and `b` as float arrays; raise unless each holds k square matrices.

    The limit on nodes holds for every solver, since `match_many` always forms (k, n, m) costs.
    """
    a, b = as_numbers(a, "a"), as_numbers(b, "b")
    for stack, name in ((a, "a"), (b, "b")):
        if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
            raise InputError(f"{name} must be a stack of square matrices, not {stack.shape}")
        require_at_most(stack.shape[1], MAX_NODES, f"each graph of {name}", "nodes")
    if len(a) != len(b):
        raise InputError(f"a has {len(a)} graphs and b has {len(b)}")
    return as_floats(a, "a"), as_floats(b, "b")
