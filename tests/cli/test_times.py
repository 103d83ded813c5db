"""Every kind of time works with every output, from the file to what is written."""

import csv
import json

import pandas as pd
import pytest

COUNTS = [40, 46, 43, 55, 61, 58, 72]
N = len(COUNTS)
DAYS = pd.date_range("2021-12-28", periods=N)
# A column's name, its times, and the third of them as it is printed.
KINDS = {
    "year": (range(2005, 2005 + N), 2007),
    "season": ([f"{y}/{(y + 1) % 100:02}" for y in range(2005, 2005 + N)], 2007),
    "date": (DAYS.strftime("%Y-%m-%d"), "2021-12-30"),
    "week": (pd.date_range(DAYS[0], periods=N, freq="7D").strftime("%G-W%V"), "2022-01-10"),
    "month": (pd.period_range("2021-10", periods=N, freq="M").astype(str), "2021-12"),
    "quarter": ([f"{2018 + k // 4}-Q{k % 4 + 1}" for k in range(N)], "2018-07"),
    "time": (pd.date_range(DAYS[0], periods=N, freq="6h").astype(str), "2021-12-28T12:00"),
    "hours": ([1.5 * k for k in range(N)], 3),
    "generation": (range(N), 2),
}


@pytest.mark.parametrize("by", [(), ("--by", "site", "--jobs", 1)], ids=["one", "by"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_time_with_every_output(run, tmp_path, monkeypatch, kind, by):
    monkeypatch.chdir(tmp_path)
    times, third = KINDS[kind]
    pd.DataFrame({kind: times, "site": "A", "count": COUNTS}).to_csv("in.csv", index=False)
    asked = ("--since", times[2], "--threshold", 60, "--generation-length", 4, "--forecast", 2)
    outputs = ("--output", "out.csv", "--plot", "out.svg", "--report", "out.html", "--json")
    status, out, err = run("in.csv", "--offspring", "poisson", *by, *asked, *outputs)
    assert (status, err) == (0, "")
    (results,) = json.loads(out)["populations"]
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (results["past_trend"]["since"], row["since"]) == (third, str(third))
    assert results["past_trend"]["change"]["estimate"] == pytest.approx(100 * (72 / 43 - 1))
    assert row["forecast_time"] == str(results["forecast"]["times"][-1])
    assert row["red_list_years"] in ("12", "")
    assert "<img" in (tmp_path / "out.html").read_text("utf-8")
    assert "<svg" in (tmp_path / "out.svg").read_text("utf-8")


def test_the_default_model_on_weeks(run, tmp_path):
    (path := tmp_path / "in.csv").write_text(
        pd.DataFrame({"week": KINDS["week"][0], "count": COUNTS}).to_csv(index=False)
    )
    status, out, err = run(path, "--details", "--threshold", 60)
    assert (status, err) == (0, "")
    assert "in the last 6 weeks" in " ".join(out.split())
