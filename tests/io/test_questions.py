"""Where a file of counts has two readings, the reader asks, and an option gives each."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp import read_counts, read_populations
from skcbp.exceptions import FileFormatError, FileFormatWarning

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parents[1] / "data" / "awkward"


def table(times, counts=None, names="year,count"):
    counts = [5] * len(times) if counts is None else counts
    return f"{names}\n" + "".join(f"{t},{n}\n" for t, n in zip(times, counts, strict=True))


def yearly(*counts):
    return table(range(2001, 2001 + len(counts)), counts)


@pytest.mark.parametrize(
    ("counts", "code"),
    [
        ((13, 9, 999, 6), 999),
        ((13, 9, "9999.0", 6), 9999),
        ((3, 9, 99, 6), 99),
        ((12, 888, 9, 14), 888),
        ((400, 999, 999, 500), 999),
        ((4000, *[999] * 5, 1200), 999),
    ],
)
def test_nines_that_stand_out_bring_a_question(read, counts, code):
    with pytest.raises(FileFormatError, match=f'missing="?{code}.*missing="none"'):
        read(yearly(*counts))
    values = np.array(counts, dtype=float)
    assert_array_equal(read(yearly(*counts), missing="none").sizes, values)
    assert_array_equal(
        read(yearly(*counts), missing=code).sizes, np.where(values == code, nan, values)
    )


@pytest.mark.parametrize("counts", [(800, 999, 1100), (700, 820, 999), (30, 25, 99), (5, 999)])
def test_other_nines_are_counts(read, counts):
    assert read(yearly(*counts)).sizes.tolist() == list(counts)


def test_remarks_are_all_named_and_taken_as_the_user_says(read):
    path = FILES / "flagged.csv"
    with pytest.raises(FileFormatError, match=r"c. 200.*180-190.*170.*<150.*140.*120 ± 14"):
        read_counts(path)
    assert_array_equal(
        read_counts(path, inexact="number").sizes, [210, 200, 185, nan, 170, 150, 140, 131, 120]
    )
    assert_array_equal(read_counts(path, inexact="missing").sizes, [210, *[nan] * 6, 131])
    text = yearly(4, "X", "<5", -1, "~1 200")
    found = read(text, replace={"x": 1, "<5": 2}, missing=-1, inexact="number")
    assert_array_equal(found.sizes, [4, 1, 2, nan, 1200])


@pytest.mark.parametrize(
    "cell", ["1.2k", "3 million", "12%", "20-10", "2 or 3", "~.5", "c. -4", "#DIV/0!"]
)
def test_no_number_is_made_up(read, cell):
    with pytest.raises(FileFormatError, match="not a number"):
        read(yearly(4, cell, 6), inexact="number")


def test_faults_of_every_kind_come_in_one_run_up_to_a_screenful(read):
    text = yearly(4, "few", -3, 2.5, 7, 8, 9).replace("2005", "2OO5").replace("2006", "2006*")
    with pytest.raises(FileFormatError, match=r"2OO5.*2006\*.*few.*-3.*2\.5"):
        read(text)
    with pytest.raises(FileFormatError, match=r"'30[?]' in row 32 and 69 more"):
        read(yearly(*(f"{k}?" for k in range(100))))
    with pytest.raises(FileFormatError, match=r"(?s)'Coot'.*row 6.*'Heron'.*row 3"):
        read_populations(FILES / "checklists.csv")


@pytest.mark.parametrize(
    "times",
    [
        [*range(1990, 2019), 2091],
        [*range(1900, 2019), 2091],
        [*range(1900, 1919), 1991],
        [*range(2005, 2015), 2051, 2052],
        [1909, *range(1991, 2010)],
        [*(f"2022-{month:02}" for month in range(1, 8)), "2023-08"],
    ],
)
def test_a_mistyped_first_or_last_time_is_refused(read, times):
    with pytest.raises(FileFormatError, match=r"leaps.*long_gaps=True"):
        read(table(times, names="time,count"))
    assert np.isfinite(read(table(times, names="time,count"), long_gaps=True).sizes).sum() == len(
        times
    )


@pytest.mark.parametrize("tally", [None, "week"])
def test_a_mistyped_year_in_a_date_is_refused(read, tally):
    days = ["2013-03-06", *(f"2023-03-{day:02}" for day in range(7, 27))]
    with pytest.raises(FileFormatError, match="leaps from 2013-03-06"):
        read(table(days, names="date,cases"), tally=tally)


def test_an_early_census_is_no_slip(read, read_all):
    rows = [*(f"A,{year}" for year in (1963, 1994, 1995, 1996)), "B,1962", "B,1963"]
    read_all(table(rows, names="site,year,count"))
    with pytest.warns(FileFormatWarning, match="real gap"):
        assert len(read(table([1950, *range(1990, 2000)])).sizes) == 50
    read(table(range(1990, 2100, 10)))


@pytest.mark.parametrize("name", ["line_list_one_number.csv", "line_list_two_numbers.csv"])
@pytest.mark.parametrize("count_rows", [False, True])
def test_a_list_of_cases_is_counted_whatever_numbers_it_has(name, count_rows):
    data = read_counts(FILES / name, tally="week", count_rows=count_rows)
    assert data.sizes.tolist() == [3, 2, 2, 3, 2]


def test_a_column_in_a_table_of_people_is_added_up_only_if_it_is_named(read):
    days = [f"2023-03-{day:02},f" for day in (6, 7, 12, 13, 15, 19)]
    text = table(days, names="date,sex,number_of_contacts")
    with pytest.raises(FileFormatError, match=r'count_rows=True.*count="number_of_contacts"'):
        read(text, tally="week")
    assert read(text, tally="week", count_rows=True).sizes.tolist() == [3, 3]
    assert read(text, tally="week", count="number_of_contacts").sizes.tolist() == [15, 15]
    daily = table(pd.date_range("2023-03-06", periods=14).date, names="onset,Hubei")
    assert read(daily, tally="week").sizes.tolist() == [35, 35]


def test_an_incomplete_last_week_is_left_out():
    path = FILES / "partial_last_week.csv"
    with pytest.warns(FileFormatWarning, match=r"week of 2023-05-01.*left out"):
        data = read_counts(path, tally="week")
    assert read_counts(path, tally="week", keep_partial=True).sizes.tolist() == [*data.sizes, 6]


@pytest.mark.parametrize(
    ("dates", "tally", "sizes", "n_notes"),
    [
        (("2023-03-09", "2023-04-01", "D"), "week", [7, 7], 2),
        (("2023-03-06", "2023-03-24", "B"), "week", [5, 5, 5], 0),
        (("2023-01-01", "2023-03-30", "D"), "month", [31, 28], 1),
        (("2020-03-01", "2022-12-01", "MS"), "year", [12, 12], 1),
        (("2023-01-01", "2023-03-01", "MS"), "month", [1, 1, 1], 0),
    ],
)
def test_only_whole_periods_are_added_up(read, recwarn, dates, tally, sizes, n_notes):
    days = pd.date_range(dates[0], dates[1], freq=dates[2]).date
    assert read(table(days, [1] * len(days), "date,cases"), tally=tally).sizes.tolist() == sizes
    assert len(recwarn) == n_notes


def test_an_outbreak_that_begins_slowly_keeps_its_first_week(read):
    days = ["2023-03-03", *(f"2023-03-{day:02}" for day in range(7, 20))]
    assert read(table(days, range(1, 15), "onset,case"), tally="week").sizes.tolist() == [1, 6, 7]


def test_a_week_belongs_to_the_year_of_its_fourth_day(read):
    mondays = pd.date_range("2018-01-01", "2022-12-26", freq="7D")
    text = table(mondays.strftime("%G-W%V"), [1] * len(mondays), "week,cases")
    assert read(text, tally="year").sizes.tolist() == [52, 52, 53, 52, 52]


def test_sums_with_empty_cells_say_why(read):
    text = "site,year,count\nA,2001,5\nB,2001,\nA,2002,\nB,2002,7\n"
    with pytest.raises(FileFormatError, match=r'empty cells.*fill={"count": 0}'):
        read(text, tally="year")
    assert read(text, tally="year", fill={"count": 0}).sizes.tolist() == [5, 7]
    with pytest.warns(FileFormatWarning, match=r"7 rows where 9.*PopulationIndex"):
        read_counts(FILES / "sites_join.csv", tally="year")


def test_iso_in_a_name_outranks_epi(read):
    assert not read(table(["2025-W52", "2026-W01"], names="ISO epiweek,cases")).has_gaps


def test_days_of_iso_weeks(read):
    data = read(table(["2019-W10-4", "2019-W10-5", "2019-W11-1"], names="date,cases"))
    assert (str(data.times[0]), len(data.times)) == ("2019-03-07", 5)


def test_dates_in_doubt(read):
    path = FILES / "mixed_dates.csv"
    with pytest.raises(FileFormatError, match='"swapped" if 2023-01-04 stands for 2023-04-01'):
        read_counts(path, tally="day")
    for dates, first in [("swapped", "2023-03-14"), ("as-written", "2023-01-04")]:
        assert str(read_counts(path, tally="day", dates=dates).times[0]) == first
    mixed = table(["13/03/2023", "2023-03-14", "15/03/2023"], names="date,n")
    assert not read(mixed).has_gaps
    text = table(["01/01/2001", "01/02/2001", "01/03/2001"], names="date,n")
    for dates, last in [("day-first", "2001-03"), ("month-first", "2001-01-03")]:
        assert str(read(text, dates=dates).times[-1]) == last


def test_years_in_a_column_formatted_as_dates(workbook):
    days = [[datetime.date(1899, 12, 30) + datetime.timedelta(y), 5] for y in (2001, 2002, 2003)]
    assert read_counts(workbook(A=[["year", "n"], *days])).times.tolist() == [2001, 2002, 2003]
    path = workbook(A=[["date", "n"], *days])
    with pytest.raises(FileFormatError, match=r'year 2001 as a date.*dates="years"'):
        read_counts(path)
    assert read_counts(path, dates="years").times[0] == 2001
    assert str(read_counts(path, dates="as-written").times[0]) == "1905-06-23"


def test_steps_of_seconds(read, workbook):
    times = pd.date_range("2020-05-01 08:00", periods=6, freq="90s").to_pydatetime().tolist()
    assert read(table(times, names="time,n")).times.tolist() == times
    assert (
        read_counts(workbook(A=[["time", "n"], *([t, 5] for t in times)])).times.tolist() == times
    )
    assert not read_counts(workbook(A=[["time", "n"], *([t.time(), 5] for t in times)])).has_gaps
    for jitter in (["08:00:03", "09:00:41", "10:00:07"], ["07:59:58", "09:00:01", "09:59:59"]):
        data = read(table([f"2020-05-01 {clock}" for clock in jitter], names="time,n"))
        assert list(map(str, data.times)) == [f"2020-05-01T{hour:02}:00" for hour in (8, 9, 10)]


def test_a_label_keeps_its_signs(read_all):
    assert list(read_all("year,4 ㎡,½ ha\n２００１,1,2\n2002,3,4\n")) == ["4 ㎡", "½ ha"]


def test_sites_in_rows_and_species_in_columns():
    found = read_populations(FILES / "sites_by_species.csv")
    frame = pd.read_csv(FILES / "sites_by_species.csv")
    assert len(found) == 6
    for (site, species), data in found.items():
        assert_array_equal(data.sizes, frame[frame.site == site][species])


def test_totals_and_traits_are_no_species(read_all):
    text = "site,year,heron,coot,total\nA,2001,1,2,3\nA,2002,2,3,5\nB,2001,4,4,8\nB,2002,5,5,10\n"
    assert {species for _, species in read_all(text)} == {"heron", "coot"}
    with pytest.raises(FileFormatError, match="Several columns"):
        read_all(text.replace("total", "elevation"))
    with pytest.raises(FileFormatError, match="its own 'site' and no time"):
        read_all("site,heron,coot\nA,1,2\nB,4,5\nC,7,8\n")


def test_a_site_with_mostly_remarks_is_not_passed_over(read_all):
    text = "year,A,B,C\n2001,4,present,1\n2002,5,3,2\n2003,6,present,2\n"
    with pytest.raises(FileFormatError, match="'B': 'present'"):
        read_all(text)


def test_rows_that_are_no_cases_are_not_counted_in_silence(read):
    text = "case_id,onset,test\na,2023-03-06,pos\nb,2023-03-07,Negative\nc,2023-03-08,pos\n"
    with pytest.warns(FileFormatWarning, match='"test!=": ."Negative".'):
        read(text, tally="day")
    assert read(text, tally="day", where={"test!=": "negative"}).sizes.tolist() == [1, 0, 1]


TRIM = "".join(
    f"{site:3}{time:3}{count:5}  1.5  {site % 2 + 1}\n"
    for site, counts in [(1, (11, -1, 5)), (2, (15, 9, 7)), (7, (-1, 0, 2))]
    for time, count in enumerate(counts, 1)
)


def test_the_files_of_trim(read_all, tmp_path):
    with pytest.raises(FileFormatError, match="missing=-1"):
        read_all(TRIM)
    (tmp_path / "run.tcf").write_text(
        "FILE F:\\TRIM\\TABLE.CSV\nTITLE A\nNTIMES 3\nNCOVARS 1\nLABELS\nHabitat\nEnd\n"
        "MISSING -1\nWEIGHT Present\nMODEL 3\nRUN\n"
    )
    for found in read_all(TRIM, missing=-1), read_populations(tmp_path / "run.tcf"):
        assert list(found) == ["1", "2", "7"]
        assert_array_equal(found["1"].sizes, [11, nan, 5])
    assert list(read_populations(tmp_path / "run.tcf", where={"habitat": 2})) == ["1", "7"]


def test_the_skylarks_of_trim(shared_data):
    with pytest.raises(FileFormatError, match="missing=999"):
        read_populations(shared_data / "sites" / "skylark.dat", errors="warn")
    with pytest.warns(FileFormatWarning, match="only one count"):
        own = read_populations(shared_data / "sites" / "skylark.dat", missing=999)
        tidy = read_populations(shared_data / "sites" / "skylark.csv")
    np.testing.assert_equal(*({k: v.sizes for k, v in found.items()} for found in (own, tidy)))
