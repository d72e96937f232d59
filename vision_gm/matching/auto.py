"""`method="auto"`: a solver picked from the graphs' size, density, weights and labels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.methods import METHODS
from vision_gm.matching.problem import Matrix
from vision_gm.matching.runs import Request
from vision_gm.matching.validation import as_compatibility


@dataclass(frozen=True)
class AutoSettings:
    exact_nodes: int = 8
    link_pairs: float = 5e7  # up to which links are compared one by one
    like_weights: float = 0.75  # standard deviations within which the mean weights must agree
    part: float = 0.92  # share of the larger graph's nodes, below which the other is a part of it
    small_nodes: int = 500  # up to which PATH is quick enough, and best on plain graphs
    path_nodes: int = 1000  # the same with labels, or dense weights
    dense: float = 0.3  # share of all pairs that are linked


AUTO = AutoSettings()


def choose(request: Request, *, free: bool) -> Request:
    """The request with a named method and, if that is `free` to choose, a compatibility."""
    a, b = request.objective.a, request.objective.b
    small, large = sorted((a[0].shape[0], b[0].shape[0]))
    if large > MAX_NODES:
        if request.options:
            raise InputError(
                f"above {MAX_NODES:,} nodes only method 'lisa' runs, and it cannot honour "
                f"{request.options[0]}"
            )
        return replace(request, method="lisa")
    weights, part = [_weights(graph) for graph in (a, b)], small < AUTO.part * large
    labelled = request.objective.cost is not None
    # With labels, alpha is set for the objective's own link term, so that stays where it can serve.
    wanted = part or (not labelled and large > AUTO.exact_nodes)
    if free and wanted and request.objective.unmatched_cost is None and _comparable(*weights):
        gaussian = as_compatibility("gaussian", None, None, (a, b))
        return replace(request, method="ga", compatibility=gaussian)
    if large <= AUTO.exact_nodes:
        order = ["exact", "path"]
    elif not (labelled or _one_scale(*weights)):
        order = ["ga"] if large <= AUTO.path_nodes else ["fugal"]
    elif labelled or len(weights[0]) > AUTO.dense * a[0].shape[0] ** 2:
        order = ["path"] if large <= AUTO.path_nodes else ["faq"]
    else:
        order = ["path"] if large <= AUTO.small_nodes else ["fugal"]
    able = (name for name in order if METHODS[name].options.issuperset(request.options))
    return replace(request, method=next(able, "ga"))


def _weights(graph: tuple[Matrix, ...]) -> np.ndarray:
    return np.concatenate([x.data if sparse.issparse(x) else x[x != 0] for x in graph])


def _comparable(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether the weights vary, are on one scale, and are few enough to compare link by link."""
    few = 0 < len(a) * len(b) <= AUTO.link_pairs
    return bool(few and np.ptp(a) and np.ptp(b) and _one_scale(a, b))


def _one_scale(a: np.ndarray, b: np.ndarray) -> bool:
    if not (len(a) and len(b)):
        return True
    return bool(abs(a.mean() - b.mean()) <= AUTO.like_weights * min(a.std(), b.std()))
