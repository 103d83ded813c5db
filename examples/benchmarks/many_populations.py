"""Time ``skcbp fit --by`` on one core and on two, and check its rows against single fits.

Run, with the machine otherwise idle: python examples/benchmarks/many_populations.py [FILE]
FILE has the columns series, year and count; by default it is ../shared/data/gpdd_counts.csv.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

DEFAULT = Path(__file__).parents[3] / "shared" / "data" / "gpdd_counts.csv"
N_COMPARED = 2


def fit(path, *arguments):
    """The command's report, and the seconds from its start to its end."""
    command = [sys.executable, "-m", "skcbp", "fit", str(path), "--json", *arguments]
    start = time.perf_counter()
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return json.loads(output), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=DEFAULT)
    parser.add_argument("--series", type=int, help="use only the first so many")
    options = parser.parse_args()
    if not options.file.exists():
        sys.exit(f"Skipped: there is no {options.file}.")
    table = pd.read_csv(options.file)
    labels = table["series"].unique()[: options.series]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        table[table["series"].isin(labels)].to_csv(path, index=False)
        # These also compile whatever is not yet cached.
        singles = [fit(path, "--where", f"series={label}")[0] for label in labels[:N_COMPARED]]
        one, one_seconds = fit(path, "--by", "series", "--jobs", "1")
        two, two_seconds = fit(path, "--by", "series", "--jobs", "2")
    rows = two["populations"]
    n_equal = sum(own.items() <= row.items() for own, row in zip(singles, rows, strict=False))
    print(f"fitted {sum(not row['error'] for row in rows)} of {len(rows)} populations")
    print(f"one core {one_seconds:.1f} s, two {two_seconds:.1f} s: {one_seconds / two_seconds:.2f}")
    print(f"same rows on both: {one == two}; equal to their own fit: {n_equal} of {len(singles)}")


if __name__ == "__main__":
    main()
