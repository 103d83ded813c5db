"""What an index says of schemes whose truth is known, and of published ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcbp import forecast, past_trend, read_populations
from skcbp.branching import Trajectory
from skcbp.sites import Indicator
from tests.sites.schemes import fitted, means, slope_of, slopes, survey


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def medians(index):
    return np.median(index.totals_, axis=0)


def test_trends_are_calibrated_and_steep_ones_are_not_flattened(rng):
    errors, scores = [], []
    for rate in [0.1, -0.1] * 8:
        sizes = means(rng, 20, 10, rate, level=2.0)
        draws = slopes(fitted(survey(sizes, rng, missed=0.5)))
        errors.append((draws.mean() - slope_of(sizes.sum(axis=0))) / rate)
        scores.append(errors[-1] * rate / draws.std())
    assert abs(np.mean(errors)) < 0.1
    assert 0.55 < np.sqrt(np.mean(np.square(scores))) < 1.45  # 99% of chi(16) / 4


def test_poor_sites_that_join_late_are_no_decline(rng):
    levels = np.linspace(5, 2, 80)[:, None] + rng.normal(0, 0.3, (80, 1))
    counts = rng.poisson(np.exp(levels) * np.ones(12)).astype(float)
    starts = np.arange(80)[:, None] // 8
    counts[(np.arange(12) < starts) | (np.arange(12) > starts + 2)] = np.nan
    draws = slopes(fitted(counts))
    assert abs(draws.mean()) < 2.5 * draws.std() < 0.1


@pytest.mark.parametrize(
    ("cells", "factor"),
    [(np.s_[0, 10:], 0), (np.s_[0, :6], 0), (np.s_[:6, 8:], 0), (np.s_[:, 7], 0.1)],
    ids=["deserted", "settled", "half deserted", "bad year"],
)
def test_the_total_follows_sudden_changes(rng, cells, factor):
    sizes = means(rng)
    sizes[0] = 3000
    sizes[cells] *= factor
    counts = survey(sizes, rng, missed=0.1)
    counts[:6] = rng.poisson(sizes[:6])  # a gap at the change would hide its date
    assert_allclose(medians(fitted(counts)), sizes.sum(axis=0), rtol=0.2)


def test_a_site_dropped_after_it_emptied_stays_empty(rng):
    counts = survey(means(rng), rng)
    counts[0] = [*rng.poisson(3000, 8), 0, 0, 0, 0, *[np.nan] * 4]
    index = fitted(counts)
    assert np.mean(index.sample_counts(500)[:, 0, -1] == 0) > 0.7
    assert medians(index)[-1] < medians(index)[0] - 2000


def test_a_year_of_zeros_everywhere_is_believed(rng):
    sizes = means(rng)
    sizes[:, 7] = 0
    totals = medians(fitted(survey(sizes, rng)))
    assert totals[7] < 0.02 * totals[6]


def test_flocks_that_come_and_go_are_filled_without_excess(rng):
    sizes = means(rng, 40, 12)
    counts = rng.poisson(sizes * rng.gamma(0.6, 1 / 0.6, sizes.shape))
    counts *= rng.random(sizes.shape) < 0.7
    hidden = rng.random(sizes.shape) < 0.3
    draws = fitted(np.where(hidden, np.nan, counts)).sample_counts(400)[:, hidden]
    assert np.median(draws.sum(axis=1)) == pytest.approx(0.7 * sizes[hidden].sum(), rel=0.25)
    assert np.mean(draws == 0) == pytest.approx(np.mean(counts == 0), abs=0.06)


def test_a_complete_table_has_poissons_counting_error(rng):
    counts = rng.poisson(np.outer(rng.uniform(2, 8, 40), rng.lognormal(0, 0.4, 10)))
    totals, sums = fitted(counts).totals_, counts.sum(axis=0)
    assert np.all(np.abs(totals.mean(axis=0) - sums) < np.sqrt(sums))
    assert_allclose(totals.std(axis=0), np.sqrt(sums), rtol=0.25)


def test_millions_beside_ones_and_an_empty_year(rng):
    sizes = means(rng, level=14.0)
    sizes[0] = 0.7
    counts = survey(sizes, rng)
    counts[:, 5] = np.nan
    index = fitted(counts)
    assert index.converged_ and index.summary()["filled"][5] == 1
    assert_allclose(medians(index), sizes.sum(axis=0), rtol=0.1)


def test_one_young_colony_does_not_carry_the_forecast_away(rng):
    sizes = means(rng, n_times=20, rate=-0.05)
    sizes[0] = np.exp(0.3 * np.arange(20))
    future = forecast(fitted(survey(sizes, rng)), 30, n_paths=1000, random_state=0)
    assert future.quantile(0.5)[-1] < 0.8 * future.start
    assert future.times[0] == 20 and not future.extinction_probability().any()


def test_weights_and_groups_add_up(rng):
    sizes = np.vstack([means(rng, 8, rate=0.08), means(rng, 8, rate=-0.08)])
    counts, groups, weights = survey(sizes, rng), ["up"] * 8 + ["down"] * 8, [1] * 8 + [10] * 8
    index = fitted(counts, groups=groups, sample_weight=weights)
    assert_allclose(sum(index.group_totals_.values()), index.totals_)
    assert_allclose(medians(index), weights @ sizes, rtol=0.1)
    assert_allclose(index.summary(group="up")["total"], sizes[:8].sum(axis=0), rtol=0.12)
    assert_allclose(index.summary()["imputed"], weights @ index.transform(counts), rtol=0.03)
    with pytest.raises(ValueError, match="the groups are"):
        index.summary(group="sideways")


def test_growing_effort_is_no_trend(rng):
    effort = np.tile(np.geomspace(1, 4, 16), (12, 1))
    counts = survey(means(rng) * effort, rng)
    censuses = {k: Trajectory(counts[k], effort=effort[k]) for k in range(12)}
    assert slopes(fitted(counts)).mean() == pytest.approx(np.log(4) / 15, abs=0.01)
    assert slopes(fitted(censuses)).mean() == pytest.approx(0, abs=0.01)
    assert_allclose(medians(fitted(counts, effort=effort)), medians(fitted(censuses)), rtol=0.01)


def test_a_count_with_a_large_standard_error_counts_for_little(rng):
    counts = survey(means(rng, 3), rng, missed=0)
    counts[:, -1] *= 2
    se = np.where(np.arange(16) == 15, counts, np.nan)
    rises = [
        totals[-1] / totals[-2] for totals in map(medians, (fitted(counts), fitted(counts, se=se)))
    ]
    assert rises[0] > 1.5 and rises[1] < 1.15


def test_densities_give_the_same_index_in_any_unit(rng):
    values = means(rng, rate=0.05)
    assert_allclose(medians(fitted(values / 1e4)) * 1e4, medians(fitted(values)), rtol=0.01)


def test_gaps_are_filled_and_counts_are_kept(rng):
    sizes = means(rng, 20, rate=0.1)
    counts = survey(sizes, rng)
    counts[3] *= 0
    sizes[3], gaps, index = 0, np.isnan(counts), fitted(counts[:15])
    filled, draws = index.transform(counts), index.sample_counts(2000)
    assert_array_equal(filled[~gaps], counts[~gaps])
    assert_allclose(filled[gaps], sizes[gaps], rtol=0.3)  # the last five sites are new
    assert_array_equal(index.transform(counts[::-1])[::-1], filled)
    assert_allclose(draws.mean(axis=0), filled[:15], rtol=0.02)
    assert np.all(draws[:, ~gaps[:15]] == counts[:15][~gaps[:15]]) and not np.any(draws % 1)


def test_influence_is_the_trend_without_the_site(rng):
    sizes = means(rng)
    sizes[4] = 2000 * 0.85 ** np.arange(16)
    first = fitted(survey(sizes, rng)).influence(since=0).iloc[0]
    assert first.name == 4 and first["rate"] == pytest.approx(0.85, abs=0.01)
    assert np.log(first["without"]) == pytest.approx(slope_of(sizes.sum(0) - sizes[4]), abs=0.005)


def test_the_indicator_chains_species_and_unties_their_errors(rng):
    table = pd.DataFrame(survey(means(rng, rate=0.1), rng), columns=range(2000, 2016))
    rising = fitted(table)
    four = Indicator.of([rising] * 4)
    assert slopes(four).std() == pytest.approx(slopes(rising).std() / 2, rel=0.2)
    late = fitted(
        pd.DataFrame(survey(means(rng, n_times=6, rate=-0.1), rng), columns=range(2010, 2016))
    )
    summary = Indicator.of({"a": rising, "b": late}).summary(base=2010)
    assert summary["n_species"].tolist() == [1] * 10 + [2] * 6
    assert_allclose(summary["index"], np.minimum(np.exp(0.1 * np.arange(-10, 6)), 1), rtol=0.1)
    with pytest.raises(ValueError, match="No species spans the step to 2005"):
        Indicator.of([fitted(table.iloc[:, :5]), late])


def test_sites_that_join_do_not_hide_the_decline(shared_data):
    index = fitted(read_populations(shared_data / "awkward/sites_join.csv"))
    assert np.exp(slopes(index).mean()) == pytest.approx(0.95, abs=0.005)


def test_the_penguin_halved_and_is_not_forecast_to_boom(shared_data):
    index = fitted(read_populations(shared_data / "reference/african_penguin.csv"))
    low, high = np.quantile(past_trend(index, since=1987).ratios, [0.025, 0.975])
    assert 0.25 < low < 0.46 < high < 0.6  # JARA's ratio is 0.46
    future = forecast(index, 30, n_paths=1000, random_state=0)
    assert future.quantile(0.5)[-1] < future.start
