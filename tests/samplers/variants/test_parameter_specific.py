import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import FunctionSimulator, PaSSABC, Prior
from skcbp.exceptions import PosteriorWarning
from tests.samplers.variants.problems import EXACT, FLAT, LAW, WAITS, gap

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def mixed(params, rng):
    """Waits at two rates. The second summary says nothing about the second rate alone."""
    logs = np.log(rng.gamma(12, 1 / params))
    return np.column_stack([logs[:, 0], logs[:, 1] + 2 * logs[:, 0], rng.normal(size=len(logs))])


MODEL = FunctionSimulator(mixed, Prior({"rate": LAW, "other": LAW}))
DATA = [np.log(WAITS.sum()), np.log(4.0) + 2 * np.log(WAITS.sum()), 0.5]


@pytest.mark.parametrize(
    "options", [{}, {"statistics": "given", "summary": lambda X: X @ [[1, -2], [0, 1], [0, 0]]}]
)
def test_skewed_posteriors_under_an_informative_prior(options):
    abc = PaSSABC(MODEL, max_simulations=100_000, random_state=0, **options).fit(DATA)
    limit = 3 * 2.5 / np.sqrt(abc.posterior_.ess)
    assert gap(abc.posterior_, EXACT) < limit < gap(abc.posterior_, FLAT)
    assert gap(abc.posterior_, stats.gamma(18, scale=1 / 7), "other") < limit
    assert abc.posterior_.n_simulations <= 100_000
    if not options:
        assert_allclose(abc.statistics_[1] / abc.statistics_[1, 1], [-2, 1, 0], atol=0.4)


def test_information_in_the_spread_brings_a_warning():
    model = FunctionSimulator(lambda s, rng: rng.normal(0, s, (len(s), 15)), Prior({"s": LAW}))
    with pytest.warns(PosteriorWarning, match="through their spread"):
        PaSSABC(model, max_simulations=50_000, random_state=0).fit(np.linspace(-2, 2, 15))


def test_a_wide_tolerance_brings_a_warning():
    with pytest.warns(PosteriorWarning, match="tolerance is wide"):
        PaSSABC(MODEL, tolerance=2, max_simulations=30_000, random_state=0).fit(DATA)


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="one summary for each"):
        PaSSABC(MODEL, statistics="given").fit(DATA)
    with pytest.raises(ValueError, match="Raise it to"):
        PaSSABC(MODEL, max_simulations=1_000).fit(DATA)
