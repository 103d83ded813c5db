"""Counts that mislead unless the model is told how they came about, through the default command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

AWKWARD = Path(__file__).parents[1] / "data" / "awkward"


@pytest.fixture(autouse=True)
def without_backtests(monkeypatch):
    monkeypatch.setattr("skcbp.reports.census.analysis._own_record", lambda *given: None)


def test_rising_effort_is_no_trend(report):
    naive = report(AWKWARD / "effort.csv", "--count", "count")
    assert naive["past_trend"]["low"] > 0
    assert any("party_hours" in text for text in naive["warnings"] + naive["notes"])
    trend = report(AWKWARD / "effort.csv", "--effort", "party_hours")["past_trend"]
    assert trend["low"] < 0 < trend["high"]


def test_a_rough_last_estimate_moves_the_answer_little(report):
    results = report(AWKWARD / "with_se.csv", "--se", "se")
    assert results["whole_trend"]["change"]["estimate"] == pytest.approx(-12, abs=4)
    assert results["management"]["precision"]["se"]["last_percent"] == pytest.approx(2100 / 23)


def test_an_index_has_a_trend_in_any_unit_and_no_extinction(report, tmp_path):
    table = pd.read_csv(AWKWARD / "index_100.csv")
    table.assign(index=table["index"] / 100).to_csv(tmp_path / "small.csv", index=False)
    large, small = (
        report(path, "--index") for path in (AWKWARD / "index_100.csv", tmp_path / "small.csv")
    )
    assert large["past_trend"]["verdict"] == "strong decline"
    assert large["forecast"]["extinction_probability"] is None
    assert small["past_trend"]["percent"] == pytest.approx(large["past_trend"]["percent"], abs=0.2)
    assert small["forecast"]["high"][-1] == pytest.approx(large["forecast"]["high"][-1] / 100, 0.1)


def test_a_cull_a_cause_and_a_new_law_are_told_apart(report, tmp_path):
    rng, size, rows = np.random.default_rng(0), 2000, []
    for year, rain in enumerate(rng.normal(600, 100, 24).round(), 2000):
        rows.append((year, size, size // 5, rain))
        growth = 1.25 * np.exp(0.001 * (rain - 600) + 0.08 * (year >= 2012))
        size = rng.poisson(growth * (size - size // 5))
    path = tmp_path / "herd.csv"
    pd.DataFrame(rows, columns=["year", "count", "cull", "rain"]).to_csv(path, index=False)
    inputs = "--removed", "cull", "--covariate", "rain", "--change-at", 2012
    plans = "--future-removed", "0,20%", "--report", tmp_path / "herd.html"
    found = report(path, "--count", "count", *inputs, *plans)["management"]
    rain, law = found["effects"]["rain"], found["effects"]["after_2012"]
    assert (rain["step"], law["changed_at"]) == (100, 2012)
    assert rain["percent"]["estimate"] == pytest.approx(10.5, abs=2)
    assert law["percent"]["low"] < 8.3 < law["percent"]["high"]
    own, net = (1 + found["record"][key]["percent"] / 100 for key in ("own_trend", "net_trend"))
    assert net / own == pytest.approx(0.8, abs=0.005)
    assert found["assumed"]["covariates"] == {"rain": "drawn", "after_2012": "lasting"}
    assert [one["label"] for one in found["scenarios"]] == ["as now", "remove 0", "remove 20%"]
    page = (tmp_path / "herd.html").read_text("utf-8")
    assert "The median under each scenario" in page and "continue at their recent level" in page


def test_the_lynx_s_cycle_is_named(report, shared_data, tmp_path):
    arguments = shared_data / "reference" / "lynx_canada.csv", "--where", "year<=1920"
    future = report(*arguments, "--report", tmp_path / "lynx.html")["forecast"]
    assert "a cycle of about 10 years" in (tmp_path / "lynx.html").read_text("utf-8")
    assert future["extinction_probability"][-1] < 0.005
    assert future["high"][-1] / future["low"][-1] < 2 * 4861 / 64  # an AR(2)'s interval
