"""How often `past_trend` calls a clear recent change, and how often it invents one.

A real series changed clearly if it has eight counts in its last ten years, and a line through
their logs (with 0 as 1/2) halves or doubles in that time, with a p-value under 0.01 or 0.05. The
constant populations have one true size throughout, and differ in size, length and counting error.

    python examples/benchmarks/past_trend.py [--constant 324] [--every 1]
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

from skcbp import AveragedCBP, past_trend
from skcbp.branching import Trajectory

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
LEVELS = (0.01, 0.05)
SIZES, LENGTHS, COUNTING_SDS = (15, 200, 5_000), (11, 20, 35), (0, 0.1, 0.3, 0.6)


def real_series():
    for name in ("gpdd_counts.csv", "census_counts.csv"):
        for label, rows in pd.read_csv(DATA / name).groupby("series"):
            yield label, rows.set_index("year")["count"].dropna()
    for label, counts in pd.read_csv(DATA / "reference/african_penguin.csv", index_col=0).items():
        yield label, counts.dropna()


def clear_changes():
    """Each series that changed clearly, with the sign and the p-value of its line."""
    for label, counts in real_series():
        recent = counts[counts.index >= counts.index.max() - 10]
        if len(recent) >= 8 and recent.nunique() > 1:
            line = stats.linregress(recent.index, np.log(np.maximum(recent, 0.5)))
            if line.pvalue < max(LEVELS) and 10 * abs(line.slope) > np.log(2):
                yield label, counts, np.sign(line.slope), line.pvalue


def calls(counts):
    """The sign that `past_trend` calls, and the one that the parameter ``trend`` would."""
    years = range(counts.index.min(), counts.index.max() + 1)
    data = Trajectory(counts.reindex(years).to_numpy(float).round(), times=years)
    fit = AveragedCBP(random_state=0).fit(data)
    verdict, (low, high) = past_trend(fit).verdict, fit.posterior_.quantile("trend", [0.025, 0.975])
    return verdict.endswith("increase") - verdict.endswith("decline"), int(low > 1) - int(high < 1)


def constant_series(n):
    rng = np.random.default_rng(0)
    designs = itertools.cycle(itertools.product(SIZES, LENGTHS, COUNTING_SDS))
    for size, length, sd in itertools.islice(designs, n):
        counts = rng.poisson(size * np.exp(rng.normal(0, sd, length)))
        yield size, length, sd, pd.Series(counts, range(2000, 2000 + length))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constant", type=int, default=324, help="how many constant populations")
    parser.add_argument("--every", type=int, default=1, help="use every so many real series")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if DATA.is_dir():
        clear = tqdm(list(clear_changes())[:: options.every], disable=None)
        rows = [(label, sign, p, *calls(counts)) for label, counts, sign, p in clear]
        real = pd.DataFrame(rows, columns=["series", "sign", "p", "past_trend", "trend"])
        for level, (sign, name) in itertools.product(LEVELS, [(-1, "falls"), (1, "rises")]):
            own = real[(real["p"] < level) & (real["sign"] == sign)]
            print(
                f"{len(own)} clear {name} at p < {level}: past_trend calls "
                f"{(own['past_trend'] == sign).sum()}, and trend {(own['trend'] == sign).sum()}"
            )
        print("Not called:", real[real["past_trend"] != real["sign"]], sep="\n")
    else:
        print(f"The real series are skipped, since {DATA} is absent.")
    made = tqdm(list(constant_series(options.constant)), disable=None)
    rows = [(*design, calls(counts)[0] != 0) for *design, counts in made]
    constant = pd.DataFrame(rows, columns=["size", "length", "counting_sd", "called"])
    print(f"Of {len(rows)} constant populations, {constant['called'].sum()} are called changing.")
    for name in constant.columns[:-1]:
        print(f"  by {name}:", constant.groupby(name)["called"].sum().to_dict())


if __name__ == "__main__":
    main()
