"""The equations of a long series are solved, whether or not conjugate gradients converge."""

from functools import partial

import numpy as np
import pytest

from vision_gm.registration.fit import FULL_EFFORT
from vision_gm.series import joint_adjustment


@pytest.mark.parametrize("steps", [None, 1])
def test_a_long_chain_is_solved(monkeypatch, steps):
    monkeypatch.setattr(joint_adjustment, "cg", partial(joint_adjustment.cg, maxiter=steps))
    count, identity = 15, np.eye(2 * FULL_EFFORT.grid_side**2)
    chain = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    blocks = {(i, k): chain[i, k] * identity for i, k in np.argwhere(chain).tolist()}
    truth = np.random.default_rng(0).normal(size=(count, len(identity)))
    found = joint_adjustment._solve(blocks, dict(enumerate(chain @ truth)))
    assert np.abs(found - truth).max() < 1e-4
