"""Managed populations: the coverage of intervals, the cost of inputs, and backtests on real files.

python examples/benchmarks/managed.py {coverage,speed,files} [--n 200]

`files` reads ../shared/data/managed, which belongs to others.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skcbp import AveragedCBP, forecast, report
from skcbp.branching import Trajectory
from skcbp.diagnostics import backtest
from skcbp.io import read_counts

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "managed"
FILES = {
    "wolves_france": {"count": "estimate", "removed": "culled", "round_counts": True},
    "lynx_sweden": {"count": "family_groups", "removed": "harvest", "units": 6.135},
    "wildebeest": {"count": "estimate", "se": "se", "removed": "catch", "covariates": "rain"},
    "salmon_hood_canal_chum": {
        "count": "spawners",
        "removed": "catch:-1",
        "where": {"year>": 1972},
    },
    "aplomado_falcon": {"count": "breeding_males", "added": "released_males"},
    "isle_royale_weather": {"count": "moose", "covariates": ["jan_feb_temp", "july_sept_precip"]},
}
YEARS, AHEAD = 25, 5


def population(rng):
    """A hunted herd, in plain NumPy and from none of the default's priors; and what is true of it.

    Each year's quota is a share of that year's count, which on average takes the surplus.
    """
    growth, effect, sd = rng.uniform(1.05, 1.3), rng.normal(0, 0.08), rng.uniform(0.03, 0.15)
    rain, useless = rng.normal(600, 150, (2, YEARS))
    errors = rng.uniform(0.05, 0.2) * rng.uniform(0.5, 1.5, YEARS)

    def breed(size, removed, rain):
        factor = np.exp(effect * (rain - 600) / 150 + sd * rng.normal())
        return rng.poisson(growth * factor * max(size - removed, 0))

    size, counts, removed = int(10 ** rng.uniform(2.3, 3.5)), [], []
    for year in range(YEARS):
        size = breed(size, removed[-1], rain[year - 1]) if year else size
        counts.append(round(size * rng.lognormal(0, np.sqrt(np.log1p(errors[year] ** 2)))))
        removed.append(round(counts[-1] * (1 - 1 / growth) * rng.uniform(0.3, 1.7)))
    quota = round(0.1 * counts[-1])
    for wet in (rain[-1], *rng.normal(600, 150, AHEAD - 1)):
        size = breed(size, quota, wet)
    causes = {"rain": rain, "useless": useless}
    data = Trajectory(counts, removed=removed, covariates=causes, se=errors * counts)
    fitted = rain[:-1]  # the model's growth and effect are at its mean, and per its sd
    truth = {
        "trend": growth * np.exp(effect * (fitted.mean() - 600) / 150),
        "effect_rain": effect * fitted.std() / 150,
    }
    return data, truth, quota, size


def coverage(n, seed):
    rows = []
    for k in range(n):
        data, truth, quota, size = population(np.random.default_rng([seed, k]))
        fit = AveragedCBP(random_state=k).fit(data)
        future = forecast(fit, AHEAD, removed=quota, n_paths=2000, random_state=k)
        ranks = {
            name: fit.posterior_.weights @ (fit.posterior_[name] < x) for name, x in truth.items()
        }
        ends = future.paths[:, -1]
        ranks["size"] = np.mean(ends < size) + np.mean(ends == size) / 2
        ranks["useless"] = fit.posterior_.weights @ (fit.posterior_["effect_useless"] < 0)
        rows.append(ranks)
    ranks = pd.DataFrame(rows)
    for name in ("trend", "effect_rain", "size"):
        low, high = np.mean(ranks[name] < 0.05), np.mean(ranks[name] > 0.95)
        print(f"{name}: 90% intervals hold {1 - low - high:.1%} (under {low:.1%}, over {high:.1%})")
    print(
        f"A useless covariate is called real in {np.mean(abs(ranks['useless'] - 0.5) > 0.475):.1%}"
    )


def speed(n, seed):
    times = []
    for k in range(n + 1):  # The first compiles.
        data = population(np.random.default_rng([seed, k]))[0]
        effort = np.random.default_rng(k).uniform(0.98, 1.02, YEARS)
        data = data.replace(added=np.arange(YEARS) % 2, effort=effort)
        fit, quotas = AveragedCBP(random_state=k), [0, 20, 40]
        jobs = {
            "plain fit": lambda: fit.fit(Trajectory(data.sizes)),  # noqa: B023
            "fit": lambda: fit.fit(data),  # noqa: B023
            "forecasts": lambda: [forecast(fit, 10, removed=quota) for quota in quotas],  # noqa: B023
            "report": lambda: report(fit),  # noqa: B023
            "scenarios": lambda: report(fit, scenarios=quotas),  # noqa: B023
        }
        times.append({name: cpu_seconds(job) for name, job in jobs.items()})
    mean = pd.DataFrame(times[1:]).mean()
    print(mean.round(3).to_string())
    print(f"All the inputs take {mean['fit'] / mean['plain fit']:.2f} times as long to fit")
    added = (mean["scenarios"] - mean["report"]) / (mean["fit"] + mean["report"])
    print(f"Three scenarios add {added:.0%} to a fit and its report, which has a backtest")
    print(f"Three forecasts of 20,000 paths add {mean['forecasts'] / mean['fit']:.0%} to a fit")


def cpu_seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def files(n, seed):
    print("CRPS over the random walk's, and coverage of 90% intervals: with inputs, and without")
    for name, columns in FILES.items():
        data = read_counts(FOLDER / f"{name}.csv", **columns)
        timing = "after" if name.startswith("salmon") else "before"
        fit = AveragedCBP(n_draws=400, timing=timing, random_state=seed)
        results = (backtest(fit, one, 5, n_origins=n) for one in (data, Trajectory(data.sizes)))
        print(f"{name:24}", *(f"{r.relative_score:6.2f} {r.coverage:5.0%}" for r in results))


def main():
    parts = {"coverage": (coverage, 200), "speed": (speed, 8), "files": (files, 6)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--n", type=int, help="populations, or origins of each backtest")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    run, n = parts[options.part]
    run(options.n or n, options.seed)


if __name__ == "__main__":
    main()
