"""The filter with removals, causes, precision, an index, and the laws of rough series."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcbp import branching as b
from skcbp.branching import CBP, Trajectory
from skcbp.branching.likelihood.filtering.series import SeriesFilter
from skcbp.branching.likelihood.filtering.settings import COARSE
from tests.branching.likelihood.filtering.twins import plain_sum

NA = np.nan
YEARS, NOISE = b.LogNormalEnvironment(), b.LogNormalCounting()


def noisy(offspring=None, **options):
    return CBP(
        offspring or b.PoissonOffspring(), **{"environment": YEARS, "counting": NOISE} | options
    )


@pytest.mark.parametrize(
    ("names", "timing", "expected"),
    [
        ("removed added", "before", -166.81005),
        ("removed added", "after", -166.88690),
        ("covariates", "before", -165.67667),
        ("se", "before", -169.36629),
        ("effort", "before", -167.64387),
        ("removed added covariates se effort", "before", -174.74061),
    ],
)
def test_the_managed_wolves_of_isle_royale(shared_data, names, timing, expected):
    wolves = np.array(pd.read_csv(shared_data / "field" / "isle_royale.csv")["wolves"], dtype=float)
    t = np.arange(len(wolves))
    inputs = {
        "removed": 3 * (t % 5 == 0),
        "added": 4 * (t == 40),
        "covariates": {"x": t % 4},
        "se": np.where(t % 2 == 0, 0.2 * wolves, NA),
        "effort": 1 + t % 3 / 10,
    }
    data = Trajectory(wolves, **{name: inputs[name] for name in names.split()})
    model = noisy(timing=timing, covariates=list(data.covariates or ()))
    params = [0.99, 0.15, 0.1, 0.05][: len(model.prior.names)]
    assert model.log_likelihood(params, data) == pytest.approx(expected, abs=0.01)


def rough(**years):
    return CBP(
        b.SurvivalOffspring(),
        environment=b.LogNormalEnvironment(shocks=0.03, **years),
        immigration=b.PoissonImmigration(),
        counting=b.LogNormalCounting(outliers=0.03, flock=15),
    )


CULLED = Trajectory(
    [40, 31, NA, 20, 0, 8, 9], removed=[12, 5, 9, 25, 0, 1, 0], added=[0, 0, 3, 0, 8, 0, 0]
)
RAIN = Trajectory([30, 41, NA, 28, 35], covariates={"rain": [5, 1, 2, 3, NA]})
CASES = {
    "a cull of all": (noisy(), [1.1, 0.2, 0.15], CULLED),
    "a catch of all": (noisy(timing="after"), [1.1, 0.2, 0.15], CULLED),
    "a catch, counted exactly": (noisy(timing="after", counting=None), [1.1, 0.2], CULLED),
    "a catch, thinned": (
        CBP(b.GeometricOffspring(), b.BinomialControl(), timing="after"),
        [0.6, 0.7],
        CULLED,
    ),
    "a cause alone": (CBP(b.SurvivalOffspring(), covariates=["rain"]), [1.0, 0.6, 0.2], RAIN),
    "effort in a Poisson count": (
        noisy(counting=b.PoissonCounting()),
        [1.0, 0.2],
        Trajectory([12, 40, 18, 7], effort=[1, 4, 2, 1]),
    ),
    "absent or deserted": (
        rough(desertions=0.02, wandering=True),
        [1.0, 0.8, 0.12, 0.5, 0.8, 0.2, 0.1, 0.1, 0.4],
        Trajectory([40, 0, 45, NA, 50, 0, 0, NA, 0, 2]),
    ),
    "absent at first": (rough(), [1.0, 0.8, 0.15, 0.2, 0.1, 0.1, 0.4], Trajectory([0, 0, 20, 0])),
    "a drifting capacity, with delay": (
        rough(regulated=True, drifting=True, delayed=True),
        [1.0, 0.8, 0.1, 30, 0.4, 0.3, 0.6, 0.2, 0.1, 0.1, 0.4],
        Trajectory([20, 35, 50, NA, 30, 0, 14, 25]),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_a_sum_over_all_sizes(case):
    model, params, data = CASES[case]
    expected, posteriors = plain_sum(model, params, data, 900 if "first" in case else 160, 1201)
    slack = 0.02 * ("first" in case)  # the plain sum cuts off the long tail of the first size
    assert model.log_likelihood(params, data) == pytest.approx(expected, abs=0.01 + 5 * slack)
    drawn = SeriesFilter(model.all_laws, data, COARSE).run(
        np.tile(params, (10, 1)), 200, np.random.default_rng(0)
    )
    assert drawn.terms.sum(axis=1) == pytest.approx(expected, abs=0.05 + 5 * slack)
    logs = np.log1p(np.arange(posteriors.shape[1]))
    means = posteriors @ logs
    errors = np.sqrt(np.maximum(posteriors @ logs**2 - means**2, 0) / 2000)
    assert np.all(np.abs(np.log1p(drawn.sizes).mean(axis=(0, 1)) - means) < 4 * errors + 0.005)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
def test_an_index_is_a_normal_autoregression_in_any_unit(unit):
    index = unit * np.array([1.0, 1.3, 0.9, 0.7, 1.1])
    model = CBP(b.PoissonOffspring(1.0), environment=b.LogNormalEnvironment(regulated=True))
    logs = np.log(index)
    means = logs[:-1] + 0.4 * (np.log(0.8 * unit) - logs[:-1])
    expected = stats.lognorm.logpdf(index[1:], 0.2, scale=np.exp(means)).sum()
    value = model.log_likelihood([0.2, 0.8 * unit, 0.4], Trajectory(index, is_index=True))
    assert value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "inputs", "message"),
    [
        (noisy(counting=b.PoissonCounting()), {"se": [1, 2, 1]}, "standard errors"),
        (noisy(counting=None), {"effort": [1, 2, 1]}, "effort"),
        (noisy(immigration=b.PoissonImmigration()), {"is_index": True}, "immigra"),
        (CBP(b.PoissonOffspring()), {"is_index": True}, "index"),
    ],
)
def test_an_input_that_the_laws_cannot_use_is_refused_by_name(model, inputs, message):
    with pytest.raises(ValueError, match=message):
        model.log_likelihood(np.full(len(model.prior.names), 0.5), Trajectory([5, 6, 8], **inputs))
