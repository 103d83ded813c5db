import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy import nan
from numpy.random import default_rng
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.base import clone

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialOffspring,
    CategoricalOffspring,
    CBPSummary,
    DensityDependentControl,
    DeterministicControl,
    GeometricOffspring,
    NegativeBinomialControl,
    NegativeBinomialOffspring,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
    log_immigration,
)
from skcbp.datasets import load_family_tree, load_geometric_binomial
from tests.branching.helpers import on_path

OFFSPRING = [
    GeometricOffspring(),
    PoissonOffspring(),
    BinomialOffspring(4),
    NegativeBinomialOffspring(),
    CategoricalOffspring(3),
]
CONTROLS = [
    None,
    BinomialControl(log_immigration),
    PoissonControl(lambda k: k**2 + 1),
    NegativeBinomialControl(),
    DensityDependentControl("ricker"),
    DensityDependentControl("beverton_holt"),
]


def published_model():
    model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration))
    return model.like(load_geometric_binomial())


def corners(model):
    """Parameters on the boundary of the domain, and absurdly far inside it."""
    offspring, control = model.laws
    ends = [[[low, min(high, 1e300)] for low, high in law.bounds] for law in (offspring, control)]
    first = itertools.product(*ends[0])
    if isinstance(offspring, CategoricalOffspring):
        first = np.eye(4)
    return [[*a, *b] for a, b in itertools.product(first, itertools.product(*ends[1]))]


@pytest.mark.parametrize("path", ["compiled", "general"])
@pytest.mark.parametrize("observe", ["last_progenitors", "tree"])
@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("offspring", OFFSPRING)
def test_rows_are_valid_under_the_prior_and_on_the_boundary(offspring, control, observe, path):
    n_generations = 6 if (observe, path) == ("tree", "general") else 30
    model = CBP(on_path(offspring, path), control, observe=observe, n_generations=n_generations)
    rng = default_rng(0)
    params = np.vstack([model.prior.sample(200, rng), corners(model)])
    params.flags.writeable = False
    rows = model.simulate(params, rng)
    assert ((rows >= 0) & (rows <= 1e100) & (rows == np.floor(rows))).all()
    for row in [*rows[np.argsort(rows[:200].max(axis=1))[-6:]], *rows[200:]]:
        assert_array_equal(model.as_row(row), row)
    for summary in (CBPSummary(model), model.default_summary()):
        assert np.isfinite(summary.transform(rows)).all()


def test_extinction_and_explosion_under_the_published_prior():
    model, rng = published_model(), default_rng(0)
    last = model.simulate(model.prior.sample(50_000, rng), rng)[:, 30]
    assert np.mean(last == 0) == pytest.approx(0.88, abs=0.011)
    assert np.mean(last > 2.0**63) == pytest.approx(0.06, abs=0.01)


def test_threads_give_the_same_bits():
    model, params = published_model(), np.tile([0.6, 0.75], (5000, 1))

    def simulate(seed):
        return model.simulate(params, default_rng(seed))

    with ThreadPoolExecutor(2) as pool:
        threaded = list(pool.map(simulate, range(4)))
    assert_array_equal(threaded, [simulate(seed) for seed in range(4)])
    assert (threaded[0] != threaded[1]).any()


@pytest.mark.parametrize("path", ["compiled", "general"])
def test_restarting_paths(path):
    model, rng = CBP(on_path(BinomialOffspring(2), path), observe="tree"), default_rng(0)
    sizes = model.simulate_sizes([[1], [1], [0]], rng, start=[0, 3, 5], n_generations=2)
    assert sizes.tolist() == [[0, 0, 0], [3, 6, 12], [5, 0, 0]]
    assert model.simulate(np.empty((0, 1)), rng).shape == (0, model.layout.width)


def test_the_prior_follows_set_params():
    model = CBP(CategoricalOffspring(2), BinomialControl())
    assert model.prior is model.prior
    assert model.set_params(offspring__max_offspring=3).prior.names[-2:] == ("p3", "gamma")
    model.control.set_params(prior=stats.uniform(0.5, 0.25))
    assert model.prior.bounds[-1].tolist() == [0.5, 0.75]
    for copy in (clone(model), pickle.loads(pickle.dumps(model))):
        assert copy.set_params(control__prior=0.5).prior.names[-1] == "p3"
    assert model.prior.names[-1] == "gamma"


