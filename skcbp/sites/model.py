"""The model of counts at many sites, as a field and a law for the latent Gaussian engine.

A site's log mean is a sum of Gaussian curves in time.

- *Shared* by all sites: a level, a drift, a random walk, and good and bad years. Each group has
  four more of its own. Sites that joined late may be poorer or richer than the first ones, which
  would else pass for a trend. When a site was dropped is left out of that, since its counts decide.
- Its *own*: a level, a drift, a random walk, lasting swings, and passing ones. The passing swings
  are taken for counting error, as TRIM takes its serial correlation.

Counts are negative binomial around that mean, or 0 because the flock is elsewhere. Sites differ in
three *traits*: how far their own curves move, their counting error, and the chance of such a 0.
Each is a line in the log of the site's size plus a deviation. `skcbp.sites.occupancy` then
tells which of those zeros last.
"""

from typing import NamedTuple

import numpy as np

from skcbp.core.typing import Floats, Indices
from skcbp.engines.latent import Approximation, Optimum, RowField, ZeroInflated, approximate, search
from skcbp.engines.latent.approximation import quadrature
from skcbp.sites.table import SiteTable

NODES = 7  # of the quadrature: exact to degree 13, and about as dear as the linear algebra

# Each curve whose sd is estimated, with the mean of that sd's exponential prior. These are the
# sizes usual among yearly counts of birds. That of the passing swings is relative to the noise.
_OWN = {"level": 2.0, "drift": 0.05, "walk": 0.1, "lasting": 0.2, "passing": 1.0}
_SHARED = [("all", "walk", 0.1), ("all", "years", 0.1)]
_BY_GROUP = [("group", "drift", 0.05), ("group", "walk", 0.05), ("group", "years", 0.05)]
# These sds are fixed and wide, since whatever shrinks them would flatten the trend.
_WIDE = [
    ("all", "level", 5.0),
    ("all", "drift", 0.3),
    ("start", "level", 2.0),
    ("group", "level", 2.0),
]
# Correlations from step to step. With 0.85 and 0.4, counting errors of correlation 0.5 were partly
# taken for real change, and the trend's intervals were a quarter too narrow.
_LASTING, _PASSING = 0.9, 0.6

# The traits are the log of a factor on the own sds, the log dispersion k, and the log odds of a 0.
DEVIATION_SDS = np.array([[0.5], [1.0], [1.5]])  # a site seldom has thrice the usual spread
# How each trait enters each own sd. Passing swings go with the rest of the counting error.
_POWERS = np.array([[0, 1, 1, 1, 0], [0, 0, 0, 0, -0.5], [0, 0, 0, 0, 0]])
_SLOPE_SD = 0.7  # of a trait, for each sd of log size
_NOISE = 0.5  # the prior mean of k ** -0.5, the counts' coefficient of variation
_ABSENCE, _ABSENCE_SD = -5.0, 2.0  # most species have no flocks
_LOG_DISPERSIONS = (-7.0, 18.0)  # beyond them, the counts say nothing or are Poisson's


class Parameters(NamedTuple):
    """A point of the search, in parts."""

    own: Floats  # the log sd of each own curve at a typical site
    shared: Floats  # and of each shared one
    typical: Floats  # the last two traits of a typical site
    slopes: Floats  # (3,)
    deviations: Floats  # (3, n_sites)


class Traits(NamedTuple):
    """What the parameters mean for each site."""

    variances: Floats  # (n_sites, n_own_curves)
    dispersion: Floats
    absence: Floats


def unit_covariances(n_times: int) -> dict[str, Floats]:
    """The covariance of each kind of curve at an sd of 1. None tells the past from the future."""
    steps = np.arange(n_times) - (n_times - 1) / 2
    lags, centring = np.abs(steps[:, None] - steps), np.eye(n_times) - 1 / n_times
    return {
        "level": np.ones((n_times, n_times)),
        "drift": np.outer(steps, steps),
        "walk": -centring @ lags @ centring / 2,
        "lasting": _LASTING**lags,
        "passing": _PASSING**lags,
        "years": np.eye(n_times),
    }


