import operator

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skcbp import read_outbreaks, read_populations
from skcbp.cli.arguments import build_parser
from skcbp.exceptions import FileFormatError, FileFormatWarning

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [(site, year, site * 10 + year % 10) for site in (1, 2, 3, 10) for year in range(2001, 2007)]
SITES = "site,year,n\n" + "".join(f"{site},{year},{n}\n" for site, year, n in ROWS)
SIGNS = {"": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


@settings(max_examples=25)
@given(st.sampled_from([*SIGNS]), st.sampled_from([2, 3]), st.sampled_from([*SIGNS][1:]))
def test_conditions_keep_the_rows_that_python_would(tmp_path_factory, sign, site, of_years):
    path = tmp_path_factory.mktemp("where") / "sites.csv"
    path.write_text(SITES)
    found = read_populations(path, by="site", where={f"site{sign}": site, f"year{of_years}": 2003})
    holds, also = (getattr(operator, SIGNS[s]) for s in (sign, of_years))
    assert [n for data in found.values() for n in data.sizes if n == n] == [
        n for own, year, n in ROWS if holds(own, site) and also(year, 2003)
    ]


@pytest.mark.parametrize("where", [{"site": [1, 10]}, {"site": "1,10"}, {"site!=": "2, 3"}])
def test_several_values_still_tell_populations_apart(read_all, where):
    assert list(read_all(SITES, where=where)) == ["1", "10"]


@pytest.mark.parametrize(
    ("times", "where", "sizes"),
    [
        ("30/12/2019 31/12/2019 01/01/2020 02/01/2020", {"date>=": 2020}, [2, 3]),
        ("30/12/2019 31/12/2019 01/01/2020 02/01/2020", {"date<=": "2019-12"}, [0, 1]),
        ("30/12/2019 31/12/2019 01/01/2020 02/01/2020", {"date>": "30/12/2019"}, [1, 2, 3]),
        ("30/12/2019 31/12/2019 01/01/2020 02/01/2020", {"date<": "2030-01-01"}, [0, 1, 2, 3]),
        ("2019-W51 2019-W52 2020-W01 2020-W02", {"date>=": 2020}, [2, 3]),
        ("201951 201952 202001 202002", {"date<": "2020-W02"}, [0, 1, 2]),
        ("1998/99 1999/00 2000/01 2001/02", {"date>": 1999}, [2, 3]),
    ],
)
def test_times_are_compared_as_times(read, times, where, sizes):
    text = "date,n\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times.split()))
    assert read(text, where=where).sizes.tolist() == sizes


def test_a_sign_or_a_comma_may_be_part_of_a_label(read):
    text = 'age,year,n\n<5,2001,1\n<5,2002,2\n5,2001,3\n5,2002,4\n"6, 7",2001,5\n"6, 7",2002,6\n'
    for age, first in [("<5", 1), (5, 3), ("6, 7", 5)]:
        assert read(text, where={"age": age}).sizes[0] == first


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"site!=": 7}, "No row has '7'"),
        ({"year>": 2050}, "No row has 'year' > 2050"),
        ({"year>": "soon"}, "cannot be compared"),
        ({"year": ">=2003"}, 'where={"year>=": "2003"}'),
    ],
)
def test_bad_conditions_are_refused(read_all, where, message):
    with pytest.raises(FileFormatError, match=message):
        read_all(SITES, where=where)


def test_a_cell_that_cannot_be_compared_is_reported(read_all):
    with pytest.warns(FileFormatWarning, match="'20O4' in row 5"):
        read_all(SITES.replace("1,2004", "1,20O4"), where={"year>": 2001})


def test_outbreaks_take_conditions(tmp_path):
    (tmp_path / "a.csv").write_text("year,size\n2001,1\n2001,7\n2009,3\n2010,4\n")
    assert read_outbreaks(tmp_path / "a.csv", where={"year>": 2001}).sizes.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("site!=3", {"site!=": ["3"]}),
        ("site == A", {"site": [" A"]}),
        (
            "site=A,B,year >= 1988,year<2000",
            {"site": ["A,B"], "year>=": [" 1988"], "year<": ["2000"]},
        ),
        ("age=<5,>65", {"age": ["<5,>65"]}),
        ("age>65=yes", {"age>65": ["yes"]}),
    ],
)
def test_the_flag(text, where):
    assert build_parser().parse_args(["fit", "a.csv", "--where", text]).where == where
