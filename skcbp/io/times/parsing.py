"""Read the time of each row, from one column or from several such as a year and a week."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files import periods
from skcbp.io.files.cells import (
    Cell,
    has_digit,
    is_date,
    is_missing,
    is_number,
    is_uncalculated,
    spell,
)
from skcbp.io.files.names import time_unit, units_mentioned
from skcbp.io.files.numerals import all_readings, as_whole
from skcbp.io.files.periods import YEARS, Period
from skcbp.io.files.sheets import Column
from skcbp.io.tables.faults import SCREENFUL, likewise
from skcbp.io.tables.table import Table
from skcbp.io.times.calendars import Runs, calendar
from skcbp.io.times.dates import DAY, date_readings, period_starts, week_starts
from skcbp.io.times.joining import MARKS, PARTS, joined, with_weekdays

_SERIAL_ORIGINS = {False: -25_569, True: -24_107}  # 1899-12-30 and 1904-01-01, in days since 1970
_SAMPLE = 60
_CENSUS_YEARS = (1800, 2100)
_CODES = (
    r"(?P<year>\d{4})(?P<part>\d\d)",
    r"(?P<year>\d{4}) ?[-/_ ] ?(?P<part>\d\d?)",
    r"(?P<part>\d\d?) ?[-/_ ] ?(?P<year>\d{4})",
)
_NAMED_CODES = (r"(?P<year>\d{4})\.?(?P<part>\d\d?)", r"(?P<part>\d\d?)\.(?P<year>\d{4})")


@dataclass(frozen=True)
class Times:
    """The time of each row, NaN where it cannot be read, and the cells that it was read from.

    ``kind`` is "year" for whole steps, "number" for any others, or else "date" or "week", whose
    values are minutes since 1970. ``cycle`` is the length of a year, for parts of one without it.
    """

    values: Floats
    kind: str
    cells: Column
    name: str
    cycle: int = 0

    def take(self, rows: Indices | Mask) -> "Times":
        return replace(self, values=self.values[rows], cells=self.cells.take(rows))

    def unreadable(self, rows: Indices, numbers: Indices) -> str:
        text, where = spell(self.cells[rows[0]])[:60], f"in column {self.name!r}"
        first = f"Row {numbers[rows[0]]}"
        others = likewise(
            rows, lambda row: f"{spell(self.cells[row])[:60]!r} in row {numbers[row]}"
        )
        if is_uncalculated(text):
            return f"{first} holds {text}.{others} Open the workbook and save it again."
        problem = f"has {text!r} {where}, which is not a year, a date or a period like the others"
        if is_missing(text):
            problem = f"has a count but no time {where}"
        elif self.kind == "week" and "53" in text:
            problem = f"has {text!r} {where}, but that year has no week 53"
        known = np.flatnonzero(np.isfinite(self.values))
        form = spell(self.cells[known[0]]) if known.size else "2024, 2024-W05 or 2024-01-31"
        texts = list(dict.fromkeys(spell(self.cells[row]) for row in rows))
        can_skip = known.size and "," not in self.name and len(texts) <= SCREENFUL
        skip = (
            f"pass {option('where', {self.name + '!=': texts})}" if can_skip else "start it with #"
        )
        return (
            f"{first} {problem}.{others} Correct the row, in a form such as {form}, or {skip} to "
            "leave it out."
        )


@dataclass(frozen=True)
class _Context:
    name: str
    units: set[str]
    from_1904: bool
    weeks: str | None
    dates: str | None


# A reader gives a value for each cell and their kind, or None if the cells are not of its form.
_Reading = tuple[Floats, str] | None


def read_times(
    table: Table, columns: Sequence[int], weeks: str | None = None, dates: str | None = None
) -> Times:
    """Read the times in the form that fits the most cells."""
    cells = table[columns[0]] if len(columns) == 1 else joined(table, columns)
    name = ", ".join(table.labels[column] for column in columns)
    units = set().union(*(units_mentioned(table.names[column]) for column in columns))
    context = _Context(name, units, table.from_1904, weeks, dates)
    cells, written = with_weekdays(cells), cells
    used = cells.used()
    sample = [cells.cells[at] for at in used[:: len(used) // _SAMPLE or 1]]
    sample = [cell for cell in sample if not is_missing(cell)]
    reader = max(_READERS, key=lambda reader: _READERS[reader](sample, context))
    is_read = _READERS[reader](sample, context) > 0
    reading = reader(cells.cells, context) if is_read else None
    values, kind = reading or (np.full(len(cells.cells), np.nan), "number")
    return Times(values[cells.codes], kind, written, name, _cycle(sample, values[used], context))


def _spans(cells: Sequence[Cell], context: _Context) -> _Reading:
    years = [periods.first_year(spell(cell)) for cell in cells]
    return np.array(years, dtype=float), "year"


def _count_spans(sample: Sequence[Cell], context: _Context) -> int:
    if context.units & {"week", "month"}:
        return 0
    return sum(periods.first_year(spell(cell)) is not None for cell in sample)


def _periods(cells: Sequence[Cell], context: _Context) -> _Reading:
    found = _as_periods(cells, context)
    known = [period for period in found if period]
    if not known:
        return None
    if known[0].unit == "week":
        is_iso = any(re.fullmatch(r"\d{4}-W\d\d(-\d)?", spell(cell)) for cell in cells)
        return week_starts(found, context.name, context.weeks, is_iso), "week"
    if known[0].unit == "season" and len({period.part for period in known}) == 1:
        return np.array([period and period.year for period in found], dtype=float), "year"
    return period_starts(found, context.name), "date"


def _count_periods(sample: Sequence[Cell], context: _Context) -> int:
    n_periods = sum(period is not None for period in _as_periods(sample, context))
    # Codes such as 201952 are numbers too, and one that is mistyped must not make them all so.
    are_codes = all(re.fullmatch(r"\d{5,7}", spell(cell)) for cell in sample if is_number(cell))
    has_numbers = any(map(is_number, sample))
    return len(sample) if has_numbers and are_codes and 2 * n_periods > len(sample) else n_periods


def _as_periods(cells: Sequence[Cell], context: _Context) -> list[Period | None]:
    """The cells as periods of one unit, whether they name it or are codes such as 201952."""
    unit = "quarter" if "quarter" in context.units else None
    texts = [periods.arabic(spell(cell), unit) for cell in cells]
    found = [periods.period(text) for text in texts]
    if not any(found):
        found = _as_codes(texts, context.units)
    elif "week" not in context.units and all(p.part < 3 for p in found if p):
        is_half = [bool(re.search(r"(?<![a-z])s(em[a-z]*)?(?![a-z])", t, re.I)) for t in texts]
        found = [
            p and p._replace(unit="half") if h else p for p, h in zip(found, is_half, strict=True)
        ]
    units = Counter(period.unit for period in found if period).most_common(1)
    return [period if period and period.unit == units[0][0] else None for period in found]


def _as_codes(texts: list[str], units: set[str]) -> list[Period | None]:
    unit = next((unit for unit in MARKS if unit in units), None)
    pairs: list[tuple[int, int] | None] = []
    # A spreadsheet shortens 2019.10 to 2019.1, beside 2019.09.
    is_padded = any(re.fullmatch(r"\d{4}\.0\d", text) for text in texts)
    for text in texts:
        text = text.ljust(7, "0") if is_padded and "." in text else as_whole(text)
        if unit in ("week", "month") and re.fullmatch(r"\d{4}", text):  # 1952 is 2019's last week
            text = f"{periods.full_year(text[:2])}{text[2:]}"
        matches = (re.fullmatch(form, text) for form in _CODES + _NAMED_CODES * bool(unit))
        match = next(filter(None, matches), None)
        is_code = match and int(match["year"]) in YEARS and 1 <= int(match["part"]) <= 53
        pairs.append((int(match["year"]), int(match["part"])) if match and is_code else None)
    known = set(filter(None, pairs))
    if unit is None:
        # One part past 12 among many months is a slip, and one for each year is a season.
        n_years, n_late = len({year for year, _ in known}), sum(part > 12 for _, part in known)
        is_weekly = n_late >= max(len(known) / 5, 1) and len(known) >= 1.5 * n_years
        unit = "week" if is_weekly else "month"
    return [
        Period(pair[0], False, unit, pair[1]) if pair and pair[1] <= PARTS[unit] else None
        for pair in pairs
    ]


def _dates(cells: Sequence[Cell], context: _Context) -> _Reading:
    texts = [spell(cell) for cell in cells]
    if any(map(periods.range_start, texts[:_SAMPLE])):
        texts = [periods.range_start(text) or text for text in texts]
    readings = date_readings(texts, context.name, context.dates)
    for minutes in readings:
        if (years := _years_shown_as_dates(minutes, context)) is not None:
            return years, "year"
    if len(readings) < 2:
        return (readings[0], "date") if readings else None
    # The wrong order of day and month mostly scatters the rows over a far longer grid.
    ranked = sorted(((*_extent(minutes), minutes) for minutes in readings), key=lambda r: r[:2])
    (is_uneven, length, ticks, best), *others = ranked
    for other_is_uneven, other_length, other_ticks, _ in others:
        is_same = np.array_equal(ticks, other_ticks)
        if not is_same and is_uneven == other_is_uneven and other_length < 2 * length:
            example = texts[np.flatnonzero(np.isfinite(best))[-1]]
            raise FileFormatError(
                f"The dates in column {context.name!r}, such as {example!r}, are ambiguous: the "
                f"day or the month could come first. Pass {option('dates', 'day-first')} or "
                f"{option('dates', 'month-first')}."
            )
    return best, "date"


def _years_shown_as_dates(minutes: Floats, context: _Context) -> Floats | None:
    """In a column that is formatted as dates, a spreadsheet shows 2001 as 23 June 1905."""
    serials = minutes / DAY - _SERIAL_ORIGINS[context.from_1904]
    known = np.unique(serials[np.isfinite(serials)])
    if len(known) < 2 or (known % 1).any() or (known != known.clip(*_CENSUS_YEARS)).any():
        return None
    if context.dates == "years" or (context.dates is None and "year" in context.units):
        return serials
    if context.dates is None and np.diff(known).min() < 7:
        first = np.datetime64(int(np.nanmin(minutes)) // DAY, "D")
        raise FileFormatError(
            f"The dates in column {context.name!r} begin at {first}, which is how a spreadsheet "
            f"shows the year {known[0]:.0f} as a date. Pass {option('dates', 'years')} if they are "
            f"years, or {option('dates', 'as-written')} if they are those days."
        )
    return None


def _extent(minutes: Floats) -> tuple[bool, float, Indices]:
    """Whether dates are unevenly spaced, how many steps they span, and each date on that grid."""
    dates, which = np.unique(minutes[np.isfinite(minutes)], return_inverse=True)
    ticks, _, steps, is_uneven = calendar(dates, Runs(np.zeros(len(dates), dtype=np.intp)))
    length = np.ptp(dates) / DAY if is_uneven[0] else np.ptp(ticks) / steps[0]
    return bool(is_uneven[0]), float(length), ticks[which]


def _count_dates(sample: Sequence[Cell], context: _Context) -> int:
    return sum(map(is_date, sample))


def _numbers(cells: Sequence[Cell], context: _Context) -> _Reading:
    options = all_readings(cells)
    values, grouped = np.fmin(*options.values()), np.fmax(*options.values())
    known = np.abs(grouped) < 1e15
    if not known.any():
        return None
    values = np.where(known, grouped if (grouped[known] >= 1000).all() else values, np.nan)  # 1,990
    low, middle, high = np.quantile(values[known], [0, 0.5, 1])
    is_whole = (values[known] % 1 == 0).all()
    if is_whole and 15e6 < middle < 22e6:
        return _dates([f"{value:.0f}" for value in values], context)
    if low > 3_000 and high < 80_000:
        steps = np.diff(np.unique(values[known]))
        is_named = "date" in context.units or (low > 10_000 and "onset" in context.name.lower())
        if is_named or (steps.size and low > 10_000 and steps.min() >= 28):
            return np.rint((values + _SERIAL_ORIGINS[context.from_1904]) * DAY), "date"
    is_yearly = context.units & {"year", "season", "generation"} or 1500 <= middle <= 2200
    return values, "year" if is_whole and is_yearly else "number"


def _count_numbers(sample: Sequence[Cell], context: _Context) -> int:
    return sum(is_number(cell) and not is_date(cell) for cell in sample)


def _labelled_numbers(cells: Sequence[Cell], context: _Context) -> _Reading:
    """Cells such as ``Day 5``, ``FY2019``, ``March`` or ``36:00``, all of one form."""
    found = [_labelled_number(spell(cell)) for cell in cells]
    label = Counter(pair[0] for pair in found if pair).most_common(1)[0][0]
    numbers = [float(pair[1]) if pair and pair[0] == label else "" for pair in found]
    return _numbers(numbers, replace(context, units=context.units | units_mentioned(label)))


def _labelled_number(text: str) -> tuple[str, float] | None:
    if (part := periods.lone_part(text)) is not None:
        return part if part[0] != "season" else None
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", text):
        return "hour", int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    match = re.fullmatch(r"([^\W\d]*)[. ]*(\d+) ?([^\W\d]*)", text)
    label = match and (match[1] + match[3]).lower()
    if (
        match
        and label
        and (time_unit(label) or label in ("fy", "y", "x", "d", "h", "g", "f", "年"))
    ):
        return label, int(match[2])
    return None


def _count_labelled_numbers(sample: Sequence[Cell], context: _Context) -> int:
    return sum(_labelled_number(spell(cell)) is not None for cell in sample)


# Each reader with the function that counts how many cells suit it. Of equals, the first is taken.
_READERS: dict[
    Callable[[Sequence[Cell], _Context], _Reading], Callable[[Sequence[Cell], _Context], int]
] = {
    _spans: _count_spans,
    _periods: _count_periods,
    _dates: _count_dates,
    _numbers: _count_numbers,
    _labelled_numbers: _count_labelled_numbers,
}


def _cycle(sample: Sequence[Cell], values: Floats, context: _Context) -> int:
    """The parts in a year, if the times are weeks, months or quarters without their year."""
    named = {part[0] for cell in sample if (part := periods.lone_part(spell(cell)))}
    last = np.fmax.reduce(values, initial=0)
    for unit in ("week", "month", "quarter"):
        if unit in context.units | named and 0 < last <= PARTS[unit]:
            return max(int(last), 52) if unit == "week" else PARTS[unit]
    return 0


def could_be_times(name: str, cells: Sequence[Cell]) -> bool:
    """Whether a column that was not read as the times looks as if it held them."""
    filled = [cell for cell in cells if not is_missing(cell)]
    texts = [cell for cell in filled if isinstance(cell, str) and not is_number(cell)]
    if 2 * len(texts) <= len(filled):
        return False
    if 2 * len(set(filled)) <= len(cells):
        return len(set(filled)) > 1 and all(periods.month_number(text) for text in texts)
    dated = [t for t in texts if re.search(r"(1[5-9]|20)\d\d", t) or periods.lone_part(t)]
    is_numbered = all(map(has_digit, texts)) and max(map(len, texts)) < 12
    return bool(units_mentioned(name)) or 2 * len(dated) > len(filled) or is_numbered
