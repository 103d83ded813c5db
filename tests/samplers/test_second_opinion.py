"""The synthetic likelihood that checks an adjustment, and the risk that joins the checks."""

import numpy as np
import pytest
from scipy import stats

from skcbp.samplers.checks import self_checks
from skcbp.samplers.checks.second_opinion import SecondOpinion

N = 1500


def opinion_on(offsets_of, n=N):
    """Proposals are N(1, 1) twice over, and the prior is N(0, 1)."""
    rng = np.random.default_rng(0)
    params = rng.normal(1, 1, (n, 2))
    log_ratios = np.sum(stats.norm.logpdf(params) - stats.norm.logpdf(params, 1), axis=1)
    return SecondOpinion.fit(params, params, offsets_of(params, rng), log_ratios, np.ones(n, bool))


def exact_draws(log_likelihood):
    params = np.random.default_rng(1).normal(size=(200_000, 2))
    return params, np.exp(log_likelihood(*params.T))


def values(checks):
    return [check.value for check in checks]


def test_it_is_the_posterior_under_a_curved_mean_and_a_varying_correlated_noise():
    def offsets(params, rng):
        (a, b), (e, f) = params.T, rng.normal(size=(2, len(params)))
        return np.column_stack(
            [a + 0.3 * a**2 + 0.7 * e - 1, b + 0.4 * e + 0.4 * np.exp(a / 3) * f]
        )

    def log_likelihood(a, b):
        e = (1 - a - 0.3 * a**2) / 0.7
        return stats.norm.logpdf(e) + stats.norm.logpdf(0, b + 0.4 * e, 0.4 * np.exp(a / 3))

    opinion, (params, weights) = opinion_on(offsets), exact_draws(log_likelihood)
    # About 200 rows count, so a mean is known to 0.07 sds and an sd to 5%.
    shift, factor = values(opinion.checks(params, weights))
    assert shift < 0.25 and factor < 1.2
    mean = np.average(params, axis=0, weights=weights)
    assert [c.passed for c in opinion.checks(params + np.array([0, 1]), weights)] == [False, True]
    assert [c.passed for c in opinion.checks(mean + (params - mean) / 2.5, weights)] == [
        True,
        False,
    ]


def test_it_is_withheld_where_few_rows_count():
    assert opinion_on(lambda params, rng: rng.normal(params, 0.01)) is None
    assert opinion_on(lambda params, rng: rng.normal(params, 1), n=40) is None


def test_figures_within_their_limits_add_up_to_a_warning_that_names_the_largest():
    drift = self_checks.drift(np.zeros(1), np.full(1, 0.8), np.ones(1), 700)
    checks = [self_checks.precision(0.06), self_checks.summary_precision(0.1), drift]
    assert all(check.passed for check in checks)
    assert all(self_checks.risk([check]).passed for check in checks)
    with pytest.warns(UserWarning, match="of the time, as the learned summary.*SurrogateABC"):
        self_checks.report([*checks, self_checks.risk(checks)])
