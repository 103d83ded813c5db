import numpy as np
import pytest
from scipy import stats

from skcbp import ExactCBP, GibbsCBP
from skcbp.branching import (
    CBP,
    BinomialControl,
    CategoricalOffspring,
    DensityDependentControl,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
)
from skcbp.branching.inference.latent import draw_latent
from skcbp.branching.inference.sweeps import Sweeper
from skcbp.branching.inference.target import BranchingTarget
from skcbp.branching.likelihood import Likelihood
from skcbp.datasets import load_family_tree, load_geometric_binomial
from skcbp.exceptions import CheckpointError, ConvergenceWarning
from tests.branching.inference import cases, studies

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def short(model, **options):
    defaults = {"n_chains": 2, "n_draws": 280, "n_warmup": 20, "random_state": 0}
    return GibbsCBP(model, **defaults | options)


def assert_moments(gibbs, means, stds, rounding=0.0):
    for name, mean, std in zip(gibbs.ess_, means, stds, strict=False):
        error = 4 * std / np.sqrt(gibbs.ess_[name]) + rounding
        assert gibbs.posterior_.mean(name) == pytest.approx(mean, abs=error)
        assert gibbs.posterior_.std(name) == pytest.approx(std, abs=error)


def assert_quantiles(gibbs, exact):
    for name in exact.names:
        for level in (0.1, 0.5, 0.9):
            point = exact.quantile(name, level)
            expected = exact.weights @ (exact[name] <= point)
            error = 4.5 * np.sqrt(level * (1 - level) / gibbs.ess_[name])
            assert np.mean(gibbs.posterior_[name] <= point) == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("observe", list(cases.EXACT_POSTERIORS))
def test_reference_posteriors(observe):
    gibbs = short(cases.GEOMETRIC, n_draws=480).fit(load_geometric_binomial(observe))
    assert_moments(gibbs, *cases.EXACT_POSTERIORS[observe][:2])


def test_defaults_mix_along_the_ridge():
    data = load_family_tree("sizes")
    gibbs = GibbsCBP(cases.CATEGORICAL, random_state=0).fit(data)
    assert min(gibbs.ess_.values()) > 1000
    assert max(gibbs.rhat_.values()) < 1.01
    means, stds = (
        [0.157, 0.276, 0.323, 0.245, 0.685, 1.655],
        [0.137, 0.136, 0.154, 0.105, 0.131, 0.302],
    )
    assert_moments(gibbs, means, stds, rounding=1e-3)
    assert gibbs.progenitors_.shape == (6000, 30)
    share = gibbs.progenitors_.sum(axis=1) / data.sizes[:-1].sum()
    assert np.abs(share - gibbs.posterior_["gamma"]).max() < 0.06


def test_categorical_law_with_progenitors():
    data = load_family_tree("progenitors")
    gibbs = short(cases.CATEGORICAL, n_draws=980).fit(data)
    means, stds = (
        [0.119, 0.267, 0.310, 0.304, 0.6085, 1.8],
        [0.062, 0.121, 0.119, 0.062, 0.0107, 0.028],
    )
    assert_moments(gibbs, means, stds, rounding=1e-3)
    assert np.all(gibbs.progenitors_ == data.progenitors)


@pytest.mark.parametrize(("offspring", "control"), cases.PAIRS)
def test_every_pair_matches_quadrature(offspring, control):
    model, _, data = cases.simulated(offspring, control, z0=6, n_generations=3)
    assert_quantiles(short(model).fit(data), ExactCBP(model, n_nodes=2**13).fit(data).posterior_)


@pytest.mark.parametrize(
    "model",
    [
        CBP(PoissonOffspring(stats.lognorm(0.3, scale=3)), BinomialControl(prior=stats.beta(2, 5))),
        CBP(
            PoissonOffspring(stats.gamma(9, scale=0.3)), PoissonControl(prior=stats.uniform(0.2, 1))
        ),
        CBP(PoissonOffspring(stats.randint(1, 5)), BinomialControl()),
        CBP(
            PoissonOffspring(stats.rv_discrete(values=([1, 1.5, 6], [0.2, 0.3, 0.5]))()),
            PoissonControl(),
        ),
        CBP(CategoricalOffspring(2, [0.1, 0.2, 0.7]), BinomialControl()),
        CBP(cases.OwnPoissonOffspring(), BinomialControl(prior=0.5)),
    ],
)
def test_other_priors_and_laws_match_quadrature(model):
    data = Trajectory([5, 7, 6, 9], [np.nan, 4, np.nan])
    assert_quantiles(short(model).fit(data), ExactCBP(model, n_nodes=2**13).fit(data).posterior_)


