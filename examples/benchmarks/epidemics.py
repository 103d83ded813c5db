"""R through time and forecasts of cases, beside EpiEstim's method and a random walk.

    python examples/benchmarks/epidemics.py [epiestim accuracy backtest nowcast speed]

All the parts take about ten minutes. The data are read from ../shared/data/incidence. The model was
chosen on the odd-numbered countries, the Ebola districts, the SEIR epidemic, the HUS outbreak and
these simulations. Only the even-numbered countries are held out.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from epidemic_simulations import KINDS, simulate
from scipy import stats

from skcbp import AveragedCBP, Incidence, ReproductionNumber, forecast, gamma_interval
from skcbp.datasets import load_grizzly
from skcbp.diagnostics import backtest_epidemic
from skcbp.diagnostics.backtesting import score_counts
from skcbp.io import read_incidence

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "incidence"
N_EPIDEMICS = 20
BACKTESTS = {
    "COVID-19": ("covid_daily", range(140, 861, 90), 70, (4.7, 2.9)),
    "Ebola": ("ebola_sierraleone_by_district", range(105, 274, 28), 7, (15.3, 9.3)),
}


def read(name, **options):
    return pd.read_csv(DATA / f"{name}.csv", **options)


def fit(cases, interval, **options):
    return ReproductionNumber(interval, random_state=0, **options).fit(cases)


def epiestim():
    """The largest relative difference from EpiEstim 2.2-4's mean, sd and interval."""
    for name in ("Flu1918", "Flu2009", "SARS2003", "MERS"):
        data = read_incidence(DATA / f"{name}_incidence.csv")
        ours = fit(data, read(f"{name}_si"), window=7).summary()[["R", "sd", "low", "high"]]
        ratios = ours.to_numpy()[7:] / read(f"{name}_epiestim").to_numpy()[:, 2:]
        print(f"{name:10}{np.nanmax(np.abs(ratios - 1)):.0e}")


def errors(cases, R, interval, step=1):
    """From day 31. The centred window needs three later days, so it cannot date the last."""
    data = Incidence(np.reshape(cases, (-1, step)).sum(axis=1), step=step)
    R = np.exp(np.log(R).reshape(-1, step).mean(axis=1))
    ours, theirs = (fit(data, interval, window=w).summary() for w in (None, 7))
    found = {"ours": ours["R"] - R, "window": theirs["R"] - R}
    found["centred"] = theirs["R"].shift(-3 if step == 1 else 0) - R
    for name, one in (("held", ours), ("window held", theirs)):
        found[name] = (one["low"].le(R) & one["high"].ge(R)).where(one["R"].notna())
    return pd.DataFrame(found).astype(float).iloc[30 // step :]


def summarise(table):
    known = table.dropna(subset="ours")
    found = np.sqrt((known[["ours", "window", "centred"]] ** 2).mean()).to_dict()
    found["ratio"] = found["ours"] / found["window"]
    return (
        found | known[["held", "window held"]].mean().to_dict() | {"known": len(known) / len(table)}
    )


def accuracy():
    """Root mean square errors of R, ours over the window's, and the share in the 95% interval."""
    seir, interval = read("seir_incidence"), read("seir_si")
    cases, R = seir["infections"].to_numpy(), seir["true_rt"].to_numpy()
    every = {"SEIR": errors(cases, R, interval)}
    cuts = [errors(cases[:n], R[:n], interval).tail(1) for n in range(35, 201, 7)]
    last = {"SEIR": pd.concat(cuts)}
    for k, kind in enumerate(KINDS):
        found = [errors(*simulate(kind, np.random.default_rng([k, i]))) for i in range(N_EPIDEMICS)]
        every[kind], last[kind] = pd.concat(found), pd.concat([one.tail(1) for one in found])
    for title, tables in (("Every day", every), ("The last day", last)):
        tables["all simulated"] = pd.concat([tables[kind] for kind in KINDS])
        print(title, pd.DataFrame(map(summarise, tables.values()), tables).round(3), sep="\n")
    weekly = []
    for i in range(N_EPIDEMICS):
        cases, R, pmf = simulate(("steps", "waves")[i % 2], np.random.default_rng([len(KINDS), i]))
        weekly.append(errors(cases[1:], R[1:], pmf, step=7))
    print("By week", pd.Series(summarise(pd.concat(weekly))).drop("centred").round(3).to_dict())


def carried_forward(cases, origin, pmf):
    """Weekly totals under the last window's R, with Poisson cases."""
    rng, past = np.random.default_rng(origin), np.maximum(cases[origin - 70 : origin], 0)
    R, paths = fit(past, pmf, window=7).R_[:, -1], np.tile(np.pad(past, (len(pmf), 14)), (2000, 1))
    for day in range(len(pmf) + 70, paths.shape[1]):
        means = R * (paths[:, day + 1 - len(pmf) : day + 1] @ pmf[::-1])
        paths[:, day] = rng.poisson(np.minimum(means, 1e12))
    totals = np.maximum(cases[origin : origin + 14].reshape(2, 7).sum(axis=1), 0)
    scores = score_counts(paths[:, -14:].reshape(-1, 2, 7).sum(axis=2), totals)
    return pd.DataFrame(scores).add_prefix("window_")


def backtest():
    """The CRPS of log(1 + weekly total) over the random walk's, and the 90% coverage."""
    for name, (file, origins, least, interval) in BACKTESTS.items():
        pmf, tables = gamma_interval(*interval), []
        estimator = ReproductionNumber(pmf, random_state=0)
        for k, (_, series) in enumerate(read(file, index_col=0).items()):
            cases = series.to_numpy()
            if own := [n for n in origins if cases[n - 7 : n].sum() >= least]:
                peer = pd.concat([carried_forward(cases, n, pmf) for n in own], ignore_index=True)
                ours = backtest_epidemic(estimator, cases, origins=own).table
                tables.append(ours.join(peer).assign(is_held_out=k % 2 == 1))
        table = pd.concat(tables)
        parts = {name: table}
        if name == "COVID-19":
            parts["  held out"] = table[table["is_held_out"]]
        for label, part in parts.items():
            line = f"{label:12}{len(part) // 2:4} forecasts"
            for prefix in ("", "window_", "walk_"):
                held = part["count"].between(part[f"{prefix}low"], part[f"{prefix}high"]).mean()
                score = part[f"{prefix}score"].mean() / part["walk_score"].mean()
                line += f"   {prefix[:-1] or 'ours'} {score:.3f}, {held:.0%}"
            print(line, flush=True)


def nowcast():
    """The last seven days' counts at each cut, against those that were reported in the end.

    The outbreak was food-borne, so the interval only smooths.
    """
    data, rows = read_incidence(DATA / "hus_2011_linelist.csv"), {}
    for stop in range(20, 45, 3):
        known, final = data.known_at(stop), data.cases[stop - 7 : stop]
        draws = fit(known, gamma_interval(8, 3)).nowcast_[:, -7:]
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
        totals = np.quantile(draws.sum(axis=1), [0.5, 0.05, 0.95]).round()
        rows[known.times[-1]] = {
            "so far": known.cases[-7:].sum(),
            **dict(zip(("corrected", "low", "high"), totals, strict=True)),
            "in the end": final.sum(),
            "raw error": np.abs(known.cases[-7:] - final).mean(),
            "error": np.abs(median - final).mean(),
            "held": np.mean((low <= final) & (final <= high)),
        }
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string(), table.iloc[:, -3:].mean().round(2).to_dict(), sep="\n")
    rows, delay = [], np.diff(stats.gamma(2, scale=2.5).cdf(np.arange(26)))
    for i in range(N_EPIDEMICS):
        rng = np.random.default_rng([len(KINDS) + 1, i])
        cases, R, pmf = simulate("waves", rng)
        late = np.pad(
            rng.multinomial(cases[:70].astype(int), delay / delay.sum()), ((0, 25), (0, 0))
        )
        found = fit(Incidence(late.sum(axis=1), reported=late).known_at(70), pmf)
        (low, median, high), now = (
            np.quantile(found.nowcast_[:, -7:], [0.05, 0.5, 0.95], axis=0),
            found.summary().iloc[-1],
        )
        final = cases[63:70]
        rows.append(
            {
                "raw error": np.abs(found.observed_.cases[-7:] / final - 1).mean(),
                "error": np.abs(median / final - 1).mean(),
                "held": np.mean((low <= final) & (final <= high)),
                "last R's error": abs(now["R"] - R[69]),
                "last R held": now["low"] <= R[69] <= now["high"],
            }
        )
    print("Simulated, with a steady delay", pd.DataFrame(rows).mean().round(2).to_dict())


