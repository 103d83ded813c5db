"""`read_incidence` and `read_regions`."""

from typing import Any

from skcbp.core.typing import FilePath
from skcbp.epidemics.incidence import Incidence
from skcbp.io.counts.options import Names
from skcbp.io.counts.readers import readable
from skcbp.io.incidence.regions import read_all_cases, read_cases
from skcbp.io.incidence.roles import NAMES, CaseOptions


def read_incidence(
    path: FilePath,
    count: str | None = None,
    time: Names = None,
    *,
    imported: str | None = None,
    reported: str | None = None,
    includes_imported: bool | None = None,
    cumulative: bool | None = None,
    absent: str | None = None,
    until: Any = None,
    **options: Any,
) -> Incidence:
    """Read new cases by day or week, from counts, running totals or a line list.

    Negative corrections and zeros are kept as they are, for `ReproductionNumber` to judge. Where
    two readings fit, the error gives both.

    Parameters
    ----------
    path : path or file
        Text or a workbook, as for `read_counts`.
    count, time : str, optional
        The columns of cases and of times, if their names do not say so. A line list has no count.
    imported : str, optional
        The column of imported cases, or in a line list of yes and no. One named so is found.
    reported : str, optional
        The dates of report in a line list, from which the delay is estimated. One named so is
        found. The series then runs to the last report.
    includes_imported : bool, optional
        Whether ``count`` includes the imported cases. Usually it holds the local ones.
    cumulative : bool, optional
        Whether ``count`` holds running totals, if its name does not say so.
    absent : {"zero", "unknown"}, optional
        The count of a time that has no row.
    until : time, optional
        Read what was known then: no later time, and no later report.
    **options
        Of `read_counts`: ``where``, ``sheet``, ``decimal``, ``missing``, ``inexact``, ``replace``,
        ``weeks``, ``dates``, ``long_gaps``, ``round_counts``, ``count_rows``, and ``tally`` ("day"
        or "week") to add up the rows of each.

    Returns
    -------
    Incidence
    """
    named = {"imported": imported, "reported": reported, "includes_imported": includes_imported}
    named |= {"cumulative": cumulative, "absent": absent, "until": until}
    return read_cases(path, _options(count=count, time=time, **named, **options)).data


def read_regions(path: FilePath, by: Names = None, **options: Any) -> dict[Any, Incidence]:
    """Read the cases of each region, or of each column of counts.

    Parameters
    ----------
    path : path or file
    by : str or list of str, optional
        The columns that tell the regions apart. By default they are found.
    **options
        As for `read_incidence`. A region that cannot be read is left out, with a warning.

    Returns
    -------
    dict
        Each `Incidence` by its label, which is a tuple for several columns.
    """
    found = readable(read_all_cases(path, _options(**options), by).cases, errors="warn")
    return {label[0] if len(label) == 1 else label: one.data for label, one in found.items()}


def _options(**options: Any) -> CaseOptions:
    if unknown := [name for name in options if name not in NAMES]:
        raise TypeError(f"A table of cases takes no {unknown[0]}=.")
    return CaseOptions(**options)
