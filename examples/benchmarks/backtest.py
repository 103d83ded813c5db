"""Forecast the last ten years of real series from the years before, beside simpler forecasters.

A series' score is the mean CRPS of log(1 + count) over its held-out counts. The relative score is
the geometric mean over the series of that score over the random walk's.

    python examples/benchmarks/backtest.py [--series geese] [--shift 10] [--every 3] [--only NAME]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from tqdm import tqdm

from skcbp import AveragedCBP, ExactCBP, forecast
from skcbp.branching import CBP, NegativeBinomialOffspring, Trajectory
from skcbp.diagnostics.backtesting import random_walk, score_counts

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
VERTEBRATES = [
    *("field/whooping_crane", "field/isle_royale", "field/harbour_seal_washington"),
    *("field/jura_peregrine", "field/central_valley_fall_chinook", "reference/african_penguin"),
    *("reference/gray_whale", "reference/grizzly", "reference/house_martin"),
]
COLLECTIONS = {
    "gpdd": ("gpdd_counts.csv", "series", "year > 0"),
    "census": ("census_counts.csv", "series", "year > 0"),
    "everglades": ("census_counts.csv", "series", "collection == 'everglades_region'"),
    "geese": ("sites/geese.csv", "site", "year > 0"),
}
HORIZON, N_PATHS, LEAST_COUNTS = 10, 4_000, 7


def yearly(years, counts):
    counts = pd.Series(np.rint(counts.to_numpy(float)), years.to_numpy(int)).dropna()
    return counts.reindex(range(counts.index.min(), counts.index.max() + 1)).to_numpy()


def load(which):
    if which in COLLECTIONS:
        name, label, query = COLLECTIONS[which]
        groups = pd.read_csv(DATA / name).query(query).groupby(label)
        return [yearly(rows["year"], rows["count"]) for _, rows in groups]
    tables = [pd.read_csv(DATA / f"{name}.csv") for name in VERTEBRATES]
    return [yearly(table.iloc[:, 0], table[name]) for table in tables for name in table.columns[1:]]


def as_counts(logs):
    return np.rint(np.expm1(np.clip(logs, 0, 200)))


def averaged(past, horizon, rng):
    fit = AveragedCBP(random_state=rng).fit(Trajectory(past))
    return forecast(fit, horizon, n_paths=N_PATHS, random_state=rng).counts


def classical(past, horizon, rng):
    """Negative-binomial offspring and exact counts, from the first count above 0."""
    fit = ExactCBP(CBP(NegativeBinomialOffspring())).fit(Trajectory(past[np.argmax(past > 0) :]))
    return forecast(fit, horizon, n_paths=N_PATHS, random_state=rng).counts


def walk(past, horizon, rng):
    return random_walk(past, horizon, N_PATHS, rng)


def walk_with_drift(past, horizon, rng):
    """Dennis, Munholland and Scott (1991), with the errors of both estimates."""
    seen = np.flatnonzero(np.isfinite(past))
    logs, spans = np.log1p(past[seen]), np.diff(seen)
    drift = (logs[-1] - logs[0]) / spans.sum()
    squares = np.sum((np.diff(logs) - drift * spans) ** 2 / spans)
    sds = np.sqrt(squares / rng.chisquare(len(spans) - 1, (N_PATHS, 1)))
    drifts = rng.normal(drift, sds / np.sqrt(spans.sum()))
    return as_counts(logs[-1] + np.cumsum(rng.normal(drifts, sds, (N_PATHS, horizon)), axis=1))


def kalman(logs, drift, yearly_sd, counting_sd):
    """The log-likelihood of a walk seen with error, and the last state's mean and variance."""
    mean, variance, total = logs[0], counting_sd**2, 0.0
    for value in logs[1:]:
        mean, variance = mean + drift, variance + yearly_sd**2
        if np.isfinite(value):
            spread = variance + counting_sd**2 + 1e-12
            total -= (np.log(spread) + (value - mean) ** 2 / spread) / 2
            mean += variance / spread * (value - mean)
            variance *= 1 - variance / spread
    return total, mean, variance


