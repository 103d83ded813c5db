"""The spellings of dates, weeks, months, quarters and seasons."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

YEARS = range(1500, 2201)
CLOCK = re.compile(r"[ T](\d{1,2}):(\d\d)(.*)")

# English, French, German, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # juin or juillet
}
# Each season stands for the first month of a quarter, so that they are evenly spaced.
_SEASON_NAMES = {
    1: "winter win hiver invierno inverno vinter dry",
    4: "spring spr printemps fruhling fruhjahr primavera lente voorjaar",
    7: "summer ete sommer verano estate verao zomer wet rainy",
    10: "autumn aut fall automne herbst otono autunno outono herfst najaar",
}
_SEASONS = {name: month for month, names in _SEASON_NAMES.items() for name in names.split()}
_MARK_NAMES = {
    "week": "w wk week ew epiweek kw woche s se sem semaine semana settimana v vecka uke uge 週 周",
    "month": "m month",
    "quarter": "q qtr quarter quartal t trim trimestre k kv kwartaal kvartal",
    "half": "h half hy",
}
_MARKS = {name: unit for unit, names in _MARK_NAMES.items() for name in names.split()}
_FILLERS = re.compile(
    "st|nd|rd|th|er|e|of|de|del|iso|epi|mmwr|fy|year|season|年|第"
    "|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
# The order of a label's parts: y is a year, n a number, u a unit such as W, s a season's name.
_PERIOD_SHAPES = re.compile("y[yn]?(unn?|nu|s)|(un|nu|s)(y[yn]?|n)|nun|snn")
_RANGE_MARK = re.compile(r" ?[-/—] ?| (?:to|through|bis|au|à|a|al|tot) ", re.IGNORECASE)


class Period(NamedTuple):
    """A part of a year, such as week 52 of 2019. ``spans`` marks a year such as 2019/20."""

    year: int
    spans: bool
    unit: str
    part: int


def tokens(text: str) -> list[str]:
    """The numbers and words of a label, without case, accents or words that add nothing."""
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    parts = re.findall(r"[0-9]+|[年第]|[^\W\d_]+", text.lower())
    return [part for part in parts if not _FILLERS.fullmatch(part)]


def month_number(text: str) -> int | None:
    parts = tokens(text)
    return _MONTHS.get(parts[0]) if len(parts) == 1 else None


def lone_part(text: str) -> tuple[str, int] | None:
    """The unit and number of a label without a year, such as ``March``, ``Q3`` or ``spring``."""
    match tokens(text):
        case [word] if word in _MONTHS:
            return "month", _MONTHS[word]
        case [word] if word in _SEASONS:
            return "season", _SEASONS[word]
        case [mark, number] | [number, mark] if mark in _MARKS and _is_short_number(number):
            return _MARKS[mark], int(number)
        case [first, last] if first in _MONTHS and last in _MONTHS:
            return "month", _MONTHS[first]
    return None


def arabic(text: str, unit: str | None) -> str:
    """Write a quarter such as ``2019 III`` as ``2019 Q3``."""
    if unit != "quarter":
        return text
    numerals = ["I", "II", "III", "IV"]
    return re.sub(r"\bQ?(IV|I{1,3})\b", lambda m: f"Q{numerals.index(m[1]) + 1}", text)


def period(text: str) -> Period | None:
    """Read a label such as ``2019-W52``, ``Q3 2019``, ``2019M01`` or ``Winter 2019/20``."""
    parts = tokens(text)
    shape = "".join(map(_shape, parts))
    if not _PERIOD_SHAPES.fullmatch(shape):
        return None
    if "s" in shape:
        at = shape.index("s")
        unit, part, years = "season", _SEASONS[parts[at]], parts[:at] + parts[at + 1 :]
    else:
        at = shape.index("u")
        is_after = shape.endswith("u") or shape.startswith("nuy")
        unit, part = _MARKS[parts[at]], int(parts[at - 1 if is_after else at + 1])
        start = at - is_after
        years = parts[:start] or parts[start + 2 :]
    if len(years) == 2 and not _follows(*years):
        return None
    return Period(full_year(years[0]), len(years) == 2, unit, part)


def first_year(text: str) -> int | None:
    """The start of a span of years, such as ``1990/91``, ``99/00`` or ``1990-1994``."""
    match tokens(text):
        case [first, last] if first.isdigit() and last.isdigit() and re.search("[-/_]| to ", text):
            if len(first) in (2, 4) and len(last) in (2, 4) and _follows(first, last):
                return full_year(first)
            if _shape(first) == _shape(last) == "y" and first < last:
                return int(first)
    return None


def full_year(digits: str) -> int:
    """Two digits stand for a year from 1950 to 2049."""
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 50 else 1900)


def plain_date(text: str) -> str:
    """A date as ``3 5 2001`` or ``3 m5 2001``, where m marks a month that was written in words."""
    parts = tokens(CLOCK.sub("", text))
    return " ".join(f"m{_MONTHS[part]}" if part in _MONTHS else part for part in parts)


def range_start(text: str) -> str | None:
    """The first date of a range such as ``Nov 2001 - Apr 2002`` or ``Jan-Mar 2019``."""
    year = re.search(r"(?<!\d)\d{4}(?!\d)", text)
    if year is None:
        return None
    for mark in _RANGE_MARK.finditer(text):
        start, end = text[: mark.start()], text[mark.end() :]
        if _is_single_date(start) and year[0] in start:
            if _is_single_date(end) or month_number(end):
                return start
            continue
        first = re.fullmatch(r"(?:\d\d? )?m(\d+)(?: \d\d?)?", plain_date(start))
        last = re.search(r"m(\d+)", plain_date(end))
        days = re.fullmatch(r"(\d\d?) m\d+ \d{4}", plain_date(end))
        if days and re.fullmatch(r"\d\d?", start) and int(start) < int(days[1]):  # 1-7 Jan 2020
            return re.sub(r"\d+", start, end, count=1)
        if first and last and _is_single_date(end):
            is_span = first_year(text[year.start() :]) is not None
            wraps = int(first[1]) > int(last[1]) and not is_span
            return f"{start} {int(year[0]) - wraps}"
    return None


@lru_cache(maxsize=4096)
def is_time_label(text: str) -> bool:
    """Whether a text is a date, a period or a range of dates, wherever it stands."""
    if len(text) > 60 or not re.search(r"\d", text):
        return False
    if _is_single_date(text) or range_start(text):
        return True
    # Without a full year, such labels are as often the names of plots.
    return bool(re.search(r"\d{4}", text) and (period(text) or first_year(text)))


def _is_single_date(text: str) -> bool:
    day = CLOCK.sub("", text)
    if re.fullmatch(r"\d{1,4}([-/.] ?\d{1,4}){1,2}\.?|\d{4}_\d\d?", day):
        return True
    shape = r"(\d{1,4} )?m\d+ \d{1,4}( \d{1,4})?|\d{4} m\d+"
    return bool(re.fullmatch(shape, plain_date(day)))


def _shape(part: str) -> str:
    if _is_short_number(part):
        return "n"
    if part.isdigit():
        return "y" if len(part) == 4 and int(part) in YEARS else "?"
    return "u" if part in _MARKS else "s" if part in _SEASONS else "?"


def _is_short_number(part: str) -> bool:
    return part.isdigit() and len(part) < 3


def _follows(year: str, other: str) -> bool:
    return len(other) > 1 and str(full_year(year) + 1).endswith(other)
