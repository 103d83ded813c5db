from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp import read_counts, read_populations
from skcbp.branching import Trajectory
from skcbp.exceptions import FileFormatError, FileFormatWarning

pytestmark = pytest.mark.filterwarnings("error")

HERONS = Path(__file__).parents[1] / "data" / "awkward" / "long.csv"
LONG = "site,year,count\nA,2001,5\nA,2002,6\nA,2004,9\nB,2002,20\nB,2003,0\nB,2004,31\n"
WIDE = "year,A,B\n2001,5,\n2002,6,20\n2003,NA,0\n2004,9,31\n"
ACROSS = "site,2001,2002,2003,2004\nA,5,6,,9\nB,,20,0,31\n"


def plain(populations):
    return {
        label: (str(data.times[0]), np.nan_to_num(data.sizes, nan=-1).tolist())
        for label, data in populations.items()
    }


EXPECTED = {"A": ("2001", [5, 6, -1, 9]), "B": ("2002", [20, 0, 31])}
SAME = {
    "long": LONG,
    "a column for each site": WIDE,
    "a column for each year": ACROSS,
    "labels last": "2004,2003,2002,2001,site\n9,,6,5,A\n31,0,20,,B\n",
    "years from R": ACROSS.replace(",200", ",X200"),
    "named years": ACROSS.replace(",200", ",count_200"),
    "seasons across": "site,2001/02,2002/03,2003/04,2004/05\nA,5,6,,9\nB,,20,0,31\n",
    "dates across": "site,lat,5/13/01,5/13/02,5/13/03,5/13/04\nA,1.5,5,6,,9\nB,2.5,,20,0,31\n",
    "totals across": "Seals\n\nsite,2001,2002,2003,2004,Total\nA,5,6,,9,20\nB,,20,0,31,51\n",
    "title and empty rows": "Seals, by site\n\n" + LONG.replace("\n", "\n\n,,\n"),
    "semicolons": LONG.replace(",", ";"),
    "unknown names": LONG.replace("site,year,count", "mahali,mwaka,idadi"),
    "letter case and spaces": LONG.replace("A,2002", " a. ,2002"),
    "merged labels": "site,year,count\nA,2001,5\n,2002,6\n,2004,9\nB,2002,20\n,2003,0\n,2004,31\n",
    "merged years": "year,site,count\n2001,A,5\n,B,\n2002,A,6\n,B,20\n"
    "2003,A,\n,B,0\n2004,A,9\n,B,31\n",
    "shuffled": "site,year,count\nA,2004,9\nB,2003,0\nA,2001,5\nB,2004,31\nB,2002,20\nA,2002,6\n",
    "dates": LONG.replace(",200", ",13.05.200").replace("year", "date"),
    "repeated header": LONG.replace("B,2002", "site,year,count\nB,2002"),
    "total": LONG + "Total,,71\n",
    "notes": "observer,site,year,count,notes\nx,A,2001,5,fog\ny,A,2002,6,\ny,A,2004,9,\n"
    "x,B,2002,20,\nx,B,2003,0,ice\ny,B,2004,31,\n",
}


@pytest.mark.parametrize("kind", SAME)
def test_layouts_give_the_same_populations(read_all, kind):
    assert plain(read_all(SAME[kind])) == EXPECTED


@pytest.mark.parametrize(
    "kind", ["long", "a column for each year", "merged labels", "merged years"]
)
def test_where_chooses_one(read, kind):
    assert plain({"B": read(SAME[kind], where={"SITE": "b"})}) == {"B": EXPECTED["B"]}


def test_a_row_of_a_table_with_years_across_is_still_chosen_by_count(read):
    data = read(ACROSS.replace("B,,20,0,31", "B,2,3,,4"), count="A", progenitors="B")
    assert_array_equal(data.progenitors, [2, 3, nan])


def test_labels_of_several_columns():
    populations = read_populations(HERONS, by=["site", "species"])
    labels = [("North marsh", "heron"), ("North marsh", "egret"), ("South lake", "heron")]
    assert list(populations) == labels
    assert [len(data.sizes) for data in populations.values()] == [14, 14, 14]
    assert plain(read_populations(HERONS)) == plain(populations)
    assert plain(read_populations(HERONS, by="site,species")) == plain(populations)
    assert list(read_populations(HERONS, where={"species": "heron"})) == [
        "North marsh",
        "South lake",
    ]
    own = read_counts(HERONS, where={"site": "North marsh", "species": "egret"})
    assert_array_equal(own.sizes, populations["North marsh", "egret"].sizes)


