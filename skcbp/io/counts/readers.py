"""Read the counts of one population, or of many, from a file."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.checks import check_choice
from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError
from skcbp.io.conditions import Where
from skcbp.io.counts.options import Names, Options
from skcbp.io.counts.series import TooFewCounts, read_all_series, read_series
from skcbp.io.files.names import listing
from skcbp.io.tables.faults import screenful, warn
from skcbp.io.tables.labels import Label
from skcbp.io.tables.notation import Codes

_MOST_REASONS = 8
_Data = TypeVar("_Data")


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
    removed: Names = None,
    added: Names = None,
    covariates: Names = None,
    change_at: Any = None,
    se: str | None = None,
    cv: str | None = None,
    limits: Names = None,
    effort: str | None = None,
    is_index: bool = False,
    missing: Codes | None = None,
    inexact: str | None = None,
    replace: Mapping[Any, float] | None = None,
    fill: Mapping[str, float] | None = None,
    count_rows: bool = False,
    keep_partial: bool = False,
    dates: str | None = None,
    long_gaps: bool = False,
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
        for any of its values. A name may end in ``!=``, ``<``, ``<=``, ``>`` or ``>=``, as in
        ``{"year>=": 1988}``.
    units : {"thousands", "millions", "log", "log10"} or float, optional
        What the numbers are given in; a number is the individuals in one unit.
    tally : {"day", "week", "month", "year"}, optional
        Count the rows of a line list in each such period, or add up a column of counts. An
        incomplete first or last period is left out, with a warning.
    cumulative : bool, optional
        True takes the differences of running totals. By default a column that looks like such
        totals gets a warning, and False turns that off.
    weeks : {"iso", "cdc"}, optional
        Whether weeks are ISO weeks from Monday or epidemiological (MMWR) weeks from Sunday. By
        default a week 53 or the column's name decides.
    removed, added : str or list of str, optional
        The columns of individuals taken or released in the step that starts at their row.
        ``"catch:-1"`` is for the step that ends there, and ``"catch*1000"`` gives the individuals
        in one unit. Several columns are added up.
    covariates : str or list of str, optional
        The columns of possible causes of growth in that step. ``"rain:1"`` acts a step later, and
        is named ``rain_lag1``; a count whose step it leaves without a value is dropped.
    change_at : time or list of times, optional
        Adds the covariate ``after_TIME``, which is 1 in the steps from that time on.
    se, cv : str, optional
        The column of each count's standard error, or of its coefficient of variation.
    limits : pair of str, optional
        The columns of each count's 95% limits, which give its error on the log scale.
    effort : str, optional
        The column of the effort behind each count.
    is_index : bool, default=False
        Whether the numbers are only proportional to the population. They may be fractions.
    missing : str, number or list, optional
        Cells that mark a missing number, such as 999 or ``"X"``. ``"none"`` says that a 999 which
        looks like such a code is a number.
    inexact : {"number", "missing"}, optional
        Take the number in a cell such as ``c. 200``, ``<5`` or ``170+``, and the middle of a
        range; or take every cell that is not a plain number as missing.
    replace : dict, optional
        The number that a cell stands for, such as ``{"X": 1, "<5": 2}``.
    fill : dict, optional
        For a column, the number in its empty cells and at skipped times, such as ``{"catch": 0}``.
    count_rows : bool, default=False
        With ``tally``, count the rows, whatever columns of numbers they have.
    keep_partial : bool, default=False
        With ``tally``, keep a first or last period that seems incomplete.
    dates : {"day-first", "month-first", "as-written", "swapped", "years"}, optional
        How to read dates that are in doubt. "swapped" exchanges the day and the month of ISO dates
        among others, and "years" is for years that a spreadsheet shows as days of 1905.
    long_gaps : bool, default=False
        Take a far leap in the times as a real gap.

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
    options = {name: value for name, value in locals().items() if name != "path"}
    return read_series(path, Options(**options)).data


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
        are none, each column of numbers is a population. With sites in rows and species in
        columns, each site and species is one.
    where : dict, optional
        Use only the rows that meet these conditions, as in `read_counts`.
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
    found = readable(series, errors)
    return {label if len(label) > 1 else label[0]: one.data for label, one in found.items()}


def readable(
    series: Mapping[tuple[str, ...], _Data | FileFormatError], errors: str
) -> dict[tuple[str, ...], _Data]:
    """The populations that could be read, with an error or a warning about the others."""
    found: dict[tuple[str, ...], _Data] = {}
    left_out: dict[str, FileFormatError] = {}
    for label, one in series.items():
        if not isinstance(one, FileFormatError):
            found[label] = one
        else:
            left_out[", ".join(label)] = one
    refused = {name: e for name, e in left_out.items() if not isinstance(e, TooFewCounts)}
    if refused and errors == "raise":
        raise FileFormatError(f'{_reasons(refused)} Pass errors="warn" to leave such out.')
    if left_out:
        if not found:
            raise FileFormatError(f"No population can be read. {_reasons(left_out)}")
        warn(f"Left out: {listing(left_out)}. {_reasons(refused or left_out)}")
    return found


def _reasons(errors: Mapping[str, FileFormatError]) -> str:
    """Each different reason, up to a screenful, with the populations that have it."""
    names: dict[str, list[str]] = {}
    for name, error in errors.items():
        names.setdefault(str(error), []).append(name)
    lines = [f"Population {screenful(own, repr)}: {reason}" for reason, own in names.items()]
    extra = sum(map(len, list(names.values())[_MOST_REASONS:]))
    return "\n".join(lines[:_MOST_REASONS]) + f" {extra:,} more have faults." * (extra > 0)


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
