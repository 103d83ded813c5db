import numpy as np
import pandas as pd
import pytest

from skcbp import read_incidence
from skcbp.exceptions import FileFormatError, FileFormatWarning
from skcbp.io import read_regions

pytestmark = pytest.mark.filterwarnings("error::skcbp.exceptions.FileFormatWarning")
WAVE = [1, 2, 4, 9, 15, 22, 30, 28, 25, 19, 14, 9, 6, 4, 2, 1]
LIST = """id,age,onset,date_of_report,origin,district
1,30,2024-05-01,2024-05-03,imported,North
2,41,2024-05-02,2024-05-02,local,North
3,19,2024-05-02,2024-05-05,local,South
4,66,2024-05-04,2024-05-07,local,North
"""


@pytest.fixture
def write(tmp_path):
    def write(text=None, *, skip=(), **columns):
        if text is None:
            dates = pd.date_range("2024-05-01", periods=len(next(iter(columns.values()))))
            text = pd.DataFrame({"date": dates, **columns}).drop(list(skip)).to_csv(index=False)
        (tmp_path / "cases.csv").write_text(text)
        return tmp_path / "cases.csv"

    return write


def test_corrections_zeros_and_gaps_stay_as_they_are(write):
    data = read_incidence(write(cases=[50, 0, -7, None, 40], deaths=[1, 0, 0, 2, 1]))
    np.testing.assert_array_equal(data.cases, [50, 0, -7, np.nan, 40])
    assert data.unit == "day"


def test_running_totals_are_named_or_asked_about(write):
    totals = np.cumsum(WAVE)
    assert read_incidence(write(cumulative_cases=totals)).cases.tolist() == WAVE[1:]
    with pytest.raises(FileFormatError, match=r"cumulative=True.*cumulative=False"):
        read_incidence(write(cases=totals))
    assert read_incidence(write(cases=totals), cumulative=False).cases[-1] == sum(WAVE)
    data = read_incidence(write(cases=[10, 30, 0, 70, 65], skip=[2]), cumulative=True)
    assert data.cases.tolist() == [20, 0, 40, -5]


def test_a_day_without_a_row_is_asked_about(write):
    path = write(cases=[5, 3, 9, 4, 6], skip=[2])
    with pytest.raises(FileFormatError, match=r'2024-05-03.*absent="zero".*absent="unknown"'):
        read_incidence(path)
    assert read_incidence(path, absent="zero").cases[2] == 0
    assert np.isnan(read_incidence(path, absent="unknown").cases[2])


def test_whether_the_cases_include_the_imported_is_asked_about(write):
    path = write(cases=[5, 3, 9], imported=[1, 0, 2])
    with pytest.raises(FileFormatError, match="includes_imported=True"):
        read_incidence(path)
    assert read_incidence(path, includes_imported=True).cases.tolist() == [4, 3, 7]
    with pytest.warns(FileFormatWarning, match="taken as local"):
        assert read_incidence(path, imported="imported").cases.tolist() == [5, 3, 9]
    assert read_incidence(write(local=[5, 3, 9], imported=[1, 0, 2])).imported.sum() == 3


@pytest.mark.parametrize(
    "text",
    ["week,cases\n1,4\n2,9\n3,7", "week,cases\n2020-W52,4\n2020-W53,9\n2021-W01,7"],
)
def test_weeks_have_seven_days(write, text):
    assert read_incidence(write(text)).step == 7


@pytest.mark.parametrize("times", ["year 2001 2002 2003", "month 2001-01 2001-02 2001-03"])
def test_longer_steps_are_refused(write, times):
    rows = zip(times.split(), ["cases", 4, 9, 7], strict=True)
    with pytest.raises(FileFormatError, match="days"):
        read_incidence(write("\n".join(f"{time},{count}" for time, count in rows)))


def test_a_line_list_with_its_dates_of_report(write):
    data = read_incidence(write(LIST), imported="origin")
    assert data.cases.tolist() == [0, 2, 0, 1, 0, 0, 0] and data.imported[0] == 1
    assert data.reported[1].tolist() == [1, 0, 0, 1]
    assert read_incidence(write(LIST), until="2024-05-04").cases.tolist() == [1, 1, 0, 0]
    assert len(read_incidence(write(LIST), until="2024-05-10")) == 10
    by_report = read_incidence(write(LIST), time="date_of_report")
    assert by_report.reported is None and by_report.cases.tolist() == [1, 1, 0, 1, 0, 1]


def test_bad_cells_of_a_line_list_are_named(write):
    with pytest.raises(FileFormatError, match="'North', 'South'"):
        read_incidence(write(LIST), imported="district")
    with pytest.raises(FileFormatError, match="does not follow"):
        read_incidence(write(LIST), time="date_of_report", reported="onset")
    with pytest.warns(FileFormatWarning, match="rows 4"):
        data = read_incidence(write(LIST.replace("2024-05-05", "")))
    assert (data.cases.sum(), data.reported.sum()) == (4, 3)


def test_regions_of_a_line_list_run_to_its_last_date(write):
    regions = read_regions(write(LIST), "district")
    assert regions["South"].cases.tolist() == [0, 1, 0, 0, 0, 0, 0]


def test_regions_in_rows_or_in_columns(write):
    rows = [f"2024-05-0{day},{region},{day}" for day in (1, 2, 3) for region in ("North", "South")]
    path = write("\n".join(["date,region,cases", *rows]))
    with pytest.raises(FileFormatError, match=r"where=.*read_regions.*tally="):
        read_incidence(path)
    assert read_incidence(path, tally="day").cases.tolist() == [2, 4, 6]
    assert read_incidence(path, where={"region": "North"}).cases.tolist() == [1, 2, 3]
    assert list(read_regions(path)) == ["North", "South"]
    assert read_regions(write(North=[3, 1, 2], South=[4, 6, 5]))["South"].cases.sum() == 15


@pytest.mark.parametrize(
    ("name", "total", "n_times", "step"),
    [
        ("Flu1918_incidence", 6202, 92, 1),
        ("Flu2009_incidence", 129, 32, 1),
        ("SARS2003_incidence", 1467, 107, 1),
        ("MERS_incidence", 459, 495, 1),
        ("seir_incidence", 433_619, 200, 1),
        ("hus_2011_linelist", 630, 60, 1),
        ("weekly_dengue_yap_2011", 978, 41, 7),
        ("weekly_zika_yap_2007", 108, 29, 7),
    ],
)
def test_real_files_need_no_option(shared_data, name, total, n_times, step):
    data = read_incidence(shared_data / "incidence" / f"{name}.csv")
    assert (data.cases.sum(), len(data), data.step) == (total, n_times, step)


@pytest.mark.parametrize("name", ["covid_daily", "ebola_sierraleone_by_district"])
def test_real_regions(shared_data, name):
    path = shared_data / "incidence" / f"{name}.csv"
    found = {region: data.cases for region, data in read_regions(path).items()}
    np.testing.assert_array_equal(pd.DataFrame(found), pd.read_csv(path, index_col=0))