def test_a_population_is_a_whole_trajectory(read_all):
    data = read_all(LONG)["A"]
    np.testing.assert_equal(vars(data), vars(Trajectory(data.sizes, times=data.times)))
    assert not data.sizes.flags.writeable and not data.times.flags.writeable


def test_several_columns_of_counts_for_each_site(read_all):
    text = "site,year,wolves,moose\n1,2001,2,30\n1,2002,3,40\n2,2001,4,50\n2,2002,5,60\n"
    populations = read_all(text, count=["wolves", "moose"])
    assert plain(populations)["2", "moose"] == ("2001", [50, 60])
    assert len(populations) == 4
    assert plain(read_all(text)) == plain(populations)
    with pytest.raises(FileFormatError, match=r"Several columns.*'wolves', 'snow'"):
        read_all(text.replace("moose", "snow"))


@pytest.mark.parametrize("separator", ",;\t")
def test_a_header_longer_than_any_cell_may_be(read, separator):
    names = [f'"{"Long name " * 50}{k}"' for k in range(300)]
    rows = [["year", "A", *names], ["2001", *"5" * 301], ["2002", *"7" * 301]]
    assert read("\n".join(map(separator.join, rows)), count="A").sizes.tolist() == [5, 7]


def test_months_across(read):
    months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    rows = (f"{2001 + k}," + ",".join(str(12 * k + m) for m in range(12)) for k in range(2))
    data = read(f"Year,{months}\n" + "\n".join(rows))
    assert (str(data.times[0]), data.sizes.tolist()) == ("2001-01", list(range(24)))


def test_months_down_and_years_across(read):
    data = read("Month,2019,2020\nNov,1,4\nDec,2,5\nJan,,3\n")
    assert (str(data.times[0]), data.sizes[[0, 1, 2, -1]].tolist()) == ("2019-11", [1, 2, 3, 5])


def test_numbered_colonies_are_not_counts(read_all):
    text = LONG.replace("A,", "1,").replace("B,", "2,").replace("site", "colony")
    assert list(plain(read_all(text.replace("count", "pairs"))).values()) == [*EXPECTED.values()]


def test_each_population_has_its_own_step(read_all):
    dates = {
        "A": "2001-05-01 2002-05-09",
        "B": "2001-05-01 2001-06-01",
        "C": "2001-05-03 2001-05-10",
    }
    rows = (f"{site},{date},5\n" for site in dates for date in dates[site].split())
    times = [list(map(str, d.times)) for d in read_all("site,date,n\n" + "".join(rows)).values()]
    assert times == [["2001", "2002"], ["2001-05", "2001-06"], ["2001-05-03", "2001-05-10"]]


def test_a_line_list_by_region(read_all):
    text = "id,region,onset\n1,N,2021-03-01\n2,S,2021-03-02\n3,N,2021-03-03\n4,S,2021-03-03\n"
    expected = {"N": ("2021-03-01", [1, 0, 1]), "S": ("2021-03-02", [1, 1])}
    assert plain(read_all(text, by="region", tally="day")) == expected


def test_labels_that_differ_only_in_case_stay_apart_if_their_times_collide(read, read_all):
    text = LONG.replace("A,", "Aa,").replace("B,", "AA,")
    assert list(read_all(text)) == ["Aa", "AA"]
    assert read(text, where={"site": "AA"}).sizes.tolist() == [20, 0, 31]


def test_sites_that_follow_each_other_are_not_joined_in_silence(read):
    with pytest.warns(FileFormatWarning, match="2 populations.*'site'"):
        read(LONG.replace("B,200", "B,201"))


def test_a_repeated_time_names_the_population_and_the_rows(read_all):
    with pytest.raises(FileFormatError, match=r"'B'.*2003 is repeated.*rows 6 and 8.*Keep one"):
        read_all(LONG + "B,2003,4\n", by="site")
    with pytest.warns(FileFormatWarning, match="Left out: 'B'"):
        assert list(read_all(LONG + "B,2003,4\n", errors="warn")) == ["A"]