def test_like_copies_and_forgets_earlier_data():
    gappy = CBP(PoissonOffspring()).like([4, nan, 6, nan])
    assert (gappy.n_generations, gappy.z0, gappy.missing_sizes) == (3, 4, (1, 3))
    assert gappy.like(load_family_tree()).layout.width == 181
    assert gappy.layout.names == ["size_0", "size_2"]
    with pytest.raises(ValueError, match="first size is missing"):
        gappy.like([nan, 1, 2])


def test_a_tree_fits_a_law_with_more_family_sizes():
    data = load_family_tree()
    model = CBP(CategoricalOffspring(5), BinomialControl(), observe="tree")
    assert_array_equal(model.like(data).as_row(data), data)
    padded = model.trajectory(model.as_row(data)).tree
    assert_array_equal(padded, np.pad(data.tree, [(0, 0), (0, 2)]))


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ([5, 6, 7], r"4 columns .* \(3,\).*like"),
        ([[5, 6, 7, 3]] * 2, "4 columns"),
        ([4, 6, 7, 3], "start at size 4.*like"),
        ([5, nan, 7, 3], "size_1 is missing.*like"),
        ([5, -6, 7, 3], "generation 1 is negative"),
        ([5, 6, 7, 2.5], "progenitors .* generation 1 is fractional"),
        ([5, 6, 7, 7], "7 progenitors in generation 1, .* at most 6"),
        ([5, 6, 7, 0], "without parents in generation 2: generation 1 has no progenitors"),
        ([5, 0, 7, 0], "without parents"),
        ([5, 16, 7, 3], "generation 1 is 16, .* at most 3 children"),
        (Trajectory([5, 6, 7]), "progenitors_1 is missing.*like"),
        (Trajectory([5, 6, 7, 8]), "3 generations.*like"),
        (Trajectory([5, 6, 7], [nan, 9], times=[2000, 2001, 2002]), r"generation 1 \(2001\)"),
    ],
)
def test_bad_rows(observed, message):
    model = CBP(CategoricalOffspring(3), BinomialControl()).like(Trajectory([5, 6, 7], [nan, 3]))
    with pytest.raises(ValueError, match=message):
        model.as_row(observed)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (CBP(PoissonOffspring()), Trajectory([2, 0, nan, 1]), "generation 3.*immigration"),
        (CBP(PoissonOffspring()), Trajectory([4, 2], [3]), "at least 4"),
        (CBP(BinomialOffspring(1)), Trajectory([2, 2], tree=[[1, 0, 1]]), "more than the 1"),
    ],
)
def test_data_that_the_laws_rule_out(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.like(data).as_row(data)


def test_immigration_allows_growth_from_zero():
    model = CBP(PoissonOffspring(), DeterministicControl(lambda k: k + 1)).like([2, 0, 3])
    assert model.as_row([2, 0, 3]).tolist() == [2, 0, 3]


@pytest.mark.parametrize(
    ("settings", "params", "message"),
    [
        ({}, [0.5, 0.5], "2-D"),
        ({}, [[0.5]], "2 columns.*theta.*gamma"),
        ({}, [[0.5, 0.5], [0.5, 1.2]], "gamma .* 1.2 in row 1"),
        ({}, [[nan, 0.5]], "theta .* nan in row 0"),
        ({"offspring": CategoricalOffspring(1)}, [[0.5, 0.6, 0.5]], "sum to 1.1"),
        ({"z0": -1}, [[0.5, 0.5]], "z0"),
        ({"z0": 1.5}, [[0.5, 0.5]], "z0"),
        ({"n_generations": 0}, [[0.5, 0.5]], "n_generations"),
        ({"observe": "all"}, [[0.5, 0.5]], "observe"),
        ({"missing_sizes": [0]}, [[0.5, 0.5]], "missing_sizes .* 1 to 30"),
    ],
)
def test_bad_parameters_and_settings(settings, params, message):
    with pytest.raises(ValueError, match=message):
        published_model().set_params(**settings).simulate(params, default_rng(0))
