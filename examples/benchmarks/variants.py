"""The error of each variant beside that of the default recipe, at the same cost in simulations.

Each problem is one that suits its variant, and has an exact posterior. The recipe is
`RegressionAdjustedABC(SMCABC(...))` with the same summaries. An error is the Wasserstein distance
of the worst margin, in exact posterior sds, averaged over data sets.

Run: python examples/benchmarks/variants.py [--quick] [--only NAME ...]
"""

import argparse
import time
import warnings

import numpy as np
from scipy import stats

import skcbp
from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC
from skcbp.branching import CBP, PoissonOffspring

LEVELS = (np.arange(200) + 0.5) / 200
RATE = stats.gamma(3, scale=1 / 2)


def rates(n_rates, n_waits, rng):
    """Exponential waits at several rates. Each posterior is a gamma law."""
    prior = Prior({f"rate{k}": RATE for k in range(n_rates)})
    model = FunctionSimulator(lambda rate, rng: np.log(rng.gamma(n_waits, 1 / rate)), prior)
    data = model.simulate(prior.sample(1, rng), rng)[0]
    return model, data, [stats.gamma(3 + n_waits, scale=1 / (2 + np.exp(x))) for x in data]


def waits(n_waits, rng):
    data = rng.exponential(1 / RATE.rvs(random_state=rng), n_waits)
    return data, [stats.gamma(3 + n_waits, scale=1 / (2 + data.sum()))]


def draw_waits(rate, n_waits, rng):
    return rng.exponential(1 / rate, (len(rate), n_waits))


def log_total(X):
    return np.log(X.sum(axis=1))


def variational(rng):
    model, data, exact = rates(3, 20, rng)
    abc = skcbp.SyntheticLikelihoodABC(model, sampler="variational", max_simulations=50_000)
    return abc, data, exact


def annealed(rng):
    model, data, exact = rates(3, 20, rng)
    return SMCABC(model, method="annealed", max_simulations=50_000), data, exact


def propagation_cbp(rng):
    law = PoissonOffspring(prior=stats.gamma(20, scale=1 / 20))
    model = CBP(law, n_generations=15, z0=30)
    data = model.simulate([[1.05]], rng)[0]
    exact = stats.gamma(20 + data[1:].sum(), scale=1 / (20 + data[:-1].sum()))
    return skcbp.ExpectationPropagationABC(model, max_simulations=50_000), data, [exact]


def propagation_series(rng):
    """An autoregression on three lags, for which neither method is given a summary."""

    def lags(past):
        return np.pad(past[:, -3:], [(0, 0), (3, 0)])[:, -3:]

    def step(params, past, rng):
        return rng.normal(np.vecdot(params, lags(past)))

    prior = Prior({f"lag{k}": stats.norm(0.1, 0.3) for k in (3, 2, 1)})
    model = skcbp.StepSimulator(step, prior, 40)
    data = model.simulate([[0.2, -0.4, 0.5]], rng)[0]
    design = np.vstack([lags(data[None, :t]) for t in range(40)])
    covariance = np.linalg.inv(design.T @ design + np.eye(3) / 0.3**2)
    means = covariance @ (design.T @ data + 0.1 / 0.3**2)
    exact = list(map(stats.norm, means, np.sqrt(np.diag(covariance))))
    return skcbp.ExpectationPropagationABC(model, max_simulations=50_000), data, exact


def pass_abc(rng):
    model, data, exact = rates(12, 20, rng)
    return skcbp.PaSSABC(model, max_simulations=300_000), data, exact


def lazy(rng):
    def rest(rate, seen, rng):
        return np.hstack([seen, draw_waits(rate, 90, rng)])

    prior = Prior({"rate": RATE})
    model = skcbp.StagedSimulator(lambda rate, rng: draw_waits(rate, 10, rng), rest, prior)
    abc = skcbp.LazyABC(model, summary=log_total, max_simulations=10_000)
    return abc, *waits(100, rng)


def aabc(rng):
    model = FunctionSimulator(lambda rate, rng: draw_waits(rate, 30, rng), Prior({"rate": RATE}))
    abc = skcbp.AABC(model, summary=log_total, n_simulations=300, n_resamples=50_000)
    return abc, *waits(30, rng)


def measure(estimator, data, exact):
    """The error, the CPU seconds, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = time.process_time()
        posterior = estimator.fit(data).posterior_
        seconds = time.process_time() - started
    errors = [
        np.abs(posterior.quantile(name, LEVELS) - law.ppf(LEVELS)).mean() / law.std()
        for name, law in zip(posterior.names, exact, strict=True)
    ]
    return max(errors), seconds, bool(caught)


def main():
    problems = (variational, annealed, propagation_cbp, propagation_series, pass_abc, lazy, aabc)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one data set in place of five")
    parser.add_argument("--only", nargs="+", choices=[problem.__name__ for problem in problems])
    options = parser.parse_args()
    n_data_sets = 1 if options.quick else 5
    print(f"{'':30}{'variant':^22}{'default recipe':^22}")
    print(f"{'':20}{'budget':>10}" + 2 * f"{'error':>8}{'CPU s':>7}{'warned':>7}")
    for problem in problems:
        if options.only and problem.__name__ not in options.only:
            continue
        results = []
        for seed in range(n_data_sets):
            variant, data, exact = problem(np.random.default_rng(seed))
            variant.set_params(random_state=seed)
            budget = getattr(variant, "max_simulations", None) or variant.n_simulations
            summary = getattr(variant, "summary", "auto")
            smc = SMCABC(variant.simulator, max_simulations=budget, summary=summary)
            recipe = RegressionAdjustedABC(smc.set_params(random_state=seed))
            results.append([measure(each, data, exact) for each in (variant, recipe)])
        errors, seconds, warned = np.moveaxis(np.array(results), 2, 0)
        columns = errors.mean(axis=0), np.median(seconds, axis=0), warned.sum(axis=0)
        cells = [f"{e:8.3f}{s:7.2f}{w:7.0f}" for e, s, w in zip(*columns, strict=True)]
        verdict = "variant" if columns[0][0] < columns[0][1] else "recipe"
        print(
            f"{problem.__name__:20}{budget:10,}{''.join(cells)}   {verdict} is nearer", flush=True
        )


if __name__ == "__main__":
    main()
