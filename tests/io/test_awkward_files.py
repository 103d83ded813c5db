"""Made-up files in the shapes of real ones: line lists, running totals, units and the like."""

from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp import read_counts
from skcbp.exceptions import FileFormatError, FileFormatWarning

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parents[1] / "data" / "awkward"
WEEKLY = [31, 35, 29, 40, 44, 38, 47, 52]


@pytest.mark.parametrize(
    ("name", "options", "sizes", "start"),
    [
        ("week_codes.csv", {}, WEEKLY, "2019-12-02"),
        ("year_and_week.csv", {}, WEEKLY, "2019-12-02"),
        ("spaced_header.txt", {}, WEEKLY, "2019-12-02"),
        ("iso_weeks.csv", {}, [31, 35, 29, 40, 44, nan, 47, 52], "2019-12-02"),
        ("periods.csv", {}, [820, 760, nan, 905, 1010, 940], "2001"),
        ("rise_from_zero.csv", {}, [4, 6, 3, 1, 0, 2, 0, 0, 3, 5, 4, 8, 7, 11], "2005"),
        ("line_list.csv", {"tally": "week"}, [3, 5, 6, 6], "2021-03-01"),
        ("line_list.csv", {"tally": "week", "weeks": "cdc"}, [3, 4, 6, 7], "2021-02-28"),
        ("cumulative.csv", {"tally": "week", "cumulative": True}, [55, 97, 99], "2021-02-08"),
    ],
)
def test_reads(name, options, sizes, start):
    data = read_counts(FILES / name, **options)
    assert_array_equal(data.sizes, sizes)
    assert str(data.times[0]) == start


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("uncalculated_formula.xlsx", "formula.*cell B7"),
        ("long.csv", "3 populations.*'site', 'species'.*where=.*read_populations"),
        ("in_millions.csv", 'Are the units millions.*units="millions"'),
        ("cluster_sizes.csv", "skcbp outbreaks"),
        ("line_list.csv", "line list.*'date_of_onset'.*tally="),
    ],
)
def test_refuses_with_the_remedy(name, message):
    with pytest.raises(FileFormatError, match=message):
        read_counts(FILES / name)


@pytest.mark.parametrize(
    "text",
    [
        "size,n_chains\n1,40\n2,9\n3,4\n4,1\n",
        "Size,Frequency\n1,40\n2,9\n3,4\n4,1\n",
        "outbreak,cases\n1,1\n2,9\n3,4\n4,1\n",
        "year,Outbreak size\n2001,1\n2001,9\n2002,4\n2002,1\n",
        "infector,infectee\n1,2\n1,3\n2,4\n",
    ],
)
def test_outbreaks_are_not_a_series(read, text):
    with pytest.raises(FileFormatError, match="skcbp outbreaks"):
        read(text)


def test_unnamed_outbreak_sizes_get_a_warning_and_clusters_of_bats_do_not(read):
    with pytest.warns(FileFormatWarning, match="skcbp outbreaks"):
        read("size\n1\n1\n3\n1\n1\n2\n1\n9\n1\n")
    assert read("year,cluster size\n2001,30\n2002,35\n").sizes.tolist() == [30, 35]


@pytest.mark.parametrize(
    "text",
    [
        "id,onset\na,44256\nb,44258\nc,44258\nd,44259\n",
        "onset\n2021-03-01\n2021-03-03\n2021-03-03\n2021-03-04\n",
        "id,reported,onset,sex\nA,9/4/21,11/3/21,f\nB,9/4/21,13/3/21,m\n"
        "C,13/4/21,13/3/21,f\nD,,14/3/21,f\n",
        "generation,onset\n0,2021-03-01\n1,2021-03-03\n1,2021-03-03\n2,2021-03-04\n",
        "case,year,date,weight\n1,2021,2021-03-04,61\n2,2021,2021-03-03,70\n"
        "3,2021,2021-03-01,85\n4,2021,2021-03-03,52\n",
    ],
)
def test_a_day_without_cases_is_zero(read, text):
    with pytest.raises(FileFormatError, match="line list"):
        read(text)
    assert read(text, tally="day").sizes.tolist() == [1, 0, 2, 1]