def state_space(has_drift):
    """Maximum likelihood for that walk, as MARSS fits it."""

    def forecaster(past, horizon, rng):
        logs, mask = np.log1p(past), np.array([has_drift, 1, 1])
        fits = [
            minimize(lambda x: -kalman(logs, *x * mask)[0], start, method="Nelder-Mead")
            for start in ([0.01, 0.3, 0.1], [0.01, 0.05, 0.3])
        ]
        drift, yearly_sd, counting_sd = min(fits, key=lambda fit: fit.fun).x * mask
        _, mean, variance = kalman(logs, drift, yearly_sd, counting_sd)
        steps = rng.normal(drift, abs(yearly_sd), (N_PATHS, horizon))
        sizes = rng.normal(mean, np.sqrt(variance), (N_PATHS, 1)) + np.cumsum(steps, axis=1)
        return as_counts(rng.normal(sizes, abs(counting_sd)))

    return forecaster


FORECASTERS = {
    "random walk": walk,
    "walk with drift": walk_with_drift,
    "state space with drift": state_space(True),
    "state space without drift": state_space(False),
    "classical CBP": classical,
    "AveragedCBP": averaged,
}


def evaluate(forecaster, counts, seed):
    past, future = counts[:-HORIZON], counts[-HORIZON:]
    last, seen = np.flatnonzero(np.isfinite(past))[-1], np.isfinite(future)
    start, horizon = time.process_time(), len(counts) - 1 - last
    try:
        paths = forecaster(past[: last + 1], horizon, np.random.default_rng(seed))[:, -HORIZON:]
    except ValueError:
        return {"refused": 1}
    seconds, scored = time.process_time() - start, score_counts(paths[:, seen], future[seen])
    return {
        "refused": 0,
        "score": scored["score"].mean(),
        "coverage": np.mean((scored["low"] <= future[seen]) & (future[seen] <= scored["high"])),
        "zero": np.mean(paths[:, seen] == 0),
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", choices=[*COLLECTIONS, "vertebrates"], default="gpdd")
    parser.add_argument("--shift", type=int, default=0, help="drop this many last years first")
    parser.add_argument("--every", type=int, default=1, help="take only every n-th series")
    parser.add_argument("--only", choices=FORECASTERS, help="this one beside the random walk")
    options = parser.parse_args()
    names = dict.fromkeys(["random walk", options.only] if options.only else FORECASTERS)
    if not DATA.is_dir():
        raise SystemExit("This needs ../shared/data, which belongs to others.")
    series = [counts[: len(counts) - options.shift] for counts in load(options.series)]
    series = [c for c in series if np.isfinite(c[:-HORIZON]).sum() >= LEAST_COUNTS]
    series = [c for c in series if np.isfinite(c[-HORIZON:]).any()][:: options.every]
    warnings.simplefilter("ignore", UserWarning)
    for name in names:  # compiles
        evaluate(FORECASTERS[name], np.array([9.0, 12, np.nan, 10, 14, 11, 15, *range(10, 20)]), 0)
    rows = [
        {"series": k, "forecaster": name} | evaluate(FORECASTERS[name], counts, k)
        for k, counts in enumerate(tqdm(series, disable=None))
        for name in names
    ]
    table = pd.DataFrame(rows).set_index(["forecaster", "series"])
    zeros = np.mean([np.mean(c[-HORIZON:][np.isfinite(c[-HORIZON:])] == 0) for c in series])
    print(f"{len(series)} series; a held-out count was 0 in {zeros:.1%}")
    print(f"{'':26} relative score  coverage  P(zero)  refused  CPU s: median  slowest")
    for name in names:
        own = table.loc[name]
        walk_scores = table.loc["random walk", "score"]
        logs = np.log(own["score"] / walk_scores[walk_scores > 0]).dropna()  # 0: a constant series
        score = np.exp(logs.mean())
        print(
            f"{name:26} {score:6.3f} ± {score * logs.sem():.3f} {own['coverage'].mean():9.3f} "
            f"{own['zero'].mean():8.1%} {own['refused'].sum():8} {own['seconds'].median():14.3f} "
            f"{own['seconds'].max():8.2f}"
        )


if __name__ == "__main__":
    main()
