"""``skcbp index`` and its report, from the file to the words."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcbp import report
from skcbp.cli import main
from tests.sites.schemes import fitted, means, survey


def long_table(rate, seed=0, **columns):
    rng = np.random.default_rng(seed)
    wide = pd.DataFrame(survey(means(rng, 6, 12, rate), rng), columns=range(2001, 2013))
    wide.iloc[1:, 4] = np.nan
    rows = wide.rename_axis(index="site", columns="year").stack().dropna().astype(int)
    return rows.reset_index(name="count").assign(**columns)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("skcbp.cli.many.journal.cache_folder", lambda: tmp_path / "cache")

    def run(table, flags="", status=0):
        table.to_csv("counts.csv", index=False)
        assert main(["index", "counts.csv", "--forecast", "0", *flags.split()]) == status
        return capsys.readouterr()

    return run


def test_the_report_its_files_and_the_estimator_agree(run, tmp_path):
    table = long_table(-0.1, habitat=lambda t: np.where(t.site < 3, "<fen>", "=wood"))
    table["area"] = 1 + table.site
    flags = "--group habitat --weight area --base 2003 --since 2006 --forecast 5 --threshold 900"
    found = json.loads(
        run(table, f"{flags} --json --output o.csv --report r.html --plot p.png").out
    )
    trend, yearly = found["past_trend"], pd.read_csv("o.csv")
    assert (trend["since"], trend["verdict"]) == (2006, "strong decline")
    assert trend["low"] < -9.5 < trend["high"] and len(found["forecast"]["median"]) == 5
    assert found["status"]["past"]["red_list"]["endangered"] > 0.95
    assert any("filled in for 2005" in warning for warning in found["warnings"])
    assert yearly["group"].unique().tolist() == ["(all)", "<fen>", "'=wood"]
    assert "<fen>" not in (tmp_path / "r.html").read_text() and (tmp_path / "p.png").stat().st_size

    wide, sites = table.pivot(index="site", columns="year", values="count"), table.groupby("site")
    index = fitted(wide, sample_weight=sites["area"].first(), groups=sites["habitat"].first())
    assert_allclose(yearly["total"][:12], index.summary()["total"], rtol=0.02)
    assert yearly["index"][2] == 1
    text = " ".join(str(report(index, horizon=0)).split())
    assert "A decline from 2001 to 2012" in text and "Which sites drive the trend?" in text


def test_a_wide_file_and_a_site_counted_once(run):
    wide = long_table(0.1).pivot(index="year", columns="site", values="count").add_prefix("pond ")
    wide["lone"] = np.where(wide.index == 2002, 40, np.nan)
    found = json.loads(run(wide.reset_index(), "--json").out)
    assert found["data"]["n_sites"] == 7 and found["overall_trend"]["verdict"] == "strong increase"


def test_each_species_and_their_indicator(run):
    late = long_table(-0.1, 1, species="coot").query("year > 2002")
    none = long_table(0, species="dodo").assign(count=0)
    table = pd.concat([long_table(0.1, species="teal"), late, none])
    assert "--each" in run(table, status=1).err
    flags = "--each species --base 2001 --jobs 1 --output o.csv"
    found = json.loads(run(table, f"{flags} --json --report r.html").out)
    teal, coot, dodo = found["species"]
    assert teal["overall_trend"]["percent"] == pytest.approx(10.5, abs=1.5)
    assert coot["base"] == 2003 and "--base 2001" in coot["warnings"][0]
    assert "above 0" in dodo["error"]
    assert found["indicator"]["index"][-1]["index"] == pytest.approx(np.exp(0.2), rel=0.1)
    assert pd.read_csv("o.csv")["species"].unique().tolist()[-1] == "(indicator)"
    assert "Clear increases: 1. Clear declines: 1." in run(table, f"{flags} --site site").out


def test_species_in_columns(run):
    table = long_table(0.1).rename(columns={"count": "teal"}).assign(coot=lambda t: t.teal // 3)
    assert "several columns of counts" in run(table, status=1).err
    for each in ("--each", "--each species"):
        assert "An indicator of 2 species" in run(table, f"{each} --jobs 1").out


def test_unlisted_species_are_asked_about(run):
    gone = long_table(0, species="coot").query("site < 2 or year < 2007")
    table, flags = (
        pd.concat([long_table(0, species="teal"), gone]),
        "--each species --jobs 1 --json",
    )
    assert "--unlisted zero" in run(table, flags).err
    verdicts = [
        json.loads(run(table, f"{flags} --unlisted {word}").out)["species"][1]["overall_trend"]
        for word in ("missing", "zero")
    ]
    assert [trend["verdict"] for trend in verdicts] == ["stable", "strong decline"]


def test_effort_and_dates(run):
    table = long_table(0.1).assign(hours=lambda t: np.exp(0.1 * (t.year - 2000)).round(2))
    table["month"] = [f"2020-{year - 2000:02}" for year in table.pop("year")]
    found = json.loads(run(table, "--effort hours --json --forecast 2 --report r.html").out)
    assert abs(found["overall_trend"]["percent"]) < 1.5
    assert found["forecast"]["times"][0].startswith("2021-01")


def test_a_site_that_cannot_be_read_stops_the_index(run):
    table = long_table(0).astype({"count": object})
    table.loc[3, "count"] = "many"
    assert "Site '0'" in run(table, "--site site --count count", status=1).err
    assert "from 2001 to 2012" in run(long_table(0), "--base 1990", status=1).err


def test_counts_that_the_total_ignores_are_warned_of():
    rng = np.random.default_rng(0)
    counts = survey(means(rng), rng, missed=0)
    counts[0, 6] = 40_000
    assert any("6 lie far from" in text for text in report(fitted(counts), horizon=0).warnings)
