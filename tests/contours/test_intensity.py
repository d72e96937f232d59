import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from vision_gm.contours.intensity import framed, quantile

IMAGES = arrays(
    np.float32, array_shapes(min_dims=2, max_dims=2), elements=st.floats(0, 1, width=32)
)


@given(IMAGES, st.floats(0, 1), st.integers(1, 4))
def test_the_quick_forms_agree_with_numpy(image, share, width):
    assert quantile(image, share) == pytest.approx(np.quantile(image, share), abs=1e-5)
    assert np.array_equal(framed(image, width), np.pad(image, width))
