"""Measure a method's errors in a cross-validation, with confidence intervals and paired tests.

Repeats test the same images again, so each image's mistakes are first averaged over them. Images by
one writer succeed or fail together, so the independent *unit* is the group, or the image if there
are no groups. `units` always gives the unit of each image, numbered from 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.metrics import f1_score

_TAIL = 0.025  # the probability on each side of a 95% interval
_MAX_ENUMERATED_UNITS = 14
_RANDOM_SIGN_FLIPS = 19_999


class Interval(NamedTuple):
    """An estimate, and the ends of its 95% confidence interval."""

    value: float
    low: float
    high: float


def error_interval(mistakes: np.ndarray, units: np.ndarray) -> Interval:
    """Return the mean of each image's rate of `mistakes`, from 0 to 1, with its interval.

    This is the Clopper-Pearson interval for an effective number of images, which is smaller the
    more the units differ and the fewer they are (Korn and Graubard 1998). It never exceeds the true
    one.
    """
    error = float(mistakes.mean())
    count = float(len(mistakes))
    if variance := _variance_of_mean(mistakes, units):
        count = min(count, error * (1 - error) / variance)
    count *= (_t_quantile(len(mistakes)) / _t_quantile(_effective_count(units))) ** 2
    wrong, right = error * count, (1 - error) * count
    low = stats.beta.ppf(_TAIL, wrong, right + 1) if wrong else 0.0
    high = stats.beta.ppf(1 - _TAIL, wrong + 1, right) if right else 1.0
    return Interval(error, float(low), float(high))


def difference_interval(differences: np.ndarray, units: np.ndarray) -> Interval:
    """Return the mean of two methods' `differences` in each image's mistakes, with a t interval."""
    mean = float(differences.mean())
    half_width = _t_quantile(_effective_count(units)) * np.sqrt(
        _variance_of_mean(differences, units)
    )
    return Interval(mean, max(mean - half_width, -1.0), min(mean + half_width, 1.0))


def paired_p_value(differences: np.ndarray, units: np.ndarray) -> float:
    """Return the two-sided p-value of two methods' `differences` in each image's mistakes.

    It is a permutation test that swaps the methods for whole units. For single images and one
    repeat, that is McNemar's exact test. Otherwise, with many units, a fixed random sample of swaps
    is used, and the result is at least 0.00005.
    """
    totals = np.bincount(units, weights=differences).round(9)
    sizes, counts = np.unique(np.abs(totals[totals != 0]), return_counts=True)
    observed = abs(totals.sum()) - 1e-6
    if len(sizes) == 1:
        return float(stats.binomtest(int(np.sum(totals > 0)), int(counts[0])).pvalue)
    if counts.sum() <= _MAX_ENUMERATED_UNITS:
        sums = np.zeros(1)
        for size in sizes.repeat(counts):
            sums = np.concatenate([sums - size, sums + size])
        return float(np.mean(np.abs(sums) >= observed))
    rng = np.random.default_rng(0)
    sums = np.zeros(_RANDOM_SIGN_FLIPS)
    for size, count in zip(sizes, counts, strict=True):
        sums += size * (2 * rng.binomial(count, 0.5, len(sums)) - count)
    return float((1 + np.sum(np.abs(sums) >= observed)) / (1 + len(sums)))


def macro_f1(predictions: np.ndarray, codes: np.ndarray) -> float:
    """Return the mean over the classes of their F1 scores, averaged over the repeats.

    `predictions` has a row for each repeat, and `codes` gives each image's true class.
    """
    return float(np.mean([f1_score(codes, row, average="macro") for row in predictions]))


def _variance_of_mean(values: np.ndarray, units: np.ndarray) -> float:
    """Return the cluster-robust variance of the mean of the images' `values`."""
    residuals = np.bincount(units, weights=values - values.mean()).round(9)
    n_units = len(residuals)
    return float(n_units / (n_units - 1) * (residuals @ residuals) / len(values) ** 2)


def _effective_count(units: np.ndarray) -> float:
    """Return how many units of one size are worth as much as these, and at least 2."""
    sizes = np.bincount(units).astype(float)
    return max(sizes.sum() ** 2 / (sizes @ sizes), 2)


def _t_quantile(n_units: float) -> float:
    """Return the multiple of the standard error that a 95% interval from so many units needs."""
    return float(stats.t.ppf(1 - _TAIL, n_units - 1))
