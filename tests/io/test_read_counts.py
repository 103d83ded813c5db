import datetime
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp import read_counts
from skcbp.exceptions import FileFormatError

CLEAN = "year,count\n2001,980\n2002,1204\n2003,\n2004,13500\n"
SIZES, YEARS = [980, 1204, nan, 13500], [2001, 2002, 2003, 2004]
ROWS = [["year", "count"], [2001, 980], [2002, 1204], [2003, None], [2004, 13500]]


def assert_clean(data):
    assert_array_equal(data.sizes, SIZES)
    assert data.times.tolist() == YEARS


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": " year  count\n 2001    980\n 2002   1204\n 2003     NA\n 2004  13500\n",
    "markdown": "|year|count|\n|--|--|\n|2001|980|\n|2002|1204|\n|2004|13500|\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Seals, 2001 to 2004\n\n" + CLEAN,
    "metadata": "Exported,2024-05-01\nRows,4\nYear,2024\n\n" + CLEAN,
    "comments": '# 1999,"417 pairs\n' + CLEAN.replace("2003,\n", "# 2003,12\n"),
    "commented header": "# " + CLEAN,
    "units": CLEAN.replace("count\n", "count\n(yr),(per 100 ha)\n"),
    "group names": "Survey,\n" + CLEAN,
    "merged header": CLEAN.replace("year,count\n", "year,Seals,\n,count,pups\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "header spelling": CLEAN.replace("year,count", " YEAR , Count "),
    "no header": CLEAN.removeprefix("year,count\n"),
    "unknown names": CLEAN.replace("year,count", "mwaka,idadi"),
    "total": CLEAN + "Total,15684\n",
    "bare total": CLEAN + ",15684\n",
    "source": CLEAN + "\nSource: the wardens, 2005\n",
    "newest first": "year,count\n2004,13500\n2003,NA\n2002,1204\n2001,980\n",
    "skipped year": CLEAN.replace("2003,\n", ""),
    "blank ends": CLEAN.replace("count\n", "count\n1990,\n2000,NA\n") + "2005,n/a\n2006,\n",
    "thousands commas": 'year,count\n2001,980\n2002,"1,204"\n2004,"13,500"\n',
    "thousands points": "year;count\n2001;980\n2002;1.204\n2004;13.500\n",
    "thousands spaces": "year;count\n2001;980\n2002;1\u202f204\n2004;13\xa0500\n",
    "thousands apostrophes": "year;count\n2001;980\n2002;1’204\n2004;13'500\n",
    "decimal commas": "year;count\n2001,0;980,0\n2002,0;1.204,0\n2004,0;13500,00\n",
    "exponents": "year,count\n2001,9.8e2\n2002,1.204E+03\n2004,1.35e4\n",
    "pandas index": ",year,count\n0,2001,980.0\n1,2002,1204.0\n2,2004,13500.0\n",
    "R row names": '"year" "count"\n"1" 2001 980\n"2" 2002 1204\n"3" 2004 13500\n',
    "notes": 'n,notes,year\n980,"ice,\nfog",2001\n1204,,2002\n13500,2 boats,2004\n',
    "seasons": "winter,count\n2001/02,980\n2002-03,1204\n2004–2005,13500\n",
    "iso dates": "date,count\n2001-05-03,980\n2002-06-01 10:30,1204\n2004-04-28,13500\n",
    "day or month first": "date,count\n03/05/2001,980\n04/05/2002,1204\n05/05/2004,13500\n",
    "month names": "date,count\n3-May-01,980\n1-Jun-02,1204\n28-Apr-04,13500\n",
    "serial dates": "date,count\n37014,980\n37408,1204\n38105,13500\n",
    "around new year": "date,count\n2001-12-28,980\n2003-01-02,1204\n2004-12-30,13500\n",
    "repeated header": CLEAN.replace("2003,", "year,count\n2003,"),
    "row numbers": "No.,Year,Seals\n1,2001,980\n2,2002,1204\n3,2004,13500\n",
    "japanese dates": "日付,数\n2001年5月1日,980\n2002年5月9日,1204\n2004年4月30日,13500\n",
    "years across": "species,2001,2002,2003,2004\nseal,980,1204,,13500\n",
}


@pytest.mark.parametrize("kind", SAME_AS_CLEAN)
def test_gives_the_result_of_the_clean_file(read, kind):
    assert_clean(read(SAME_AS_CLEAN[kind]))


