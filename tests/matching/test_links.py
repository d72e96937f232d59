"""Gaussian compatibility, shortlists, schedules, stacks, FUGAL and the choice of a solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_graph, shuffled
from scipy import sparse

import vision_gm as vg
from pipelines.benchmarks.solvers import families
from vision_gm.matching.core.gaussian import attributed_links, gaussian_score, gaussian_terms
from vision_gm.matching.core.pair_list import allowed_pairs, pair_quadratic_form

GAUSSIAN = {"method": "ga", "compatibility": "gaussian"}
seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("options", [GAUSSIAN, GAUSSIAN | {"n_init": 2}, {"method": "auto"}])
def test_a_patch_is_put_back_and_not_drawn_to_the_densest_part(options):
    for seed in range(3):
        case = families.patch(0.0, np.random.default_rng(seed))
        found = vg.match(case.a, sparse.coo_array(case.b), **options)
        assert (found.assignment.tolist(), found.method) == (case.truth.tolist(), "ga")


@given(seeds, st.booleans(), st.booleans())
def test_the_gaussian_term_is_its_formula(seed, directed, forbid):
    a, b = (random_graph(n, seed + n, 0.7, directed) for n in (5, 6))
    rng, floor = np.random.default_rng(seed), np.exp(-3)
    p, linear = rng.permutation(6)[:5], 1e30 * forbid * (rng.random((5, 6)) < 0.4)
    linear[range(5), p] = 0
    moved = b[np.ix_(p, p)]
    scores = (np.exp(-np.square(4 * (a - moved))) - floor).clip(0) / (1 - floor)
    links, pairs = [attributed_links((4 * g,), None) for g in (a, b)], allowed_pairs(linear)
    chosen = np.flatnonzero(p[pairs.rows] == pairs.columns)
    total = sum(
        pair_quadratic_form(term, chosen) for term in gaussian_terms(*links, pairs, 0.25, directed)
    )
    assert [total, gaussian_score(*links, p)] == pytest.approx([scores[a * moved != 0].sum()] * 2)


def test_attribute_vectors_tell_links_of_one_weight_apart():
    points, order = (
        np.random.default_rng(0).random((12, 2)),
        np.random.default_rng(1).permutation(12),
    )
    graph, offsets = 1 - np.eye(12), [p[:, None] - p for p in (points, points[order] + 5)]
    for attributes in (offsets, [o[graph > 0] for o in offsets]):
        found = vg.match(graph, graph, link_attributes=attributes, **GAUSSIAN)
        assert order[found.assignment].tolist() == list(range(12))
    layers = [np.moveaxis(o, 2, 0) for o in offsets]
    assert order[vg.match(*layers, **GAUSSIAN).assignment].tolist() == list(range(12))


@pytest.mark.parametrize("unmatched_cost", [None, 0.1])
def test_the_gaussian_honours_seeds(unmatched_cost):
    a = random_graph(9, 0)
    found = vg.match(a, a, np.ones((9, 9)), unmatched_cost=unmatched_cost, seeds={0: 3}, **GAUSSIAN)
    assert found.assignment.tolist().count(3) == 1 == (found.assignment[0] == 3)


@given(seeds, st.integers(0, 3), st.integers(1, 3))
def test_a_shortlist_forbids_all_but_the_cheapest_pairs(seed, of_a, of_b):
    a, b, cost = (
        random_graph(8, seed),
        random_graph(9, 1),
        np.random.default_rng(seed).random((8, 9)),
    )
    kept = (cost.argsort(1).argsort(1) < of_a) | (cost.argsort(0).argsort(0) < of_b)
    short = vg.match(a, b, cost, method="path", unmatched_cost=1, shortlist=(of_a, of_b))
    whole = vg.match(a, b, np.where(kept, cost, np.inf), method="path", unmatched_cost=1)
    assert short.assignment.tolist() == whole.assignment.tolist()


def test_a_schedule_shortens_the_run():
    a, b = random_graph(10, 0), random_graph(10, 1)
    assert vg.match(a, b, method="ga", schedule={"rate": 2, "updates": 1}).n_iter == 5


@pytest.mark.parametrize("unmatched_cost", [None, 0.2])
@pytest.mark.parametrize("method", ["path", "ga", "labels", "qcv"])
def test_many_problems_give_what_each_gives_alone(method, unmatched_cost):
    a, b = ([random_graph(n, n + k) for k in range(4)] for n in (7, 8))
    cost, options = (
        np.random.default_rng(0).random((4, 7, 8)),
        {"method": method, "unmatched_cost": unmatched_cost},
    )
    each = [vg.match(*problem, **options).assignment for problem in zip(a, b, cost, strict=True)]
    assert vg.match_many(a, b, cost, **options).tolist() == np.array(each).tolist()


def test_many_problems_keep_to_the_limit_on_nodes():
    large = np.broadcast_to(0.0, (1, 8001, 8001))
    with pytest.raises(vg.InputError, match="8,001 nodes, over the limit of 8,000"):
        vg.match_many(np.ones((1, 2, 2)), large)


def test_fugal_aligns_a_noisy_network_and_auto_picks_it():
    case = families.rewired(600, 12, 0.05, np.random.default_rng(0))
    found = vg.match(case.a, case.b, method="auto")
    assert found.method == "fugal"
    assert np.mean(found.assignment == case.truth) > 0.95


def test_auto_picks_a_method_that_honours_the_options():
    a = np.ceil(random_graph(200, 0, 0.05))
    b, truth = shuffled(a)
    assert vg.match(a[:6, :6], a[:6, :6], method="auto").method == "exact"
    assert vg.match(a[:6, :6], a[:6, :6], method="auto", init=range(6)).method == "faq"
    assert vg.match([a, a], [b, b], method="auto").method == "ga"
    cost = np.arange(200) != truth[:, None]
    assert vg.match(a, b, cost, unmatched_cost=0.4, method="auto").objective == 0
    huge = sparse.diags_array(np.random.default_rng(0).random(9000) ** 50)
    with pytest.raises(vg.InputError, match="limit of 8,000; only the method 'lisa'"):
        vg.match(huge, huge)


def test_auto_does_not_compare_weights_that_are_in_different_units():
    a = random_graph(20, 0)
    b, truth = shuffled(25.4 * a)
    assert vg.match(a, b, method="auto").assignment.tolist() == truth.tolist()


EYE = np.eye(3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"method": "path", "compatibility": "gaussian"},
            "cannot honour compatibility='gaussian'; these can: ga",
        ),
        ({"method": "ga", "width": 1}, "need compatibility"),
        (GAUSSIAN | {"width": 0}, "width must be positive"),
        (GAUSSIAN | {"link_attributes": ([1, 2], [1, 2])}, "a row for each"),
        ({"shortlist": 2}, "cost is needed"),
        ({"cost": EYE, "shortlist": 0}, "shortlist"),
        ({"method": "path", "schedule": {"rate": 2}}, "a name in schedule"),
        ({"schedule": {"rate": 2}}, "needs a named method"),
        ({"method": "ga", "schedule": {"rate": 1}}, "beta grow"),
        ({"method": "faq", "schedule": {}}, "these can: path, ga, fugal"),
        ({"method": "fugal", "cost": EYE, "unmatched_cost": 1}, "cannot honour unmatched_cost"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(vg.InputError, match=cause):
        vg.match(EYE, EYE, **options)


def test_too_many_pairs_of_links_are_refused_at_once():
    a = np.random.default_rng(0).random((300, 300))
    with pytest.raises(vg.InputError, match="nearest links"):
        vg.match(a, a, width=1, **GAUSSIAN)
