"""Turn dates and periods into minutes since 1970, with NaN for what cannot be read."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import pandas as pd
from epiweeks import Week, Year

from skcbp.core.remedies import option
from skcbp.core.typing import Floats
from skcbp.exceptions import FileFormatError
from skcbp.io.files.periods import CLOCK, Period, plain_date
from skcbp.io.tables.faults import screenful, warn

DAY = 1440
_EPOCH = datetime.date(1970, 1, 1)
# The orders of year, month, day and a month's name (b); Y has four digits and y has two.
_ORDERS = (
    ("Ymd", "Ym", "mY", "dbY", "bdY", "Ybd", "bY", "Yb"),
    ("dmY", "mdY"),
    ("dmy", "mdy", "dby", "bdy", "by"),
)
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_FIELDS = {"Y": r"(?P<Y>\d{4})", "y": r"(?P<y>\d\d)", "d": r"(?P<d>\d\d?)"}
_FIELDS |= {"m": r"(?P<m>\d\d?)", "b": r"m(?P<m>\d\d?)"}
_PATTERNS = {o: re.compile(" ".join(map(_FIELDS.__getitem__, o))) for os in _ORDERS for o in os}
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}
# Where a year such as 2019/20 starts, unless the order of the rows says otherwise, and the
# earliest part at which it could.
_USUAL_START = {"week": 40, "month": 7, "season": 10}
_EARLIEST_START = {"week": 14, "month": 3, "season": 1}


def date_readings(texts: Sequence[str], name: str, form: str | None) -> list[Floats]:
    """The texts as dates, under each of the orders of day and month that read the most."""
    if (minutes := _iso_dates(texts)) is not None:
        return [minutes]
    is_iso = np.array([bool(_ISO.match(text)) for text in texts])
    others = [text for text in texts if not _ISO.match(text) and len(plain_date(text).split()) == 3]
    if not (is_iso.any() and others):
        return _readings(texts, form)
    isos = [text * bool(_ISO.match(text)) for text in texts]
    if form == "swapped":
        isos = [_ISO.sub(r"\1-\3-\2", text) for text in isos]
    elif form is None:
        _ask_if_swapped([*filter(None, isos)], others, name)
    kept = set(others)
    parts = _readings(isos, None), _readings([text * (text in kept) for text in texts], form)
    return [np.fmin(*pair) for pair in product(*parts)] or parts[0] or parts[1]


def _ask_if_swapped(isos: list[str], others: list[str], name: str) -> None:
    """A spreadsheet of another country converts the dates that fit its own order, and no others."""
    fields = [
        [int(part) for part in plain_date(text).split()[:2] if part.isdigit()] for text in others
    ]
    odd = [text for text in isos if text[5:7] != text[8:10]]
    if (
        odd
        and all(int(t[8:10]) <= 12 for t in odd)
        and all(len(f) == 2 and max(f) > 12 for f in fields)
    ):
        meant = _ISO.sub(r"\1-\3-\2", odd[0])
        raise FileFormatError(
            f"Column {name!r} mixes dates such as {others[0]!r} with {screenful(odd, repr)}. A "
            "spreadsheet may have swapped the day and the month of the second kind. Pass "
            f"{option('dates', 'swapped')} if {odd[0]} stands for {meant}, or "
            f"{option('dates', 'as-written')} if it is right."
        )


def _readings(texts: Sequence[str], form: str | None) -> list[Floats]:
    plain = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", plain_date(text)) for text in texts]
    clocks = np.array([_clock(text) for text in texts])
    has_dots = any(re.match(r"\d+\. ?\d+\.", text) for text in texts)  # those have the day first
    barred = {"day-first": "md", "month-first": "dm"}.get(form or "", "md" if has_dots else "?")
    best: list[Floats] = []
    most = 0
    for orders in _ORDERS:
        found = [
            np.array([_day(_PATTERNS[order].fullmatch(text)) for text in plain]) * DAY + clocks
            for order in orders
            if not order.startswith(barred)
        ]
        n_read = [int(np.isfinite(minutes).sum()) for minutes in found]
        if max(n_read) > most:
            most = max(n_read)
            best = [minutes for minutes, n in zip(found, n_read, strict=True) if n == most]
    return best


def period_starts(periods: Sequence[Period | None], name: str) -> Floats:
    """When each month, quarter, half-year or season begins."""
    months = [
        np.nan if period is None else 12 * (period.year - 1970) + _first_month(period)
        for period in _in_calendar_years(periods, name)
    ]
    known = np.isfinite(months)
    starts = np.where(known, months, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(known, starts.astype("datetime64[m]").astype(np.int64), np.nan)


def week_starts(
    periods: Sequence[Period | None], name: str, system: str | None, looks_iso: bool
) -> Floats:
    """When each week begins. The two systems differ in the years that have a week 53."""
    weeks = _in_calendar_years(periods, name)
    system = system or _week_system([week for week in weeks if week], name, looks_iso)
    days = [
        (Week(week.year, week.part, system).startdate() - _EPOCH).days
        if week and 1 <= week.part <= Year(week.year, system).totalweeks()
        else np.nan
        for week in weeks
    ]
    return np.array(days, dtype=float) * DAY


def _week_system(weeks: list[Period], name: str, looks_iso: bool) -> str:
    years = range(min(week.year for week in weeks), max(week.year for week in weeks) + 1)
    long = {s: {y for y in years if Year(y, s).totalweeks() == 53} for s in ("iso", "cdc")}
    listed = {week.year for week in weeks if week.part == 53}
    if len(listed & long["iso"]) != len(listed & long["cdc"]):
        return max(long, key=lambda system: len(listed & long[system]))
    is_cdc = re.search("epi|mmwr|cdc", name, re.I) and not re.search("(?<![a-z])iso", name, re.I)
    system, other = ("cdc", "iso") if is_cdc else ("iso", "cdc")
    unlisted = long[system] - long[other] - {years[-1]} - listed
    is_stated = re.search("iso|mmwr|cdc", name, re.I) or (looks_iso and system == "iso")
    if unlisted and not is_stated:
        warn(
            f"Column {name!r} has no week 53 in {min(unlisted)}. {system.upper()} weeks have one, "
            f"so it is taken as a gap. If these are {other.upper()} weeks, pass "
            f"{option('weeks', other)}; if not, {option('weeks', system)}."
        )
    return system


def _first_month(period: Period) -> float:
    """Counted from 0 for January."""
    month = (period.part - 1) * _MONTHS_IN.get(period.unit, 1)
    return month if 0 <= month < 12 else np.nan


def _in_calendar_years(periods: Sequence[Period | None], name: str) -> list[Period | None]:
    """Move the later parts of a year such as 2019/20, or a winter listed last, to the next year."""
    known = list(dict.fromkeys(period for period in periods if period))
    unit, parts = known[0].unit, {period.part for period in known}
    if unit in _USUAL_START and all(period.spans for period in known):
        starts = [_USUAL_START[unit], *(p for p in sorted(parts) if p >= _EARLIEST_START[unit])]
    elif unit == "season" and 1 in parts and not any(period.spans for period in known):
        starts = [1, 4, 7]  # the year opens with winter, with spring, or with a southern summer
    else:
        return [p and p._replace(year=p.year + (p.spans and unit == "season")) for p in periods]
    start = _first_part(known, starts, name)
    return [p and p._replace(year=p.year + (p.part < start)) for p in periods]


def _first_part(periods: list[Period], starts: list[int], name: str) -> int:
    """The part that opens a year, such that the rows are in order."""
    pairs = [(a.part, b.part) for a, b in pairwise(periods) if a.year == b.year]
    changes = Counter(b.year > a.year for a, b in pairwise(periods) if a.year != b.year)
    changes = changes or Counter(b > a for a, b in pairs)
    is_rising = changes[True] >= changes[False]

    def disorder(start: int) -> int:
        return sum(((b < start, b) > (a < start, a)) != is_rising for a, b in pairs)

    start = min(starts, key=disorder)
    if disorder(start):
        warn(
            f"The rows are not in order of {name!r}, so it is a guess which {periods[0].unit} "
            "opens a year. Check the times, and sort the rows by time if they are wrong."
        )
    return start


def _iso_dates(texts: Sequence[str]) -> Floats | None:
    """The quick way for the commonest form; None unless nearly all the texts have it."""
    if 2 * sum(bool(re.match(r"\d{4}-\d\d-\d\d", text)) for text in texts[:50]) <= len(texts[:50]):
        return None
    stamps = [text[:19] if len(text) in (10, 16) or text[16:17] == ":" else "" for text in texts]
    dates = pd.to_datetime(stamps, format="ISO8601", errors="coerce")
    if any(re.search(r"\d|[ap]m", texts[at]) for at in np.flatnonzero(dates.isna())[:1000]):
        return None
    if any(text[-1:] in ("m", "M") for text in texts[:50]):  # a clock of twelve hours
        return None
    return np.where(dates.isna(), np.nan, dates.to_numpy("datetime64[s]").astype(np.int64) / 60)


def _day(match: re.Match[str] | None) -> float:
    if match is None:
        return np.nan
    fields = {field: int(digits) for field, digits in match.groupdict().items()}
    year = fields.get("Y", 2000 + fields.get("y", 0))
    if "y" in fields and year > datetime.date.today().year:  # counts lie in the past
        year -= 100
    try:
        return (datetime.date(year, fields["m"], fields.get("d", 1)) - _EPOCH).days
    except ValueError:
        return np.nan


def _clock(text: str) -> float:
    if (clock := CLOCK.search(text)) is None:
        return 0
    hour = int(clock[1])
    if half := re.search(r"([ap])\.?m\b", clock[3], re.IGNORECASE):
        hour = hour % 12 + 12 * (half[1] in "pP")
    seconds = re.match(r":(\d\d)", clock[3])
    return 60 * hour + int(clock[2]) + (int(seconds[1]) / 60 if seconds else 0)
