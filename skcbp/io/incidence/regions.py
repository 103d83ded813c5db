"""From the chosen rows and columns to the `Incidence` of each region."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.times import position
from skcbp.core.remedies import either, option
from skcbp.core.typing import FilePath, Floats
from skcbp.epidemics.incidence import Incidence
from skcbp.exceptions import FileFormatError
from skcbp.io.counts.options import Names
from skcbp.io.counts.selection import Selection
from skcbp.io.files.cells import key
from skcbp.io.files.names import units_mentioned, words
from skcbp.io.incidence.line_lists import tally_cases
from skcbp.io.incidence.roles import LOCAL_WORDS, CaseOptions, select_cases
from skcbp.io.tables import labels
from skcbp.io.tables.faults import Faults, warn
from skcbp.io.tables.numbers import read_count_column
from skcbp.io.times.grids import make_grids
from skcbp.io.times.parsing import Times

_FEW_RISES, _MANY_RISES = 6, 14  # without a fall, which make a running total possible and likely
_CORRECTIONS = 0.05  # falls for each rise, that a running total may have


class Cases(NamedTuple):
    """An `Incidence`, with the names of the columns that it came from."""

    data: Incidence
    count_name: str
    time_name: str | None


class Regions(NamedTuple):
    """What tells the regions apart, and by their labels each one or why it cannot be read."""

    by: list[str]
    cases: dict[tuple[str, ...], Cases | FileFormatError]


def read_cases(path: FilePath, options: CaseOptions) -> Cases:
    """`read_incidence`, which also tells which columns it used."""
    selection, options = select_cases(path, options, None, several=False)
    if selection.groups.columns:
        if selection.pooled().n_repeats > selection.n_repeats:
            choices = labels.choices(selection.table, selection.groups)
            raise FileFormatError(
                f"{choices.replace('read_populations', 'read_regions')} Or add them up with "
                f"{option('tally', 'day')}."
            )
        selection = selection.pooled()
    (found,) = _assemble(selection, options).cases.values()
    if isinstance(found, FileFormatError):
        raise found
    return found


def read_all_cases(path: FilePath, options: CaseOptions, by: Names) -> Regions:
    """`read_regions`, in which a region that cannot be read does not stop the others."""
    return _assemble(*select_cases(path, options, by, several=True))


def _assemble(selection: Selection, options: CaseOptions) -> Regions:
    table, groups = selection.table, selection.groups
    time_name = None if selection.times is None else selection.times.name
    is_by_column = len(selection.counts) > 1 or not groups.columns
    found: dict[tuple[str, ...], Cases | FileFormatError] = {}
    columns: list[int | None] = [*selection.counts] or [None]
    for column in columns:
        name, faults = "cases" if column is None else table.labels[column], Faults(groups.codes)
        is_list = column is None or "reported" in selection.traits
        read = tally_cases if is_list else _place_counts
        for group, fields in enumerate(read(selection, column, options, faults)):
            label = (*groups.labels[group], name) if is_by_column else groups.labels[group]
            try:
                if group in faults.messages:
                    raise FileFormatError(faults.messages[group])
                fields = fields if is_list else _new_local_cases(selection, name, options, **fields)
                found[label] = Cases(_incidence(fields, time_name, options), name, time_name)
            except ValueError as error:
                found[label] = FileFormatError(str(error))
    return Regions([table.labels[j] for j in groups.columns] + ["column"] * is_by_column, found)


def _place_counts(
    selection: Selection, column: int | None, options: CaseOptions, faults: Faults
) -> list[dict[str, NDArray]]:
    """Each group's counts on an even grid, and which of its times have a row."""
    assert column is not None
    table, codes = selection.table, selection.groups.codes
    rows = np.arange(len(table), dtype=float)
    times = selection.times or Times(rows, "year", table[column], "row")
    grids = make_grids(
        times, table.numbers, codes, faults, options.tally, options.weeks, options.long_gaps
    )
    fields: dict[str, NDArray] = {"has_row": grids.add_up() > 0}
    for name, j in {"cases": column, "imported": selection.traits.get("imported")}.items():
        if j is not None:
            counts = read_count_column(
                table, j, options.notation, faults, signed=True, round_counts=options.round_counts
            )
            fields[name] = grids.add_up(counts)
            if name == "imported" and np.isnan(counts).all():
                warn(f"Column {table.labels[j]!r} is empty, so no case is taken as imported.")
    ends = zip(grids.runs.firsts, grids.runs.lasts + 1, grids.types.tolist(), strict=True)
    return [
        {name: each[start:stop] for name, each in (fields | {"times": grids.times[kind]}).items()}
        for start, stop, kind in ends
    ]


