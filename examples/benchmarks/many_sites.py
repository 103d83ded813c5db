"""`PopulationIndex` beside TRIM: hidden counts, trends, calibration, time and memory.

    python examples/benchmarks/many_sites.py [PART ...] [--table FILE ...] [--schemes 200]

The parts are hidden, slopes, skylark, calibration, speed and scale. A FILE has the columns site,
year and count. The published tables are scored against rtrim 2.3.1's figures (model 3, with
overdispersion and serial correlation). Other tables, and the skylark part, use `trim` below. That
leaves out the serial correlation, and `hidden` prints how close it comes.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skcbp import AveragedCBP, PopulationIndex, forecast, past_trend, read_populations
from skcbp.diagnostics.backtesting import score_counts

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
RTRIM = {  # its error on cells and on sums, and its slope with the standard error
    "skylark": (0.2116, 0.2074, 0.0478, 0.0142),
    "oystercatcher": (1.4109, 0.4850, -0.0051, 0.0057),
    "crested_tit": (0.2528, 0.0994, 0.0156, 0.0022),
    "geese": (0.3522, 0.1519, -0.0119, 0.0015),
}
N_DRAWS = 4000


def read(path):
    table = pd.read_csv(path).pivot(index="site", columns="year", values="count")
    table = table.reindex(columns=range(table.columns.min(), table.columns.max() + 1))
    return table[table.max(axis=1) > 0].to_numpy(float)


def published(options, name):
    return read(options.data / "sites" / f"{name}.csv")


def tables(options):
    if options.table:
        return {path.stem: read(path) for path in options.table}
    return {name: published(options, name) for name in RTRIM}


def fit(counts, n_draws=N_DRAWS):
    return PopulationIndex(n_draws=n_draws, random_state=0).fit(counts)


def slopes_of(index):
    return np.log(past_trend(index, since=index.times_[0]).rates)


def slope(totals):
    return np.polyfit(np.arange(len(totals)), np.log(totals), 1)[0]


def trim(counts):
    """The means of a Poisson regression on site and year, and its overdispersion."""
    seen, known, times = ~np.isnan(counts), np.nan_to_num(counts), np.arange(counts.shape[1])
    years, has_any = np.ones(len(times)), known.any(axis=0)
    for _ in range(500):
        sites = known.sum(axis=1) / (seen @ years)
        logs = np.log(known.sum(axis=0)[has_any] / (sites @ seen)[has_any])
        years = np.exp(np.interp(times, times[has_any], logs))
    means = np.outer(sites, years)
    pearson = np.sum((known - means)[seen] ** 2 / means[seen])
    return means, max(pearson / (seen.sum() - sum(counts.shape) + 1), 1.001)


def trim_slope(counts):
    return slope(np.where(np.isnan(counts), trim(counts)[0], counts).sum(axis=0))


def scores(draws, truth, hidden):
    """The CRPS of log(1 + cell), the error of log(1 + yearly sum), and the 90% coverage."""
    cells = score_counts(draws[:, hidden].astype(float), truth[hidden])
    sums = np.median(np.sum(draws * hidden, axis=1), axis=0), np.sum(truth, axis=0, where=hidden)
    errors = np.abs(np.log1p(sums[0]) - np.log1p(sums[1]))[hidden.any(axis=0)]
    held = (cells["low"] <= truth[hidden]) & (truth[hidden] <= cells["high"])
    return np.array([cells["score"].mean(), errors.mean(), held.mean()])


def hidden(options):
    rows = {}
    for name, truth in tables(options).items():
        mask = (np.random.default_rng(options.seed).random(truth.shape) < 0.2) & ~np.isnan(truth)
        kept = np.any(~mask & (truth > 0), axis=1)
        truth, mask = truth[kept], mask[kept]
        counts = np.where(mask, np.nan, truth)
        means, excess = trim(counts)
        law = stats.nbinom(means / (excess - 1), 1 / excess)
        plain = scores(law.rvs((N_DRAWS, *means.shape), random_state=0), truth, mask)
        peer = RTRIM[name][:2] if not (options.table or options.seed) else plain[:2]
        ours = scores(fit(counts, 2).sample_counts(N_DRAWS), truth, mask)
        rows[name] = [mask.sum(), *ours[:2] / peer, ours[2], *plain[:2] / peer]
    columns = ["hidden", "cells", "sums", "90% held", "trim's cells", "trim's sums"]
    table = pd.DataFrame(rows, columns).T
    print("Errors over the peer's", table.round(3), sep="\n")
    print("Geometric means:", stats.gmean(table[["cells", "sums"]]).round(3))


def slopes(options):
    for name, counts in tables(options).items():
        draws = slopes_of(fit(counts))
        peer = f"trim {trim_slope(counts):+.4f}"
        if not options.table:
            *_, theirs, error = RTRIM[name]
            peer = f"rtrim {theirs:+.4f} ({error}), {(draws.mean() - theirs) / error:+.1f} se away"
        print(f"{name}: {draws.mean():+.4f} ({draws.std():.4f}); {peer}")
    if not options.table:
        index = fit(read_populations(options.data / "reference" / "african_penguin.csv"))
        past = past_trend(index, since=index.times_[-1] - 30).ratios
        future = forecast(index, 30, random_state=0).future_change(30).ratios
        for name, ratios in {"last": past, "next": future}.items():
            ends = 100 * np.quantile(ratios, [0.5, 0.025, 0.975]) - 100
            print("penguin, {} 30 years: {:+.0f}% ({:+.0f}% to {:+.0f}%)".format(name, *ends))


def skylark(options):
    """Whose slope is nearer the truth, given the skylark's gaps at sites of the same ranks?"""
    rng, counts = np.random.default_rng(options.seed), published(options, "skylark")
    counts = counts[np.argsort(-np.nanmean(counts, axis=1))]
    gaps, (means, excess) = np.isnan(counts), trim(counts)

    def by_trims_model():
        return rng.negative_binomial(means / (excess - 1), 1 / excess), slope(means.sum(axis=0))

    def by_own_trends():
        # The spread of trends among the skylark's own sites, as fitted, and nothing else of ours.
        sizes = means * np.exp(rng.normal(0, 0.06, (len(means), 1)) * np.linspace(-3.5, 3.5, 8))
        return rng.poisson(sizes), slope(sizes.sum(axis=0))

    def from_real(table):
        start = rng.integers(table.shape[1] - 7)
        whole = table[:, start : start + 8]
        whole = rng.permutation(whole[whole.sum(axis=1) > 0])[: len(gaps)]  # NaN is not above 0
        return whole[np.argsort(-whole.sum(axis=1))], slope(whole.sum(axis=0))

    makers = {"TRIM's fit to the skylark": by_trims_model, "that, with own trends": by_own_trends}
    for name in ("crested_tit", "geese", "oystercatcher"):
        real = published(options, name)
        makers[f"complete sites of {name}"] = lambda real=real: from_real(real)
    for name, make in makers.items():
        errors = []
        for _ in range(options.schemes // 4):
            whole, truth = make()
            shown = np.where(gaps[: len(whole)], np.nan, whole)
            shown = shown[np.any(shown > 0, axis=1)]
            errors.append([slopes_of(fit(shown, 200)).mean() - truth, trim_slope(shown) - truth])
        bias, error = np.mean(errors, axis=0), np.sqrt(np.mean(np.square(errors), axis=0))
        print(f"{name}: rms error, ours and TRIM's {error.round(4)}; bias {bias.round(4)}")


def swings(rng, shape, correlation):
    values = rng.normal(size=shape)
    for t in range(1, shape[1]):
        values[:, t] = correlation * values[:, t - 1] + (1 - correlation**2) ** 0.5 * values[:, t]
    return values


def scheme(kind, rate, rng, shape=(40, 12)):
    """Counts with about half the cells missing, and the slope of the true total of their sites."""
    times, quality = np.arange(shape[1]), rng.normal(size=(shape[0], 1))
    centred = times - times.mean()
    logs = 1.5 + 1.2 * quality + np.log1p(rate) * centred + rng.normal(0, 0.1, shape[1])
    if not kind.startswith("TRIM"):
        logs += rng.normal(0, 0.03, (shape[0], 1)) * centred + 0.15 * swings(rng, shape, 0.6)
        logs += np.cumsum(rng.normal(0, 0.08, shape), axis=1)
    sizes = np.exp(logs + 3 * (kind in ("flocks", "TRIM, large counts and serial")))
    if kind == "TRIM, Poisson":
        counts = rng.poisson(sizes)
    elif kind == "TRIM, overdispersed and serial":
        counts = stats.nbinom.ppf(stats.norm.cdf(swings(rng, shape, 0.3)), sizes / 1.5, 1 / 2.5)
    elif kind == "TRIM, large counts and serial":
        counts = rng.poisson(sizes * np.exp(0.3 * swings(rng, shape, 0.5) - 0.045))
    elif kind == "flocks":
        counts = rng.poisson(sizes * rng.exponential(size=shape)) * (rng.random(shape) < 0.75)
    else:
        counts = rng.poisson(sizes * rng.gamma(20, 1 / 20, shape))
    missed = rng.random(shape) < 0.5
    if kind == "poor sites join late, empty ones are dropped":
        lateness = stats.norm.cdf(0.7 * (rng.normal(size=quality.shape) - quality))
        missed = (times < np.minimum(1.2 * shape[1] * lateness - 3, shape[1] - 2)) | (
            rng.random(shape) < 0.25
        )
        empty = (counts == 0) & ~missed
        missed[:, 2:] |= np.cumsum(empty[:, 1:] & empty[:, :-1], axis=1)[:, :-1] > 0
    kept = np.any(~missed & (counts > 0), axis=1)
    return np.where(missed, np.nan, counts)[kept], slope(sizes[kept].sum(axis=0))


def calibration(options):
    kinds = ["TRIM, Poisson", "TRIM, overdispersed and serial", "TRIM, large counts and serial"]
    kinds += ["sites go their own ways", "poor sites join late, empty ones are dropped", "flocks"]
    rows = {}
    for k, kind in enumerate(kinds):
        rng, runs = np.random.default_rng([options.seed, k]), []
        for rate in [0.1, -0.1] * (options.schemes // 2):
            counts, truth = scheme(kind, rate, rng)
            draws = slopes_of(fit(counts, 1000))
            low, high = np.quantile(draws, [0.025, 0.975])
            errors = draws.mean() - truth, trim_slope(counts) - truth
            runs.append([np.isnan(counts).mean(), low <= truth <= high, *errors])
        missing, held, ours, theirs = np.transpose(runs)
        biases = ours[::2].mean() / np.log(1.1), ours[1::2].mean() / np.log(0.9)
        rows[kind] = [
            missing.mean(),
            held.mean(),
            *biases,
            np.sqrt(ours @ ours / (theirs @ theirs)),
        ]
    columns = ["missing", "95% held", "bias at +10%", "at -10%", "error over TRIM's"]
    print(pd.DataFrame(rows, columns).T.round(3).to_string())


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def speed(options):
    """The time of fitting each site alone is taken from five sites of the table."""
    for name, counts in tables(options).items():
        sites = counts[np.isfinite(counts).sum(axis=1) > 1]
        sample, alone = (
            sites[np.linspace(0, len(sites) - 1, 5).astype(int)],
            AveragedCBP(random_state=0),
        )
        alone.fit(sample[0])  # to compile
        apart = len(sites) * np.mean([seconds(alone.fit, site) for site in sample])
        together = seconds(fit, counts)
        print(f"{name}: {together:.2f} s, and {apart:.0f} s one by one: 1/{apart / together:.0f}")


def scale(options):
    for n_sites in (200, 1000, 5000):
        counts = scheme("own ways", 0.01, np.random.default_rng(options.seed), (n_sites, 40))[0]
        tracemalloc.start()
        spent, peak = seconds(fit, counts), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = f"{1000 * spent / n_sites:.1f} ms a site"
        print(
            f"{n_sites:,} sites by 40 years: {spent:.1f} s, {each}, {peak / 1e9:.2f} GB of arrays"
        )


def main():
    parts = {part.__name__: part for part in (hidden, slopes, skylark, calibration, speed, scale)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--table", nargs="+", type=Path, help="in place of the published four")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of shared data")
    parser.add_argument("--schemes", type=int, default=200, help="simulations of each kind")
    parser.add_argument("--seed", type=int, default=0, help="rtrim's errors are those of seed 0")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"{unknown.pop()!r} is not one of {', '.join(parts)}")
    warnings.simplefilter("ignore", UserWarning)
    for name in options.parts:
        print(f"\n{name}", flush=True)
        uses_own = name in ("calibration", "scale") or (options.table and name != "skylark")
        if uses_own or options.data.exists():
            parts[name](options)
        else:
            print("skipped, since ../shared/data belongs to others and is absent")


if __name__ == "__main__":
    main()
