import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from skcbp.cli.arguments import build_parser

COUNTS = [30, 36, 33, 41, 50, 47, 58, 52, 66, 71, 85, 80]
NB = ("--offspring", "negative-binomial")


@pytest.fixture
def census(tmp_path):
    def census(counts=COUNTS, name="seals"):
        path = tmp_path / "census.csv"
        rows = (f"{2001 + k},{count}\n" for k, count in enumerate(counts))
        path.write_text(f"year,{name}\n" + "".join(rows), "utf-8")
        return path

    return census


def simulated(step, start, n=60):
    rng, sizes = np.random.default_rng(0), [start]
    for _ in range(n):
        sizes.append(step(sizes[-1], rng))
    return sizes


@pytest.mark.parametrize("method", ["auto", "gibbs", "em", "abc"])
def test_every_method_finds_the_conjugate_posterior(report, census, method):
    result = report(census(), "--offspring", "poisson", "--method", method)
    exact, growth = (
        stats.gamma(1 + sum(COUNTS[1:]), scale=1 / (1 + sum(COUNTS[:-1]))),
        "growth_rate",
    )
    found = [result["estimates"][growth][end] for end in ("low", "estimate", "high")]
    assert result["method"] == method.replace("auto", "exact")
    assert found == pytest.approx(exact.ppf([0.025, 0.5, 0.975]), abs=0.25 * exact.std())
    assert result["probability_of_growth"] == pytest.approx(exact.sf(1), abs=0.015)
    assert result["check"]["passed"]


def test_words_give_the_same_figures(run, report, census):
    arguments = (census(), "--forecast", 3, "--threshold", 70, "--method", "auto")
    result, (status, out, err) = report(*arguments), run(*arguments)
    text = " ".join(out.split())
    assert (status, err) == (0, "")
    assert "Method exact" in text
    assert f"grows on average is {result['probability_of_growth']:.1%}" in text
    assert result["check"]["message"] in text
    shown = map(int, re.search(r"2015 (\d+) (\d+) to (\d+)", text).groups())
    ends = [result["forecast"][end][2] for end in ("median", "low", "high")]
    assert list(shown) == pytest.approx(ends, rel=0.04)
    assert "under 70 by then" in text


def test_the_seed_fixes_the_output(run, census):
    first, again, other = (
        run(census(COUNTS[:5]), "--json", "--seed", seed)[1] for seed in (1, 1, 2)
    )
    assert first == again != other.replace('"seed": 2', '"seed": 1')


def test_auto_uses_gibbs_for_many_parameters(report, census):
    assert report(census(), "--offspring", "categorical:4")["method"] == "gibbs"


def test_an_exact_method_crosses_a_gap(report, census):
    result = report(census([30, "NA", 120]), "--offspring", "poisson")
    theta, middle = np.linspace(0.5, 4, 2000), np.arange(400)[:, None]
    steps = stats.poisson.pmf(middle, 30 * theta) * stats.poisson.pmf(120, middle * theta)
    mean = np.average(theta, weights=steps.sum(axis=0) * np.exp(-theta))
    assert result["method"] == "exact"
    assert result["estimates"]["theta"]["mean"] == pytest.approx(mean, abs=1e-3)
    assert (result["forecast"]["start"], result["data"]["sizes"][-2]) == (120, None)


def test_the_default_averages_models_and_answers_in_words_first(run, report, census):
    arguments = (census(), "--threshold", 40, "--generation-length", 5, "--details")
    result, (status, out, err) = report(*arguments), run(*arguments)
    assert (status, err, result["method"]) == (0, "", "averaged")
    assert sum(result["models"].values()) == pytest.approx(1)
    titles = ["What happened?", "Where will it be?", "the risk?", "own past?", "Estimates"]
    assert sorted(titles, key=out.index) == titles
    state, trend = result["status"], result["estimates"]["trend"]
    slope = np.polyfit(range(len(COUNTS)), np.log(COUNTS), 1)[0]
    assert trend["low"] < np.exp(slope) < trend["high"]
    assert state["trend_percent"]["estimate"] == pytest.approx(100 * (trend["estimate"] - 1))
    assert f'"trend" is {trend["estimate"] - 1:+.1%} a year' in " ".join(out.split())
    assert (state["window"], state["past"]["n_observed"]) == (15, 11)
    assert (
        state["past"]["red_list"]["vulnerable"] < 0.02 < state["future"]["red_list"]["vulnerable"]
    )
    assert result["backtest"]["origins"] == [2005]
    old = report(census(), *NB)["estimates"]["dispersion"]["estimate"]
    assert result["estimates"]["dispersion"]["estimate"] == pytest.approx(old, rel=0.1)
    assert "regulated" in (models := result["estimates"]["pull"]["models"])
    assert "steady trend" not in models


