import datetime

import numpy as np
import pandas as pd
import pytest

from skcbp.branching.data.times import format_time, position, step_in_years, step_name


def dates(frequency, start="2020-01-31"):
    return pd.date_range(start, periods=30, freq=frequency)


@pytest.mark.parametrize(
    ("times", "name", "years", "called"),
    [
        (range(1990, 2000), None, 1, "year"),
        (range(1990, 2020, 5), "Year", 5, "step"),
        (2000 + np.arange(9) / 4, "year, season", 0.25, "quarter"),
        (range(10), None, None, "step"),
        (range(10), "Generation", None, "generation"),
        (range(10), "years", 1, "year"),
        (range(1600, 1610), "DayOfYear", 1 / 365.2425, "day"),
        (range(0, 60, 12), "time (hours)", 0.5 / 365.2425, "step"),
        (dates("YE"), None, 1, "year"),
        (dates("QS"), None, 0.25, "quarter"),
        (dates("ME"), None, 1 / 12, "month"),
        (dates("28D"), None, 28 / 365.2425, "step"),
        (dates("W").date, None, 7 / 365.2425, "week"),
        (dates("h").tz_localize("UTC"), None, 1 / 8765.82, "hour"),
        (pd.period_range("2020-01", periods=4, freq="M"), None, 1 / 12, "month"),
        (np.arange("2001", "2009", dtype="datetime64[Y]"), None, 1, "year"),
        (["a", "b"], None, None, "step"),
    ],
)
def test_the_length_and_name_of_a_step(times, name, years, called):
    assert step_in_years(times, name) == pytest.approx(years)
    assert step_name(times, name) == called


@pytest.mark.parametrize(
    ("time", "first", "last"),
    [
        ("2021", 12, 23),
        (2021, 12, 23),
        ("2020-Q2", 3, 5),
        ("2020 Q2", 3, 5),
        ("q2 2020", 3, 5),
        ("March 2020", 2, 2),
        ("2020 W10", 3, 2),
        ("2020-03", 2, 2),
        (datetime.date(2020, 3, 15), 3, 2),
        (np.datetime64("2020-03"), 2, 2),
        ("2020-W10", 3, 2),
        ("2018", -1, -1),
        ("2030", 30, 30),
    ],
)
def test_a_period_among_months(time, first, last):
    months = np.datetime64("2020-01") + np.arange(30)
    assert position(months, time, "since") == first
    assert position(months, time, "until", last=True) == last


@pytest.mark.parametrize(
    ("times", "time"), [(dates("D"), "03/02/2020"), ([1, 2], "x"), ([1, 2], "nan")]
)
def test_what_is_no_time_is_refused_with_an_example(times, time):
    with pytest.raises(ValueError, match=f"such as {format_time(np.asarray(times)[0])}"):
        position(times, time, "since")
