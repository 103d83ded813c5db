import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skcbp.branching import (
    CBP,
    BinomialControl,
    CategoricalOffspring,
    CBPSummary,
    DensityDependentControl,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
    log_immigration,
)
from skcbp.branching.summaries.moments import MomentSummary
from skcbp.datasets import load_geometric_binomial

DATA = load_geometric_binomial()
MODEL = CBP(GeometricOffspring(), BinomialControl(log_immigration)).like(DATA)


def summarise(model, params, n=2000):
    rows = model.simulate(np.tile(params, (n, 1)), default_rng(0))
    return model.default_summary().set_output(transform="pandas").transform(rows)


def test_the_published_statistic():
    rng = default_rng(0)
    rows = MODEL.simulate(MODEL.prior.sample(2000, rng), rng)
    total = rows[:, 1:31].sum(axis=1)
    with np.errstate(invalid="ignore"):
        naive = [total, total / rows[:, :30].sum(axis=1), np.nan_to_num(rows[:, 31] / rows[:, 29])]
    assert_allclose(CBPSummary(MODEL).transform(rows), np.transpose(naive), rtol=1e-13)
    assert_allclose(CBPSummary(MODEL).transform(DATA), [[1215, 1215 / 1000, 131 / 166]])


def test_the_published_statistic_skips_gaps():
    for sizes, expected in [([2, nan, 4, 8], [12, 2]), ([2, 3, 4, nan], [7, 7 / 9])]:
        model = CBP(PoissonOffspring()).like(sizes)
        assert_allclose(CBPSummary(model).transform(Trajectory(sizes)), [expected])


@pytest.mark.parametrize("size", [log_immigration, lambda k: log_immigration(k)])
def test_moments_agree_with_their_definitions(size):
    x, y = log_immigration(DATA.sizes[:29]), DATA.sizes[1:30]
    rate = y.sum() / x.sum()
    scatter = 4 * rate * np.sum((np.sqrt(y) - np.sqrt(rate * x)) ** 2)
    expected = [
        (y.sum() + 0.5) / (x.sum() + 0.5),
        216.5 / 131.5,
        131.5 / 171.5,
        x.sum() + 0.5,
        131.5,
        (scatter + 0.1) / 28.1,
        1 + np.sum(1 / DATA.sizes[1:30]),
        1,  # not extinct
    ]
    summary = clone(MODEL).set_params(control__size=size).default_summary()
    assert_allclose(summary.transform(DATA), np.log([expected]))


@pytest.mark.parametrize(
    ("offspring", "control", "observe", "n_columns"),
    [
        (PoissonOffspring(), None, "sizes", 2),
        (PoissonOffspring(), None, "tree", 2),
        (PoissonOffspring(), BinomialControl(), "sizes", 5),
        (PoissonOffspring(), BinomialControl(), "last_progenitors", 8),
        (PoissonOffspring(), PoissonControl(), "progenitors", 3),
        (PoissonOffspring(1.5), PoissonControl(), "progenitors", 2),
        (PoissonOffspring(), BinomialControl(prior=0.7), "progenitors", 2),
        (NegativeBinomialOffspring(), None, "sizes", 5),
        (NegativeBinomialOffspring({"theta": 1.1}), None, "sizes", 4),
        (NegativeBinomialOffspring(), None, "tree", 9),
        (CategoricalOffspring(3), BinomialControl(), "progenitors", 4),
        (CategoricalOffspring(3), BinomialControl(), "tree", 5),
        (CategoricalOffspring(3), None, "tree", 4),
        (PoissonOffspring(), DensityDependentControl("ricker"), "sizes", 4),
    ],
)
@pytest.mark.parametrize("n_generations", [1, 2, 12])
def test_no_column_is_redundant(offspring, control, observe, n_columns, n_generations):
    model = CBP(offspring, control, observe=observe, z0=20, n_generations=n_generations)
    rng = default_rng(0)
    values = model.default_summary().transform(model.simulate(model.prior.sample(500, rng), rng))
    assert np.linalg.matrix_rank(values - values.mean(axis=0), tol=1e-8) == values.shape[1]
    assert values.shape[1] == n_columns or (n_generations < 12 and values.shape[1] < n_columns)


def test_growth_and_variance_are_estimated_with_no_two_years_in_a_row():
    gaps = [g for g in range(61) if g % 3]
    model = CBP(NegativeBinomialOffspring(), n_generations=60, z0=50_000, missing_sizes=gaps)
    values = summarise(model, [1.02, 0.1])
    assert np.exp(values["log_growth_rate"]).mean() == pytest.approx(1.02, abs=5e-4)
    # Each bridge keeps one degree of freedom out of its three steps.
    variance = np.exp(values["log_growth_dispersion"]).mean() * 59 / 19
    assert variance == pytest.approx(1.02 + 1.02**2 / 0.1, rel=0.06)


@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
@pytest.mark.parametrize("capacity", [550, 1e6])
def test_the_density_trend_estimates_growth_and_capacity(form, capacity):
    model = CBP(PoissonOffspring(), DensityDependentControl(form), z0=20, n_generations=25)
    values = summarise(model, [2.0, capacity]).median()
    assert np.exp(values["log_plateau"]) == pytest.approx(capacity, rel=0.03)
    assert np.exp(np.sinh(values["log_growth_when_rare"])) == pytest.approx(2, rel=0.05)


def test_family_shares_estimate_the_law():
    model = CBP(CategoricalOffspring(2), z0=500, n_generations=3, observe="tree")
    shares = np.sin(summarise(model, [0.2, 0.2, 0.6]).filter(like="share")) ** 2
    assert_allclose(shares.mean(), [0.2, 0.25], atol=2e-3)


def test_rate_and_exposure_are_sufficient_for_a_poisson_process():
    model = CBP(PoissonOffspring(stats.gamma(1)), n_generations=3)
    same, also, other = model.default_summary().transform(
        [[1, 2, 5, 4], [1, 5, 2, 4], [1, 5, 4, 2]]
    )
    assert_array_equal(same, also)
    assert (same != other).all()


@pytest.mark.parametrize("kind", [CBPSummary, MomentSummary])
def test_summaries_are_stateless_transformers(kind):
    row = np.asarray(DATA)
    frame = pd.DataFrame([row, row], columns=MODEL.layout.names)
    expected = kind(MODEL).transform(DATA)
    for X in (
        row,
        [DATA],
        frame[:1],
        row[None].astype(int),
        load_geometric_binomial("progenitors"),
    ):
        assert_array_equal(kind(MODEL).fit_transform(X), expected)
    pipeline = clone(make_pipeline(kind(MODEL))).set_output(transform="pandas").fit(frame)
    assert list(pipeline.transform(frame)) == list(kind(MODEL).get_feature_names_out())
    with pytest.raises(ValueError, match="feature names"):
        pipeline.transform(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match=r"32 columns.*like"):
        kind(MODEL).transform(row[:-1])
    for value in (-1, 0.5, nan, np.inf):
        rows = frame.to_numpy(copy=True)
        rows[1, 7] = value
        with pytest.raises(ValueError, match=f"size_7 in row 1 is {value}"):
            kind(MODEL).transform(rows)