def test_a_known_share_seen_scales_the_true_sizes(report, census):
    result = report(census(), "--counting", "binomial:0.25", "--forecast", 1)
    assert (result["offspring"], result["counting"]) == ("poisson", "binomial:0.25")
    assert result["forecast"]["low"][0] < 4 * 88 < result["forecast"]["high"][0]
    assert result["forecast"]["low"][0] > 3 * COUNTS[-1]


def test_immigration_allows_a_rise_from_zero(report, census):
    result = report(census([0, 3, 0, 0, 4, 1, 0, 2]), "--offspring", "poisson", "--immigration")
    assert (
        result["estimates"]["immigration"]["low"]
        < 9 / 4
        < result["estimates"]["immigration"]["high"]
    )
    assert result["data"]["sizes"][0] == 0


@pytest.mark.parametrize(
    ("step", "direction", "law"),
    [
        (
            lambda k, rng: rng.negative_binomial(k / 20, 1 / 21),
            "overdispersed",
            "negative-binomial",
        ),
        (lambda k, rng: rng.multinomial(k, [0.1, 0.8, 0.1]) @ [0, 1, 2], "underdispersed", "categ"),
    ],
)
def test_the_check_gives_the_direction_and_a_law(report, census, step, direction, law):
    check = report(census(simulated(step, 3000)), "--offspring", "poisson")["check"]
    assert check["direction"] == direction
    assert f"Try --offspring {law}" in check["message"]


def test_the_check_notices_errors_of_counting_and_a_ceiling(report, census):
    check = report(census(simulated(lambda k, rng: rng.poisson(500), 500, 100)), *NB)["check"]
    assert (check["autocorrelation"], check["levels_off"]) == ("negative", True)


def test_progenitors_bring_a_control_law_and_their_own_check(report, census):
    rows = [f"{n},{round(n * (0.2, 0.8)[k % 2])}" for k, n in enumerate(COUNTS)]
    path = census(rows, "seals,mothers")
    result = report(path, "--progenitors", "mothers", "--offspring", "poisson")
    assert (result["control"], result["check"]["progenitors"]) == ("binomial", "overdispersed")
    assert result["estimates"]["gamma"]["estimate"] == pytest.approx(0.46, abs=0.03)


def test_a_capacity_that_the_counts_do_not_show_is_not_quoted(run, census):
    out = run(census(), "--offspring", "poisson", "--control", "ricker")[1]
    assert "undetermined" in out


def test_a_population_that_came_and_went(run, census):
    status, out, err = run(census([0, 0, 9, 5, 1, 0, 0]), *NB)
    assert status == 0
    assert "It has died out" in out
    assert "absent until time 2003" in err
    assert "only 3 changes" in err


def test_plot_keeps_names_as_text(run, census, tmp_path):
    status, _, err = run(census(COUNTS[:6], r"$\oops^$"), "--plot", tmp_path / "out.png")
    assert (status, err) == (0, "")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("offspring", "control", "expected"),
    [
        ("Negative_Binomial", "density_dependent", ("negative-binomial", "beverton-holt")),
        ("negbin", "deterministic", ("negative-binomial", "none")),
        ("binomial(4)", "NegativeBinomialControl", ("binomial:4", "negative-binomial")),
        ("categorical:3", "Beverton Holt", ("categorical:3", "beverton-holt")),
    ],
)
def test_spellings_of_laws(offspring, control, expected):
    options = build_parser().parse_args(
        ["fit", "f", "--offspring", offspring, "--control", control]
    )
    assert (str(options.offspring), options.control) == expected


@pytest.mark.parametrize(
    ("counts", "arguments", "message"),
    [
        (COUNTS, "--count whales", "The columns are 'year', 'seals'"),
        (COUNTS, "--offspring zipf", "choose negative-binomial, poisson"),
        (COUNTS, "--forecast 1000000000", "from 0 to 10,000"),
        (COUNTS, "--offspring categorical:4 --method exact", "Use --method gibbs"),
        (COUNTS, "--offspring binomial:1", "--offspring LAW:N"),
        (COUNTS, "--plot absent/out.png", "no folder"),
        ([1.5, 2], "", "pass --round-counts"),
        ([4, 0, 3], "--method auto", "add --immigration"),
        ([0, 0], "--method auto", "Every count is 0"),
        (COUNTS, "--counting binomial:2", "up to 1"),
        (COUNTS, "--environment census.csv", "put FILE first"),
        (COUNTS, "--generation-length 0", "not a positive number"),
    ],
)
def test_errors_are_one_line(run, census, counts, arguments, message):
    status, out, err = run(census(counts), *arguments.split())
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


def test_runs_as_a_module_with_an_exit_status(tmp_path):
    command = [sys.executable, "-m", "skcbp", "fit", "absent.csv"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 1
    assert result.stderr == "skcbp: error: Cannot open absent.csv: No such file or directory.\n"