def test_finds_a_long_thin_plateau():
    model = CBP(cases.OFFSPRING["binomial"][0], DensityDependentControl("ricker"))
    data = Trajectory([1000, 1795, 3211, 5687, 10055, 17517])
    gibbs = short(model, n_draws=1480).fit(data)
    assert_quantiles(gibbs, ExactCBP(model).fit(data).posterior_)


def test_a_forgotten_jacobian_is_noticed(monkeypatch):
    model, _, data = cases.simulated("poisson", "ricker", z0=6, n_generations=3)
    exact = ExactCBP(model, n_nodes=2**13).fit(data).posterior_
    locate = BranchingTarget.locate
    monkeypatch.setattr(
        BranchingTarget, "locate", lambda self, x: (p := locate(self, x)[0], self.log_prior(p))
    )
    with pytest.raises(AssertionError):
        assert_quantiles(short(model).fit(data), exact)


@pytest.mark.parametrize("offspring", list(cases.OFFSPRING))
@pytest.mark.parametrize("control", ["binomial", "poisson", "negative_binomial"])
def test_latent_counts_follow_their_conditional_law(offspring, control):
    model, params, _ = cases.simulated(offspring, control)
    pairs = [[9, 0], [2, 1], [12, 15], [1e6, 1e6], *([[0, 1]] if control != "binomial" else [])]
    likelihood = Likelihood(model, [Trajectory(pair) for pair in pairs])
    rng, n = np.random.default_rng(0), 3000
    draws = np.array([draw_latent(likelihood, params, rng) for _ in range(n)])
    expected = likelihood.terms(params[None])[1][0]
    assert np.all(
        np.abs(draws.mean(axis=0) - expected) <= 4.5 * draws.std(axis=0) / np.sqrt(n) + 1e-9
    )

    def log_probability(count):
        return model.log_likelihood(params, Trajectory([12, 15], [count]))

    counts = np.arange(8, 15)
    law = np.exp([log_probability(count) for count in counts])
    observed = (draws[:, 2].sum(axis=1)[:, None] == counts).sum(axis=0)
    assert stats.chisquare(observed, law / law.sum() * observed.sum()).pvalue > 1e-4


@pytest.mark.parametrize("example", ["deterministic", "binomial"])
def test_calibration(example):
    model = cases.talk_examples()[example].set_params(n_generations=6)
    assert min(studies.uniformity(studies.calibration_ranks(model, 20, seed=0)).values()) > 1e-3


def test_poor_chains_warn():
    with pytest.warns(ConvergenceWarning, match=r"theta \(R-hat.*Raise n_draws"):
        short(CBP(PoissonOffspring()), n_draws=20).fit(Trajectory([3, 4]))


def test_thinning_and_workers_keep_the_chain():
    model, _, data = cases.simulated("categorical", "binomial", n_generations=3)
    chains = short(model, n_draws=120).fit(data).posterior_["gamma"].reshape(2, -1)
    thinned = short(model, n_draws=40, thin=3, n_jobs=2).fit(data).posterior_["gamma"]
    np.testing.assert_array_equal(thinned.reshape(2, -1), chains[:, 2::3])


def test_checkpoint_resumes_bit_for_bit(tmp_path, monkeypatch):
    model, _, data = cases.simulated("poisson", "binomial", n_generations=3)
    path, whole = tmp_path / "run.ckpt", short(model, n_draws=350).fit(data)
    run, blocks, stop = Sweeper.run, [], [2]

    def watched(self, point, chain, block, kept):
        if block in stop:
            raise KeyboardInterrupt
        blocks.append(block)
        return run(self, point, chain, block, kept)

    monkeypatch.setattr(Sweeper, "run", watched)
    with pytest.raises(KeyboardInterrupt):
        short(model, n_draws=250, checkpoint=path).fit(data)
    stop.clear()
    short(model, n_draws=250, checkpoint=path).fit(data)
    longer = short(model, n_draws=350, checkpoint=path, random_state=None).fit(data)
    assert blocks == [0, 0, 1, 1, 2, 2, 3, 3]
    np.testing.assert_array_equal(longer.posterior_.samples, whole.posterior_.samples)
    np.testing.assert_array_equal(longer.progenitors_, whole.progenitors_)
    with pytest.raises(CheckpointError, match="observed data"):
        short(model, checkpoint=path).fit(Trajectory(data.sizes + 1))
    with pytest.raises(CheckpointError, match="thin"):
        short(model, checkpoint=path, thin=2).fit(data)


def test_an_impossible_request_is_refused():
    with pytest.raises(MemoryError, match="GB"):
        GibbsCBP(cases.CATEGORICAL, n_draws=10**12).fit(load_family_tree())
