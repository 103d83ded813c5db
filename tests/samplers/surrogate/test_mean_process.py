import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcbp.samplers.surrogate.mean_process import MeanProcess


def test_each_column_gets_its_own_bend_and_an_honest_noise():
    def means(inputs):
        return np.column_stack([5 * np.sin(inputs[:, 0]), inputs.prod(axis=1), 0 * inputs[:, 0]])

    rng, sds = np.random.default_rng(0), np.array([0.1, 0.5, 2.0])
    inputs, fresh = rng.uniform(-2, 2, (2, 200, 2))
    bends, left_out = MeanProcess.fit(inputs, rng.normal(means(inputs), sds))
    # A dozen effective terms on 200 rows leave a quarter of the noise.
    assert np.all(np.sqrt(np.mean((bends(fresh) - means(fresh)) ** 2, axis=0)) < 0.4 * sds)
    assert_allclose(left_out.std(axis=0), sds, rtol=4 / np.sqrt(2 * 200))


def test_a_left_out_residual_does_not_know_its_own_row():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-2, 2, (60, 1))
    values = rng.normal(np.sin(2 * inputs), 0.3)
    moved = values + 1e-6 * (np.arange(60) == 7)[:, None]
    before, after = (MeanProcess.fit(inputs, column)[1][7, 0] for column in (values, moved))
    assert after - before == pytest.approx(1e-6, rel=1e-3)
