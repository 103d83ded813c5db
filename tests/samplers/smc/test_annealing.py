import numpy as np
import pytest
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior
from skcbp.exceptions import ConvergenceWarning, PosteriorWarning
from tests.samplers.variants.problems import FLAT, PRIOR, WAITS, gap, log_total, waits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OPTIONS = {"method": "annealed", "n_particles": 1000, "random_state": 0}


def test_a_skewed_posterior_under_an_informative_prior():
    abc = SMCABC(FunctionSimulator(waits, PRIOR), summary=log_total, max_simulations=150_000)
    posterior = abc.set_params(**OPTIONS).fit(WAITS).posterior_
    assert gap(posterior) < 3 * 2.5 / np.sqrt(posterior.ess) < gap(posterior, FLAT)
    assert len(abc.tolerances_) > 2 and np.all(np.diff(abc.tolerances_) < 0)


@pytest.mark.parametrize("tolerances", [[3.0], [5.0, 4.0, 3.0]])
def test_the_target_at_a_temperature_is_that_of_the_kernel(tolerances):
    model = FunctionSimulator(lambda mu, rng: rng.normal(mu, 0.5), Prior({"mu": stats.norm(0, 2)}))
    abc = SMCABC(model, tolerances=tolerances, scale=None, **OPTIONS | {"n_particles": 4000})
    posterior = abc.fit([3.0]).posterior_
    x = np.linspace(0, 6, 601)
    mass = stats.norm.pdf(x, 0, np.sqrt(4.25))
    annealed, hard = (
        np.average(x, weights=mass * k) * 4 / 4.25 for k in (np.exp(-2 * (x / 3 - 1) ** 2), 1)
    )
    error = posterior.std("mu") / np.sqrt(posterior.ess)
    assert abs(posterior.mean("mu") - annealed) < 4 * error < abs(posterior.mean("mu") - hard)


def test_counts_cool_to_exact_matches():
    coin = FunctionSimulator(lambda p, rng: rng.binomial(10, p), Prior({"p": stats.beta(2, 6)}))
    abc = SMCABC(coin, max_simulations=400_000, **OPTIONS).fit([7])
    assert abc.stop_reason_ == "zero_tolerance"
    assert gap(abc.posterior_, stats.beta(9, 9), "p") < 3 * 2.5 / np.sqrt(abc.posterior_.ess)


def test_doubts_bring_warnings():
    abc = SMCABC(
        FunctionSimulator(waits, PRIOR), summary=log_total, max_simulations=2500, **OPTIONS
    )
    with pytest.warns(PosteriorWarning, match="tolerance"):
        abc.fit(WAITS)
    with pytest.warns(ConvergenceWarning, match="is spent"):
        abc.set_params(tolerances=[5, 1e-6]).fit(WAITS)
