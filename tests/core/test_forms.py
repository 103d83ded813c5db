"""Data in any form give the very draws that the same numbers give as flat rows."""

import pickle
from collections import namedtuple

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.preprocessing import FunctionTransformer

import skcbp
from skcbp import FunctionSimulator, Prior, RegressionAdjustedABC, RejectionABC, simulate
from skcbp.branching import CBP, PoissonOffspring, Trajectory
from skcbp.core.data.forms import form_of
from skcbp.core.data.layout import Layout
from skcbp.diagnostics import posterior_predictive_check
from tests.samplers.problems import Problem, assert_matches, assert_same

pytestmark = pytest.mark.filterwarnings("error::skcbp.exceptions.SimulationWarning")

PRIOR = Prior({"mu": stats.norm()})
SLOPES = np.array([1.0, -2, 3, 0.5, 2, -1])
ROW = 0.4 * SLOPES + [0.1, -0.3, 0.2, 0, 0.4, -0.1]
LETTERS, DAYS = list("abcdef"), ["mon", "tue", "wed"]
Pair = namedtuple("Pair", "first rest")


def noisy(mu, rng):
    return rng.normal(mu * SLOPES)


def frame(x, **options):
    return pd.DataFrame(x.reshape(3, 2), columns=["cases", "deaths"], **options)


# How a row is shown, and the same data set with its labels in another order.
FORMS = {
    "array": (lambda x: x.reshape(3, 2), lambda data: data.tolist()),
    "series": (lambda x: pd.Series(x, LETTERS), lambda data: data[::-1]),
    "series as dict": (lambda x: pd.Series(x, LETTERS), lambda data: dict(data[::-1])),
    "series as frame": (lambda x: pd.Series(x, LETTERS), lambda data: data[::-1].to_frame().T),
    "dict": (lambda x: {"z": x[0], "a": {"m": x[1:]}}, lambda data: dict(reversed(data.items()))),
    "tuple": (lambda x: (x[:2], x[2:].reshape(2, 2)), lambda data: data),
    "named tuple": (lambda x: Pair(x[0], x[1:]), lambda data: data._asdict()),
    "frame": (lambda x: frame(x, index=DAYS), lambda data: data.iloc[::-1, ::-1]),
    "frame with text": (
        lambda x: frame(x).assign(day=DAYS),
        lambda data: data.iloc[::-1, ::-1].reset_index(drop=True),
    ),
}


def rejection(simulator, n=60, **options):
    return RejectionABC(simulator, n_simulations=n, quantile=0.1, random_state=0, **options)


def in_form(name):
    show = FORMS[name][0]
    return FunctionSimulator(lambda mu, rng: show(noisy(mu, rng)), PRIOR, vectorized=False)


def flat(columns=slice(None), vectorized=False):
    return FunctionSimulator(
        lambda m, rng: noisy(m, rng)[..., columns], PRIOR, vectorized=vectorized
    )


@pytest.mark.parametrize("missing", [[], [1, 4]])
@pytest.mark.parametrize("name", FORMS)
def test_labels_are_matched_and_gaps_left_out(name, missing):
    show, shuffle = FORMS[name]
    row, kept = ROW.copy(), np.delete(np.arange(6), missing)
    row[missing] = np.nan
    expected = rejection(flat(kept)).fit(ROW[kept]).posterior_
    fitted = rejection(in_form(name)).fit(shuffle(show(row)))
    assert_same(fitted.posterior_, expected)
    assert_same(fitted.predict_posterior(shuffle(show(row)))[0], expected)


@pytest.mark.parametrize(
    ("batch", "observed"),
    [
        (lambda X: X.reshape(-1, 3, 2), ROW.reshape(3, 2)),
        (lambda X: pd.DataFrame(X, columns=LETTERS), pd.Series(ROW, LETTERS)[::-1]),
        (lambda X: {"z": X[:, 0], "a": X[:, 1:]}, {"a": ROW[1:], "z": ROW[0]}),
        (lambda X: (X[:, :2], X[:, 2:]), (ROW[:2], ROW[2:])),
        (lambda X: list(map(frame, X)), frame(ROW).iloc[:, ::-1]),
        (lambda X: X, pd.Series(ROW, LETTERS)),
    ],
)
def test_a_vectorized_simulator_its_table_and_a_flat_observation(batch, observed):
    model = FunctionSimulator(lambda mu, rng: batch(noisy(mu, rng)), PRIOR)
    expected = rejection(flat(vectorized=True)).fit(ROW).posterior_
    assert_same(rejection(model).fit(observed).posterior_, expected)
    assert_same(rejection(model).fit(ROW).posterior_, expected)
    X, y = simulate(model, 60, random_state=0)
    for table in (X, batch(X)):
        assert_same(rejection(model).fit(table, y).predict_posterior(observed)[0], expected)
    fitted = rejection(model).fit(X, y)
    assert_array_equal(fitted.predict(batch(X[:4])), fitted.predict(X[:4]))


