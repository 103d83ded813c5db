import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp import read_counts
from skcbp.exceptions import FileFormatError, FileFormatWarning

pytestmark = pytest.mark.filterwarnings("error")


def table(header, times):
    """Counts 1, 2, 3, … at times that are set off by bars."""
    rows = (f"{time};{count}\n" for count, time in enumerate(times.split("|"), 1))
    return f"{header};cases\n" + "".join(rows)


def assert_third_is_missing(data, start):
    assert_array_equal(data.sizes, [1, 2, nan, 3, 4])
    assert str(data.times[0]) == start


WEEKS = [
    *(
        "{y}{p:02}",
        "{y}-W{p:02}",
        "{y}W{p}",
        "{y}-w{p:02}-1",
        "{y}-{p:02}",
        "{y}/{p}",
        "{y}_{p:02}",
    ),
    *("{y} wk {p}", "W{p} {y}", "Week {p}, {y}", "{p}/{y}", "KW {p}/{y}", "{y}-S{p:02}"),
    *("SE {p} de {y}", "{y}年第{p}週", "{y}{p:02}.0"),
]


@pytest.mark.parametrize("name", ["week", "when"])
@pytest.mark.parametrize("form", WEEKS)
def test_spellings_of_weeks(read, form, name):
    times = "|".join(
        form.format(y=y, p=p) for y, p in [(2019, 51), (2019, 52), (2020, 2), (2020, 3)]
    )
    assert_third_is_missing(read(table(name, times), time=name), "2019-12-16")


@pytest.mark.parametrize(
    ("header", "times", "start"),
    [
        ("sem", "201951|201952|202002|202003", "2019-12-16"),
        ("week", "2019.51|2019.52|2020.02|2020.03", "2019-12-16"),
        ("week", "2019.09|2019.1|2019.12|2019.13", "2019-02-25"),
        ("week", "202051|202052|202101|202102", "2020-12-14"),
        ("week", "202052|202053|202102|202103", "2020-12-21"),
        ("week", "201452|201453|201502|201503", "2014-12-21"),
        ("MMWR week", "201551|201552|201602|201603", "2015-12-20"),
        ("week", "2015-W51|2015-W52|2016-W01|2016-W02", "2015-12-14"),
        ("week", "51|52|2|3", "51"),
        ("week", "1951|1952|2002|2003", "2019-12-16"),
        ("year;week", "19;51|19;52|20;2|20;3", "2019-12-16"),
        ("Current MMWR Year;MMWR Week", "2019;51|2019;52|2020;2|2020;3", "2019-12-15"),
        ("Year of report;Week of report", "2019;51|2019;52|2020;2|2020;3", "2019-12-16"),
        ("week", "1-7 Jan 2020|8-14 Jan 2020|22-28 Jan 2020|29 Jan - 4 Feb 2020", "2020-01-01"),
        ("week", "201.951|201.952|202.002|202.003", "2019-12-16"),
        ("week", "Week 1|Week 2|Week 4|Week 5", "1"),
        ("year;week", "2019;51|2019;52|2020;2|2020;3", "2019-12-16"),
        ("Epi_Week;Epi_Year", "51;2019|52;2019|2;2020|3;2020", "2019-12-15"),
        ("Meldejahr;Meldewoche", "2019;KW51|2019;KW52|2020;KW02|2020;KW03", "2019-12-16"),
        ("year;week", "2020;1|2020;2|2020;4|2020;5", "2019-12-30"),
        ("year;week", "2019;1|2019;2|2020;4|2020;5", "1"),
        ("season;week", "2019/20;51|2019/20;52|2019/20;2|2019/20;3", "2019-12-16"),
        ("year;week", "2019;2019-W51|2019;2019-W52|2020;2020-W02|2020;2020-W03", "2019-12-16"),
        (
            "year;date",
            "2019;2019-12-16|2019;2019-12-23|2020;2020-01-06|2020;2020-01-13",
            "2019-12-16",
        ),
        ("month", "201911|201912|202002|202003", "2019-11"),
        ("period", "201911|201912|202002|202003", "2019-11"),
        ("time", "2019M11|2019M12|2020M02|2020M03", "2019-11"),
        ("month", "2019-11|2019-12|2020-02|2020-03", "2019-11"),
        ("month", "11/2019|12/2019|2/2020|3/2020", "2019-11"),
        ("month", "Nov-19|Dec-19|Feb-20|Mar-20", "2019-11"),
        ("mois", "nov. 2019|déc. 2019|févr. 2020|mars 2020", "2019-11"),
        ("when", "2019 NOV|2019 DEC|2020 FEB|2020 MAR", "2019-11"),
        ("month", "November|December|February|March", "11"),
        ("year;month", "2019;11|2019;12|2020;2|2020;3", "2019-11"),
        ("Jahr;Monat", "2019;November|;Dezember|2020;Februar|;März", "2019-11"),
        ("year;month;day", "2019;12;30|2019;12;31|2020;1;2|2020;1;3", "2019-12-30"),
        ("day;month;year", "1;May;2019|2;May;2019|4;May;2019|5;May;2019", "2019-05-01"),
        ("year;doy", "2019;364|2019;365|2020;2|2020;3", "2019-12-30"),
        ("year;month", "2001;5|2002;6|2004;5|2005;4", "2001"),
        ("when", "2019 Q3|2019 Q4|2020 Q2|2020 Q3", "2019-07"),
        ("quarter", "Q3-19|Q4-19|Q2-20|Q3-20", "2019-07"),
        ("when", "3Q2019|4Q2019|2Q2020|3Q2020", "2019-07"),
        ("trimestre", "2019T3|2019T4|2020T2|2020T3", "2019-07"),
        ("quarter", "2019-III|2019-IV|2020-II|2020-III", "2019-07"),
        ("year;quarter", "2019;III|2019;IV|2020;II|2020;III", "2019-07"),
        ("date", "2019-12-17|2019-12-24|2020-01-08|2020-01-15", "2019-12-17"),
        ("quarter", "20193|20194|20202|20203", "2019-07"),
        ("when", "3rd quarter 2019|4th quarter 2019|2nd quarter 2020|3rd quarter 2020", "2019-07"),
        ("period", "Jul-Sep 2019|Oct-Dec 2019|Apr-Jun 2020|Jul-Sep 2020", "2019-07"),
        ("year;quarter", "2019;Q3|2019;Q4|2020;Q2|2020;Q3", "2019-07"),
        ("year;qtr", "2019;3|2019;4|2020;2|2020;3", "2019-07"),
        ("period", "2019-S1|2019-S2|2020-S2|2021-S1", "2019-01"),
        ("season", "Spring 2019|Autumn 2019|Autumn 2020|Spring 2021", "2019-04"),
        ("season", "Fall 2019|Winter 2019|Summer 2020|Fall 2020", "2019-10"),
        ("season", "Fall 2019|Winter 2020|Summer 2020|Fall 2020", "2019-10"),
        ("season", "Autumn 2019|Winter 2019/20|Summer 2020|Autumn 2020", "2019-10"),
        ("year;season", "2019;spring|2019;fall|2020;fall|2021;spring", "2019-04"),
        ("season", "Winter 2001/02|Winter 2002/03|Winter 2004/05|Winter 2005/06", "2001"),
        ("season", "98/99|99/00|01/02|02/03", "1998"),
        ("year", "FY2001|FY2002|FY2004|FY2005", "2001"),
        ("period", "Nov-Apr 2002|Nov-Apr 2003|Nov-Apr 2005|Nov-Apr 2006", "2001"),
        (
            "period",
            "|".join(f"{y}-11-01 to {y + 1}-04-30" for y in (2001, 2002, 2004, 2005)),
            "2001",
        ),
        ("date", "1 mai 2019|2 mai 2019|4 mai 2019|5 mai 2019", "2019-05-01"),
        ("date", "May 1st, 2019|May 2nd, 2019|May 4th, 2019|May 5th, 2019", "2019-05-01"),
        ("date", "2019-05-01 9:10|2019-05-02 8:05|2019-05-04 11:00|2019-05-05 9:30", "2019-05-01"),
        (
            "date",
            "2019-05-01 06:00|2019-05-02 18:00|2019-05-05 18:00|2019-05-07 06:00",
            "2019-05-01T06:00",
        ),
        (
            "date;time",
            "2019-05-01;6:00 AM|2019-05-01;6:00 PM|2019-05-02;6:00 PM|2019-05-03;6:00 AM",
            "2019-05-01T06:00",
        ),
        ("time", "0:00|12:00|36:00|48:00", "0"),
    ],
)
def test_a_skipped_time_is_the_only_gap(read, header, times, start):
    assert_third_is_missing(read(table(header, times)), start)