def test_cases_without_a_date_are_reported(read):
    text = "case_id,onset\n1,2021-03-01\n2,\n3,2021-03-02\n4,NA\n"
    with pytest.warns(FileFormatWarning, match="2 of 4 cases have no date.*row 3"):
        assert read(text, tally="day").sizes.tolist() == [1, 1]


def test_a_tally_adds_up_counts_and_warns_of_a_short_period(read):
    rows = [f"2021-03-{day:02},{day % 2}\n" for day in range(1, 17)]
    assert read("date,cases\n" + "".join(rows[:14]), tally="week").sizes.tolist() == [4, 3]
    with pytest.warns(FileFormatWarning, match="week of 2021-03-15 has 2 rows"):
        read("date,cases\n" + "".join(rows), tally="week")
    with pytest.raises(FileFormatError, match="in which day"):
        read_counts(FILES / "week_codes.csv", tally="day")


def test_running_totals(read):
    with pytest.warns(FileFormatWarning, match="running.*cumulative=True"):
        totals = read_counts(FILES / "cumulative.csv").sizes
    assert_array_equal(read_counts(FILES / "cumulative.csv", cumulative=False).sizes, totals)
    assert_array_equal(
        read_counts(FILES / "cumulative.csv", cumulative=True).sizes, np.diff(totals)
    )
    text = "day,cum_deaths\n1,2\n2,5\n4,9\n5,12\n6,11\n7,15\n"
    with pytest.warns(FileFormatWarning, match="falls at 1 of its times, first at 6"):
        assert_array_equal(read(text, cumulative=True).sizes, [3, nan, nan, 3, nan, 4])


def test_a_growing_population_is_not_a_running_total(read):
    read("year,total\n" + "".join(f"{2000 + k},{2**k}\n" for k in range(20)))


def test_units(read):
    sizes = read_counts(FILES / "in_millions.csv", units="millions").sizes
    assert sizes[[0, 1, -1]].tolist() == [310_000, 360_000, 1_270_000]
    assert read("year,n\n2001,1.5\n2002,2\n", units=200).sizes.tolist() == [300, 400]
    assert read("year,n\n2001,-1\n2002,2.5\n", units="log10").sizes.tolist() == [0, 316]
    with pytest.raises(FileFormatError, match=r'logarithms.*units="log"'):
        read("year,log_count\n2001,5.31\n2002,5.62\n")
    with pytest.raises(FileFormatError, match="What are their units"):
        read("year,n\n2001,0.31\n2002,0.36\n")
    with pytest.raises(ValueError, match="positive number or one of"):
        read("year,n\n2001,1\n2002,2\n", units="dozens")


@pytest.mark.parametrize(
    "top",
    [
        *("year,geese (thousands)", "year,geese ('000)", "year,geese x1000", "year,geese_1000s"),
        *("Geese in thousands\nyear,count", "year,geese\n,thousands"),
    ],
)
def test_whole_thousands_are_not_taken_for_individuals_in_silence(read, top):
    with pytest.warns(FileFormatWarning, match='units="thousands"'):
        read(top + "\n2001,31\n2002,36\n")
    assert read(top + "\n2001,31\n2002,36\n", units=1).sizes.tolist() == [31, 36]


@pytest.mark.parametrize("top", ["Thousand Islands\nyear,count", "year,cases per 100 000"])
def test_other_thousands_are_no_units(read, top):
    read(top + "\n2001,31\n2002,36\n")


def test_a_long_name_is_listed_whole(read):
    name = "Number of apparently occupied nests on the northern cliffs of the island"
    with pytest.raises(FileFormatError, match=name):
        read(f"year,{name},other\n2001,1,2\n2002,3,4\n")
