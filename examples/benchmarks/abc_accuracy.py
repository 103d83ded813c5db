"""Error of the default ABC recipe against exact CBP posteriors.

The error is the 1-Wasserstein distance of a marginal from the exact one, in exact standard
deviations, for the worse parameter.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import wasserstein_distance

from skcbp import SMCABC, ExactCBP, RegressionAdjustedABC
from skcbp.branching import (
    CBP,
    BinomialControl,
    GeometricOffspring,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
    log_immigration,
)
from skcbp.datasets import load_geometric_binomial

CRANES = Path(__file__).resolve().parents[3] / "shared/data/field/whooping_crane.csv"


def error(posterior, exact):
    return max(
        wasserstein_distance(posterior[name], exact[name], posterior.weights, exact.weights)
        / exact.std(name)
        for name in exact.names
    )


def errors(model, data, seeds, budget):
    """For each seed, the error and whether a self-check warned."""
    exact = ExactCBP(model).fit(data).posterior_
    samplers = (SMCABC(model, max_simulations=budget, random_state=s, n_jobs=-1) for s in seeds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fits = [RegressionAdjustedABC(sampler).fit(data) for sampler in samplers]
    return [(error(fit.posterior_, exact), not fit.diagnostics_["passed"].all()) for fit in fits]


def surviving_trajectory(offspring, control, observe, rng):
    """A model of random length, start and parameters, and one of its paths that survives."""
    for _ in range(100):
        n, z0 = int(rng.choice([10, 20, 30, 50])), int(rng.choice([1, 2, 5, 20, 100]))
        size = log_immigration if rng.random() < 0.5 else None
        model = CBP(offspring(), control(size=size), n_generations=n, z0=z0, observe=observe)
        gamma = rng.uniform(0.3, 0.95 if control is BinomialControl else 1.5)
        mean = rng.uniform(0.95, 1 + 4 / n) / gamma
        theta = mean / (1 + mean) if offspring is GeometricOffspring else mean
        rows = model.simulate(np.tile([theta, gamma], (1000, 1)), rng)
        if (alive := rows[:, n] > 0).any():
            return model, model.trajectory(rows[alive][0])
    raise RuntimeError("No path survived.")


def report(label, results, target):
    values, warned = map(np.array, zip(*results, strict=True))
    print(
        f"{label:42} median {np.median(values):.3f}  worst {max(values):.3f}  warned {warned.sum()}"
        f"  worst without a warning {values[~warned].max(initial=0):.3f}  {target}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    budget, seeds = (20_000, [0]) if quick else (None, range(5))

    data = load_geometric_binomial()
    model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration)).like(data)
    report("published trajectory, 5 seeds", errors(model, data, seeds, budget), "target 0.07")
    if CRANES.exists():
        data = Trajectory(pd.read_csv(CRANES)["count"])
        model = CBP(PoissonOffspring()).like(data)
        report("whooping cranes, 5 seeds", errors(model, data, seeds, budget), "target 0.15")
    else:
        print("whooping cranes: skipped, since ../shared/data is absent")

    rng = np.random.default_rng(2026)
    laws = list(product([GeometricOffspring, PoissonOffspring], [BinomialControl, PoissonControl]))
    laws = laws[:1] if quick else 3 * laws
    for observe in ("last_progenitors", "progenitors", "sizes"):
        cases = [surviving_trajectory(*pair, observe, rng) for pair in laws]
        values = [errors(*case, [seed], budget)[0] for seed, case in enumerate(cases)]
        report(f"{len(cases)} simulated paths, {observe}", values, "target 0.15")


if __name__ == "__main__":
    main()
