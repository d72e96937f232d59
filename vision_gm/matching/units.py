"""Bringing weights and costs near 1, so that no solver's tolerance or stand-in meets their size."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Problem

_MODERATE = 2.0**-6, 2.0**6  # a largest weight within these is left as it is
_NEGLIGIBLE = 1e-30  # weight of the links, beside labels of size 1


def peak(matrix: Any) -> float:
    values = matrix.data if sparse.issparse(matrix) else matrix
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


def moderate_units(largest: float, weight: float, labels: np.ndarray | None) -> tuple[float, float]:
    """Powers of two, which round nothing: one to divide the weights by, and one for the whole."""
    link = 1.0 if _MODERATE[0] <= largest <= _MODERATE[1] else _power(largest)
    if link == 1:
        return 1.0, 1.0
    allowed = 0.0 if labels is None else peak(labels[labels != FORBIDDEN])
    return link, _power(max(weight * link**2, allowed))


def scaled_labels(labels: np.ndarray, unit: float) -> np.ndarray:
    return labels if unit == 1 else np.where(labels == FORBIDDEN, FORBIDDEN, labels / unit)


def scaled_weight(weight: float, link: float, unit: float) -> float:
    weight *= link**2 / unit
    return weight if weight > _NEGLIGIBLE else 0.0


def in_moderate_units(problem: Problem) -> Problem:
    largest = max(map(peak, (*problem.a, *problem.b)))
    link, unit = moderate_units(largest, problem.weight, problem.labels)
    if link == 1:
        return problem
    a, b = (tuple(x.astype(float) / link for x in graph) for graph in (problem.a, problem.b))
    labels = None if problem.labels is None else scaled_labels(problem.labels, unit)
    weight = scaled_weight(problem.weight, link, unit)
    return replace(problem, a=a, b=b, labels=labels, weight=weight, unit=unit)


def _power(value: float) -> float:
    return 2.0 ** round(math.log2(value)) if value else 1.0
