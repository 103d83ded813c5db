"""What the times of a series say: how long a step is, what it is called, and where a time lies."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

_DAYS = 365.2425
YEARS_IN = {
    "year": 1.0,
    "quarter": 1 / 4,
    "month": 1 / 12,
    "week": 7 / _DAYS,
    "day": 1 / _DAYS,
    "hour": 1 / (24 * _DAYS),
    "minute": 1 / (24 * 60 * _DAYS),
}
_CALENDAR_YEARS = (1500, 2200)  # plain numbers in this range are taken for years
_SHORTEST_MONTH = 28


def step_in_years(times: ArrayLike, name: str | None = None) -> float | None:
    """The length of a step in years, or None if the times do not tell.

    Dates tell, and so do calendar years. Other numbers do if their ``name`` is a unit.

    Examples
    --------
    >>> step_in_years([1990, 1995]), step_in_years([1, 2], "Quarter"), step_in_years([0, 1])
    (5.0, 0.25, None)
    """
    times = as_axis(times)
    if len(times) < 2 or times.dtype.kind not in "iufMm":
        return None
    if times.dtype.kind in "Mm":
        days = np.diff(times.astype(f"{times.dtype.kind}8[s]")).astype(float) / 86_400
        if times.dtype.kind == "M" and days.min() >= _SHORTEST_MONTH:
            months = np.diff(times.astype("datetime64[M]")).astype(int)
            if np.ptp(months) == 0 and abs(days.mean() - months[0] * _DAYS / 12) < 2.5:
                return int(months[0]) / 12
        return float(days.mean() / _DAYS)
    step, unit = float(times[-1] - times[0]) / (len(times) - 1), _unit(name)
    # A column of "year and week" holds calendar years with fractions, whatever it is called.
    is_calendar = _CALENDAR_YEARS[0] <= times[0] and times[-1] <= _CALENDAR_YEARS[1]
    if unit is None or (is_calendar and step < 1):
        return step if is_calendar else None
    return step * YEARS_IN[unit] if unit in YEARS_IN else None


def step_name(times: ArrayLike, name: str | None = None) -> str:
    """What one step is called: a year, a quarter and so on, a generation, or else a step."""
    if (years := step_in_years(times, name)) is None:
        return (
            "generation"
            if _unit(name) == "generation" and np.ptp(np.asarray(times)[:2]) == 1
            else "step"
        )
    return next((unit for unit, own in YEARS_IN.items() if abs(years / own - 1) < 0.01), "step")


def as_axis(times: ArrayLike) -> NDArray:
    """The times as an array, with the dates and periods of Python and pandas as NumPy's."""
    times = np.asarray(times)
    if times.dtype.kind != "O" or not len(times):
        return times
    if all(isinstance(time, pd.Period | datetime.date) for time in times):
        starts = (t.start_time if isinstance(t, pd.Period) else pd.Timestamp(t) for t in times)
        return np.array([start.tz_localize(None) for start in starts], dtype="datetime64[s]")
    return np.array(times.tolist())


def format_time(time: Any) -> str:
    """A time as one writes it: a date without its midnight, a number without its noise."""
    if isinstance(time, datetime.date):
        time = as_axis(np.array([time]))[0]
    if isinstance(time, np.datetime64) and np.datetime_data(time.dtype)[0].endswith("s"):
        return str(np.datetime_as_string(time, unit="auto"))
    return f"{round(time, 3):.12g}" if isinstance(time, float) else str(time)


def position(times: ArrayLike, time: Any, name: str, *, last: bool = False) -> int:
    """The position of the first time from ``time`` on, or of the ``last`` one up to it.

    ``time`` may be text. Among dates, "2020", "2020-03", "2020-Q1" and "2020-W09" are periods, and
    among years "2019/20" is 2019. The
    position is -1 or ``len(times)`` for one that lies outside the times, by a step or more.
    """
    times = as_axis(times)
    try:
        if times.dtype.kind == "M":
            values = times.astype("datetime64[s]").astype(float)
            start, end = _seconds(time)
        elif times.dtype.kind in "iuf":
            values, slack = times.astype(float), 1e-3 * (times.dtype.kind == "f")
            time = re.sub(r"^(\d{4})[/-](\d\d|\d{4})$", r"\1", str(time)) if not slack else time
            start, end = float(time) - slack, float(time) + slack
        else:
            return [*map(str, times)].index(str(time))
        if np.isnan(start):
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} is {time!r}, which is not a time like those of the data, such as "
            f"{format_time(times[0])}."
        ) from None
    step = values[1] - values[0]
    if end <= values[0] - step:
        return -1
    if start >= values[-1] + step:
        return len(times)
    return int(np.searchsorted(values, end, "right") - 1 if last else values.searchsorted(start))


def _seconds(time: Any) -> tuple[float, float]:
    """The first and the last second of a date or a period."""
    text = format_time(time).strip()
    text = re.sub(r"^(Q[1-4]|[A-Z]{3,})[ -]?(\d{4})$", r"\2 \1", text, flags=re.I)
    text = re.sub(r"[ -]?(Q[1-4])$", r"\1", text, flags=re.I)
    if week := re.fullmatch(r"(\d{4})[ -]?W(\d\d?)", text, re.I):
        time = pd.Period(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1), "W")
    elif not isinstance(time, pd.Period):
        if not re.match(r"\d{4}(\D|$)", text):  # in any other order, day and month are a guess
            raise ValueError
        time = pd.Period(text)
    ends = (time.start_time, time.end_time)
    start, end = np.array(ends, dtype="datetime64[s]").astype(float)
    return start, end


def _unit(name: str | None) -> str | None:
    """The shortest unit of time that a column's name mentions, as in "day of year"."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name or "").lower())
    units = {word.removesuffix("s").removeprefix("epi") for word in words}
    return next((unit for unit in (*reversed(YEARS_IN), "generation") if unit in units), None)