def estimators(model, summary):
    cheap = {"summary": summary, "max_simulations": 2000, "random_state": 0}
    return {
        "smc": RegressionAdjustedABC(skcbp.SMCABC(model, **cheap)),
        "mcmc": skcbp.MCMCABC(model, **cheap),
        "synthetic": skcbp.SyntheticLikelihoodABC(model, n_replicates=6, **cheap),
        "coupled": skcbp.CoupledABC(model, **cheap),
        "pipeline": skcbp.make_pipeline(FunctionTransformer(summary), rejection(model, 500)),
    }


def coupled(show):
    def func(mu, uniforms):
        return show(mu * SLOPES + stats.norm.ppf(uniforms))

    return skcbp.CoupledFunctionSimulator(func, PRIOR, 6)


KEYED = coupled(lambda X: {"z": X[:, :2], "a": X[:, 2:]})
GAPPY = {"a": np.ma.masked_array(ROW[2:], [0, 1, 0, 0]), "z": ROW[:2]}
COMPLETE = coupled(lambda X: np.delete(X, 3, axis=1))


def of_keyed(data):
    return data["z"][:, 0] + np.nansum(data["a"], axis=1)


def of_complete(X):
    return X[:, 0] + X[:, 2:].sum(axis=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", estimators(KEYED, of_keyed))
def test_every_estimator_takes_a_dict_with_a_mask_and_a_summary_of_it(name):
    found = estimators(KEYED, of_keyed)[name].fit(GAPPY)
    expected = estimators(COMPLETE, of_complete)[name].fit(np.delete(ROW, 3)).posterior_
    assert_allclose(found.posterior_.samples, expected.samples, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_model_choice_matches_each_model_by_label():
    def choose(first, second, observed, summary):
        options = {"method": "rejection", "n_simulations": 1000, "random_state": 0}
        return skcbp.ABCModelChoice([first, second], summary=summary, **options).fit(observed)

    other = coupled(lambda X: {"a": X[:, 2:] + 1, "z": X[:, :2]})
    plain = coupled(lambda X: np.delete(X, 3, axis=1) + np.array([0, 0, 1, 1, 1]))
    found = choose(KEYED, other, GAPPY, of_keyed)
    expected = choose(COMPLETE, plain, np.delete(ROW, 3), of_complete).probabilities_
    assert_allclose([found.probabilities_, found.predict_proba(GAPPY)[0]], [expected] * 2)


def test_a_predictive_check_takes_the_same_forms():
    posterior = skcbp.Posterior([0.4], names=["mu"])
    found = posterior_predictive_check(KEYED, posterior, GAPPY, {"s": of_keyed}, random_state=0)
    plain = COMPLETE, posterior, np.delete(ROW, 3), {"s": of_complete}
    assert_allclose(found.simulated, posterior_predictive_check(*plain, random_state=0).simulated)
    assert posterior_predictive_check(KEYED, posterior, GAPPY).names[2:4] == ("a[0]", "a[2]")


@pytest.mark.parametrize(
    ("name", "summary"),
    [
        ("array", lambda batch: batch.mean(axis=1)),
        ("array", lambda one: one.mean(axis=0)),
        ("array", lambda X: np.c_[X[:, [0, 2, 4]].mean(axis=1), X[:, [1, 3, 5]].mean(axis=1)]),
        ("series", lambda X: np.c_[X[:, ::2].mean(axis=1), X[:, 1::2].mean(axis=1)]),
        ("series", lambda s: np.c_[(s["a"] + s["c"] + s["e"]) / 3, (s["b"] + s["d"] + s["f"]) / 3]),
        ("frame", lambda table: table.mean()),
        ("frame", lambda table: {"c": table["cases"].mean(), "d": table["deaths"].mean()}),
        ("frame", lambda tables: [table.mean() for table in tables]),
        ("frame", lambda X: X.reshape(len(X), 3, 2).mean(axis=1)),
        ("dict", lambda d: [(d["z"] + d["a"]["m"][1::2].sum()) / 3, d["a"]["m"][::2].mean()]),
    ],
)
def test_a_summary_is_called_the_way_it_was_written(name, summary):
    show, shuffle = FORMS[name]
    expected = rejection(flat(), summary=lambda X: X.reshape(-1, 3, 2).mean(axis=1)).fit(ROW)
    fitted = rejection(in_form(name), summary=summary).fit(shuffle(show(ROW)))
    assert_allclose(fitted.distances_, expected.distances_)


def test_a_flat_observation_shows_a_summary_flat_rows_first_and_then_the_simulators_form():
    def distances(model, summary):
        return rejection(model, summary=summary).fit(ROW).distances_

    expected = distances(flat(), lambda X: X.mean(axis=1))
    assert_allclose(distances(in_form("array"), lambda X: X.mean(axis=1)), expected)
    assert_allclose(distances(in_form("series"), lambda s: s[LETTERS].mean(axis=1)), expected)
    assert_allclose(distances(flat(), np.mean), expected)
    lowest = distances(flat(), lambda X: np.minimum.accumulate(X, axis=1))
    assert_allclose(distances(flat(), np.minimum.accumulate), lowest)


def test_counts_reach_a_summary_as_integers():
    model = FunctionSimulator(lambda mu, rng: rng.binomial(2, 0.5, 9), PRIOR, vectorized=False)
    fitted = rejection(model, summary=lambda x: np.bincount(x, minlength=3)).fit([0, 1, 2] * 3)
    assert fitted.n_failed_ == 0


@pytest.mark.parametrize(
    "summary",
    [
        lambda X: np.nanmean(X[:, 2:], axis=1),
        lambda X: X[:, 2:].mean(axis=1),
        lambda X: np.median(X[:, -3:], axis=1) * 0 + X[:, 2:].mean(axis=1),
    ],
)
def test_a_summary_need_not_know_of_gaps(summary):
    observed = np.ma.masked_array(ROW + np.array([0, 0, 0, 99, 0, 0]), [0, 0, 0, 1, 0, 0])
    complete = rejection(flat([2, 4, 5]), summary=lambda X: X.mean(axis=1)).fit(ROW[[2, 4, 5]])
    assert_allclose(
        rejection(flat(), summary=summary).fit(observed).distances_, complete.distances_
    )


def test_a_masked_observation_gives_the_exact_posterior_of_the_rest():
    observed = np.ma.masked_array(ROW + np.array([0, 9, 9, 0, 0, 0]), [0, 1, 1, 0, 0, 0])
    slopes, values = SLOPES[[0, 3, 4, 5]], ROW[[0, 3, 4, 5]]
    precision = 1 + slopes @ slopes
    exact = Problem(None, [], slopes @ values / precision, precision**-0.5)
    adjusted = RegressionAdjustedABC(rejection(flat(vectorized=True), 10_000), regressor="linear")
    assert_matches(adjusted.fit(observed).posterior_, exact)
    # From a table, each row leaves out its own gaps.
    X, y = simulate(flat(vectorized=True), 10_000, random_state=0)
    fitted = pickle.loads(pickle.dumps(adjusted.set_params(sampler__simulator=None).fit(X, y)))
    gappy, whole = fitted.predict_posterior([observed.filled(np.nan), ROW])
    assert_matches(gappy, exact)
    assert_same(whole, fitted.predict_posterior(ROW)[0])


def test_a_branching_model_reads_a_mask_as_a_gap():
    masked = np.ma.masked_array([5, 7, 99, 11], [0, 0, 1, 0])
    model = CBP(PoissonOffspring(), n_generations=3, z0=5)
    expected = model.log_likelihood([1.2], Trajectory([5, 7, np.nan, 11]))
    assert model.log_likelihood([1.2], masked) == expected
    for estimator in (RejectionABC(model), skcbp.ABCModelChoice([model, model])):
        with pytest.raises(ValueError, match="NaN"):  # It needs model.like(...), with the gap.
            estimator.fit(masked)


RATE = Prior({"rate": stats.gamma(3)})
TIMES = np.array([0.1, 0.25, 0.3, 0.6, 0.7, 0.95])


def events(rate, rng):
    return np.sort(rng.random(rng.poisson(rate[0])))


def padded(times):
    return np.pad(times, (0, 40 - len(times)), constant_values=np.nan)


def one_by_one(func):
    return FunctionSimulator(func, RATE, vectorized=False)


def listed(func):
    return FunctionSimulator(lambda rates, rng: [func(rate, rng) for rate in rates], RATE)


RAGGED = {
    "one": (one_by_one(events), TIMES, len),
    "list": (listed(events), TIMES, lambda batch: [len(x) for x in batch]),
    "batch": (one_by_one(events), TIMES, lambda X: (X > 0).sum(axis=1)),
    "dict": (listed(lambda r, rng: {"t": events(r, rng)}), {"t": TIMES}, lambda d: d["t"].size),
    "table": (listed(lambda r, rng: np.c_[(t := events(r, rng)), t]), np.c_[TIMES, TIMES], len),
    "padded": (
        listed(lambda r, rng: padded(events(r, rng))),
        padded(TIMES),
        lambda X: np.isfinite(X).sum(axis=1),
    ),
}


@pytest.mark.parametrize("name", RAGGED)
def test_data_of_varying_length_are_reduced_by_the_summary(name):
    model, observed, summary = RAGGED[name]
    options = {"summary": summary, "tolerance": 0, "random_state": 0}
    fitted = RejectionABC(model, n_simulations=4500, **options).fit(observed)
    assert fitted.n_failed_ == 0  # An empty data set is no failure.
    assert_matches(fitted.posterior_, Problem(None, [], 9 / 2, 3 / 2))
    with pytest.raises(ValueError, match="summary="):
        RejectionABC(model).fit(observed)


def test_a_table_of_summaries_can_be_simulated():
    X, y = simulate(listed(events), 200, summary=len, random_state=0)
    rng = np.random.default_rng(0)
    assert X.shape == y.shape and X.min() == 0
    assert stats.ks_2samp(X[:, 0], rng.poisson(rng.gamma(3, size=2000))).pvalue > 1e-3


def test_a_ragged_table_and_frames_with_their_columns_in_another_order():
    def table(rate, rng):
        return pd.DataFrame({"time": (times := events(rate, rng)), "size": 9 + times})

    def summary(data):
        return data.iloc[:, 0].sum()

    rng, y = np.random.default_rng(0), RATE.sample(60, 0)
    X = [table(rate, rng) for rate in y]
    fitted = RejectionABC(one_by_one(table), summary=summary).fit(X, y)
    largest = int(np.argmax(list(map(summary, X))))
    assert fitted.predict_posterior(X[largest].iloc[:, ::-1])[0].mean() == y[largest]
    assert fitted.predict(X[:3]).shape == (3, 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rare_other_length_restarts_the_run_also_with_a_checkpoint(tmp_path):
    def nearly_regular(mu, rng):
        return rng.normal(mu, 1, 3 if rng.random() < 0.02 else 4)

    def fit(**options):
        model = FunctionSimulator(nearly_regular, PRIOR, vectorized=False)
        options |= {"summary": lambda X: X.mean(axis=1), "max_simulations": 600, "random_state": 0}
        return skcbp.SMCABC(model, **options).fit(ROW[:4]).posterior_

    expected = fit()
    for _ in range(2):
        assert_same(fit(checkpoint=tmp_path / "run"), expected)


def test_workers_match_labels_too():
    def shuffled(mu, rng):
        return pd.Series(noisy(mu, rng), LETTERS).iloc[np.argsort(noisy(mu, rng))]

    model = FunctionSimulator(shuffled, PRIOR, vectorized=False)
    X, y = simulate(model, 100, random_state=0)
    slopes = np.linalg.lstsq(y, X)[0][0]
    assert_allclose(np.sort(slopes), np.sort(SLOPES), atol=0.4)
    with joblib.parallel_config(backend="threading", n_jobs=2):
        found = rejection(model, 100).fit(pd.Series(ROW, LETTERS)).posterior_
    assert_same(
        rejection(model).fit(X, y).predict_posterior(dict(zip(LETTERS, ROW, strict=True)))[0], found
    )
    with pytest.raises(ValueError, match="Return them in one order"):
        rejection(model).fit(ROW)


@pytest.mark.parametrize(
    ("name", "observed", "summary", "message"),
    [
        ("array", ROW.reshape(2, 3), "auto", r"shape \(2, 3\) where \(3, 2\)"),
        ("array", np.tile(ROW, (4, 1)), "auto", "y is missing"),
        ("array", {"a": ROW}, "auto", "keys"),
        ("array", ROW[:5], lambda X: X.mean(axis=1), "6 columns, but the data have 5"),
        ("array", ROW * np.inf, "auto", "none may be infinite"),
        ("series", pd.Series(ROW, list("abcdeg")), "auto", r"lacks.*'f'.*unknown.*'g'"),
        ("dict", {"z": 1.0}, "auto", r"lacks the labels \['a'\]"),
        ("frame", frame(ROW, index=[*DAYS[:2], "fri"]), "auto", "unknown labels.*fri"),
        ("frame", frame(ROW), lambda table: table["births"], "KeyError.*births"),
    ],
)
def test_data_that_do_not_match_are_refused(name, observed, summary, message):
    with pytest.raises(ValueError, match=message):
        rejection(in_form(name), summary=summary).fit(observed)


@settings(max_examples=25)
@given(st.lists(array_shapes(min_dims=0, max_dims=3, max_side=3), min_size=1, max_size=3))
def test_the_layout_says_where_each_entry_lies(shapes):
    rng = np.random.default_rng(0)
    data = {
        f"k{k}": np.where(rng.random(s) < 0.3, np.nan, rng.random(s)) for k, s in enumerate(shapes)
    }
    form = form_of(data)
    layout = Layout.of(form).for_row(form.flatten(data))
    row = layout.without_gaps(form.flatten(data))
    built = form.build(layout.with_gaps(row), layout.missing, "nan")
    assert len(layout.names) == row.size
    for block in layout.blocks:
        assert_array_equal(np.append(row, np.nan)[block.columns], data[block.name])
        assert_array_equal(built[block.name], data[block.name])
