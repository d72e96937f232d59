"""`match_many`: the solvers of `match` on a stack of small problems, without its cost per call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vision_gm.checks import as_choice, as_floats
from vision_gm.errors import InputError
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.starts import flat_start
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.objective import linear_part
from vision_gm.matching.problem import Problem, Stack
from vision_gm.matching.units import moderate_units, scaled_labels, scaled_weight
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
    """Match ``a[k]`` to ``b[k]`` for every k, each by one run from the barycentre.

    "path", "ga" and "labels" stay in compiled code from one problem to the next, and let other
    threads run. Unlike `match`, this breaks no ties between nodes that look alike.

    Parameters
    ----------
    a, b : (k, n, n) and (k, m, m) arrays
    cost : (k, n, m) array, optional
    alpha, method, unmatched_cost, schedule
        As for `match`, but the method must be named.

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
    solver, (a, b) = METHODS[as_choice(method, "method", METHODS)], _as_stacks(a, b)
    shape = len(a), a.shape[1], b.shape[1]
    if cost is None and (method == "labels" or unmatched_cost is not None):
        raise InputError("cost is needed with method 'labels' and with unmatched_cost")
    used = {"cost": cost, "unmatched_cost": unmatched_cost}
    require_options(method, [option for option, value in used.items() if value is not None])
    alpha, price = as_alpha(alpha, unmatched_cost, labelled=cost is not None)
    alpha = 1.0 if method == "labels" else alpha * (cost is not None)
    largest = max(largest_weight((a,), "a"), largest_weight((b,), "b"))
    costs = np.zeros(shape) if cost is None else as_cost(cost, shape, weight=largest)
    linear, settings = linear_part(costs, alpha, price), as_schedule(method, schedule)
    link, unit = moderate_units(largest, 1 - alpha, linear)
    weight, linear = scaled_weight(1 - alpha, link, unit), scaled_labels(linear, unit)
    a, b = (a, b) if link == 1 else (a / link, b / link)
    for each in linear if price is None and linear.max() >= FORBIDDEN else ():
        require_feasible(each < FORBIDDEN)
    if solver.solve_stack:
        return solver.solve_stack(Stack(a, b, linear, weight, price is not None, unit), settings)
    problems = (
        Problem((x,), (y,), labels, weight, price is not None, unit=unit)
        for x, y, labels in zip(a, b, linear, strict=True)
    )
    return np.array([solver.run(p, flat_start(p.linear), settings).assignment for p in problems])


def _as_stacks(a: Any, b: Any) -> tuple[np.ndarray, np.ndarray]:
    a, b = as_floats(a, "a"), as_floats(b, "b")
    for stack, name in ((a, "a"), (b, "b")):
        if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
            raise InputError(f"{name} must be a stack of square matrices, not {stack.shape}")
    if len(a) != len(b):
        raise InputError(f"a has {len(a)} graphs and b has {len(b)}")
    return a, b
