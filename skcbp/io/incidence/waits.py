"""A table of an interval or a delay: whole days, and the chance or the frequency of each."""

import numpy as np

from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError
from skcbp.io.tables.numbers import read_count_column, read_numbers
from skcbp.io.tables.sources import read_table


def read_wait(path: FilePath) -> dict[float, float]:
    """The chance of each lag."""
    table = read_table(path, None, [])
    used = [j for j, cells in enumerate(table.samples) if any(cell != "" for cell in cells)]
    used = used[1:] if len(used) == 3 and not table.names[used[0]] else used  # R's row names
    if len(used) != 2:
        raise FileFormatError(
            f"{path} must have two columns, the lag in days and its chance; it has {len(used)}."
        )
    lags, chances = read_count_column(table, used[0]), read_numbers(table, used[1])
    is_listed = ~(np.isnan(lags) & np.isnan(chances))
    lags, chances = lags[is_listed], chances[is_listed]
    if len(set(lags)) < len(lags) or np.isnan(lags + chances).any():
        raise FileFormatError(f"{path} must list each lag once, with its chance.")
    return dict(zip(lags.tolist(), chances.tolist(), strict=True))
