"""The columns beside the counts."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcbp import read_counts
from skcbp.exceptions import FileFormatError, FileFormatWarning
from skcbp.io.counts.options import Options
from skcbp.io.counts.series import read_all_series

pytestmark = pytest.mark.filterwarnings("error")

# The rows are out of order, and the first has no count.
TABLE = """year,count,a,b,x,e
2003,30,3,0,-0.5,1.5
2000,,7,1,2.5,
2001,10,1,2,1.5,2
2002,,2,0,0.5,
2004,40,,,4,4
"""


def test_each_input_lies_beside_its_count(read):
    data = read(TABLE, removed="a", added="b", covariates=["x"], effort="e")
    assert_array_equal(data.sizes, [10, nan, 30, 40])
    assert_array_equal(data.removed, [1, 2, 3, nan])
    assert_array_equal(data.added, [2, 0, 0, nan])
    assert_array_equal(data.covariates["x"], [1.5, 0.5, -0.5, 4])
    assert_array_equal(data.effort, [2, nan, 1.5, 4])
    assert_array_equal(read(TABLE, removed="a*10,b").removed, [12, 20, 30, nan])


def test_a_lag_takes_earlier_rows_and_drops_what_it_cannot_reach(read):
    assert_array_equal(read(TABLE, covariates="x:1").covariates["x_lag1"], [2.5, 1.5, 0.5, -0.5])
    assert_array_equal(read(TABLE, covariates="x:-1").covariates["x_lead1"], [0.5, -0.5, 4, nan])
    with pytest.warns(FileFormatWarning, match="1 count at its start"):
        data = read(TABLE + "2005,50,,,,\n", covariates="x:2")
    assert data.times.tolist() == [2003, 2004, 2005]
    assert_array_equal(data.covariates["x_lag2"], [1.5, 0.5, -0.5])


def test_the_time_and_the_count_may_be_covariates(read):
    data = read("year,count\n2001,5\n2002,7\n2003,6\n", covariates="year,count")
    assert (data.times[0], data.covariates["count"].tolist()) == (2001, [5, 7, 6])


def test_a_change_is_a_covariate_from_its_time_on(read):
    assert read(TABLE, change_at=2003).covariates["after_2003"].tolist() == [0, 0, 1, 1]
    months = "month,n\n2020-01,1\n2020-02,2\n2020-03,3\n"
    assert read(months, change_at="2020-02").covariates["after_2020-02"].tolist() == [0, 1, 1]


def test_limits_give_back_the_spread_of_a_log_normal(read):
    laws = [stats.lognorm(sd, scale=size) for sd, size in [(0.1, 500), (0.6, 80), (0.3, 20)]]
    rows = [f"{2001 + k},{d.median():g},{d.ppf(0.025)},{d.ppf(0.975)}" for k, d in enumerate(laws)]
    text = "\n".join(["year,n,lo,hi", *rows, f"2004,20,0,{laws[2].ppf(0.975)}", "2005,9,,"])
    data = read(text, limits=("lo", "hi"))
    assert_allclose(np.log1p((data.se / data.sizes) ** 2) ** 0.5, [0.1, 0.6, 0.3, 0.3, nan])


def test_errors_follow_the_units_of_the_counts(read):
    text = "year,n,s\n2001,1.5,0.2\n2002,2,0.5\n"
    assert_allclose(read(text, se="s", units="thousands").se, [200, 500])
    assert_allclose(read(text, cv="s", units="thousands").se, [300, 1000])
    logs = read(text, se="s", units="log10")
    assert_allclose(np.log1p((logs.se / logs.sizes) ** 2) ** 0.5, np.log(10) * np.array([0.2, 0.5]))
    for units, removed in [("thousands", 200), (6, 0.2)]:  # six animals to a family
        with pytest.warns(FileFormatWarning, match="'s' is taken as"):
            assert read(text, removed="s", units=units).removed[0] == removed


def test_a_tally_pools_each_input_in_its_own_way(read):
    rows = "".join(f"{2001 + k // 2},5,1,{k},{3 + k % 2}\n" for k in range(6))
    data = read("year,count,a,x,s\n" + rows, tally="year", removed="a", covariates="x", se="s")
    assert (data.removed[0], data.se[0]) == (2, 5)
    assert data.covariates["x"].tolist() == [0.5, 2.5, 4.5]


def test_an_index_keeps_its_fractions(read):
    data = read("year,index\n2001,1.00\n2002,0.96\n", is_index=True)
    assert (data.is_index, data.sizes.tolist()) == (True, [1, 0.96])


def test_each_population_has_its_own_inputs(read_all):
    text = "site,year,n,a\nA,2001,5,1\nB,2001,7,3\nA,2002,6,2\nB,2002,8,4\nB,2003,9,5\n"
    found = read_all(text, removed="a")
    assert [found[site].removed.tolist() for site in "AB"] == [[1, 2], [3, 4, 5]]
    shared = read_all("year,A,B,x\n2001,1,2,7\n2002,3,4,9\n2003,5,6,8\n", covariates="x")
    assert [data.covariates["x"].tolist() for data in shared.values()] == [[7, 9, 8]] * 2


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE, {"removed": "x"}, "'-0.5' in row 2 of column 'x' is negative"),
        (TABLE, {"removed": "e"}, 'missing at 2002.*fill={"e": 0}'),
        (TABLE, {"covariates": "e"}, 'missing at 2002.*fill={"e": 2.5}'),
        (TABLE, {"effort": "b"}, 'zero or missing beside the count of 2003, 2004.*"b>": 0'),
        (TABLE.replace("1,2,1.5", "1,0,1.5"), {"covariates": "b"}, "constant"),
        (TABLE.replace("-0.5", "-999"), {"covariates": "x"}, "code for a missing.*missing=-999"),
        (TABLE, {"change_at": 2004}, "a step before it and one after"),
        (TABLE, {"change_at": "spring"}, "not a time"),
        (TABLE, {"se": "e:1"}, "takes no lag"),
        (TABLE, {"covariates": "x:4"}, "fewer than two"),
        (TABLE, {"limits": "a"}, "two columns"),
        (TABLE, {"limits": "b,a"}, "outside the limits 'b' and 'a' at 2001, 2003"),
        (TABLE, {"cv": "e"}, "per cent"),
        (TABLE, {"se": "e", "limits": "a,b"}, "does not go with"),
        (TABLE, {"removed": "a", "is_index": True}, "does not go with"),
        (TABLE, {"removed": "a", "added": "a"}, "another role"),
        (TABLE, {"count": "count", "removed": "count"}, "another role"),
        (TABLE, {"fill": {"a": 0}}, "not read"),
    ],
)
def test_bad_inputs_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_fill_answers_a_gap(read):
    assert_array_equal(read(TABLE, removed="e", fill={"e": 0}).removed, [2, 0, 1.5, 4])
    skipped = "year,n,a\n2001,5,1\n2003,6,2\n"
    assert read(skipped, removed="a", fill={"a": 0, "n": 0}).removed.tolist() == [1, 0, 2]
    assert read(skipped, count="n", fill={"n": 0}).sizes.tolist() == [5, 0, 6]


@pytest.mark.parametrize(
    ("names", "remedy"),
    [
        ("SE,z", 'se="SE"'),
        ("Std. Error,z", 'se="Std. Error"'),
        ("CV (%),z", "cv="),
        ("lcl95,ucl95", r'limits=\["lcl95", "ucl95"\]'),
        ("Lower 95% CI,Upper 95% CI", "limits="),
        ("trap nights,z", "effort="),
        ("number_culled,z", "removed="),
        ("released,z", "added="),
    ],
)
def test_an_unused_column_gets_a_note(read, names, remedy):
    with pytest.warns(FileFormatWarning, match=f"not used.*{remedy}"):
        read(f"year,count,{names}\n2001,5,1,9\n2002,7,2,9\n")


def test_places_are_not_taken_for_errors(read, read_all):
    assert list(read_all("year,NW,SE\n2001,5,1\n2002,7,2\n")) == ["NW", "SE"]
    read("year,ND,SD,NE,Lower Lake,Upper Lake,KS\n2001,5,1,1,1,1,1\n2002,7,2,2,2,2,2\n", count="ND")


def test_a_site_has_one_weight_and_one_group(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("site,year,n,w,h\nA,2001,5,2.5,Dune\nA,2002,6,,\nB,2002,7,1,dune\n")
    found = read_all_series(path, Options(), weight="w", group="h", fewest=1).series
    assert [(one.weight, one.group) for one in found.values()] == [(2.5, "Dune"), (1, "Dune")]
    assert found["B",].data.times.tolist() == [2001, 2002]
    assert_array_equal(found["B",].data.sizes, [nan, 7])
    path.write_text(path.read_text().replace("6,,", "6,3,"))
    error = read_all_series(path, Options(), weight="w").series["A",]
    assert isinstance(error, FileFormatError) and "'2.5' in row 2 and '3' in row 3" in str(error)


@pytest.mark.parametrize(
    ("name", "role", "column", "options"),
    [
        ("aplomado_falcon", "added", "released_males", {"count": "breeding_males"}),
        ("isle_royale_weather", "covariates", "jan_feb_temp", {"count": "moose"}),
        ("lynx_sweden", "removed", "harvest", {"units": 1 / 0.163}),
        (
            "salmon_hood_canal_chum",
            "removed",
            "catch",
            {"count": "spawners", "where": {"year>": 1973}},
        ),
        ("wildebeest", "se", "se", {"removed": "catch", "covariates": "rain"}),
        ("wolves_france", "removed", "culled", {"round_counts": True}),
    ],
)
def test_real_managed_populations(shared_data, recwarn, name, role, column, options):
    path = shared_data / "managed" / f"{name}.csv"
    data = read_counts(path, **options, **{role: column})
    found = data.covariates[column] if role == "covariates" else getattr(data, role)
    assert_allclose(found, pd.read_csv(path, index_col="year")[column][data.times])
