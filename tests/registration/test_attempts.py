"""What was tried is recorded, and the manual names every row of the table."""

import json
from pathlib import Path
from unittest.mock import Mock

import cv2
import numpy as np
import pytest
from samples import drawn_eye, save, turned
from scipy.cluster.hierarchy import DisjointSet

import vision_gm as vg
from pipelines.benchmarks.retina.grouping import synthetic
from vision_gm.grouping.index import Candidate
from vision_gm.grouping.joining import Patience, is_same_eye, join_groups
from vision_gm.registration.search import attempts
from vision_gm.registration.search.proposals import Pose, remove_stretch
from vision_gm.registration.tracings import Retina
from vision_gm.registration.verdict.refusal import PAIR_THRESHOLD, Judgement, Verdict


def test_a_plain_pair_takes_one_attempt_and_a_turned_one_more(pair):
    (only,) = vg.register(*pair[:2]).attempts
    assert (only.name, only.verdict) == ("clear lines", "accepted")
    assert only.matches >= only.inliers > 100
    tried = vg.register(pair[0], turned(pair[1], 100)[0]).attempts
    assert [(each.name, each.verdict) for each in tried[-2:]] == [
        ("any angle", "a rough pose"),
        ("in one shape", "accepted"),
    ]
    assert all(each.evidence < 1 for each in tried[:-2])


def test_a_stretched_pair_is_traced_again_however_well_it_agrees(pair):
    square = pair[0][140:560, 140:560]  # A round field of view would give the stretch away.
    narrow = cv2.resize(square, None, fx=0.68, fy=1, interpolation=cv2.INTER_AREA)
    tried = vg.register(square, narrow).attempts
    assert tried[0].verdict == "accepted" and tried[0].evidence > 2
    assert (tried[-1].name, tried[-1].verdict) == ("in one shape", "accepted")


@pytest.mark.parametrize(("unsure", "sure"), [(15, True), (25, False)])
def test_a_fit_is_convincing_only_if_nearly_all_of_the_overlap_is_sure(unsure, sure):
    sigmas = np.where(np.arange(100) < unsure, 3.0, 0.2)
    assert (
        Judgement(
            Mock(evidence=3, sigmas=sigmas), PAIR_THRESHOLD, Verdict.ACCEPTED
        ).well_supported_throughout
        == sure
    )


@pytest.mark.parametrize(
    ("disputed", "bent", "suspect"), [(0.04, 0, False), (0.04, 0.1, True), (0, 0.7, False)]
)
def test_a_small_dispute_is_followed_up_if_the_spline_is_bent(disputed, bent, suspect):
    local = Mock(disputed_fraction=disputed, doubt=0.3, bending=bent, dispute_centre=None)
    assert (
        Judgement(Mock(local=local), PAIR_THRESHOLD, Verdict.ACCEPTED).partly_in_dispute == suspect
    )


def test_an_image_that_icp_shrinks_to_a_spot_on_a_line_is_no_match(tmp_path):
    eyes = (next(iter(synthetic(tmp_path, eye))) for eye in (10060, 10066))
    correspondences = [
        [636, 103, 573, 32], [428, 681, 383, 507], [432, 664, 389, 490], [429, 676, 389, 490],
        [413, 654, 373, 485], [429, 676, 383, 506], [421, 697, 375, 532], [408, 656, 364, 488],
        [403, 701, 349, 526], [408, 656, 364, 488],
    ]  # fmt: skip
    first, second = (Retina(vg.trace_vessels(path)) for path in eyes)
    assert not is_same_eye(first, second, np.array(correspondences, float))


def test_a_refusal_says_what_was_tried(tmp_path, run):
    eyes = [save(tmp_path / f"{seed}.png", drawn_eye(seed)[0]) for seed in (0, 1)]
    status, _, log = run("register", *eyes, "-o", tmp_path / "out", "--verbose")
    tried = json.loads((tmp_path / "out/summary.json").read_text())["attempts"]
    assert (status, log.count("evidence 0.")) == (1, len(tried))
    assert {"upright", "any angle", "mirrored"} <= {each["name"] for each in tried}
    assert "accepted" not in {each["verdict"] for each in tried}
    assert "evidence" not in run("register", eyes[0], eyes[0], "-o", tmp_path / "out")[2]


def test_the_manual_explains_every_attempt_and_verdict():
    docs = Path(__file__).parents[2] / "docs"
    text = "".join(
        (docs / p).read_text() for p in ("methods/retina.md", "reference/registration.md")
    )
    names = [*attempts.CLEAR_LINES, *attempts.ANY_POSE, *attempts.NEAR_CORRESPONDENCES]
    names += dict(attempts.REFINEMENTS)
    assert [name for name in [*names, *Verdict] if f"| `{name}` |" not in text] == []


@pytest.mark.parametrize("flip", [1, -1])
def test_a_pose_without_its_stretch_keeps_its_turn_shift_and_mirror(flip):
    source = np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]])
    turn = np.array([[0, 2], [-2, 0]])
    stretched = source * [flip * 1.2, 0.8] @ turn + 5
    pose = remove_stretch(Pose(np.hstack([stretched, source]), mirrored=flip < 0))
    assert pose.correspondences == pytest.approx(np.hstack([source * [flip, 1] @ turn + 5, source]))


@pytest.mark.parametrize(
    ("own", "evidence", "doubt", "is_coarser", "stands"),
    [
        (3, 3.1, 0.3, False, False),
        (3, 3.5, 0.9, False, True),
        (3, 2.9, 0, False, True),
        (3, 4, 0, True, True),
        (1.4, 1.1, 0, True, True),
        (1.4, 1.6, 0, True, False),
    ],
)
def test_a_dispute_ends_by_agreeing_more_and_not_by_seeing_less(
    own, evidence, doubt, is_coarser, stands
):
    def fit(evidence, doubt, verdict):
        local = Mock(doubt=doubt, bending=0, dispute_centre=None)
        measured = Mock(evidence=evidence, has_equal_scale=True, local=local)
        measured.is_coarser_than.return_value = is_coarser
        return Judgement(measured, PAIR_THRESHOLD, verdict)

    rival = fit(evidence, doubt, Verdict.ACCEPTED)
    assert fit(own, 1.2, Verdict.DISPUTED).vetoes(rival) == stands


def test_joining_needs_a_link_an_image_and_gives_up_on_a_stranger():
    groups, eyes = DisjointSet(range(7)), "aaabbbc"
    candidates = [Candidate(9 + (eyes[i] == eyes[k]), i, k) for k in range(7) for i in range(k)]

    def confirm(batch):
        return [eyes[each.fixed] == eyes[each.moving] for each in batch]

    verdicts = join_groups(groups, candidates, confirm, Patience(2, 99, 0))
    assert sorted(map(sorted, groups.subsets())) == [[0, 1, 2], [3, 4, 5], [6]]
    assert (sum(verdicts.values()), sum(6 in pair for pair in verdicts)) == (4, 2)


def test_a_caller_sees_each_attempt_and_can_stop_the_search(pair):
    seen = []
    assert vg.register(pair[0], pair[1][::-1], on_attempt=seen.append).attempts == seen != []
    with pytest.raises(ZeroDivisionError):
        vg.register(*pair[:2], on_attempt=lambda attempt: 1 / 0)
    with pytest.raises(vg.InputError, match="on_attempt must be a function"):
        vg.register(*pair[:2], on_attempt=True)
