import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vision_gm.warping.shift_search import ShiftSearch, _count_votes


@given(st.integers(0, 99))
def test_the_votes_agree_with_a_plain_count_also_at_the_edge(seed):
    rng = np.random.default_rng(seed)
    raster, bits = rng.integers(0, 16, (9, 12), np.uint16), 1 << rng.integers(0, 4, 6, np.uint16)
    places, padded = rng.integers(-6, 18, (6, 2)), np.pad(raster, 20)
    windows = [padded[y + 17 : y + 24, x + 17 : x + 24] for x, y in places]
    plain = sum((window & bit) > 0 for window, bit in zip(windows, bits, strict=True))
    assert np.array_equal(_count_votes(raster, places, bits, 3), plain)


@given(st.integers(-15, 15), st.integers(-15, 15))
def test_a_shifted_ring_is_found(dx, dy):
    normals = np.exp(1j * np.linspace(0, 2 * np.pi, 200))[:, None].view(float)
    points = 60 + 30 * normals
    search = ShiftSearch(points, normals)
    shift = search.find_best_shift(points - [dx, dy], normals, 20)
    assert (np.abs(shift.offset - [dx, dy]).max() <= 2, shift.paired > 0.95) == (True, True)


def test_lines_left_of_the_canvas_are_found_and_no_lines_pair_nothing():
    normals = np.exp(1j * np.linspace(0, 2 * np.pi, 200))[:, None].view(float)
    ring = 30 * normals - 50
    assert (
        np.abs(ShiftSearch(ring, normals).find_best_shift(ring + 70, normals, 80).offset + 70).max()
        <= 2
    )
    assert ShiftSearch(ring[:0], normals[:0]).find_best_shift(ring, normals, 20).paired == 0