@settings(max_examples=25)
@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2025, 1, 1)), st.booleans())
def test_iso_weeks_agree_with_the_standard_library(tmp_path_factory, day, is_reversed):
    mondays = [day + datetime.timedelta(7 * k - day.weekday()) for k in range(60)]
    rows = ["{}{:02},7\n".format(*monday.isocalendar()) for monday in mondays]
    path = tmp_path_factory.mktemp("weeks") / "weeks.csv"
    path.write_text("week,cases\n" + "".join(rows[::-1] if is_reversed else rows))
    data = read_counts(path)
    assert data.times.tolist() == mondays
    assert not data.has_gaps


def test_a_week_53_that_only_one_system_has_is_asked_about(read):
    text = table("week", "201551|201552|201601")
    with pytest.warns(FileFormatWarning, match='no week 53 in 2015.*weeks="cdc"'):
        assert_array_equal(read(text).sizes, [1, 2, nan, 3])
    assert_array_equal(read(text, weeks="cdc").sizes, [1, 2, 3])


def test_other_parts_share_the_year_evenly(read):
    text = table("year;biweek", "2019;25|2019;26|2020;2|2020;3")
    assert_array_equal(read(text, time="year,biweek").sizes, [1, 2, nan, 3, 4])


def test_the_columns_of_times_may_be_named(read):
    text = table("year;week", "2019;51|2019;52|2020;2|2020;3")
    for time in ("week", "year,week", ["week", "year"]):
        assert_third_is_missing(read(text, time=time), "2019-12-16")


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("week", "2019-W52|2019-W53|2020-W01", "Row 3.*no week 53"),
        ("week", "201951|201952|201960|202001", "Row 4 has '201960'"),
        ("when", "2019 Q3|2019 Q4|2019 Q5", "Row 4 has '2019 Q5'"),
        ("period", "2019-10|2019-11|2019-12|2020-01|2020-02|2020-31", "Row 7 has '2020-31'"),
        ("year;week", "2019;51|2019;52|2019;52|2020;1", "2019 W52 is repeated.*rows 3 and 4"),
        ("period", "early 2019|late 2019|early 2020", "Row 2 has 'early 2019'"),
    ],
)
def test_a_bad_time_is_refused_with_its_row(read, header, times, message):
    with pytest.raises(FileFormatError, match=message):
        read(table(header, times))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("label", "early 2019|late 2019|late 2020"),
        ("period", "first|second|fourth"),
        ("x", "P1|P2|P4"),
    ],
)
def test_times_that_cannot_be_read_are_not_ignored_in_silence(read, header, times):
    with pytest.warns(FileFormatWarning, match=f"'{header}' seems to hold times"):
        assert read(table(header, times)).sizes.tolist() == [1, 2, 3]
