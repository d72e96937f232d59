"""Which solvers suit a request, by its size, weights, labels and options."""

from dataclasses import replace

import numpy as np

from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.auto.measure import is_part, levelled, on_one_scale, weights_of
from vision_gm.matching.auto.settings import AUTO
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.objective import Objective
from vision_gm.matching.runs import Request
from vision_gm.matching.validation import as_compatibility


def entrants(request: Request, *, free: bool) -> list[Request]:
    """Requests with named methods, likeliest first. If `free`, a compatibility may be chosen."""
    objective = request.objective
    size, labelled = (
        max(objective.a[0].shape[0], objective.b[0].shape[0]),
        objective.cost is not None,
    )
    if size > MAX_NODES:
        if request.options:
            raise InputError(
                f"above {MAX_NODES:,} nodes only method 'lisa' runs, and it cannot honour "
                f"{request.options[0]}"
            )
        return [named(request, "lisa")]
    if request.compatibility.kind != "product":
        return [named(request, "ga")]
    level, part = replace(request, objective=levelled(objective)), is_part(objective)
    if size <= AUTO.exact_nodes and not part and _honours("exact", request):
        return [named(request, "exact")]
    if size <= AUTO.small_nodes:
        names = ["path", "faq", "fugal", "ga"]
    elif size <= AUTO.contest_nodes:
        dense = len(weights_of(objective.a)) > AUTO.dense * objective.a[0].shape[0] ** 2
        names = ["path"] * (labelled or dense) + ["fugal", "faq"]
    else:
        names = ["faq" if labelled else "fugal"]
    plain = [named(level, name) for name in [n for n in names if _honours(n, request)] or ["ga"]]
    compared = []
    if free and (part or not labelled) and objective.unmatched_cost is None:
        # A part's weights need not be typical of the whole's, so they are also tried as they are.
        scales = [request, level] if part and level.objective is not objective else [level]
        scales = [request] if on_one_scale(*map(weights_of, (objective.a, objective.b))) else scales
        compared = [_by_gaussian(each) for each in scales if _comparable(each.objective)]
    if compared and size <= AUTO.tiny_nodes:
        plain = plain[:2]
    return (compared + plain if part or size > AUTO.contest_nodes else plain + compared)[
        : None if size <= AUTO.contest_nodes else 1
    ]


def named(request: Request, method: str) -> Request:
    require_options(method, request.options)
    return replace(request, method=method, schedule=as_schedule(method, None))


def _honours(method: str, request: Request) -> bool:
    return METHODS[method].options.issuperset(request.options)


def _by_gaussian(request: Request) -> Request:
    gaussian = as_compatibility("gaussian", None, None, (request.objective.a, request.objective.b))
    return named(replace(request, compatibility=gaussian), "ga")


def _comparable(objective: Objective) -> bool:
    """Whether the weights vary, and are few enough to compare link by link."""
    a, b = weights_of(objective.a), weights_of(objective.b)
    return bool(0 < len(a) * len(b) <= AUTO.link_pairs and np.ptp(a) and np.ptp(b))
