"""Screening and compression of wide data."""

import numpy as np
from numpy.testing import assert_array_equal

from skcbp.samplers.surrogate.columns import Encoder
from skcbp.samplers.surrogate.reduction import Compression, Features, informative_columns


def test_screening_keeps_every_kind_of_dependence_and_drops_noise():
    rng = np.random.default_rng(0)
    inputs, data = rng.uniform(-1, 1, (1500, 2)), rng.standard_t(2, (1500, 40))
    data[:, :6] = rng.normal(size=(1500, 6))
    data[:, 0] += inputs[:, 0] + data[:, 1]  # Column 1 explains the noise of column 0.
    data[:, 2] *= np.exp(inputs[:, 1])
    data[:, 3] = inputs[:, 0] * data[:, 4] + np.sqrt(1 - inputs[:, 0] ** 2) * data[:, 3]
    assert_array_equal(informative_columns(inputs, data), np.arange(5))


def test_a_rows_own_estimate_is_no_better_than_a_new_rows():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2150, 1))
    data = inputs * rng.normal(0, 0.2, 100) + rng.normal(size=(2150, 100))
    compression, own = Compression.fit(inputs[:150], data[:150], Features(np.arange(100), None))

    def error(estimates, rows):
        return np.mean((estimates[:, 0] - inputs[rows, 0]) ** 2)

    new = error(compression(data[150:]), slice(150, None))
    assert abs(np.log(error(own, slice(150)) / new)) < 3 * np.sqrt(2 / 150)
    assert (
        error(compression(data[:150]), slice(150)) < new / 2
    )  # the control: fitted values flatter


def test_constants_copies_and_totals_are_left_out():
    rng = np.random.default_rng(0)
    a, b = 1.0 * rng.poisson(5, (2, 200))
    data = np.column_stack([a, np.full(200, 3.0), b, a + b, 1e9 * a, rng.normal(size=200)])
    kept = Encoder.fit(rng.normal(size=(200, 1)), data).kept
    assert len(kept) == 3 and kept[0] == 5 and np.linalg.matrix_rank(data[:, kept]) == 3
