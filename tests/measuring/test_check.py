"""`make check` fails on a loss, passes on noise, and changes nothing until it is told to."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config

from pipelines.benchmarks.catalogue import BENCHMARKS
from pipelines.benchmarks.retina.sets import ScoredPair
from pipelines.check.__main__ import SAMPLES
from pipelines.check.comparison import compare, pooled_fault
from pipelines.check.results import ACCEPTED, Outcome, Result, read_group, write_group
from pipelines.check.retina import registers
from pipelines.check.running import accept, check
from pipelines.check.sample import Sample
from vision_gm.registration.verdict import agreement

STRICT, LENIENT = (Sample("a.b", (), dict, tolerance=1, sigmas=sigmas) for sigmas in (0, 2))
RIGHT = {str(k): Result(Outcome.RIGHT, 2.0) for k in range(100)}


def changed(count, *result):
    return RIGHT | {str(k): Result(*result) for k in range(count)}


@pytest.mark.parametrize(
    ("sample", "new", "fault"),
    [
        (STRICT, changed(1, Outcome.RIGHT, 2.9), ""),
        (STRICT, changed(50, Outcome.RIGHT, 0.5), ""),
        (STRICT, changed(1, Outcome.RIGHT, 3.1), "1 items are worse"),
        (STRICT, changed(1, Outcome.MISSED), "1 items are worse"),
        (STRICT, changed(100, Outcome.RIGHT, 2.2), "mean error rose by 0.2"),
        (LENIENT, changed(4, Outcome.MISSED), ""),
        (LENIENT, changed(5, Outcome.MISSED), "5 items are worse"),
        (LENIENT, changed(1, Outcome.WRONG, 40), "wrong without a word"),
        (LENIENT, changed(1, Outcome.RAISED), "now raise"),
        (LENIENT, dict(list(RIGHT.items())[1:]), "1 are gone"),
    ],
)
def test_what_is_noise_and_what_is_a_loss(sample, new, fault):
    faults = compare(sample, RIGHT, new).faults
    assert fault in faults[0] if fault else not faults


def test_a_known_fault_may_stay_but_not_start_to_raise():
    known = changed(1, Outcome.WRONG)
    assert not any(compare(LENIENT, known, known))
    assert "now raise" in compare(LENIENT, known, changed(1, Outcome.RAISED)).faults[0]


def test_small_losses_in_many_samples_add_up():
    small = compare(LENIENT, RIGHT, changed(2, Outcome.MISSED))
    assert (small.faults, pooled_fault([small])) == ([], "")
    assert "6 items are worse" in pooled_fault([small] * 3)


results = st.builds(Result, st.sampled_from(Outcome), st.none() | st.integers(0, 99).map(float))


@given(st.dictionaries(st.text('ab," 大'), results, min_size=1))
def test_results_come_back_from_their_file_unchanged(tmp_path, items):
    write_group(tmp_path, "a", {"a.b": items})
    assert not any(compare(STRICT, items, read_group(tmp_path, "a")["a.b"]))


def test_a_spoilt_threshold_fails_until_it_is_accepted(tmp_path, pair, monkeypatch, capsys):
    (tmp_path / "eyes").mkdir()
    jobs = {"demo": partial(registers, ScoredPair, "demo", *pair), "odd": partial(np.zeros, -1)}
    samples = [Sample("pairs.own", ("eyes",), lambda _: jobs), Sample("pairs.far", ("gone",), dict)]
    folders = tmp_path / "accepted", tmp_path / "latest"
    with parallel_config("sequential"):
        with pytest.raises(SystemExit, match="make check first"):
            accept(samples, *folders)
        assert check(samples, tmp_path, *folders) == ["pairs.own: 2 items are new, 0 are gone"]
        assert capsys.readouterr().out.count("pairs.far") == 1
        assert accept(samples, *folders) == ["pairs"]
        assert read_group(folders[0], "pairs")["pairs.own"]["odd"] == Result(Outcome.RAISED)
        assert (check(samples, tmp_path, *folders), accept(samples, *folders)) == ([], [])

        monkeypatch.setattr(agreement, "_MARGIN", 3.0)
        assert check(samples, tmp_path, *folders) == ["pairs.own: 1 items are worse and 0 better"]
        assert "worse: demo, from right" in capsys.readouterr().out
        assert read_group(folders[0], "pairs")["pairs.own"]["demo"].outcome == Outcome.RIGHT
        assert accept(samples, *folders) == ["pairs"]
        assert "none of the sets" in check(samples[1:], tmp_path, *folders)[0]


def test_every_sample_has_accepted_results_and_every_group_a_benchmark():
    groups = {sample.group for sample in SAMPLES}
    accepted = {name for group in groups for name in read_group(ACCEPTED, group)}
    assert accepted == {sample.name for sample in SAMPLES}
    assert groups == {group for benchmark in BENCHMARKS for group in benchmark.watched_by}
