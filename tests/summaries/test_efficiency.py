"""How much of what the data say the automatic summary's parts keep, against known statistics."""

import numpy as np
import pytest
from scipy import optimize, signal, special, stats

from skcbp.core.stats.columns import orthonormal
from skcbp.core.stats.selection import select
from skcbp.summaries.automatic import innovations
from skcbp.summaries.automatic.curves import fit_curves
from skcbp.summaries.automatic.samples import Sample

N_NEAR, N_FAR = 400, 150


def unexplained(statistics, features):
    """The largest share of a statistic's variance that the features leave."""
    targets, basis = orthonormal(statistics), orthonormal(features)
    return np.linalg.norm(targets - basis @ (basis.T @ targets), 2) ** 2


def losses_with_and_without_far_rows(simulate, design, near_sd, far_sd):
    rng = np.random.default_rng(0)
    is_near = np.arange(N_NEAR + N_FAR) < N_NEAR
    params = rng.normal(0, np.where(is_near, near_sd, far_sd)[:, None], (len(is_near), len(design)))
    data, fresh = simulate(params @ design, rng), simulate(params[is_near] @ design, rng)
    curves = [fit_curves(data[:n], params[:n], is_near[:n])[0].curve for n in (None, N_NEAR)]
    return [unexplained(fresh @ design.T, curve(fresh)) for curve in curves]


def test_far_rows_sharpen_the_directions_of_a_line():
    design = np.random.default_rng(1).normal(size=(3, 120))
    wide, local = losses_with_and_without_far_rows(lambda m, rng: rng.normal(m), design, 0.13, 4)
    # The near rows alone leave about 120 columns over 400 rows, over the signal and the total.
    assert wide < 0.005 and local > 0.03


def test_far_rows_sharpen_the_directions_of_a_logistic_regression():
    def simulate(logits, rng):
        return 1.0 * (rng.random(logits.shape) < special.expit(logits))

    design = np.random.default_rng(1).normal(size=(3, 120))
    wide, local = losses_with_and_without_far_rows(simulate, design, 0.25, 2)
    assert wide < local / 2


def test_far_rows_that_leave_the_curve_do_not_bend_it():
    def simulate(means, rng):
        return rng.normal(np.where(np.abs(means) < 2, means, 50 * np.cos(7 * means)))

    design = np.random.default_rng(1).normal(size=(2, 40))
    wide, local = losses_with_and_without_far_rows(simulate, design, 0.15, 5)
    assert wide < local + 0.05


def test_prewhitening_is_nearly_efficient_for_a_moving_average():
    rng = np.random.default_rng(0)
    thetas = rng.normal(0.8, 0.04, 1500)
    noise = rng.normal(size=(1500, 201))
    series = noise[:, 1:] + thetas[:, None] * noise[:, :-1]
    lags = innovations.autoregression(signal.lfilter([1, 0.8], 1, rng.normal(size=2000)))
    features = np.column_stack(innovations.prewhitened(series, lags))
    plain = np.column_stack(innovations.prewhitened(series, np.zeros(1)))
    # The information of 200 steps is 200 / (1 − θ²).
    least = 1 / (1 + 0.04**2 * 200 / (1 - 0.8**2))
    assert unexplained(thetas[:, None], features) < least + 0.15
    assert unexplained(thetas[:, None], plain) > least + 0.2


def test_the_robust_line_beats_least_squares_under_heavy_tails():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 80))
    y = 1 + 0.5 * x + rng.standard_t(2, x.shape)
    slope, intercept, *_ = innovations.robust_line(x, y)
    plain = innovations.weighted_line(x, y, np.ones(x.shape))[0]
    assert plain[0] == pytest.approx(np.polyfit(x[0], y[0], 1)[0])
    assert (slope.mean(), intercept.mean()) == pytest.approx((0.5, 1), abs=4 * 0.16 / 20)
    assert slope.std() < 0.7 * plain.std()


def test_a_heavy_tailed_samples_features_hold_its_maximum_likelihood_estimates():
    data = stats.t(4).rvs((300, 40), random_state=0)
    features = Sample.fit(np.arange(40), data, data[0])(data)

    def estimate(row):
        def cost(p):
            return 40 * p[1] + 2.5 * np.log1p(((row - p[0]) / np.exp(p[1])) ** 2 / 4).sum()

        return optimize.minimize(cost, [0, 0]).x

    estimates = np.array([estimate(row) for row in data])
    closest = np.corrcoef(estimates.T, features.T)[:2, 2:].max(axis=1)
    assert closest.min() > 0.999


def test_a_feature_that_later_ones_make_needless_is_dropped():
    a, b, noise, other = np.random.default_rng(0).normal(size=(4, 500))
    z = np.column_stack([a + b + 0.5 * other, a, b])
    z -= z.mean(axis=0)
    target = orthonormal((a + b + 0.3 * noise)[:, None])
    assert np.argmax(np.corrcoef(target.T, z.T)[0, 1:]) == 0
    assert sorted(select(z, z.T @ z, target, most=3, false_discoveries=0.01)) == [1, 2]