def _new_local_cases(
    selection: Selection,
    name: str,
    options: CaseOptions,
    has_row: NDArray,
    cases: Floats,
    times: NDArray,
    imported: Floats | None = None,
) -> dict[str, NDArray]:
    cases, imported = (
        np.where(has_row, each, np.nan)
        for each in (cases, 0 * cases if imported is None else imported)
    )
    if _is_running_total(cases, name, options):
        cases, imported = _differences(cases), _differences(imported)
    elif not has_row.all() and _absent_is_zero(cases, times[~has_row], options):
        cases[~has_row] = 0
    imported = np.maximum(np.nan_to_num(imported), 0)
    if imported.any() and _includes_imported(selection, name, cases, imported, options):
        cases = cases - imported
    known = np.flatnonzero(np.isfinite(cases))
    span = slice(known[0], known[-1] + 1) if len(known) else slice(0)
    return {"cases": cases[span], "imported": imported[span], "times": times[span]}


def _is_running_total(counts: Floats, name: str, options: CaseOptions) -> bool:
    if options.cumulative is not None:
        return options.cumulative
    counts = counts[counts > 0]
    n_rises, n_falls = np.sum(np.diff(counts) > 0), np.sum(np.diff(counts) < 0)
    is_named = "cumul" in key(name) or "cum" in words(name)
    if not is_named and (n_rises < _FEW_RISES or n_falls > _CORRECTIONS * n_rises):
        return False
    if is_named and n_falls <= n_rises / 4:
        return True
    question = (
        f"Column {name!r} may hold running totals or new cases, since "
        f"{'its name and its falls disagree' if is_named else 'it hardly ever falls'}. Pass "
        f"{option('cumulative', True)} for totals, or {option('cumulative', False)} for new cases."
    )
    # While growth is exponential, both readings give the same R.
    early, late = np.diff(np.log(counts[[0, len(counts) // 2, -1]]))
    if (
        is_named
        or "total" in words(name)
        or (n_rises >= _MANY_RISES and late < early / 2)
        or late < early / 4
    ):
        raise FileFormatError(question)
    warn(f"{question} It is taken as new cases.")
    return False


def _differences(totals: Floats) -> Floats:
    """What each time adds. A time without a total adds nothing, and the next one catches up."""
    is_known = np.isfinite(totals)
    held = totals[np.maximum.accumulate(np.where(is_known, np.arange(len(totals)), 0))]
    steps = np.diff(held, prepend=np.nan)
    steps[np.cumsum(is_known[::-1])[::-1] == 0] = np.nan
    return steps


def _absent_is_zero(cases: Floats, absent: NDArray, options: CaseOptions) -> bool:
    if options.absent is not None:
        return options.absent == "zero"
    choices = (
        f"Times without a row: {len(absent):,}, the first {absent[0]}. Pass "
        f"{option('absent', 'zero')} if they had no cases, or if their cases came with the next "
        f"row; or {option('absent', 'unknown')} if their counts are lost."
    )
    if not (cases == 0).any():
        raise FileFormatError(choices)
    warn(f"{choices} Since other times are listed with 0, these are taken as unknown.")
    return False


def _includes_imported(
    selection: Selection, name: str, cases: Floats, imported: Floats, options: CaseOptions
) -> bool:
    if options.includes_imported is not None:
        return options.includes_imported
    if words(name) & LOCAL_WORDS or (imported > np.maximum(cases, 0)).any():
        return False
    question = (
        f"Column {name!r} may or may not include the cases of column "
        f"{selection.table.labels[selection.traits['imported']]!r}. Pass "
        f"{option('includes_imported', True)} if it does, or "
        f"{option('includes_imported', False)} if it holds only local cases."
    )
    if options.imported is None or words(name) & {"total", "all"}:
        raise FileFormatError(question)
    warn(f"{question} It is taken as local cases.")
    return False


def _incidence(
    fields: dict[str, NDArray], time_name: str | None, options: CaseOptions
) -> Incidence:
    times, units, step = fields["times"], units_mentioned(time_name or ""), None
    if times.dtype.kind != "M" and len(times) > 1:
        step = (times[1] - times[0]) * (7 if "week" in units else 1)
        if units & {"year", "season", "month", "quarter"} and not units & {"day", "week"}:
            raise FileFormatError(
                f"Column {time_name!r} is in steps longer than a week, and R needs days or weeks. "
                f"Choose other times with {option('time')}, or fit a census with "
                + either("AveragedCBP.", "skcbp fit.")
            )
        step = int(step) if float(step).is_integer() else None
    data = Incidence(**fields, step=step)
    if options.until is None:
        return data
    if (stop := position(data.times, options.until, "until", last=True) + 1) < 2:
        raise FileFormatError(f"The cases start at {times[0]}. Give a later {option('until')}.")
    return data.known_at(stop)
