"""What a census report says, above all where earlier words would have misled."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from skcbp import AveragedCBP, ExactCBP, past_trend, report
from skcbp.branching import CBP, LogNormalEnvironment, PoissonOffspring, Trajectory
from skcbp.core.remedies import as_flags
from skcbp.reports import census

pytestmark = pytest.mark.filterwarnings("ignore::skcbp.exceptions.PosteriorWarning")

FALLING = [900, 840, 790, 700, 690, 610, 560, 540, 470, 450, 400, 380]


def yearly(counts, first=2000):
    return Trajectory(counts, times=range(first, first + len(counts)))


def averaged(data, **questions):
    fit = AveragedCBP(n_draws=400, random_state=0).fit(data)
    return report(fit, **{"with_backtest": False} | questions)


def quick(data, **questions):
    """By a model of exact counts, whose past figures can be worked out by hand."""
    model = CBP(PoissonOffspring(), environment=LogNormalEnvironment(0.1))
    return report(ExactCBP(model).fit(data), **questions)


def words(document, title=""):
    sections = [one for one in document.sections if one.title.startswith(title)]
    return " ".join(p for one in sections for p in one.parts if isinstance(p, str) and p)


def column(table, name):
    counts = table[name].dropna()
    years = range(counts.index.min(), counts.index.max() + 1)
    return Trajectory(counts.reindex(years).to_numpy(float), times=years)


@pytest.mark.parametrize("colony", ["Robben.Island", "Dassen.Island"])
def test_a_colony_that_fell_is_called_declining_first(shared_data, colony):
    table = pd.read_csv(shared_data / "reference/african_penguin.csv", index_col=0)
    document = averaged(column(table, colony))
    results, text = document.to_dict(), str(document)
    assert words(document).startswith("A decline in the last 10 years (2007 to 2017), after a rise")
    assert results["past_trend"]["verdict"] == "strong decline"
    assert census.direction(results) == "declining" and "At its peak (2004)" in words(document)
    assert "typical year" not in text and "offspring_mean" not in text
    if results["forecast"]["median"][-1] > 1.1 * results["present"]["estimate"]:
        assert "turns against the recent decline" in words(document, "Where")


def test_a_slight_recovery_does_not_hide_a_collapse(shared_data):
    table = pd.read_csv(shared_data / "gpdd_counts.csv").query("series == 1522")
    document = averaged(column(table.set_index("year"), "count"))
    assert "after a decline" in words(document)
    assert "A decline over the whole record (1945 to 1986)" in words(document)
    assert document.results["notes"] == ["Over the whole record it has declined by more than half."]
    assert census.row(document.results)["whole_verdict"] == "strong decline"


def test_the_moose_fall_in_the_headline_and_the_forecast_and_the_poor_record_is_beside_it(
    shared_data,
):
    table = pd.read_csv(shared_data / "field/isle_royale.csv", index_col=0)
    document = averaged(column(table, "moose"))
    assert words(document).startswith("A decline in the last 10 years")
    assert "does not say what this population did" in words(document, "Estimates")
    record = {"origins": [1985], "horizon": 10, "coverage_90": 0.5, "walk_coverage_90": 0.9}
    document.results["backtest"] = record | {"relative_score": 1.3}
    doubt = " ".join(census.outlook.forecast_sentences(document.results))
    assert "worse than a random walk and its 90% intervals held only 50%" in doubt


def test_a_forecast_that_turns_against_the_trend_says_why():
    document = quick(yearly([20, 40, 85, 160, 330, 640, 1300, 1200, 1050, 980, 900]), since=2006)
    assert words(document).startswith("A decline in the last 4 years (2006 to 2010), after a rise")
    assert re.search(
        "turns against the recent decline. It leans towards the change that the model finds in a "
        r"typical year, \+\d+%. If the decline goes on at its recent rate, about 350 will be left",
        words(document, "Where"),
    )


def test_a_population_that_is_gone_could_be_resettled_and_has_no_risk():
    document = averaged(yearly([50, 40, 30, 18, 9, 4, 1, 0, 0, 0], 1990), threshold=5)
    text = " ".join(str(document).split())
    assert re.match("It is (probably )?gone: the counts have been 0 since 1997", words(document))
    assert "could be resettled" in text and census.direction(document.results) == "gone"
    assert not re.search("larger population|chance of extinction|falling under|A3", text)


def test_the_report_and_past_trend_and_the_red_list_give_one_figure():
    fit = AveragedCBP(n_draws=400, random_state=3).fit(yearly(FALLING))
    document, trend = report(fit, with_backtest=False), past_trend(fit)
    results = json.loads(document.to_json())
    ends = 100 * (np.quantile(trend.rates, [0.5, 0.025, 0.975], method="inverted_cdf") - 1)
    assert [results["past_trend"][k] for k in ("percent", "low", "high")] == pytest.approx(ends)
    assert results["status"]["past"]["percent"] == results["past_trend"]["change"]
    within_ten = results["status"]["extinction"]["critically_endangered"]
    assert within_ten == {
        "years": 10,
        "probability": results["forecast"]["extinction_probability"][9],
    }
    assert results["seed"] == 3 and document.to_html().count("<img") == 1


def test_red_list_windows_are_in_years_and_stop_a_century_ahead():
    document = quick(yearly(FALLING), generation_length=60)
    status, text = document.results["status"], " ".join(str(document).split())
    assert (status["past"]["window"], status["future"]["window"]) == (180, 100)
    assert status["past"]["percent"]["estimate"] == pytest.approx(
        100 * (380 / 900) ** (180 / 11) - 100
    )
    assert [own["years"] for own in status["extinction"].values()] == [100] * 3
    assert all(word in text for word in ("A2, the last 180", "A3, the next 100", "Criterion E"))
    assert "no verdict" in text and "rests on the last 11 years" in text
    every_five = quick(Trajectory(FALLING, times=range(1960, 2020, 5)), generation_length=5)
    assert every_five.results["status"]["past"]["percent"]["estimate"] == pytest.approx(
        100 * (380 / 470 - 1)
    )
    assert every_five.results["past_trend"]["verdict"] == "moderate decline"
    assert "in the last 50 years (1965 to 2015): -1.6% a year" in words(every_five)


@pytest.mark.parametrize(("n_months", "change"), [(30, None), (200, 100 * (0.995**180 - 1))])
def test_monthly_counts_get_fifteen_years_or_no_red_list_figures(n_months, change):
    counts = np.rint(1e5 * 0.995 ** np.arange(n_months))
    data = Trajectory(counts, times=np.datetime64("2000-01") + np.arange(n_months))
    document = quick(data, generation_length=5)
    row = census.row(document.results)
    assert (row["red_list_years"], row["past_change_percent"]) == (
        15,
        pytest.approx(change, abs=0.01),
    )
    assert row["past_decline_endangered"] == (change and 1)
    assert ("does not cover their window of 15 years" in words(document)) == (change is None)
    assert "A3" not in str(document) and document.results["status"]["extinction"] is None


def test_steps_of_unknown_length_get_no_red_list_words():
    assert "Red List" not in str(quick(Trajectory(FALLING)))


@pytest.mark.parametrize(("yearly_ratio", "is_season"), [(1, True), (0.6, False)])
def test_a_season_is_told_from_a_trend(yearly_ratio, is_season):
    k = np.arange(44)
    counts = np.rint(
        5000 * np.exp(0.5 * np.cos(2 * np.pi * (k % 12) / 12)) * yearly_ratio ** (k / 12)
    )
    document = quick(Trajectory(counts, times=np.datetime64("2019-01") + k))
    trend = document.results["past_trend"]
    assert trend["verdict"] == "strong decline"
    assert trend["like_seasons"]["estimate"] == pytest.approx(100 * (yearly_ratio - 1), abs=0.1)
    assert ("which may be the season" in words(document, "What happened")) == is_season
    assert ("A decline over the whole record" in words(document)) != is_season
    assert any("season" in note for note in document.results["notes"])


@pytest.mark.parametrize(
    ("frequency", "phrase"),
    [
        ("h", "last 10 hours (2021-01-01 01:00 to 2021-01-01 11:00): -7.8% an hour"),
        ("D", "last 10 days (2021-01-02 to 2021-01-12): -7.8% a day"),
        ("14D", "last 20 weeks (2021-01-15 to 2021-06-04): -7.8% in 2 weeks"),
        ("MS", "That rate is -62% a year."),
        ("YS", "last 10 years (2022-01-01 to 2032-01-01): -7.8% a year"),
    ],
)
def test_the_dates_of_pandas_in_words_data_and_pictures(frequency, phrase):
    times = pd.date_range("2021-01-01", periods=len(FALLING), freq=frequency)
    document = quick(Trajectory(FALLING, times=times), horizon=3, threshold=350)
    assert phrase in words(document)
    assert pd.Timestamp(json.loads(document.to_json())["past_trend"]["since"]) == times[1]
    assert document.to_html().count("<img") == 2


def test_labels_that_are_no_times_still_give_a_page():
    document = quick(Trajectory(FALLING, times=list("abcdefghijkl")), since="c", threshold=350)
    assert document.results["past_trend"]["n_steps"] == 9 and "<img" in document.to_html()


def test_advice_names_an_argument_in_python_and_a_flag_in_the_command():
    weeks = Trajectory(FALLING, times=np.datetime64("2021-01-04") + 7 * np.arange(len(FALLING)))
    python = words(quick(yearly(FALLING))) + words(quick(weeks, count_name="cases"))
    with as_flags():
        command = words(quick(yearly(FALLING))) + words(quick(weeks, count_name="cases"))
    assert "generation_length=" in python and "ReproductionNumber" in python and "--" not in python
    assert "--generation-length" in command and "skcbp epidemic" in command and "=" not in command
    assert "epidemic" not in words(quick(weeks, count_name="aphids"))


def test_wild_figures_have_few_digits():
    document = quick(yearly([3, 7, 13, 30, 61, 119, 250, 480, 1010, 1990, 4100]))
    shown = re.findall(r"\d[\d,]{6,}", str(document).split("What happened?")[1])
    assert len(shown) > 10 and all(len(n.replace(",", "").rstrip("0")) <= 3 for n in shown)


def test_what_has_no_report_is_refused_with_the_reason():
    with pytest.raises(NotFittedError, match=r"fit\(observed\)"):
        report(AveragedCBP())
    with pytest.raises(TypeError, match="got list"):
        report(FALLING)
    both = ExactCBP(CBP(PoissonOffspring())).fit([yearly(FALLING), yearly(FALLING[::-1])])
    for ask in (report, past_trend):
        with pytest.raises(ValueError, match="has 2 populations"):
            ask(both)
    assert report(both, data=yearly(FALLING)).results["past_trend"]["verdict"] == "strong decline"


def test_an_empty_site_of_a_flock_is_deserted_and_never_extinct():
    document = averaged(yearly([120, 90, 0, 140, 110, 0, 95, 130, 80, 0]))
    assert words(document).startswith("The site may be deserted: the last count is 0")
    assert "chance that the site is deserted by 2019" in words(document, "What is the risk")
    assert not re.search("chance of extinction|extinct by|Criterion E", str(document))


def test_a_cycle_is_named_only_if_the_record_shows_it_twice():
    results = quick(yearly(FALLING)).results
    for period, is_named in ((5, True), (1000, False)):
        results["estimates"]["period"] = {"estimate": period}
        assert bool(census.checks.cycle_sentences(results)) == is_named


def test_a_single_cyclic_model_names_its_cycle_and_no_growth_rate():
    counts = np.rint(1000 * np.exp(np.sin(2 * np.pi * np.arange(30) / 8)))
    fixed = {"environment_sd": 0.1, "capacity": 1000}
    law = LogNormalEnvironment(fixed, regulated=True, delayed=True)
    fit = ExactCBP(CBP(PoissonOffspring(), environment=law), n_nodes=4096).fit(yearly(counts))
    text = words(report(fit))
    assert "The counts go in a cycle of about 8 years" in text
    assert "when it is small" not in text and "growth rate says" not in text


def test_sizes_that_stay_high_through_zeros_are_explained():
    document = averaged(yearly([120, 90, 0, 140, 110, 0, 95, 130, 80, 100]))
    assert "Of the 10 counts, 2 are 0. The model allows that the animals were" in words(document)


def test_a_red_list_table_has_no_empty_row():
    assert not re.search(r"^ *95% interval *$", str(quick(yearly([9, 5, 2, 0, 0]))), re.M)
