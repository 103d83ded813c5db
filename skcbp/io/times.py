"""Turn a column of years, seasons or dates into an even grid of times."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcbp.exceptions import FileFormatError
from skcbp.io.cells import CLOCK, MAX_ROWS, Row, is_date, spell
from skcbp.io.names import DATE_WORDS, GENERATION_WORDS, YEAR_WORDS, words
from skcbp.io.numbers import readings

_FORMATS = (
    ("%Y %m %d", "%Y%m%d", "%Y %m", "%m %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b"),
    ("%d %m %Y", "%m %d %Y"),
    ("%d %m %y", "%m %d %y", "%d %b %y", "%b %d %y", "%b %y"),
)
_SERIAL_ORIGIN = np.datetime64("1899-12-30")
_YEARLY_DAYS = 300
_MONTHLY_DAYS = 25
_LEAST_FILL = 0.25
_LONGEST_WINTER = 150


class Axis(NamedTuple):
    """One time for each row, and the step of the grid on which they all lie."""

    times: NDArray
    step: float

    @property
    def positions(self) -> NDArray:
        return np.rint((self.times - self.times.min()).astype(float) / self.step)

    def grid(self) -> NDArray:
        offsets = np.arange(int(self.positions.max()) + 1) * self.step
        if self.times.dtype.kind == "f":
            return np.round(self.times.min() + offsets, 9)
        return self.times.min() + offsets.astype(np.int64)


def read_times(rows: Sequence[Row], column: int, name: str) -> Axis:
    """Read the times, and refuse repeats and spans past the limit."""
    texts = [spell(row[column]) for row in rows]
    seasons = [re.fullmatch(r"(\d{4}) ?[-/] ?(\d\d|\d{4})", text) for text in texts]
    if all(m and str(int(m[1]) + 1).endswith(m[2]) for m in seasons):
        axis = Axis(np.array([int(text[:4]) for text in texts]), 1)
    elif any(map(is_date, texts)):
        axis = _date_axis(texts, rows, name)
    else:
        axis = _number_axis(rows, column, name)
    order = np.argsort(axis.times, kind="stable")
    steps = np.diff(axis.positions[order])

    def pair(at: int) -> tuple[Row, Row]:
        return rows[order[at]], rows[order[at + 1]]

    if (steps == 0).any():
        at = int(np.argmin(steps))
        first, second = pair(at)
        raise FileFormatError(
            f"The time {axis.times[order[at]]} is repeated in column {name!r}, in rows "
            f"{first.number} and {second.number}. Keep one row for each time: remove the "
            "duplicate, add the rows up, or give each population its own column. If another "
            "column holds the times, choose it with time=."
        )
    if steps.sum() > MAX_ROWS:
        raise FileFormatError(
            f"Column {name!r} runs from {texts[order[0]]} to {texts[order[-1]]}, past the size "
            f"limit of {MAX_ROWS:,} time steps. Look for a mistyped time."
        )
    # Rows may come in any order, but a far leap out of order is a slip of the keyboard.
    is_ordered = len(set(np.diff(order))) == 1
    if steps.size > 1 and steps.max() > max(500 if is_ordered else 20, steps.sum() / 2):
        first, second = pair(int(np.argmax(steps)))
        raise FileFormatError(
            f"Column {name!r} leaps from {spell(first[column])} (row {first.number}) to "
            f"{spell(second[column])} (row {second.number}). Correct the mistyped time, and write "
            "years with four digits. If the gap is real, list its times with NA as their counts."
        )
    return axis


def _number_axis(rows: Sequence[Row], column: int, name: str) -> Axis:
    options = [readings(row[column]) for row in rows]
    for row, option in zip(rows, options, strict=True):
        if not option or not abs(max(option.values())) < 1e15:
            raise unreadable_time(row, column, name)
    values = np.array([min(option.values()) for option in options])
    grouped = np.array([max(option.values()) for option in options])
    if (grouped >= 1000).all():  # years such as 1,990
        values = grouped
    steps, named = np.diff(np.unique(values)), words(name)
    if (values % 1 == 0).all() and ((values > 15e6) & (values < 22e6)).all():
        return _date_axis([f"{value:.0f}" for value in values], rows, name)
    if ((values > 3_000) & (values < 80_000)).all() and (
        named & DATE_WORDS or (steps.size and values.min() > 10_000 and steps.min() >= 28)
    ):
        return _calendar(_SERIAL_ORIGIN + values.astype(np.int64), name)
    if (values % 1 == 0).all():
        times = values.astype(np.int64)
        is_yearly = named & (YEAR_WORDS | GENERATION_WORDS) or 1500 <= np.median(values) <= 2200
        return Axis(times, 1 if is_yearly else _common_step(times))
    step = 1.0 if np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6) else float(steps.min())
    multiples = (values - values.min()) / step
    step = float(np.ptp(values) / max(np.rint(steps / step).sum(), 1)) or step
    if np.abs(steps / step - np.rint(steps / step)).max(initial=0) > 0.2 or multiples.max() > 1e15:
        raise _uneven(name)
    return Axis(values, step)


def _date_axis(texts: list[str], rows: Sequence[Row], name: str) -> Axis:
    plain = [_plain_date(text) for text in texts]
    errors, axes = [], []
    for formats in _FORMATS:
        for form in formats:
            if form.startswith("%m %d") and "." in CLOCK.sub("", texts[0]):
                continue  # dates with dots have the day first
            if len(dates := _parse(plain, form)) == len(plain):
                try:
                    axes.append(_calendar(np.array(dates, dtype="datetime64[D]"), name))
                except FileFormatError as error:
                    errors.append(error)
        if axes:
            break
    if not axes:
        if errors:
            raise errors[0]
        at = max(len(_parse(plain, form)) for formats in _FORMATS for form in formats)
        raise FileFormatError(
            f"{texts[at]!r} in row {rows[at].number} of column {name!r} is not a date in the form "
            "of the others. Write them all as years, or as dates such as 2024-01-31."
        )
    # The wrong order of day and month mostly scatters the rows over a far longer grid.
    best, *others = sorted(axes, key=lambda axis: axis.positions.max())
    for other in others:
        same = other.times.dtype == best.times.dtype and (other.times == best.times).all()
        if not same and other.positions.max() < 2 * best.positions.max():
            raise FileFormatError(
                f"The dates in column {name!r}, such as {texts[-1]!r}, are ambiguous: the day or "
                "the month could come first. Write them as year-month-day, such as 2024-01-31."
            )
    return best


def _plain_date(text: str) -> str:
    parts = re.findall(r"\d+|[a-z]+", CLOCK.sub("", text).lower())
    return " ".join(part if part.isdigit() else part[:3] for part in parts)


def _parse(texts: list[str], form: str) -> list[datetime.date]:
    """The dates up to the first one that does not have this form."""
    dates = []
    for text in texts:
        try:
            date = datetime.datetime.strptime(text, form).date()
        except ValueError:
            break
        if "%y" in form and date.year > datetime.date.today().year:  # counts lie in the past
            date = date.replace(year=date.year - 100)
        dates.append(date)
    return dates


def _calendar(dates: NDArray, name: str) -> Axis:
    """Count in years, months or days, whichever the survey kept to."""
    spacing = np.diff(np.unique(dates)).astype(int)
    if not spacing.size or np.median(spacing) >= _YEARLY_DAYS:
        return Axis(_survey_years(dates), 1)
    months = dates.astype("datetime64[M]")
    by_month, by_day = Axis(months, _common_step(months)), Axis(dates, _common_step(dates))
    keeps_its_day = len(set((dates - months).tolist())) == 1
    if not keeps_its_day and len(dates) >= _LEAST_FILL * (by_day.positions.max() + 1):
        return by_day
    if np.median(spacing) >= _MONTHLY_DAYS and (
        keeps_its_day or len(dates) >= 2 * _LEAST_FILL * (by_month.positions.max() + 1)
    ):
        return by_month
    raise _uneven(name)


def _survey_years(dates: NDArray) -> NDArray:
    """The year of each date; for a survey around New Year, that in which its winter began."""
    starts = dates.astype("datetime64[Y]")
    years, days = starts.astype(np.int64) + 1970, (dates - starts).astype(int)
    early = days < 183
    if early.all() or not early.any():
        return years
    is_winter = days[early].max() + 365 - days[~early].min() < _LONGEST_WINTER
    return years - early if is_winter else years


def _common_step(times: NDArray) -> int:
    return max(int(np.gcd.reduce((times - times.min()).astype(np.int64))), 1)


def _uneven(name: str) -> FileFormatError:
    return FileFormatError(
        f"The times in column {name!r} are unevenly spaced, but the model moves in equal steps. "
        "Add a column that numbers the steps, and choose it with time=."
    )


def unreadable_time(row: Row, column: int, name: str) -> FileFormatError:
    text = spell(row[column])[:40]
    problem = f"has {text!r}, which is not a year or a date," if text else "has a count but no time"
    return FileFormatError(
        f"Row {row.number} {problem} in column {name!r}. Correct the row, or start it with # to "
        "leave it out."
    )