def test_a_single_count_is_left_out_with_a_warning(read_all):
    with pytest.warns(FileFormatWarning, match="Left out: 'C'.*only one count"):
        assert plain(read_all(LONG + "C,2003,4\n")) == EXPECTED


def test_a_bad_cell_elsewhere_does_not_matter(read):
    assert read(LONG + "C,2003,many\nC,20O4,1\n", where={"site": "B"}).sizes.tolist() == [20, 0, 31]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"site": "East"}, "No row has 'East' in column 'site'.*'North marsh', 'South lake'"),
        ({"site": "South lake", "species": "egret"}, "other conditions.*Choose from 'heron'"),
        ({"place": "East"}, "No column is named 'place'"),
        ({"site": "North marsh"}, "2 populations.*'species'"),
        ("site=East", "must be a dict"),
    ],
)
def test_a_where_that_does_not_give_one_population(where, message):
    with pytest.raises(ValueError, match=message):
        read_counts(HERONS, where=where)


def long_file(*last):
    """More rows than are split one by one."""
    rows = [f"s{k // 50},{1951 + k % 50},{k},\n" for k in range(1500)]
    return "site,year,count,notes\n" + "".join([*rows, *last])


def test_the_end_of_a_long_file_is_read_like_its_start(read_all):
    name = "Île de la très longue marée, côté nord"
    rows = ["\n", '# s1,2001,5,"open\n', f'"{name}",2001,"1,204","two\nlines"\n', ",,,\n"]
    rows += [f'" {name}", 2002 ,n/a\n', f'"{name}",2003,1300.0,\n', "Total,,9,\n"]
    populations = plain(read_all(long_file(*rows)))
    assert populations[name] == ("2001", [1204, -1, 1300])
    assert populations["s29"] == ("1951", list(range(1450, 1500)))
    assert len(populations) == 31


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (['z,2001,1,"a\nb"\n', "\n", "z,2002,x,\n"], "'x' in row 1505"),
        (["z,2001,1,024,5\n"], "Row 1502 has 5 cells"),
        (['z,2001,1,"ice\n', "z,2002,2,\n", 'z,2003,3,5"\n'], "quote.*row 1502"),
        (['z,2001,1,"ice\n', "z,2002,2,\n"], "quote.*row 1502"),
    ],
)
def test_a_fault_at_the_end_of_a_long_file_names_its_row(read_all, rows, message):
    with pytest.raises(FileFormatError, match=message):
        read_all(long_file(*rows))


@settings(max_examples=20)
@given(
    st.dictionaries(
        st.text("abcé ,'$=1", min_size=1, max_size=30).map(
            lambda text: f"p{'-'.join(text.split())}"
        ),
        st.dictionaries(st.integers(1990, 2005), st.integers(0, 10**12), min_size=2),
        min_size=1,
        max_size=4,
    )
)
def test_any_written_populations_come_back(tmp_path_factory, counts):
    rows = [(site, year, n, "") for site in counts for year, n in counts[site].items()]
    path = tmp_path_factory.mktemp("long") / "long.csv"
    path.write_text(long_file(pd.DataFrame(rows).to_csv(header=False, index=False)), "utf-8")
    populations = read_populations(path, by="site")
    for site, own in counts.items():
        expected = [own.get(year, nan) for year in range(min(own), max(own) + 1)]
        assert_array_equal(populations[site].sizes, expected)


def test_the_population_dynamics_database(shared_data):
    populations = read_populations(shared_data / "gpdd_counts.csv")
    frame = pd.read_csv(shared_data / "gpdd_counts.csv").dropna()
    assert len(populations) == 110
    for label, rows in frame.groupby("series"):
        data = populations[str(label)]
        assert_array_equal(data.times[np.isfinite(data.sizes)], rows["year"])
        assert_array_equal(data.sizes[np.isfinite(data.sizes)], rows["count"])


def test_penguin_colonies(shared_data):
    path = shared_data / "reference" / "african_penguin.csv"
    populations = read_populations(path)
    assert len(populations) == 11
    assert plain(populations) == plain(
        {name: read_counts(path, count=name) for name in populations}
    )
