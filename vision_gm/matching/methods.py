"""List the solvers, with the options that each can honour and its default schedule.

`match`, `match_many` and `solve_qap` look their `method` up in `METHODS`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vision_gm.checks import as_choice, as_count, as_positive
from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES, MAX_SPARSE_NODES
from vision_gm.matching.problem import Problem, ProblemStack, Solution
from vision_gm.matching.solvers.dspfp import solve_dspfp
from vision_gm.matching.solvers.exact import solve_exact
from vision_gm.matching.solvers.faq import solve_faq
from vision_gm.matching.solvers.fugal import FugalSchedule, solve_fugal
from vision_gm.matching.solvers.ga import AnnealingSchedule, solve_ga, solve_ga_stack
from vision_gm.matching.solvers.labels import solve_labels, solve_labels_stack
from vision_gm.matching.solvers.lisa import solve_lisa
from vision_gm.matching.solvers.lp import solve_lp
from vision_gm.matching.solvers.path import PathSchedule, solve_path, solve_path_stack
from vision_gm.matching.solvers.qcv import solve_qcv
from vision_gm.matching.solvers.smkb import solve_smkb
from vision_gm.matching.solvers.umeyama import solve_umeyama

# Groups of options, named as they appear in error messages.
COSTS = frozenset({"cost", "seeds"})
LABELS = COSTS | {"unmatched_cost"}
STARTS = frozenset({"init", "n_init"})
LINKS = frozenset({"compatibility='difference'", "compatibility='gaussian'", "several link types"})


@dataclass(frozen=True)
class Method:
    """A solver, and what it can do.

    `options` names the options of `match` that the solver can honour. `solve` takes the problem;
    then a start, if those include "init"; and then the schedule, if the solver has one.
    """

    solve: Callable[..., Solution]
    options: frozenset[str]
    schedule: Any = None  # the default steps and tolerances, as a named tuple
    # The version that `match_many` calls, if there is one.
    solve_stack: Callable[[ProblemStack, Any], np.ndarray] | None = None
    max_nodes: int = MAX_NODES

    def run(self, problem: Problem, start: np.ndarray, schedule: Any) -> Solution:
        """Call the solver, and pass it `start` and `schedule` only if it takes them.

        `start` is a soft assignment, and `schedule` holds the solver's steps and tolerances.
        """
        if not self.options >= STARTS:
            return self.solve(problem)
        return self.solve(problem, start, schedule) if schedule else self.solve(problem, start)


METHODS = {
    "path": Method(solve_path, LABELS | STARTS, PathSchedule(), solve_path_stack),
    "ga": Method(solve_ga, LABELS | STARTS | LINKS, AnnealingSchedule(), solve_ga_stack),
    "fugal": Method(solve_fugal, COSTS | STARTS, FugalSchedule()),
    "faq": Method(solve_faq, LABELS | STARTS),
    "qcv": Method(solve_qcv, LABELS | STARTS),
    "umeyama": Method(solve_umeyama, COSTS),
    "lp": Method(solve_lp, COSTS),
    "lisa": Method(solve_lisa, frozenset(), max_nodes=MAX_SPARSE_NODES),
    "smkb": Method(solve_smkb, frozenset()),
    "dspfp": Method(solve_dspfp, COSTS | STARTS),
    "exact": Method(solve_exact, LABELS | {"several link types"}),
    "labels": Method(solve_labels, LABELS, solve_stack=solve_labels_stack),
}


def require_options(method: str, used: list[str]) -> None:
    """Raise `InputError` if the method cannot honour one of the `used` options."""
    for option in used:
        if option not in METHODS[method].options:
            able = ", ".join(name for name, other in METHODS.items() if option in other.options)
            raise InputError(f"method {method!r} cannot honour {option}; these can: {able}")


def as_schedule(method: str, changes: Any) -> Any:
    """Return a solver's default steps and tolerances, updated by the dict `changes` if given.

    Return None for a method that has no schedule. Raise `InputError` for an invalid change.
    """
    schedule = METHODS[method].schedule
    if changes is not None and schedule is None:
        able = ", ".join(name for name, other in METHODS.items() if other.schedule)
        raise InputError(f"method {method!r} cannot honour schedule; these can: {able}")
    if not isinstance(changes, Mapping | None):
        raise InputError(f"schedule must be a dict of names and numbers, not {changes!r}")
    for name, value in (changes or {}).items():
        default = getattr(schedule, as_choice(name, "a name in schedule", schedule._fields))
        check = as_count if isinstance(default, int) else as_positive
        schedule = schedule._replace(**{name: check(value, f"schedule[{name!r}]")})
    if isinstance(schedule, AnnealingSchedule) and not (
        schedule.rate > 1 and schedule.first_beta <= schedule.last_beta
    ):
        raise InputError("schedule must let beta grow: rate above 1, first_beta up to last_beta")
    return schedule
