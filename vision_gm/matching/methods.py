"""The table of solvers, and of the options that each can honour."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.ga import solve_ga
from vision_gm.matching.labels import solve_labels
from vision_gm.matching.path import solve_path
from vision_gm.matching.problem import Problem, Solution
from vision_gm.matching.starts import flat_start

LABELS = frozenset({"cost", "seeds", "unmatched_cost"})
STARTS = frozenset({"init", "n_init"})
LINKS = frozenset({"compatibility='difference'", "several link types"})


@dataclass(frozen=True)
class Method:
    """A solver. One that honours `STARTS` takes a starting point after the problem."""

    solve: Callable[..., Solution]
    options: frozenset[str]
    max_nodes: int = MAX_NODES

    def run(self, problem: Problem, **settings: Any) -> Solution:
        """Solve once, from the barycentre where the solver needs a start."""
        start = [flat_start(problem.linear)] if self.options >= STARTS else []
        return self.solve(problem, *start, **settings)


METHODS = {
    "path": Method(solve_path, LABELS | STARTS),
    "ga": Method(solve_ga, LABELS | STARTS | LINKS),
    "labels": Method(solve_labels, LABELS),
}


def require_options(method: str, used: dict[str, bool]) -> None:
    """Refuse an option that the method would otherwise ignore."""
    for option, is_used in used.items():
        if is_used and option not in METHODS[method].options:
            able = ", ".join(name for name, other in METHODS.items() if option in other.options)
            raise InputError(f"method {method!r} cannot honour {option}; these can: {able}")
