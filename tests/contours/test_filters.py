import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from vision_gm.contours.filters import pad_with_zeros, quantile

IMAGES = arrays(
    np.float32, array_shapes(min_dims=2, max_dims=2), elements=st.floats(0, 1, width=32)
)


@given(IMAGES, st.floats(0, 1), st.integers(1, 4))
def test_the_quick_forms_agree_with_numpy(image, fraction, width):
    assert quantile(image, fraction) == pytest.approx(np.quantile(image, fraction), abs=1e-5)
    assert np.array_equal(pad_with_zeros(image, width), np.pad(image, width))
