from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.layers import Points
from skimage.measure import points_in_poly

from vision_gm.plugin.layer_geometry import LayerGrid
from vision_gm.warping.reliability import RadiusMap

RAMP = np.add.outer(np.arange(60), 2 * np.arange(90)).astype(np.float32)
MASK = np.zeros((60, 90), np.int64)
MASK[10:30, 20:60], MASK[40:50, 10:20] = 7, 70_000


@pytest.fixture
def warped(viewer, widget, verdict, saved):
    """Carry a layer through the saved transform. Return the last layer, and the words."""
    panel = widget("warp")
    panel.file.value = saved[1]

    def run(layer, **images):
        panel.source.choose(layer)
        for role, image in images.items():
            panel.images[role].choose(image)
        words = verdict(panel)
        return viewer.layers[-1], words

    return run


def test_images_stacks_and_labels(viewer, warped, saved):
    transform, place = saved[0], {"scale": (2, 3), "translate": (5, 6)}
    viewer.add_image(np.zeros((80, 100)), scale=(7, 8), translate=(1, 2))
    image, _ = warped(viewer.add_image([RAMP, RAMP[::2, ::2]], colormap="green", **place))
    assert np.array_equal(image.data, transform.warp(RAMP), equal_nan=True)
    assert (image.colormap.name, *image.scale, *image.translate) == ("green", 7, 8, 1, 2)
    labels, _ = warped(viewer.add_labels(MASK, **place))
    assert np.array_equal(labels.data, transform.warp(MASK, interpolation="nearest"))
    stack = da.from_array(np.array([RAMP, 2 * RAMP]))
    stack, _ = warped(viewer.add_image(stack, scale=(9, 2, 3), translate=(4, 5, 6)))
    assert np.array_equal(stack.data[1], transform.warp(2 * RAMP), equal_nan=True)
    assert (*stack.scale, *stack.translate) == (9, 7, 8, 4, 1, 2)


def test_a_mask_at_another_resolution_is_taken_where_it_lies(viewer, warped, saved):
    viewer.add_image(RAMP)
    crop = viewer.add_labels(MASK[4::2, 8::2], scale=(2, 2), translate=(4.5, 8.5))
    labels, words = warped(crop)
    assert np.array_equal(labels.data, saved[0].warp(MASK, interpolation="nearest"))
    assert "as it lies" in words


def test_points_keep_their_frames_and_features(viewer, warped, saved):
    viewer.add_image(RAMP, scale=(2, 2), units="mm")
    data = np.array([(3, 20_000, 80_000), (4, 60_000, 200_000)])
    features = {"kind": ["a", "b"]}
    points, words = warped(viewer.add_points(data, features=features, text="kind", units="um"))
    assert points.data[:, 0].tolist() == [3, 4]
    assert np.allclose(points.data[:, :0:-1], saved[0]([(40, 10), (100, 30)]))
    assert list(points.text.values) == list(points.features["kind"]) == ["a", "b"]
    assert "1 of its 2 points lie outside" in words


def test_points_get_their_uncertainty_and_unreliable_ones_are_hidden(viewer, warped, saved):
    radii = RadiusMap((0, 0), (80, 60), np.array([[0.5, 0.5, 4.5]] * 2))
    replace(saved[0], radius_map=radii).save(saved[1])
    viewer.add_image(RAMP)
    points, words = warped(viewer.add_points([(10, 20), (10, 80)]))
    assert list(points.features["uncertainty_px"]) == [0.5, 4.5]
    assert (list(points.shown), "not reliable at 1 of its 2" in words) == ([True, False], True)


def test_shapes_bend_with_the_warp(viewer, warped, saved):
    box = np.array([(10, 20), (10, 70), (30, 70), (30, 20)])
    forms = ["rectangle", "ellipse", "line", "polygon"]
    shapes, _ = warped(viewer.add_shapes([box, box, box[2:], box[:3]], shape_type=forms))
    assert shapes.shape_type == ["polygon", "polygon", "path", "polygon"]
    near_edge = saved[0]([(45, 29.7), (45, 30.3), (22, 12)])[:, ::-1]
    assert points_in_poly(near_edge, shapes.data[0]).tolist() == [True, False, True]
    assert points_in_poly(near_edge, shapes.data[1]).tolist() == [True, False, False]


def test_a_path_through_frames_keeps_them(viewer, warped, saved):
    track = np.array([(0, 10, 20), (1, 30, 40), (2, 20, 70)])
    (path,) = warped(viewer.add_shapes([track], shape_type="path"))[0].data
    assert np.allclose(path, np.c_[:3, saved[0](track[:, :0:-1])[:, ::-1]])


def test_an_ellipse_that_is_tilted_through_frames_stays_round(viewer, warped, saved):
    box = np.array([(0, 10, 20), (0, 10, 70), (4, 30, 70), (4, 30, 20)])
    (outline,) = warped(viewer.add_shapes([box], shape_type="ellipse"))[0].data
    x, y = saved[0].inverse(outline[:, :0:-1]).T
    assert np.allclose(np.hypot((x - 45) / 25, (y - 20) / 10), 1, atol=1e-3)
    assert np.allclose(outline[:, 0], (y - 10) / 5, atol=1e-3)


def test_nothing_is_warped_that_is_in_the_fixed_frame(viewer, warped):
    once, _ = warped(viewer.add_image(RAMP))
    assert "in the fixed image's frame already" in warped(once)[1]
    assert "has the size of the fixed image" in warped(viewer.add_image(np.ones((80, 100))))[1]


def test_it_asks_where_the_moving_image_is_if_that_is_open_to_doubt(viewer, warped):
    image, mask = viewer.add_image(RAMP, translate=(0, 10)), viewer.add_labels(MASK)
    assert "so choose the 'Moving image'" in warped(mask)[1]
    assert "another scale or position" in warped(mask, moving=image)[1]
    mask.translate = (500, 0)
    assert "does not lie over the moving image" in warped(mask)[1]
    assert "the transform is for a fixed image of (80, 100)" in warped(mask, fixed=image)[1]


def test_bad_input_gets_a_message(viewer, widget, verdict, warped, saved):
    assert "is for a moving image of (60, 90)" in warped(viewer.add_image(RAMP.T))[1]
    assert "is empty" in warped(viewer.add_points())[1]
    saved[1].write_text("{}")
    assert "transform.json" in warped(viewer.layers[0])[1]
    widget("warp").file.line_edit.value = ""
    assert "register a pair first" in verdict(widget("warp"))


SIZES, SHIFTS = st.floats(0.1, 10), st.floats(-99, 99)
PLACES = st.fixed_dictionaries(
    {"scale": st.tuples(SIZES, SIZES), "translate": st.tuples(SHIFTS, SHIFTS), "rotate": SHIFTS}
)


@given(PLACES, PLACES)
def test_grids_agree_with_napari(here, there):
    first, second = Points(**here), Points(**there)
    row, column = second.world_to_data(first.data_to_world((3, 40)))
    again = Points(**LayerGrid.of(second).layer_options())
    assert np.allclose(
        LayerGrid.of(first).map_to(LayerGrid.of(again), np.array([[40, 3]])), [[column, row]]
    )