@pytest.mark.parametrize("mark", ["NA", "n/a", "#N/A", "NaN", "-", "?", ".", "n.d.", "No data"])
def test_spellings_of_missing(read, mark):
    assert_clean(read(CLEAN.replace("2003,", f"2003,{mark}")))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Vögel") for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(("cp1252", "Vögel"), ("mac_roman", "Vögel"), ("cp1250", "Łosie")),
        *(("cp1251", "Волки"), ("cp932", "個体数"), ("gbk", "数量")),
    ],
)
def test_encodings_keep_the_names(read, encoding, name):
    text = f"year;other;{name}\n2001;1;980\n2002;5;1204\n2004;2;13500\n"
    assert_clean(read(text, encoding, count=name.upper()))


REFUSED = [
    ("year,wolves,moose\n2001,1,2\n2002,3,4\n", "Several columns.*'wolves', 'moose'.*count="),
    (CLEAN + "2002,7\n", "2002 is repeated.*rows 3 and 6"),
    ("year;count\n2001;1,234\n2002;1,456\n", "'1,234' in row 2.*ambiguous.*1234.*1.234"),
    ("year\tcount\n2001\t1.234\n2002\t1.456\n", "ambiguous"),
    ("year,count\n2001,987\n2002,1.024\n", "ambiguous"),
    ("year,count\n2001,987\n2002,1,024\n", "Row 3 has 3 cells"),
    ("year;count\n2001;17,1\n2002;35\n", "fractional.*'17,1'.*round_counts=True"),
    (CLEAN.replace("1204", "about 1204"), "'about 1204' in row 3"),
    (CLEAN.replace("1204", "1204²"), "not a number"),
    (CLEAN.replace("1204", "#DIV/0!"), "not a number"),
    (CLEAN.replace("1204", "-999"), "negative"),
    (CLEAN.replace("2002", "2002*"), "Row 3 has '2002\\*'"),
    (CLEAN.replace("2002", ""), "Row 3 has a count but no time"),
    (CLEAN.replace("2002", "2092"), "leaps from 2004.*2092"),
    ("year,count\n98,1\n99,2\n00,3\n01,4\n", "four digits"),
    ('year,count,notes\n2001,1,\n2002,2,"ice\n2003,3,\n2004,4,\n', "quote.*row 3"),
    ("date,count\n01/01/2001,1\n01/02/2001,2\n01/03/2001,3\n", "day or the month"),
    ("date,count\n2001-01-01,1\n2001-01-18,2\n2001-03-09,3\n2001-03-20,3\n", "unevenly"),
    (CLEAN + "\nMoose\nyear,count\n2005,7\n", "second table starts in row 8"),
    ("count\n1\n\n3\n", "Row 3 is empty"),
    ("year,count\n2001,4\n2002,\n", "only one count"),
    ("year,count\n", "no rows"),
    ("", "empty"),
    (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged or has a password"),
    (b"PK\x03\x04" + bytes(100), "damaged"),
    (bytes(range(256)) * 20, "not a text file"),
    (CLEAN + "999999999999,1\n", "limit of 100,000 time steps"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_refuses_with_the_cause(read, content, message):
    with pytest.raises(FileFormatError, match=message):
        read(content)


def test_a_doubtful_mark_is_settled_by_the_option_or_the_file(read):
    text = "year;count\n2001;1,234\n2002;2,756\n"
    assert read(text, decimal=".").sizes.tolist() == [1234, 2756]
    assert read(text, decimal=",", round_counts=True).sizes.tolist() == [1, 3]
    assert read(text + "2003;4,2\n", round_counts=True).sizes.tolist() == [1, 3, 4]
    assert read(text + "2003;1,000,000\n").sizes.tolist() == [1234, 2756, 1e6]


def test_columns_are_chosen_by_name(read):
    text = "t,N,N,Breeding pairs (n)\n0,NA,1,\n1,5,9,3\n2,7,8,4\n4,6,7,2\n"
    data = read(text, count="N:1", progenitors="breeding_pairs", time="T")
    assert_array_equal(data.sizes, [5, 7, nan, 6])
    assert_array_equal(data.progenitors, [3, 4, nan])
    assert read(text, count="N:2").sizes[0] == 1
    with pytest.raises(FileFormatError, match=r"'n' is repeated.*\"N:1\" or count=\"N:2\""):
        read(text, count="n")
    with pytest.raises(FileFormatError, match=r"No column is named 'M'.*'t', 'N:1'"):
        read(text, count="M")


@pytest.mark.parametrize(
    ("name", "times", "expected"),
    [
        ("year", ["1990", "1992", "1994"], ["1990", "1991", "1992", "1993", "1994"]),
        ("hour", ["0", "24", "72"], ["0", "24", "48", "72"]),
        ("time", ["0.5", "1", "2"], ["0.5", "1.0", "1.5", "2.0"]),
        ("date", ["31.12.2001", "31.01.2002", "31.03.2002"], ["2001-12", "2002-01", "2002-02"]),
        ("date", ["1/24/2002", "1/31/2002", "2/14/2002"], ["2002-01-24", "2002-01-31"]),
    ],
)
def test_time_steps(read, name, times, expected):
    data = read(f"{name},count\n" + "".join(f"{time},5\n" for time in times))
    assert list(map(str, data.times))[: len(expected)] == expected
    assert np.isfinite(data.sizes).sum() == 3
    assert data.has_gaps


def test_rows_without_times_are_generations(read):
    assert read("count,note\n5,\n6,minimum\n9,\n20,Total\n").sizes.tolist() == [5, 6, 9]
    assert_array_equal(read("0,120\n1,135\n3,150\n").sizes, [120, 135, nan, 150])
    assert_array_equal(read('count\n4\n""\n1 200\n').sizes, [4, nan, 1200])
    assert read("wolves,moose\n20,538\n22,564\n21,572\n", count="moose").times.tolist() == [0, 1, 2]


@given(
    counts=st.dictionaries(st.integers(1990, 2009), st.integers(0, 10**8), min_size=2),
    style=st.sampled_from([(",", ""), (",", ","), (";", "."), (";", " "), ("\t", "")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_written_series_comes_back(tmp_path_factory, counts, style, encoding):
    separator, group = style
    lines = [f'{y}{separator}"{f"{n:,}".replace(",", group)}"' for y, n in counts.items()]
    path = tmp_path_factory.mktemp("series") / "counts.txt"
    path.write_text("\n".join([f"Année{separator}Effectif", *lines]), encoding)
    data = read_counts(path)
    assert data.times.tolist() == list(range(min(counts), max(counts) + 1))
    assert_array_equal(data.sizes, [counts.get(year, nan) for year in data.times])


def test_workbook_with_notes_titles_and_dates(workbook):
    rows = [[None, datetime.date(year, 5, 1), count] for year, count in ROWS[1:]]
    table = [["Seal survey"], [], [None, "Date", "Count"], *rows, [None, "Total", 15684]]
    assert_clean(read_counts(workbook(Notes=[["Counted by boat"], ["Version", 2]], Data=table)))


def test_sheets_are_chosen_by_name(workbook):
    path = workbook(North=[["year", "count"], [1990, 1], [1991, 2]], South=ROWS)
    assert_clean(read_counts(path, sheet="south"))
    with pytest.raises(FileFormatError, match=r"Several sheets.*'North', 'South'.*sheet="):
        read_counts(path)
    with pytest.raises(FileFormatError, match=r"No sheet is named 'East'.*'North', 'South'"):
        read_counts(path, sheet="East")


def test_a_stored_number_is_never_read_as_thousands(workbook):
    path = workbook(Data=[["year", "count"], [2001, 987], [2002, 1.234]])
    assert read_counts(path, round_counts=True).sizes.tolist() == [987, 1]


def test_an_uncalculated_formula_is_not_a_gap(workbook):
    with pytest.raises(FileFormatError, match=r"Row 6.*formula"):
        read_counts(workbook(Data=[*ROWS, [2005, "=B5+1"]]))


def test_a_huge_workbook_is_refused_before_it_is_parsed(workbook):
    path = workbook(Data=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(50_000_001))
    with pytest.raises(FileFormatError, match="size limit of 50,000,000"):
        read_counts(path)


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(FileFormatError, match="size limit of 500,000,000 bytes"):
        read_counts(tmp_path / "huge.csv")


def test_eagles(shared_data):
    path = shared_data / "messy" / "eaglesUSA.csv"
    data = read_counts(path, count="FL")
    assert (data.times[0], data.sizes[0], data.times[-1], data.sizes[-1]) == (1990, 535, 2011, 1400)
    assert data.times[np.isnan(data.sizes)].tolist() == [2004, 2006, 2008, 2009, 2010]
    with pytest.raises(ValueError, match="'MI' is repeated"):
        read_counts(path, count="MI")


def test_french_wolves(shared_data):
    path = shared_data / "messy" / "nbloupsestime.csv"
    with pytest.raises(ValueError, match="fractional"):
        read_counts(path, count="cmr")
    data = read_counts(path, count="cmr", round_counts=True)
    assert (data.times[0], data.sizes[:3].tolist()) == (1995, [17, 35, 48])
