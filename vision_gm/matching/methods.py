"""The table of solvers, and of the options that each can honour."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES, MAX_SPARSE_NODES
from vision_gm.matching.dspfp import solve_dspfp
from vision_gm.matching.exact import solve_exact
from vision_gm.matching.faq import solve_faq
from vision_gm.matching.ga import solve_ga
from vision_gm.matching.labels import solve_labels
from vision_gm.matching.lisa import solve_lisa
from vision_gm.matching.lp import solve_lp
from vision_gm.matching.path import solve_path
from vision_gm.matching.problem import Problem, Solution
from vision_gm.matching.qcv import solve_qcv
from vision_gm.matching.smkb import solve_smkb
from vision_gm.matching.starts import flat_start
from vision_gm.matching.umeyama import solve_umeyama

COSTS = frozenset({"cost", "seeds"})
LABELS = COSTS | {"unmatched_cost"}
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
    "faq": Method(solve_faq, LABELS | STARTS),
    "qcv": Method(solve_qcv, LABELS | STARTS),
    "umeyama": Method(solve_umeyama, COSTS),
    "lp": Method(solve_lp, COSTS),
    "lisa": Method(solve_lisa, frozenset(), MAX_SPARSE_NODES),
    "smkb": Method(solve_smkb, frozenset()),
    "dspfp": Method(solve_dspfp, COSTS | STARTS),
    "exact": Method(solve_exact, LABELS | {"several link types"}),
    "labels": Method(solve_labels, LABELS),
}


def require_options(method: str, used: dict[str, bool]) -> None:
    """Refuse an option that the method would otherwise ignore."""
    for option, is_used in used.items():
        if is_used and option not in METHODS[method].options:
            able = ", ".join(name for name, other in METHODS.items() if option in other.options)
            raise InputError(f"method {method!r} cannot honour {option}; these can: {able}")
