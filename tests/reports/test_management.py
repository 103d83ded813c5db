import numpy as np
import pytest

from skcbp import AveragedCBP, ExactCBP, report
from skcbp.branching import CBP, PoissonOffspring, Trajectory


def words(document):
    return " ".join(str(document).split())


def fitted(timing="before", **inputs):
    model = CBP(PoissonOffspring(), timing=timing)
    return ExactCBP(model, n_nodes=512).fit(
        Trajectory([1000] * 8, times=range(2001, 2009), **inputs)
    )


@pytest.mark.parametrize(
    ("timing", "inputs", "percent"),
    [("before", "removed", 25), ("after", "removed", 20), ("after", "added", -20)],
)
def test_own_growth_is_what_management_balanced(timing, inputs, percent):
    record = report(fitted(timing, **{inputs: [200] * 8})).to_dict()["management"]["record"]
    assert (record[inputs], record["net_trend"]["percent"]) == (1400, 0)
    assert record["own_trend"]["percent"] == pytest.approx(percent)


def test_management_that_ended_long_ago_is_reported_for_its_own_period():
    document = report(fitted(added=[0, 50, 50, 0, 0, 0, 0, 0]), since=2006)
    assert "From 2002 to 2004, 100 were added" in words(document)
    assert "releases stop" in words(document)


def test_a_scenario_that_is_the_default_stands_once_and_agrees_with_the_forecast():
    fit = fitted(removed=[200] * 8)
    document = report(fit, 3, 500, scenarios=[100, 200], risk=0.05)
    results = document.to_dict()
    less, same = results["management"]["scenarios"]
    assert same["median"] == results["forecast"]["median"]
    assert (less["mean_removed"], less["median"][0]) == (100, pytest.approx(1125, abs=5))
    assert "continue at their recent level, about 200 a year" in words(document)
    assert "not safe for longer" in words(document)
    assert document.figures[-1].to_bytes("svg").count(b"remove 100") == 1


@pytest.mark.parametrize("horizon", [0, 1])
def test_any_figure_for_the_future_comes_with_its_assumption(horizon):
    text = words(report(fitted(removed=[200] * 7 + [50]), horizon))
    assert "about 150 a year (the mean of the last 3), after the 50 that" in text


def test_a_lone_schedule_is_the_main_forecast_and_keeps_its_last_value():
    document = report(fitted(removed=[200] * 8), 3, scenarios={"rest": [0, 450]})
    assert document.to_dict()["forecast"]["median"] == pytest.approx([1250, 1000, 688], rel=0.02)
    assert "under the scenario 'rest'" in words(document)
    assert "recent level" not in words(document)
    with pytest.raises(ValueError, match=r"has \['quota'\]"):
        report(fitted(), scenarios={"a": {"quota": 1}})


def test_immigration_is_mentioned_only_where_it_matters():
    counts, quick = np.array([9, 7, 8, 6, 4, 5, 3, 4, 2, 3, 3]), {"n_draws": 200, "random_state": 0}
    few, many, closed = (
        words(report(AveragedCBP(closed=closed, **quick).fit(k * counts), with_backtest=False))
        for k, closed in ((1, False), (1000, False), (1, True))
    )
    assert "Immigration matters" in few and "closed=True" in few
    assert "mmigration" not in many + closed


def test_a_quota_that_outruns_growth_is_named_beside_the_fall_and_the_risks():
    text = words(report(fitted(removed=[200] * 7 + [500])))
    assert "300 a year is 30.0% of the present size" in text and "replaces only 20.0%" in text
    assert "That risk holds if removals stay at 300 a year" in text and "0.3 * counts" in text
    assert "The figures for the future suppose that removals stay at 300 a year" in text
    assert "outrun" not in words(report(fitted(removed=[200] * 7 + [100])))
