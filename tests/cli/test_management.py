"""The options for a managed population reach the fit and the forecast, or are refused by name."""

import csv

import numpy as np
import pytest

from skcbp.cli.arguments import build_parser

POISSON = ("--offspring", "poisson")


@pytest.fixture
def herd(tmp_path):
    """Two herds of 1,000, which grow by a quarter before or after 200 or 250 are culled."""
    rows = (
        f"{site},{2001 + k},1000,{cull},{k % 3}\n"
        for site, cull in (("A", 200), ("B", 250))
        for k in range(8)
    )
    (path := tmp_path / "herd.csv").write_text("site,year,count,cull,rain\n" + "".join(rows))
    return path, "--count", "count", "--removed", "cull"


@pytest.mark.parametrize(("site", "timing"), [("A", "before"), ("B", "after")])
def test_timing_reaches_a_named_model(report, herd, site, timing):
    results = report(*herd, "--where", f"site={site}", *POISSON, "--timing", timing)
    assert results["estimates"]["theta"]["estimate"] == pytest.approx(1.25, abs=0.005)
    assert results["forecast"]["median"][0] == pytest.approx(1000, abs=5)


@pytest.mark.parametrize(
    ("plan", "size"), [("0", 1250), ("600/0", 500), ("10%", 1125), ("50%over600", 1000)]
)
def test_each_form_of_plan_gives_its_forecast(report, herd, plan, size):
    asked = ("--future-removed", plan, "--forecast", 2)
    results = report(*herd, "--where", "site=A", *POISSON, *asked)
    assert results["forecast"]["median"][0] == pytest.approx(size, abs=5)
    assert results["present"]["estimate"] == 1000


def test_many_populations_each_get_their_scenarios_and_safe_removal(run, herd, tmp_path):
    asked = ("--future-removed", "0,400", "--safe-removal", "--threshold", 500, "--forecast", 1)
    output = ("--output", tmp_path / "out.csv")
    status, out, err = run(*herd, "--by", "site", "--jobs", 1, *POISSON, *asked, *output)
    assert (status, err) == (0, "")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    # With 500 expected and a sd of 22, the 5% quantile is about 40 lower.
    expected = [1000 - 540 / growth for growth in (1000 / 800, 1000 / 750)]
    assert [float(row["safe_removal"]) for row in rows] == pytest.approx(expected, abs=10)
    assert "remove 400" in out and "safe removal" in out


def test_the_default_model_can_be_closed_and_take_a_covariate(report, herd):
    asked = ("--closed", "--covariate", "rain", "--future-covariate", "Rain=2", "--timing", "after")
    results = report(*herd, "--where", "site=B", *asked, "--forecast", 1)
    assert results["immigration"] == "none" and "immigration" not in results["estimates"]
    effect = results["estimates"]["effect_rain"]
    assert effect["low"] < 0 < effect["high"]
    assert results["forecast"]["median"][0] == pytest.approx(1000, rel=0.1)


def test_a_rule_spares_the_floor():
    options = build_parser().parse_args(["fit", "f", "--future-removed", "20% over 500"])
    assert options.future_removed[0](np.array([100.0, 600.0])).tolist() == [0, 20]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--future-removed 1,000", "'000' is no plan"),
        ("--future-removed 120%", "is no plan"),
        ("--future-added 5 --forecast 0", "--future-added needs a forecast"),
        ("--safe-removal", "--safe-removal needs --threshold"),
        ("--safe-removal 5 --threshold 9", "not a risk"),
        ("--closed --immigration", "--closed rules out --immigration"),
        ("--index --future-removed 5", "an --index has none"),
        ("--timing after", "--timing says when"),
        ("--future-removed 1,2,3,4 --future-added 1,2,3,4", "16 scenarios"),
        ("--future-covariate rain=1", "Name it with --covariate too"),
        ("--covariate rain --future-covariate snow=1", "Choose from rain"),
        ("--covariate rain --future-covariate rain=1,2", "not of the form"),
        ("--offspring poisson --se cull", "--counting"),
        ("--offspring poisson --effort rain --where rain!=0", "--counting"),
    ],
)
def test_what_cannot_work_is_refused_by_name(run, herd, arguments, message):
    status, out, err = run(*herd[:3], "--where", "site=A", *arguments.split())
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err
