"""Hidden states by ABC against a particle smoother, on the influenza of a boarding school in 1978.

The counts of boys in bed, of 763, are those commonly quoted from a figure in the British Medical
Journal of 4 March 1978 (not consulted). The model is a stochastic SIR, with Poisson counts.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special, stats

from skcbp import SMCABC, FunctionSimulator, Posterior, Prior, RegressionAdjustedABC

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
BOYS, STEPS_A_DAY, AHEAD = 763, 4, 3
PRIOR = Prior({"infect": stats.uniform(0.5, 3.5), "recover": stats.uniform(0.1, 0.9)})


def one_day(susceptible, infected, params, rng):
    for _ in range(STEPS_A_DAY):
        new = rng.binomial(susceptible, -np.expm1(-params[:, 0] * infected / BOYS / STEPS_A_DAY))
        gone = rng.binomial(infected, -np.expm1(-params[:, 1] / STEPS_A_DAY))
        susceptible, infected = susceptible - new, infected + new - gone
    return susceptible, infected


def model(n_days):
    def epidemic(params, rng):
        state, days = (np.full(len(params), BOYS - 1), np.ones(len(params), int)), []
        for _ in range(n_days + AHEAD):
            state = one_day(*state, params, rng)
            days.append(state[1])
        infected, future = np.split(np.column_stack(days), [n_days], axis=1)
        return {"in_bed": rng.poisson(infected + 0.1), "infected": infected, "future": future}

    return FunctionSimulator(epidemic, PRIOR, hidden=["infected", "future"])


def particle_smoother(counts, n_particles, rng):
    """Paths (n_particles, len(counts) + AHEAD), each particle with parameters of its own."""
    params, paths = PRIOR.sample(n_particles, rng), np.empty((n_particles, 0), int)
    state = np.full(n_particles, BOYS - 1), np.ones(n_particles, int)
    for day in range(len(counts) + AHEAD):
        state = one_day(*state, params, rng)
        paths = np.column_stack([paths, state[1]])
        if day < len(counts):
            weights = special.softmax(counts[day] * np.log(state[1] + 0.1) - state[1])
            rows = np.repeat(np.arange(n_particles), rng.multinomial(n_particles, weights))
            params, paths, state = params[rows], paths[rows], (state[0][rows], state[1][rows])
    return paths


def compare(n_days, budget, n_particles, seed=0):
    """The mean, sd and 95% interval of each day's number infected, by both methods."""
    sampler = SMCABC(model(n_days), max_simulations=budget, random_state=seed)
    posterior = RegressionAdjustedABC(sampler).fit(IN_BED[:n_days]).posterior_
    ours = Posterior(np.hstack(list(posterior.hidden.values())), posterior.weights)
    exact = Posterior(particle_smoother(IN_BED[:n_days], n_particles, np.random.default_rng(0)))
    return pd.concat({"abc": _by_day(ours), "particles": _by_day(exact)}, axis=1)


def _by_day(paths):
    limits = np.array([paths.quantile(name, [0.025, 0.975]) for name in paths.names]).T
    table = {"mean": paths.mean(), "sd": paths.std(), "low": limits[0], "high": limits[1]}
    return pd.DataFrame(table, pd.RangeIndex(1, len(paths.names) + 1, name="day"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--simulations", type=int, default=50_000)
    options = parser.parse_args()
    sizes = (4_000, 20_000) if options.quick else (options.simulations, 500_000)
    for n_days in (14, 7):
        print(f"From the first {n_days} days:\n{compare(n_days, *sizes).round(1).to_string()}")


if __name__ == "__main__":
    main()
