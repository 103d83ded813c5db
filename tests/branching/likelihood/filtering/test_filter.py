"""The filter over hidden sizes against reference values, plain sums and particle filters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcbp import EMCBP, ExactCBP
from skcbp import branching as b
from skcbp.branching import CBP, Trajectory
from skcbp.branching.inference import IntractableError
from skcbp.branching.likelihood.filtering.series import SeriesFilter
from skcbp.branching.likelihood.filtering.settings import COARSE, FINE
from skcbp.datasets import load_grizzly
from skcbp.exceptions import ConvergenceWarning
from tests.branching.likelihood.filtering.twins import particle_filter, plain_sum

NA = np.nan
POISSON, YEARS, ARRIVALS = b.PoissonOffspring(), b.LogNormalEnvironment(), b.PoissonImmigration()
NOISY = CBP(POISSON, environment=YEARS, counting=b.LogNormalCounting())
EVERYTHING = CBP(
    b.SurvivalOffspring(),
    environment=b.LogNormalEnvironment(shocks=0.03, wandering=True, regulated=True),
    immigration=ARRIVALS,
    counting=b.LogNormalCounting(outliers=0.03),
)
COUNTS = np.array([24, 31, NA, 28, 45, 52, NA, NA, 38, 41, 26, 19])


@pytest.mark.parametrize(
    ("laws", "params", "has_gaps", "expected"),
    [
        ({}, [], False, -165.01028),
        ({}, [], True, -155.67053),
        ({"environment": YEARS}, [0.15], False, -162.88002),
        ({"environment": YEARS, "counting": b.LogNormalCounting()}, [0.15, 0.1], False, -164.28659),
        ({"environment": YEARS, "counting": b.LogNormalCounting()}, [0.15, 0.1], True, -154.21037),
        ({"environment": YEARS, "counting": b.BinomialCounting()}, [0.15, 0.6], False, -163.66293),
        (
            {"environment": YEARS, "immigration": ARRIVALS, "counting": b.PoissonCounting()},
            [0.15, 0.5],
            False,
            -170.09758,
        ),
    ],
)
def test_the_wolves_of_isle_royale(shared_data, laws, params, has_gaps, expected):
    wolves = np.array(pd.read_csv(shared_data / "field" / "isle_royale.csv")["wolves"], dtype=float)
    wolves[[10, 11, 12, 30] if has_gaps else []] = NA
    value = CBP(POISSON, **laws).log_likelihood([0.99, *params], Trajectory(wolves))
    assert value == pytest.approx(expected, abs=0.01)


CASES = {
    "poisson": (NOISY, [0.98, 0.2, 0.1], COUNTS),
    "nearly exact counts": (NOISY, [0.98, 0.2, 0.004], COUNTS),
    "geometric, thinned": (CBP(b.GeometricOffspring(), b.BinomialControl()), [0.6, 0.7], COUNTS),
    "size function": (
        CBP(POISSON, b.BinomialControl(b.log_immigration), counting=b.PoissonCounting()),
        [1.2, 0.8],
        COUNTS,
    ),
    "own size function": (
        CBP(b.BinomialOffspring(4), b.DeterministicControl(lambda k: np.clip(k, 20, 40))),
        [0.27],
        COUNTS,
    ),
    "negative binomial": (
        CBP(b.NegativeBinomialOffspring(), environment=YEARS, immigration=ARRIVALS),
        [0.9, 0.5, 0.1, 3.0],
        COUNTS,
    ),
    "overdispersed": (CBP(b.NegativeBinomialOffspring()), [1.0, 0.1], COUNTS),
    "overdispersed years": (
        CBP(b.NegativeBinomialOffspring(), environment=b.LogNormalEnvironment(shocks=0.05)),
        [1.0, 0.1, 0.2],
        np.array([60, 75, NA, 52, 70]),
    ),
    "categorical": (
        CBP(b.CategoricalOffspring(2), environment=YEARS, counting=b.BinomialCounting()),
        [0.2, 0.6, 0.2, 0.15, 0.7],
        COUNTS,
    ),
    "gompertz": (
        CBP(POISSON, b.DensityDependentControl("gompertz"), environment=YEARS),
        [2.0, 35.0, 0.15],
        COUNTS,
    ),
    "everything": (EVERYTHING, [1.0, 0.85, 0.1, 0.5, 0.8, 35, 0.2, 0.4, 0.1], COUNTS),
    "zeros": (
        EVERYTHING,
        [1.0, 0.7, 0.6, 0.5, 0.8, 3, 0.3, 0.6, 0.2],
        np.array([0, 3, 0, 0, NA, 7, 22, 1, 0, NA, 2]),
    ),
    "a slip of the pen": (
        EVERYTHING,
        [1.0, 0.9, 0.05, 0.5, 0.8, 40, 0.1, 0.4, 0.08],
        np.array([41, 44, 40, 43, 9, 45, 42, 47]),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_a_sum_over_all_sizes(case):
    model, params, counts = CASES[case]
    expected, posteriors = plain_sum(model, params, counts, 260)
    assert model.log_likelihood(params, Trajectory(counts)) == pytest.approx(expected, abs=0.01)
    series = SeriesFilter(model.all_laws, Trajectory(counts), COARSE)
    drawn = series.run(np.tile(params, (20, 1)), 200, np.random.default_rng(0))
    assert drawn.terms.sum(axis=1) == pytest.approx(expected, abs=0.05)
    sizes, nodes = np.concatenate(drawn.sizes), np.arange(261)
    means = posteriors @ nodes
    sds = np.sqrt(np.maximum(posteriors @ nodes**2 - means**2, 0))
    # Four standard errors of 4,000 draws, and a little for rounding the nodes.
    assert np.all(np.abs(sizes.mean(axis=0) - means) <= 4 * sds / 4000**0.5 + 0.05)
    logs = np.log1p(nodes)  # on this scale, no rare outlier decides an sd
    sds = np.sqrt(np.maximum(posteriors @ logs**2 - (posteriors @ logs) ** 2, 0))
    assert np.log1p(sizes).std(axis=0) == pytest.approx(sds, rel=0.12, abs=0.003)


@pytest.mark.parametrize(
    ("offspring", "params"),
    [(POISSON, [1.5]), (b.SurvivalOffspring(), [1.5, 0.8]), (b.GeometricOffspring(), [0.6])],
    ids=["poisson", "survival", "geometric"],
)
def test_agrees_with_a_particle_filter_from_ten_to_a_billion(offspring, params):
    """The series passes from whole sizes to strides, and from exact rows to each continuous law."""
    model = CBP(offspring, environment=YEARS, counting=b.LogNormalCounting(), z0=20)
    model, params = model.set_params(n_generations=45), [*params, 0.1, 0.15]
    rng = np.random.default_rng(1)
    counts = model.simulate([params], rng)[0]
    counts[[6, 20, 21]] = NA
    assert np.nanmax(counts) > 1e8
    runs = [particle_filter(model, params, counts, 5_000, rng) for _ in range(4)]
    # The runs have an sd of about 0.1, so their mean has 0.05.
    assert model.log_likelihood(params, Trajectory(counts)) == pytest.approx(np.mean(runs), abs=0.2)


def test_nearly_certain_offspring_leave_no_ripples_for_an_optimiser_to_stop_on():
    """A peak that is 0.004 nats off lies within a tenth of a standard error."""
    model, data = CBP(b.SurvivalOffspring({"survival": 0.97}), environment=YEARS), load_grizzly()
    params = np.column_stack([np.linspace(0.998, 1.004, 7), np.full(7, 0.1)])
    sums = [plain_sum(model, row, data.sizes, 110)[0] for row in params]
    assert model.log_likelihood(params, data) == pytest.approx(sums, abs=0.004)


@pytest.mark.parametrize("sd", [0.2, 0.01, 0.002, 1e-4, 0.0])
def test_huge_counts_follow_a_normal_walk_as_the_years_grow_alike(sd):
    """The smaller sds pass from the sums to the Kalman filter."""
    logs = 20 + np.random.default_rng(0).normal(0, 0.1, 20)
    counts, n = np.rint(np.exp(logs)), len(logs) - 1
    errors = 0.1**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    walk = stats.multivariate_normal(np.full(n, 0.01), errors + sd**2 * np.eye(n))
    expected = walk.logpdf(np.diff(logs)) - logs[1:].sum()
    value = NOISY.log_likelihood([np.exp(0.01), sd, 0.1], Trajectory(counts))
    assert value == pytest.approx(expected, abs=0.005)


def test_a_gap_is_crossed_far_into_the_tails():
    middle = np.arange(15_000, 40_000)
    terms = stats.poisson.logpmf(middle, 20_000) + stats.poisson.logpmf(33_000, middle)
    value = CBP(POISSON).log_likelihood([1.0], Trajectory([20_000, NA, 33_000]))
    assert value == pytest.approx(np.logaddexp.reduce(terms), abs=1e-4)


@pytest.mark.parametrize("params", [(1.2, 0.03), (0.6, 0.01), (1.05, 0.3)])
def test_a_long_gap_is_crossed_where_most_paths_die_out(params):
    model, counts = CBP(b.NegativeBinomialOffspring()), np.array([35, *[NA] * 9, 60])
    sizes, odds = np.arange(1.0, 1500), params[0] / params[1]
    matrix = stats.nbinom.pmf(sizes, params[1] * sizes[:, None], 1 / (1 + odds))
    weights = matrix[34]
    for _ in range(9):
        weights = weights @ matrix
    expected = np.log(weights[59])
    assert model.log_likelihood(params, Trajectory(counts)) == pytest.approx(expected, abs=0.005)


def test_progenitors_count_beside_gaps_and_good_years():
    model = CBP(POISSON, b.BinomialControl(), environment=b.LogNormalEnvironment(prior=0.0))
    data = Trajectory([30, 34, NA, 29, 40], [20, 25, NA, NA])
    middle, j = np.arange(150)[:, None], np.arange(150)

    def step(size, children):
        return np.sum(stats.binom.pmf(j, size, 0.7) * stats.poisson.pmf(children, 1.5 * j), axis=-1)

    chance = np.prod(stats.binom.pmf([20, 25], [30, 34], 0.7)) * stats.poisson.pmf(34, 30)
    chance *= stats.poisson.pmf(middle[:, 0], 37.5) @ step(middle, 29) * step(29, 40)
    for each in (model, CBP(POISSON, b.BinomialControl())):
        assert each.log_likelihood([1.5, 0.7], data) == pytest.approx(np.log(chance), abs=1e-4)


def test_a_row_does_not_depend_on_the_others():
    params = EVERYTHING.prior.sample(3, 0)
    series = SeriesFilter(EVERYTHING.all_laws, Trajectory([3, 0, 400, NA, 1e5]), COARSE)
    assert series(params)[2] == series(params[2:])[0]


def test_the_chances_of_all_next_counts_add_up_to_one():
    params, counts = [1.0, 0.85, 0.15, 0.5, 0.8, 20, 0.2, 0.4, 0.1], [14.0, 19.0]
    values = [EVERYTHING.log_likelihood(params, Trajectory([*counts, n])) for n in range(250)]
    total = EVERYTHING.log_likelihood(params, Trajectory(counts))
    assert np.logaddexp.reduce(values) == pytest.approx(total, abs=0.002)


def test_threads_do_not_change_the_values():
    params = np.random.default_rng(0).uniform([0.9, 0.05, 0.05], [1.1, 0.3, 0.3], (400, 3))
    one, two = (SeriesFilter(NOISY.all_laws, Trajectory(COUNTS), COARSE, n) for n in (1, 2))
    np.testing.assert_array_equal(one(params), two(params))


def test_a_value_that_cannot_be_checked_warns():
    model = CBP(POISSON, counting=b.LogNormalCounting(outliers=0.05))
    data = Trajectory([1e9, 1.2e9, 0.9e9])
    assert SeriesFilter(model.all_laws, data, FINE).run(np.array([[1.0, 0.1]])).is_doubtful.all()
    with pytest.warns(ConvergenceWarning, match="could not check"):
        model.log_likelihood([1.0, 0.1], data)


def test_what_has_no_filter_names_the_estimator_that_serves():
    class Own(b.BinomialControl):
        pass

    with pytest.raises(IntractableError, match=r"built-in laws of control.*SMCABC"):
        ExactCBP(CBP(POISSON, Own())).fit(Trajectory(COUNTS))
    with pytest.raises(IntractableError, match=r"progenitors only where.*SMCABC"):
        ExactCBP(CBP(POISSON, b.BinomialControl())).fit(Trajectory([9, NA, 9], [5, 5]))


def test_the_gray_whales(shared_data):
    table = pd.read_csv(shared_data / "reference" / "gray_whale.csv", index_col="Year")
    table = table.reindex(range(table.index[0], table.index[-1] + 1))
    fit = EMCBP(NOISY, n_init=1, random_state=0).fit(Trajectory(table["Count"]))
    assert np.log(fit.estimates_["trend"]) == pytest.approx(0.0479, abs=1e-4)
    assert fit.estimates_["counting_sd"] ** 2 == pytest.approx(0.0151, abs=1e-4)
    # Estimating the first size, as the reference does, takes one step's worth off this variance.
    assert fit.estimates_["environment_sd"] ** 2 == pytest.approx(0.0132, rel=0.1)
