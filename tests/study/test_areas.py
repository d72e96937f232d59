"""Areas, scales and rates under transforms that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vision_gm as vg
from vision_gm.datatypes.images import FileGeometry
from vision_gm.study.areas import PlacedVisit, measure_areas
from vision_gm.study.growth import growth_curves, growth_row
from vision_gm.study.labels import find_unknown_labels, unify_labels
from vision_gm.study.scale import StatedScale, choose_scale, stated_scale
from vision_gm.warping.reliability import RadiusMap

CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)


def visit(box, zoom=1.0, shift=(0, 0), side=200):
    """Its pixel p lies at zoom * p + shift in the baseline. `box` is in its own pixels."""
    spline = vg.fit_spline(CORNERS * side, zoom * CORNERS * side + shift)
    spline = replace(spline, fixed_shape=(side, side), moving_shape=(side, side))
    mask = np.zeros((side, side), bool)
    mask[box[1] : box[3], box[0] : box[2]] = True
    return PlacedVisit(spline, CORNERS * (side - 3) + 1, {"1": np.flatnonzero(mask)})


@given(st.floats(0.6, 1.5), st.integers(-20, 20))
def test_gains_less_losses_are_the_change_in_the_shared_field(zoom, shift):
    visits = [visit((40, 40, 90, 100)), visit((50, 45, 110, 105), zoom, (shift, 0))]
    [before], [after] = measure_areas(visits, ["1"])
    assert after["area_px"] == pytest.approx(3600 * zoom**2)
    change = after["shared_px"] - before["shared_px"]
    assert after["gained_px"] - after["lost_px"] == pytest.approx(change, abs=150)


def test_a_region_beyond_the_baseline_is_measured_whole_and_its_share_outside_is_stated():
    visits = [visit((150, 50, 200, 100)), visit((70, 50, 170, 100), shift=(79, 0))]
    [before], [after] = measure_areas(visits, ["1"])
    assert (after["area_px"], after["outside_share"]) == pytest.approx((5000, 0.5))
    assert (before["cut_off"], after["cut_off"]) == (True, False)


def test_no_area_is_given_where_the_warp_is_unreliable():
    visits = [visit((40, 40, 90, right)) for right in (90, 100, 110)]
    unsure = replace(
        visits[1].transform, radius_map=RadiusMap.over((200, 200), np.full((2, 2), 9.0))
    )
    visits[1] = replace(visits[1], transform=unsure)
    _, [second], [third] = measure_areas(visits, ["1"])
    assert (second["area_px"], second["shared_px"], second.get("gained_px")) == (None, None, None)
    assert third["gained_px"] == pytest.approx(1000)


def test_a_large_region_is_sampled_without_bias():
    visits = [visit((100, 100, 703, 801), side=1000), visit((90, 100, 713, 801), side=1000)]
    after = measure_areas(visits, ["1", "absent"])[1]
    assert after[0]["gained_px"] == pytest.approx(20 * 701, rel=0.005)
    assert (after[1]["area_px"], after[1]["lost_px"]) == (0, 0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["255", "1", "", "outline"], ["255", "255", "", "255"]),
        (["255", "GA"], ["GA", "GA"]),
        (["GA drusen", "ga"], ["GA drusen", "GA"]),
        (["1", "2"], ["1", "2"]),
        (["128 255", "1"], ["128 255", "1"]),
    ],
)
def test_plain_masks_share_a_label_and_classes_keep_theirs(given, expected):
    unified = unify_labels([dict.fromkeys(own.split(), np.arange(3)) for own in given])
    assert [" ".join(own) for own in unified] == expected


def test_a_renamed_label_is_unknown_and_a_new_one_was_absent():
    def unknown(*masks):
        return find_unknown_labels([dict.fromkeys(own.split()) for own in masks])

    assert unknown("GA", "GA", "", "atrophy") == [{"atrophy"}, {"atrophy"}, set(), {"GA"}]
    assert not any(unknown("drusen", "drusen GA", "GA"))


@pytest.mark.parametrize(
    ("size", "unit", "mm2"),
    [(50, "µm", 6.25e-4), (0.05, "mm", 6.25e-4), (1 / 300, "in", None), (2.54 / 300, "cm", None),
     (0.1, "deg", None), (1, "mm", None)],
)  # fmt: skip
def test_a_file_s_pixel_size_counts_only_if_it_can_be_one_on_a_retina(size, unit, mm2):
    file = FileGeometry(pixel_width=size, pixel_height=size, unit=unit)
    transform = replace(visit((0, 0, 1, 1), zoom=2).transform, moving_file=file)
    scale = stated_scale("A", None, transform, CORNERS)
    assert (scale and scale.mm2_per_px) == (mm2 and pytest.approx(mm2))


def test_pixel_sizes_that_contradict_each_other_give_no_scale():
    first = StatedScale("A 1", 1e-4, True)
    assert choose_scale([StatedScale("A 0", 9e-4, False), first]) == (1e-4, "", "")
    assert "3%" in choose_scale([first, StatedScale("A 2", 1.06e-4, True)]).note
    in_mm = stated_scale("A 1", 0.01, visit((0, 0, 1, 1)).transform, CORNERS)
    assert "must be in micrometres" in choose_scale([in_mm]).problem
    scale = choose_scale([first, StatedScale("A 2", 4e-4, True)])
    assert scale.mm2_per_px is None and "A 1 and A 2 disagree by 100%" in scale.problem


@pytest.mark.parametrize(("cut_off", "rate", "root_rate"), [(False, 4, 1), (True, 0, 0)])
def test_rates_come_from_the_shared_field_if_a_visit_does_not_show_all(cut_off, rate, root_rate):
    same = {"eye": "A", "label": "1", "cut_off": cut_off, "shared_px": 1, "shared_mm2": 1}
    rows = [same | {"years": t, "area_px": 1, "area_mm2": (1 + t) ** 2} for t in (0.0, 1.0, 2.0)]
    [row] = map(growth_row, growth_curves(rows))
    assert (row["mm2_per_year"], row["sqrt_mm_per_year"]) == pytest.approx((rate, root_rate))
