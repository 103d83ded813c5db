"""Count the cases of a line list by their dates, and by the wait until each was reported."""

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.times import position
from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Indices
from skcbp.exceptions import FileFormatError
from skcbp.io.counts.selection import Selection
from skcbp.io.files.cells import is_missing, key, spell
from skcbp.io.incidence.roles import LOCAL_WORDS, CaseOptions
from skcbp.io.tables.faults import Faults, screenful, warn
from skcbp.io.tables.numbers import read_count_column
from skcbp.io.tables.table import Table
from skcbp.io.times.dates import DAY
from skcbp.io.times.grids import make_grids
from skcbp.io.times.parsing import read_times

_YES = {"1", "yes", "y", "true", "t", "x", "imported", "import", "travel", "abroad"}
_NO = {"0", "no", "n", "false", "f", *LOCAL_WORDS}
_LONGEST_DELAY = 182  # days; a longer one is likelier a mistyped year


def tally_cases(
    selection: Selection, column: int | None, options: CaseOptions, faults: Faults
) -> list[dict[str, NDArray]]:
    """The arguments of each group's `Incidence`. All groups run to the last date of the file.

    A row is one case, or as many as ``column`` says.
    """
    table, codes, stamps = selection.table, selection.groups.codes, selection.times
    assert stamps is not None
    grids = make_grids(
        stamps, table.numbers, 0 * codes, Faults(), options.tally, options.weeks, options.long_gaps
    )
    times, places = grids.times[grids.types[0]], np.empty(len(table), dtype=np.intp)
    places[grids.order] = grids.places
    sizes, is_imported = np.ones(len(table)), np.zeros(len(table), dtype=bool)
    if column is not None:
        sizes = read_count_column(table, column, options.notation, faults)
    if "imported" in selection.traits:
        is_imported = _flags(table, selection.traits["imported"])
    days, delays, n_times = 7 if options.tally == "week" else 1, None, len(times)
    if "reported" in selection.traits:
        delays = _delays(selection, options, times[places], days)
        n_times = max(n_times, int((places + delays).max()) + 1)
    step = np.timedelta64(days, "D") if _is_dated(times) else 1
    times = times[0] + step * np.arange(n_times + _LONGEST_DELAY)
    if options.until is not None:  # a list can end with days that had no case
        n_times = max(n_times, position(times, options.until, "until", last=True) + 1)
    times = times[:n_times]

    found = []
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
        fields = {"times": times}
        for name, own in (("cases", ~is_imported[rows]), ("imported", is_imported[rows])):
            fields[name] = np.bincount(places[rows], sizes[rows] * own, len(times))
        if delays is not None and len(rows := rows[(delays[rows] >= 0) & ~is_imported[rows]]):
            fields["reported"] = np.zeros((len(times), delays[rows].max() + 1))
            np.add.at(fields["reported"], (places[rows], delays[rows]), sizes[rows])
        found.append(fields)
    return found


def _is_dated(times: NDArray) -> bool:
    return times.dtype.kind == "M"


def _flags(table: Table, column: int) -> NDArray:
    cells = table[column]
    is_yes = cells.test(lambda cell: key(spell(cell)) in _YES)
    is_other = ~is_yes & ~cells.test(lambda cell: is_missing(cell) or key(spell(cell)) in _NO)
    if is_other.any():
        texts = [spell(cells.cells[at]) for at in cells.take(is_other).used().tolist()]
        raise FileFormatError(
            f"Column {table.labels[column]!r} must say whether each case was imported, as yes and "
            f"no, 1 and 0, or imported and local. It also has {screenful(texts, repr)}."
        )
    return is_yes


def _delays(selection: Selection, options: CaseOptions, starts: NDArray, days: int) -> Indices:
    """The steps from each row's time to its report, or −1 where that is not known."""
    table, column = selection.table, selection.traits["reported"]
    reports, name = read_times(table, [column], options.weeks, options.dates), table.labels[column]
    if (reports.kind in ("date", "week")) != _is_dated(starts):
        raise FileFormatError(
            f"Column {name!r} must hold times like those of the cases. Choose the dates of report "
            f"with {option('reported')}."
        )
    if (unread := np.flatnonzero(np.isnan(reports.values) & ~reports.cells.test(is_missing))).size:
        raise FileFormatError(
            f"Column {name!r} has cells that are no dates, in rows "
            f"{screenful(table.numbers[unread])}. Correct them, or leave them empty."
        )
    waits: Floats = (
        reports.values - starts
        if not _is_dated(starts)
        else (np.floor((reports.values // DAY - starts.astype("datetime64[D]").astype(int)) / days))
    )
    is_usable = (waits >= 0) & (waits <= _LONGEST_DELAY)
    if np.sum(waits < 0) > np.sum(waits > 0) or not is_usable.any():
        raise FileFormatError(
            f"Column {name!r} does not follow the dates of the cases. Name the earlier dates with "
            f"{option('time')} and the dates of report with {option('reported')}."
        )
    if (odd := np.flatnonzero(~is_usable)).size:
        warn(
            f"{len(odd):,} cases count, but not towards the delay: in column {name!r} their date "
            "is missing, too early or half a year late. They are in rows "
            f"{screenful(table.numbers[odd])}."
        )
    return np.where(is_usable, waits, -1).astype(np.intp)
