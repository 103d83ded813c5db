"""Read the counts of one population, or of many, from a file."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.checks import check_choice
from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError
from skcbp.io.counts.mistakes import warn
from skcbp.io.counts.options import Options
from skcbp.io.counts.series import Series, TooFewCounts, read_all_series, read_series
from skcbp.io.files.names import listing
from skcbp.io.tables.labels import Label, Where


def read_counts(
    path: FilePath,
    *,
    count: str | None = None,
    time: str | Sequence[str] | None = None,
    progenitors: str | None = None,
    sheet: str | None = None,
    round_counts: bool = False,
    decimal: str | None = None,
    where: Where | None = None,
    units: str | float | None = None,
    tally: str | None = None,
    cumulative: bool | None = None,
    weeks: str | None = None,
) -> Trajectory:
    """Read the counts of one population from a text file or a workbook (.xlsx, .xls, .ods).

    The encoding, separator, header row and number format are detected. Rows are sorted by time,
    skipped times become gaps, and times without a count at either end are dropped.

    Parameters
    ----------
    path : path
        At most 500 MB and 50 million cells; a workbook at most 50 MB when unpacked.
    count : str, optional
        The column of sizes. By default the only column of numbers besides the times, or the one
        named ``count``, ``size`` or ``abundance``. Case, spaces and accents do not matter.
    time : str or list of str, optional
        The column of years, dates, weeks or generations, or columns such as ``["year", "week"]``.
        By default they are found by name or by their values. If there is none, the rows are
        consecutive generations.
    progenitors : str, optional
        The column that says how many of each count were parents of the next one.
    sheet : str, optional
        The sheet of a workbook. By default the only one with such a table.
    round_counts : bool, default=False
        Round fractional estimates to the nearest whole number, and halves to the even one.
    decimal : {".", ","}, optional
        The decimal mark, for files that leave a number such as ``1,234`` in doubt.
    where : dict, optional
        Use only the rows with these values, such as ``{"site": "North marsh"}``. A list stands
        for any of its values.
    units : {"thousands", "millions", "log", "log10"} or float, optional
        What the numbers are given in; a number is the individuals in one unit.
    tally : {"day", "week", "month", "year"}, optional
        Count the rows of a line list in each such period, or add up a column of counts.
    cumulative : bool, optional
        True takes the differences of running totals. By default a column that looks like such
        totals gets a warning, and False turns that off.
    weeks : {"iso", "cdc"}, optional
        Whether weeks are ISO weeks from Monday or epidemiological (MMWR) weeks from Sunday. By
        default a week 53 or the column's name decides.

    Returns
    -------
    Trajectory
        ``times`` holds the years, or ``datetime64`` values for counts that are closer together.

    Raises
    ------
    FileFormatError
        A ``ValueError`` that names the cause and the choices, where the file is ambiguous,
        damaged or too large.

    Warns
    -----
    FileFormatWarning
        Where the file can be read, but may mean something else.
    """
    options = Options(
        count=count,
        time=time,
        progenitors=progenitors,
        sheet=sheet,
        round_counts=round_counts,
        decimal=decimal,
        where=where,
        units=units,
        tally=tally,
        cumulative=cumulative,
        weeks=weeks,
    )
    return read_series(path, options).data


def read_populations(
    path: FilePath,
    *,
    by: str | Sequence[str] | None = None,
    where: Where | None = None,
    count: str | Sequence[str] | None = None,
    errors: str = "raise",
    **options: Any,
) -> dict[Label, Trajectory]:
    """Read every population of a long table, or of one with a column for each site or each year.

    Each is what `read_counts` gives for its rows or its column alone.

    Parameters
    ----------
    path : path
    by : str or list of str, optional
        The columns that tell the populations apart. By default the fewest that do so; if there
        are none, each column of numbers is a population.
    where : dict, optional
        Use only the rows with these values. A list stands for any of its values.
    count : str or list of str, optional
        The column of sizes, or several, each of which is then a population.
    errors : {"raise", "warn"}, default="raise"
        What to do about a population that cannot be read: "warn" leaves it out. One with fewer
        than two counts is always left out, with a warning.
    **options
        The other arguments of `read_counts`.

    Returns
    -------
    dict
        A `Trajectory` for each label, in the order of the file. A label is the text in the ``by``
        column or the name of a column of counts, and a tuple where there are several.

    Raises
    ------
    FileFormatError
        A ``ValueError`` that names the population, the row and the remedy.
    """
    check_choice(errors, "errors", ("raise", "warn"))
    with _collector_paused():
        series = read_all_series(path, Options(where=where, count=count, **options), by).series
    found: dict[Label, Trajectory] = {}
    left_out: dict[str, FileFormatError] = {}
    for label, one in series.items():
        if isinstance(one, Series):
            found[label if len(label) > 1 else label[0]] = one.data
        elif errors == "raise" and not isinstance(one, TooFewCounts):
            raise FileFormatError(
                f'Population {", ".join(label)!r}: {one} Pass errors="warn" to leave it out.'
            )
        else:
            left_out[", ".join(label)] = one
    if left_out:
        name, reason = next(iter(left_out.items()))
        if not found:
            raise FileFormatError(f"No population can be read. Population {name!r}: {reason}")
        warn(f"Left out: {listing(left_out)}. Population {name!r}: {reason}")
    return found


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Searching 100,000 new populations for garbage would take a quarter of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