def speed():
    """CPU seconds for a fit and a forecast."""

    def seconds(estimator, data, horizon):
        start = time.process_time()
        forecast(estimator.fit(data), horizon, random_state=0)
        return time.process_time() - start

    seconds(AveragedCBP(random_state=0), load_grizzly(), 10)  # loads the compiled code
    counts = pd.read_csv(DATA.parent / "gpdd_counts.csv").groupby("series")["count"]
    censuses = [series.dropna().to_numpy() for _, series in counts][::11]
    taken = [seconds(AveragedCBP(random_state=0), census, 10) for census in censuses]
    print(f"the median of {len(taken)} censuses {np.median(taken):.2f}")
    estimator = ReproductionNumber(gamma_interval(4.7, 2.9), random_state=0)
    countries = read("covid_daily", index_col=0).to_numpy()[520:590].T[::3]
    taken = [seconds(estimator, cases, 14) for cases in countries]
    print(f"the median of {len(taken)} countries' 70 days {np.median(taken):.2f}")
    rng = np.random.default_rng(0)
    cases = rng.poisson(300 * np.exp(np.sin(np.arange(3000) / 15)) * rng.gamma(50, 1 / 50, 3000))
    for n in (300, 1000, 3000):
        taken = seconds(estimator, cases[:n], 14)
        print(f"{n:5} days {taken:6.2f}  {1000 * taken / n:.1f} ms a day")


if __name__ == "__main__":
    if not DATA.is_dir():
        raise SystemExit("This needs ../shared/data, which belongs to others.")
    warnings.simplefilter("ignore", UserWarning)
    pd.set_option("display.width", 120, "display.max_columns", 20)
    parts = {part.__name__: part for part in (epiestim, accuracy, backtest, nowcast, speed)}
    for chosen in sys.argv[1:] or parts:
        print(f"\n{parts[chosen].__doc__.splitlines()[0]}", flush=True)
        parts[chosen]()
