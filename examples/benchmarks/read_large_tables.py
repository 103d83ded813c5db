"""Time and memory of reading long and wide tables, beside ``pandas.read_csv`` on the same files.

Run: python examples/benchmarks/read_large_tables.py [--rows 1000000] [--columns 10000]
"""

import argparse
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skcbp import read_counts, read_populations


def tables(n_rows):
    """By name, a table and the call that reads it."""
    rng, row = np.random.default_rng(0), np.arange(n_rows)
    counts = rng.poisson(rng.lognormal(5, 1.5, n_rows // 50).repeat(50))
    sites = np.char.add("Site ", (row // 500).astype(str))
    species = np.char.add("Species ", (row // 50 % 10).astype(str))
    yearly = {"site": sites, "species": species, "year": 1971 + row % 50, "count": counts}
    numbers = {"series": row // 50, "year": 1971 + row % 50, "count": counts}
    daily = {"site": sites, "date": np.datetime64("2020-01-01") + row % 500, "count": counts}
    weekly = {"site": row // 104, "year": 2017 + row // 52 % 2, "week": row % 52 + 1, "n": counts}
    onsets = np.datetime64("2020-01-01") + rng.integers(700, size=n_rows)
    cases = {"case_id": row, "onset": onsets, "age": rng.integers(90, size=n_rows)}
    by_name = partial(read_populations, by=["site", "species"])
    one = partial(read_counts, where={"site": "Site 7", "species": "Species 3"})
    return {
        "sites and species": (pd.DataFrame(yearly), by_name),
        "  labels detected": (pd.DataFrame(yearly), read_populations),
        "  rows shuffled": (pd.DataFrame(yearly).sample(frac=1, random_state=0), by_name),
        "  one population": (pd.DataFrame(yearly), one),
        "numbered series": (pd.DataFrame(numbers), partial(read_populations, by="series")),
        "year and week": (pd.DataFrame(weekly), partial(read_populations, by="site")),
        "daily counts": (pd.DataFrame(daily), partial(read_populations, by="site")),
        "one long series": (pd.DataFrame({"generation": row, "count": counts}), read_counts),
        "line list": (pd.DataFrame(cases), partial(read_counts, tally="week", keep_partial=True)),
    }


def wide_tables(n_columns):
    """The same for tables of 25 rows."""
    counts = np.random.default_rng(0).poisson(3000, (25, n_columns))
    sites = pd.DataFrame(counts).add_prefix("Site ")
    days = pd.date_range("1990-01-01", periods=n_columns).strftime("%Y-%m-%d")
    years = {"year": 2000 + np.arange(25)}
    plots = {"site": np.arange(25) // 5, "year": 2000 + np.arange(25) % 5}

    def beside(labels, frame):
        return pd.concat([pd.DataFrame(labels), frame], axis=1)

    return {
        "a column per site": (beside(years, sites), read_populations),
        "  thousands commas": (beside(years, sites.map("{:,}".format)), read_populations),
        "  one of them": (beside(years, sites), partial(read_counts, count="Site 7")),
        "  per species": (
            beside(plots, pd.DataFrame(counts).add_prefix("Bird ")),
            read_populations,
        ),
        "a column per day": (
            beside({"site": [f"S{k}" for k in range(25)]}, pd.DataFrame(counts, columns=days)),
            read_populations,
        ),
    }


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def peak_bytes(read, path):
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(frame, read, path, repeats):
    """The least CPU time of pandas and of skcbp, and the peak memory of skcbp."""
    frame.to_csv(path, index=False)
    times = [(seconds(pd.read_csv, path), seconds(read, path)) for _ in range(repeats)]
    return *np.min(times, axis=0), peak_bytes(read, path)


def compare(make, size, unit, repeats):
    small, large = make(size // 10), make(size)
    print(f"{size:,} {unit}; the last two columns are ratios to a tenth of the {unit}")
    print(f"{'':20}{'pandas s':>10}{'skcbp s':>10}{'ratio':>8}{'MB':>8}{'time':>8}{'memory':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name in large:
            _, small_time, small_peak = measure(*small[name], path, repeats)
            peer, own, peak = measure(*large[name], path, repeats)
            print(
                f"{name:20}{peer:10.2f}{own:10.2f}{own / peer:8.1f}{peak / 1e6:8.0f}"
                f"{own / small_time:8.1f}{peak / small_peak:8.1f}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="0 skips the long tables")
    parser.add_argument("--columns", type=int, default=10_000, help="0 skips the wide ones")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    for make, unit in [(tables, "rows"), (wide_tables, "columns")]:
        if size := getattr(options, unit):
            compare(make, size, unit, options.repeats)


if __name__ == "__main__":
    main()
