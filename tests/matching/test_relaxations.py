"""The mathematics under PATH, and each compiled kernel against a plain version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_graph, shuffled
from scipy.optimize import linear_sum_assignment

from pipelines.benchmarks.solvers.plain import cheapest, plain_ga, plain_path
from vision_gm.compiled import python_function
from vision_gm.matching.core.assignment import FORBIDDEN, new_assignment_state, solve_assignment
from vision_gm.matching.core.frank_wolfe import start_at, value_of, write_gradient
from vision_gm.matching.core.pair_list import (
    allowed_pairs,
    cheapest_pairs,
    gather_pairs,
    is_short,
    short_pair_list,
)
from vision_gm.matching.core.relaxations import concave_terms, convex_terms
from vision_gm.matching.core.starts import flat_start, newton_start
from vision_gm.matching.objective import mismatch
from vision_gm.matching.problem import Problem
from vision_gm.matching.solvers.ga import AnnealingSchedule, gradient_scale, solve_ga
from vision_gm.matching.solvers.path import PathSchedule, follow_path

seeds = st.integers(0, 10_000)


def relaxations(a, b, x, optional=False):
    """F0 and F1 at x, each with ||A||^2 + ||B||^2 restored, and the iterate."""
    linear = np.zeros((2, *x.shape))
    terms, constant = convex_terms(a, b, 1.0, optional, linear[0])
    point = start_at(x, linear, terms + concave_terms(a, b, 1.0, linear[1]), optional, None)
    norms = (a**2).sum() + (b**2).sum()
    return np.array([value_of(point, 0) + constant, value_of(point, 1)]) + norms, point


@given(seeds, st.booleans(), st.sampled_from([0.0, 1.0]))
def test_gradients_match_finite_differences(seed, directed, slot):
    a, b = random_graph(6, seed, directed=directed), random_graph(5, seed + 1, directed=directed)
    x, step = np.random.default_rng(seed).random((2, 6, 5))
    point = relaxations(a, b, x)[1]
    write_gradient(point, slot)
    rise = relaxations(a, b, x + 1e-5 * step)[0] - relaxations(a, b, x - 1e-5 * step)[0]
    assert np.vdot(point.gradient[:6, :5], step) == pytest.approx(
        rise[int(slot)] / 2e-5, rel=1e-5, abs=1e-6
    )


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_both_relaxations_equal_the_mismatch_on_assignments(seed, directed, signed, optional):
    a, b = (random_graph(n, seed + n, 0.6, directed, signed) for n in (5, 7))
    assignment = np.random.default_rng(seed).permutation(7)[:5]
    assignment[: 2 * optional] = -1
    x = (assignment[:, None] == np.arange(7)).astype(float)
    assert relaxations(a, b, x, optional)[0] == pytest.approx([mismatch(a, b, assignment)] * 2)


def test_the_concave_relaxation_is_the_papers_plus_its_constant():
    a, b = random_graph(6, 0), random_graph(6, 1)
    x = 0.3 * np.eye(6) + 0.7 * np.eye(6)[::-1]
    la, lb = (np.diag(g.sum(1)) - g for g in (a, b))
    delta = (a.sum(1)[:, None] - b.sum(1)) ** 2
    f1 = -np.vdot(delta, x) - 2 * np.vdot(la @ x @ lb, x)
    expected = [((a @ x - x @ b) ** 2).sum(), f1 + np.trace(la @ la) + np.trace(lb @ lb)]
    assert relaxations(a, b, x)[0] == pytest.approx(expected)


@given(seeds)
def test_convex_and_concave_for_directed_negative_weights(seed):
    a, b = (random_graph(6, seed + k, 0.7, directed=True, signed=True) for k in (0, 1))
    x, y = np.random.default_rng(seed).random((2, 6, 6))
    middle = relaxations(a, b, (x + y) / 2)[0]
    chord = (relaxations(a, b, x)[0] + relaxations(a, b, y)[0]) / 2
    assert middle[0] <= chord[0] + 1e-9
    assert middle[1] >= chord[1] - 1e-9


@given(seeds, st.sampled_from([1, 2, 9, 40, 150]), st.sampled_from(["real", "tied", "rank one"]))
def test_warm_started_assignment_is_optimal(seed, n, kind):
    rng, state = np.random.default_rng(seed), new_assignment_state(n, n)
    for scale in (1.0, 1.0, 1e-6, 1e9):
        cost = {
            "real": rng.normal(size=(n, n)),
            "tied": rng.integers(3, size=(n, n)),
            "rank one": np.outer(*rng.integers(-9, 9, (2, n))),
        }[kind]
        state.cost[:] = scale * cost
        solve_assignment(state)
        assert sorted(state.column_of) == list(range(n))
        best = cost[linear_sum_assignment(cost)].sum()
        assert cost[np.arange(n), state.column_of].sum() == pytest.approx(best, abs=1e-6)


@given(seeds, st.integers(1, 30), st.integers(1, 30))
def test_shortlist_assignment_is_optimal(seed, n, m):
    rng = np.random.default_rng(seed)
    cost = np.where(rng.random((n, m)) < 0.3, rng.integers(-6, 2, (n, m)), FORBIDDEN)
    pairs = allowed_pairs(cost)
    chosen = cheapest_pairs(pairs, gather_pairs(cost, pairs))
    chosen = chosen[chosen >= 0]
    assert len(set(pairs.columns[chosen])) == len(chosen)
    assert gather_pairs(cost, pairs)[chosen].sum() == np.vdot(cheapest(cost, True), cost)


@pytest.mark.parametrize(
    ("n", "optional", "allowed"), [(25, False, 1), (25, True, 1), (90, True, 0.04)]
)
def test_compiled_solvers_agree_with_plain_ones(n, optional, allowed):
    rng = np.random.default_rng(n)
    a, b = random_graph(n, 0, 0.2), random_graph(n + 3, 1, 0.2)
    linear = np.where(rng.random((n, n + 3)) < allowed, rng.random((n, n + 3)) - 0.7, FORBIDDEN)
    assert is_short(allowed_pairs(linear), optional) == (allowed < 1)
    common = a, b, linear, 0.3, optional, flat_start(linear)
    schedule = PathSchedule(1e-4, 1e-2, 20, 5)
    found = python_function(follow_path)(*common, schedule, short_pair_list(linear, optional))[0]
    assert found.tolist() == plain_path(*common, schedule).tolist()
    problem = Problem((a,), (b,), linear, 0.3, optional)
    plain = plain_ga(*common, gradient_scale(problem), AnnealingSchedule())
    assert np.mean(solve_ga(problem, common[-1], AnnealingSchedule()).assignment == plain) > 0.9


def test_newton_start_survives_shared_eigenvalues():
    a = random_graph(30, 0)
    b, truth = shuffled(a)
    start = newton_start(Problem((a,), (b,)), np.full((30, 30), 1 / 30))
    assert start.argmax(axis=1).tolist() == truth.tolist()
