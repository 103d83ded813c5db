import json

import numpy as np
import pandas as pd
import pytest

import skcbp
from skcbp.__main__ import main

DATES = pd.date_range("2024-05-01", periods=35)
DOUBLING = np.rint(100 * 2 ** (np.arange(35) / 10)).astype(int)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(columns, *arguments):
        pd.DataFrame(columns).to_csv("cases.csv", index=False)
        status = main(["epidemic", "cases.csv", *arguments])
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return run


def test_growth_with_a_dump_in_words_table_and_page(run, tmp_path):
    cases = np.where(np.arange(35) == 20, 9_000, DOUBLING)
    outputs = ["--output", "R.csv", "--report", "R.html", "--threshold", "1500", "--no-cumulative"]
    status, out, err = run({"date": DATES, "cases": cases}, "--interval", "5,2", *outputs)
    assert status == 0 and not err
    assert "The epidemic is growing: R is" in out and "double in 1" in out
    assert "Dumps of old cases, left out: 2024-05-21 (9,000)" in out
    assert "Backtest: from 1 earlier time" in out and "1,500 cases or more" in out
    table = pd.read_csv(tmp_path / "R.csv")
    assert table["R"].iloc[-1] == pytest.approx(1.4, abs=0.05)
    assert table["doubling_time"][25] == pytest.approx(10, abs=0.5)
    assert table["treated_as"][20] == "dump" and "<img" in (tmp_path / "R.html").read_text()


def test_a_fall_may_be_delay_unless_the_delay_is_given(run, tmp_path):
    (tmp_path / "delay.csv").write_text("days,p\n0,0.1\n1,0.2\n2,0.3\n3,0.2\n4,0.2\n")
    cases = {"day": range(20), "cases": [100, 104] * 8 + [80, 60, 30, 10]}
    assert "may be only delay" in run(cases, "--interval", "3,1")[1]
    status, out, _ = run(cases, "--interval", "3,1", "--delay", "delay.csv", "--json")
    results = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and results["now"]["low"] < 1 < results["now"]["high"]
    assert results["now"]["nowcast"] == pytest.approx(100, abs=15)


def test_regions_with_a_window(run, tmp_path):
    noise = np.resize([0, 60], 35)
    columns = {"date": DATES, "Up": DOUBLING + noise, "Down": DOUBLING[::-1], "Quiet": 0}
    arguments = ["--interval", "5,2", "--window", "7", "--forecast", "0", "--jobs", "1", "--by"]
    status, out, _ = run(columns, *arguments, "--output", "R.csv", "--plot", "R.png")
    assert status == 0 and "Up growing" in out and "Down shrinking" in out
    assert "Quiet unknown" in out and len(pd.read_csv(tmp_path / "R.csv")) == 3 * 35


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no default. Give its mean and sd in days from a study of yours, as in --interval"),
        (["--interval", "5"], "two numbers"),
        (["--interval", "0.5,1"], "mean interval"),
        (["--interval", "5,2", "--window", "60"], "--window 60 needs more"),
        (["--interval", "5,2", "--until", "2020"], "later --until"),
    ],
)
def test_errors_name_the_remedy(run, arguments, message):
    status, _, err = run({"date": DATES, "cases": DOUBLING[::-1]}, *arguments)
    assert status == 1 and message in err


def test_show_needs_no_interval(run):
    columns = {"onset": ["2024-05-01", "2024-05-03", "2024-05-03"]}
    assert "2024-05-02 0 2024-05-03 2" in run(columns, "--show")[1]


def test_the_report_of_too_few_cases_prints_no_prior():
    with pytest.warns(UserWarning, match="unknown"):
        fit = skcbp.ReproductionNumber([0, 1], random_state=0).fit([0, 1, 0, 1, 0, 0])
    document = skcbp.report(fit)
    assert "R is unknown" in str(document) and "interval 0" not in str(document)
    assert document.to_dict()["now"] is None and document.figures[0].to_bytes()


def test_a_wave_that_has_passed_is_told_beside_an_unsettled_R(run):
    wave = np.rint(5 + 300 * np.exp(-(((np.arange(35) - 10) / 5) ** 2))).astype(int)
    out = run({"date": DATES, "cases": wave}, "--interval", "3,1", "--forecast", "0")[1]
    assert f"35 reported so far for the last 7 days, against {wave[7:14].sum():,} for" in out