class SiteModel:
    """The model of a table in which every site has a count above 0.

    Parameters
    ----------
    table : SiteTable
    groups : ndarray of shape (n_sites,)
        Each site's group, numbered from 0.
    """

    def __init__(self, table: SiteTable, groups: Indices) -> None:
        self.table, (n_sites, n_times) = table, table.counts.shape
        self.unit = _individual(table)
        self._log_effort = _mean_log(table.effort[table.seen])
        sizes = self._log_sizes(table)
        self.centre, self._spread = sizes.mean(), max(sizes.std(), 1.0)
        self._sizes = self.relative_sizes(table)

        n_groups = groups.max() + 1 if groups.any() else 0
        members = groups[:, None] == np.arange(n_groups)
        self.loadings = np.hstack([self.common_loadings(table), members])
        roles = np.array(["all", "start", *["group"] * n_groups])[:, None, None]
        curves, shared = unit_covariances(n_times), _SHARED + _BY_GROUP * bool(n_groups)
        self._own = np.array([curves[name] for name in _OWN])
        self._shared = np.array([(roles == role) * curves[name] for role, name, _ in shared])
        self._wide = sum((roles == role) * sd**2 * curves[name] for role, name, sd in _WIDE)
        self._prior_sds = np.array([*_OWN.values(), *(sd for *_, sd in shared)])

        # The search works in units of a rough standard error, which halves its steps.
        pooled, alone = (1 + n_sites / 4) ** -0.5, (DEVIATION_SDS**-2 + [[4], [1], [0.3]]) ** -0.5
        units = Parameters(
            pooled * np.array([1, 2, 2, 1, 2]),
            np.full(len(shared), 0.4),
            pooled * np.array([2, 4]),
            pooled * np.array([1, 2, 4]),
            np.tile(alone, n_sites),
        )
        self._units, self._ends = _flat(units), np.cumsum([part.size for part in units])[:-1]

    def fit(self) -> Optimum:
        """Find the most probable parameters, and the curves' posterior there."""
        n_own, table = len(_OWN), self.table
        start = np.zeros(len(self._units))
        start[: len(self._prior_sds) + 2] = *np.log(0.7 * self._prior_sds), 2, _ABSENCE + 1
        start[0] = np.log(self._spread)
        # From small shared sds, a year in which all sites crash would be put down to absence.
        years = self._rough_years()
        start[n_own + 1] = np.log(max(np.std(np.diff(np.log(years))) / 2, 0.05))
        reach = np.where(np.arange(len(start)) < n_own + len(self._shared), 3.5, 8.0)
        bounds = np.column_stack([start - 8, start + reach]) / self._units[:, None]
        return search(
            self.build,
            lambda point: self._log_prior(point)[0],
            start / self._units,
            bounds,
            start=self.guess(table, years),
            gradient=self._gradient,
            gain=0.1 + len(table.sites) / 1000,  # nats, of the many that each site brings
            nodes=NODES,
            tol=0.03,
        )

    def widened(self, optimum: Optimum) -> tuple[Floats, Approximation]:
        """The optimum with each site's noise at its posterior mean, which lies above the mode.

        A few counts can make a large site look steady by luck, and the total then too certain.
        """
        law, seen = self.law(self.table, self.traits(optimum.point)), self.table.seen
        # Fisher's information on log k is about half the squared share of the variance that k sets.
        means = np.exp(
            optimum.approximation.gaussian.mean + self.centre + self.log_effort(self.table)[seen]
        )
        shares = means / (means + law.present.size)
        squares = np.bincount(np.nonzero(seen)[0], shares**2)
        information = squares / 2 * (1 - 1 / seen.sum(axis=1))  # the level takes one count
        parts = self.parameters(optimum.point)
        parts.deviations[1] -= 1 / (DEVIATION_SDS[1] ** -2 + information) / 2
        point = _flat(parts) / self._units
        return point, approximate(*self.build(point), optimum.approximation, nodes=NODES, tol=0.003)

    def parameters(self, point: Floats) -> Parameters:
        own, shared, typical, slopes, deviations = np.split(point * self._units, self._ends)
        return Parameters(own, shared, typical, slopes, deviations.reshape(3, -1))

    def traits(self, point: Floats, sizes: Floats | None = None) -> Traits:
        """The traits of the table's sites, or those typical of some relative ``sizes``."""
        parts = self.parameters(point)
        lines = np.outer(parts.slopes, self._sizes if sizes is None else sizes)
        each = lines + parts.deviations if sizes is None else lines
        log_sds = parts.own + np.minimum(each.T @ _POWERS, 5)
        log_sds[:, -1] -= parts.typical[0] / 2
        dispersion = np.exp(np.clip(parts.typical[0] + each[1], *_LOG_DISPERSIONS))
        return Traits(np.exp(2 * log_sds), dispersion, parts.typical[1] + each[2])

    def spreads(self, point: Floats) -> dict[str, float]:
        """The sds of the curves and of the counts' noise at a typical site, by name."""
        parts = self.parameters(point)
        shared = [f"{role}_{name}" for role, name, _ in _SHARED + _BY_GROUP][: len(parts.shared)]
        names = [*shared, *(f"site_{name}" for name in _OWN), "count_noise"]
        sds = np.exp([*parts.shared, *parts.own, -parts.typical[0] / 2])
        sds[-2] *= sds[-1]
        return dict(zip(names, sds.tolist(), strict=True))

    def own_covariances(self, variances: Floats) -> Floats:
        """The covariance of sites' own curves, or of the first few, from their variances."""
        return np.tensordot(variances, self._own[: variances.shape[-1]], 1)

    def build(self, point: Floats) -> tuple[RowField, ZeroInflated]:
        traits, variances = self.traits(point), np.exp(2 * self.parameters(point).shared)
        shared = self._wide + np.tensordot(variances, self._shared, 1)
        own = self.own_covariances(traits.variances)
        return RowField(own, shared, self.loadings, self.table.seen), self.law(self.table, traits)

    def law(self, table: SiteTable, traits: Traits, shift: Floats | float = 0.0) -> ZeroInflated:
        """The law of a table's counts, whose log means are moved by ``shift``."""
        seen, rows = table.seen, np.nonzero(table.seen)[0]
        size = 1 / (1 / traits.dispersion[rows] + _relative_variances(table))
        offset = self.centre + self.log_effort(table) + shift
        return ZeroInflated(
            table.counts[seen] / self.unit, size, offset[seen], traits.absence[rows]
        )

    def log_effort(self, table: SiteTable) -> Floats:
        """Each cell's log effort less that of a typical count; 0 where none is known."""
        is_known = (table.effort > 0) & ~np.isnan(self._log_effort)
        return np.where(is_known, np.log(np.where(is_known, table.effort, 1)) - self._log_effort, 0)

    def relative_sizes(self, table: SiteTable) -> Floats:
        return (self._log_sizes(table) - self.centre) / self._spread

    def common_loadings(self, table: SiteTable) -> Floats:
        """The sites' loadings on the curves of all, and on that of a late start."""
        starts = np.linspace(0, 4, len(table.times))[table.seen.argmax(axis=1)]
        return np.column_stack([np.ones(len(starts)), starts])

    def guess(self, table: SiteTable, years: Floats | float = 1.0) -> Floats:
        """Rough latent values of the counted cells, from rough factors for the times."""
        counts = self._at_typical_effort(table)
        between = (counts + years * np.nanmean(counts, axis=1, keepdims=True)) / 2
        return np.log(between[table.seen]) - self.centre

    def _rough_years(self) -> Floats:
        """The sum of each time's counts over that of the means of their sites."""
        counts = self._at_typical_effort(self.table)
        return (np.nansum(counts, axis=0) + 0.5) / (
            np.nanmean(counts, axis=1) @ self.table.seen + 0.5
        )

    def _at_typical_effort(self, table: SiteTable) -> Floats:
        return table.counts / self.unit / np.exp(self.log_effort(table))

    def _log_sizes(self, table: SiteTable) -> Floats:
        return np.log(np.nanmean(self._at_typical_effort(table), axis=1) + 0.5)

    def _log_prior(self, point: Floats) -> tuple[float, Floats]:
        """The log prior density, and its gradient by the parameters."""
        parts = self.parameters(point)
        sds = np.exp(np.r_[parts.own, parts.shared]) / self._prior_sds
        noise = np.exp(-parts.typical[0] / 2) / _NOISE
        absence = (parts.typical[1] - _ABSENCE) / _ABSENCE_SD
        slopes, deviations = parts.slopes / _SLOPE_SD, parts.deviations / DEVIATION_SDS
        exponentials, normals = np.r_[sds, noise], np.r_[absence, slopes, deviations.ravel()]
        gradient = np.r_[
            1 - sds,
            (noise - 1) / 2,
            -absence / _ABSENCE_SD,
            -slopes / _SLOPE_SD,
            -(deviations / DEVIATION_SDS).ravel(),
        ]
        return np.sum(np.log(exponentials) - exponentials) - normals @ normals / 2, gradient

    def _gradient(self, point: Floats, found: Approximation) -> Floats:
        """At the variational optimum, the Gaussian's own response to the point adds nothing."""
        traits, rows = self.traits(point), np.nonzero(self.table.seen)[0]
        by_own, by_shared = found.gaussian.gradients()
        own = 2 * traits.variances * np.tensordot(by_own, self._own, ((1, 2), (1, 2)))
        shared = np.tensordot(self._shared, by_shared, 3)
        shared *= 2 * np.exp(2 * self.parameters(point).shared)
        eta, masses = quadrature(found.gaussian, NODES)
        size, absence = masses @ np.array(self.law(self.table, traits).parameter_scores(eta))
        size /= 1 + traits.dispersion[rows] * _relative_variances(self.table)
        each = _POWERS @ own.T
        each[1:] += np.bincount(rows, size), np.bincount(rows, absence)
        parts = Parameters(own.sum(axis=0), shared, each[1:].sum(axis=1), each @ self._sizes, each)
        return self._units * (_flat(parts) + self._log_prior(point)[1])


def _flat(parts: Parameters) -> Floats:
    return np.concatenate([part.ravel() for part in parts])


def _mean_log(values: Floats) -> float:
    return float(np.mean(np.log(values)))


def _relative_variances(table: SiteTable) -> Floats:
    """The squared standard error of each count over its square; 0 where either is lacking."""
    counts, se = table.counts[table.seen], np.nan_to_num(table.se[table.seen])
    return np.divide(se, counts, out=np.zeros(len(se)), where=counts > 0) ** 2


def _individual(table: SiteTable) -> float:
    """The value that one individual adds: 1, except for densities, means and indices.

    Among those, zeros show that the least value is about one individual. Without zeros it is taken
    for a thousand, so that the data alone tell how noisy they are, whatever their unit.
    """
    positive = table.counts[table.counts > 0]
    if not table.is_index and np.mean(positive % 1 > 0) < 0.25:
        return 1.0
    least = positive.min() if np.any(table.counts == 0) else positive.min() / 1000
    return float(max(least if table.is_index else min(least, 1.0), positive.max() * 1e-12))
