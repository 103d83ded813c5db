"""`PopulationIndex`: the total of many sites through time."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcbp.branching.forecasts.result import Forecast, times_after
from skcbp.branching.forecasts.trend import period
from skcbp.core.checks import check_count, require_memory
from skcbp.core.seeds import as_generator, resolve_seed, stream
from skcbp.core.typing import Floats, RandomState
from skcbp.exceptions import ConvergenceWarning
from skcbp.sites.checks import check_table, site_groups, site_weights
from skcbp.sites.future import continue_totals
from skcbp.sites.indicator import index_columns, intervals
from skcbp.sites.model import SiteModel
from skcbp.sites.posterior import SitePosterior
from skcbp.sites.table import SiteTable, as_table, holds_censuses


class PopulationIndex(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """One total and one index from counts at many sites, with missed visits filled in.

    Sites share a trend and good and bad years, and also go their own ways. The data tell how much
    of each, and how noisy each site's counts are. `past_trend`, `forecast` and `report` take it.

    Parameters
    ----------
    n_draws : int, default=2000
    random_state : int, Generator, RandomState or None
        It affects the draws, and not the fitted model.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
        Evenly spaced. A time that ``X`` skips is among them.
    totals_ : ndarray of shape (n_draws, n_times)
        Draws of the weighted total of the sites' true sizes. A true size is what a count of typical
        effort would be on average, so even a year without gaps has counting error.
    group_totals_ : dict
        The same for each group that has a count above 0.
    sites_ : list
    counts_, sizes_ : ndarray of shape (n_sites, n_times)
        The counts, and the posterior means of the true sizes.
    weights_, groups_ : ndarray of shape (n_sites,)
        ``groups_`` is None without groups.
    spreads_ : dict of str
        The fitted standard deviations on the log scale: those that sites share, and a typical
        site's own.
    converged_ : bool

    Notes
    -----
    The model is in `skcbp.sites.model`. It takes the reason for a missed visit to lie in the counts
    that were made, if anywhere. A site without a count above 0 is taken as empty throughout.

    Time and memory grow with the sites times the square of the times, which may be 40 million at
    most, as for 25,000 sites over 40 years. There may be 400 times.

    References
    ----------
    Pannekoek and van Strien (2005), TRIM 3 manual, Statistics Netherlands.

    Examples
    --------
    >>> nan = float("nan")
    >>> X = [[400, 320, 260, 205], [nan, 80, 66, 50], [200, nan, nan, 100]]
    >>> index = PopulationIndex(random_state=0).fit(X)
    >>> index.summary()["index"].round(1).tolist()
    [1.0, 0.8, 0.6, 0.5]
    >>> index.transform(X)[2].round(-1).tolist()
    [200.0, 160.0, 130.0, 100.0]
    """

    def __init__(self, *, n_draws: int = 2000, random_state: RandomState = None) -> None:
        self.n_draws = n_draws
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        effort: ArrayLike | None = None,
        se: ArrayLike | None = None,
    ) -> "PopulationIndex":
        """Estimate the true size of every site at every time.

        Parameters
        ----------
        X : array-like of shape (n_sites, n_times), or what `read_populations` returns
            Counts, with NaN for a missed visit. The columns of a frame are its times.
        y : ignored
        sample_weight : array-like of shape (n_sites,), or a mapping by site, optional
            How many times each site counts in the total, as when it stands for a stratum.
        groups : array-like of shape (n_sites,), or a mapping by site, optional
            Labels such as habitats. Each group has trend and years of its own, and a total.
        effort, se : array-like of the shape of X, optional
            As in `Trajectory`, from which they come by default. Typical effort is the geometric
            mean over the whole table.
        """
        n_draws, seed = check_count(self.n_draws, "n_draws", 2), resolve_seed(self.random_state)
        table = as_table(X, effort, se)
        weights, labels = site_weights(table, sample_weight), site_groups(table, groups)
        occupied = table.occupied
        codes, names = pd.factorize(labels[occupied])
        check_table(table, weights, len(names))
        validate_data(self, table.counts if holds_censuses(X) else X, skip_check_array=True)

        posterior = SitePosterior(SiteModel(table.take(occupied), codes))
        totals = np.zeros((len(names), n_draws, len(table.times)))
        for site, sizes in enumerate(posterior.draw_sizes(n_draws, stream(seed, 0))):
            totals[codes[site]] += weights[occupied][site] * sizes

        self._table, self._posterior, self.seed_ = table, posterior, seed
        self._header = list(X.columns) if isinstance(X, pd.DataFrame) else None
        self.sites_, self.times_, self.counts_ = table.sites, table.times, table.counts
        self.weights_, self.groups_ = weights, None if groups is None else labels
        self.totals_, self.sizes_ = totals.sum(axis=0), self._with_empty_sites(posterior.sizes())
        by_group = zip(names, totals, strict=True) if groups is not None else ()
        self.group_totals_ = {name: total for name, total in by_group if total.any()}
        self.spreads_ = posterior.model.spreads(posterior.point)
        self.converged_ = posterior.converged
        if not self.converged_:
            warnings.warn(
                "The search for the variances did not settle, so the intervals may be off. Look "
                "for mistyped counts, and for codes such as 999 that mark a missed visit.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def transform(self, X: Any) -> Floats:
        """``X`` with each gap filled by the mean of the missed count.

        A row that was not fitted is a further site, which follows the fitted years.
        """
        check_is_fitted(self)
        table = self._on_fitted_times(X)
        expected = self._with_empty_sites(self._posterior.expected_counts())
        if _row_keys(table) != (fitted := _row_keys(self._table)):
            known = dict(zip(fitted, expected, strict=True))
            expected = np.zeros(table.counts.shape)
            for row, key in enumerate(_row_keys(table)):
                site = table.take([row])
                if key in known:
                    expected[row] = known[key]
                elif site.occupied[0] and not site.seen.all():
                    expected[row] = self._posterior.expected_at(site)
        return np.where(table.seen, table.counts, expected)[:, table.columns]

    def sample_counts(self, n: int, random_state: RandomState = None) -> Floats:
        """Complete tables, of shape (n, n_sites, n_times): each count, or else a draw of it.

        By default the draws come from the fit's own seed.
        """
        check_is_fitted(self)
        n = check_count(n, "n")
        require_memory(n * self.counts_.size, f"{n:,} tables", "Draw fewer at a time.")
        rng = stream(self.seed_, 1) if random_state is None else as_generator(random_state)
        tables = np.tile(np.nan_to_num(self.counts_), (n, 1, 1))
        rows = np.flatnonzero(self._table.occupied)
        for row, counts in zip(rows, self._posterior.draw_counts(n, rng), strict=True):
            tables[:, row, np.isnan(self.counts_[row])] = counts
        return tables

    def summary(self, base: Any = None, *, prob: float = 0.95, group: Any = None) -> pd.DataFrame:
        """The total and the index by time, of all sites or of one ``group``.

        Returns
        -------
        DataFrame
            The medians ``total`` and ``index``, each with ``_low`` and ``_high`` for its ``prob``
            interval; ``filled``, the share of the total at sites without a count;
            ``n_counted``; and ``imputed``, the sum of the counts and of the true sizes in the gaps,
            which is what TRIM calls the total. The index is 1 at ``base``, by default the first.
        """
        check_is_fitted(self)
        if group is not None and group not in self.group_totals_:
            raise ValueError(f"group is {group!r}, but the groups are {list(self.group_totals_)}.")
        totals = self.totals_ if group is None else self.group_totals_[group]
        rows = (
            slice(None) if group is None else [label == group for label in np.asarray(self.groups_)]
        )
        sizes, seen = (self.weights_[:, None] * self.sizes_)[rows], self._table.seen[rows]
        columns = intervals("total", totals, prob) | index_columns(totals, self.times_, base, prob)
        frame = pd.DataFrame(columns, index=pd.Index(self.times_, name="time"))
        filled = np.sum(sizes * ~seen, axis=0)
        counts = self.counts_ / np.exp(self._posterior.model.log_effort(self._table))
        counted = np.nansum((self.weights_[:, None] * counts)[rows], axis=0)
        return frame.assign(
            filled=filled / sizes.sum(axis=0), n_counted=seen.sum(axis=0), imputed=counted + filled
        )

    def influence(self, since: Any = None, until: Any = None) -> pd.DataFrame:
        """What each site does to the trend of a period, as `past_trend` takes it.

        Returns
        -------
        DataFrame
            By site, the most influential first: its ``share`` of the total, ``n_counts``, its own
            ratio per step (``rate``), the total's ratio ``without`` it, and its ``pull``, the log
            of the total's ratio over that. Empty sites are left out.
        """
        check_is_fitted(self)
        steps = period(self.times_, np.ones(len(self.times_), dtype=bool), since, until)
        rows = np.flatnonzero(self._table.occupied & (self.weights_ > 0))
        sizes = (self.weights_[:, None] * self.sizes_)[np.ix_(rows, steps)]
        total, centred = sizes.sum(axis=0), steps - steps.mean()
        others = np.where(total > sizes, total - sizes, np.nan)
        own, without, whole = (
            np.log(a) @ centred / (centred @ centred) for a in (sizes, others, total)
        )
        columns = {
            "share": np.mean(sizes / total, axis=1),
            "n_counts": self._table.seen[np.ix_(rows, steps)].sum(axis=1),
            "rate": np.exp(own),
            "without": np.exp(without),
            "pull": whole - without,
        }
        sites = pd.Index([self.sites_[row] for row in rows], name="site", tupleize_cols=False)
        return pd.DataFrame(columns, sites).sort_values("pull", key=abs, ascending=False)

    def simulate_future(self, horizon: int, n_paths: int, rng: Generator) -> Forecast:
        """Futures of the total, for `forecast`. A sample of sites tells nothing of extinction."""
        check_is_fitted(self)
        history = self.totals_[np.resize(rng.permutation(len(self.totals_)), n_paths)]
        paths = continue_totals(history, horizon, rng)
        times = times_after(self.times_, len(self.times_) - 1, horizon)
        start = float(np.median(self.totals_[:, -1]))
        return Forecast(paths, times, start, self.times_[-1], history=history, is_index=True)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.positive_only = True
        return tags

    def _with_empty_sites(self, values: Floats) -> Floats:
        whole = np.zeros(self.counts_.shape)
        whole[self._table.occupied] = values
        return whole

    def _on_fitted_times(self, X: Any) -> SiteTable:
        """``X`` with the times of the fit: a table by its order, censuses by their times."""
        if holds_censuses(X):
            table = as_table(X)
            if not np.isin(table.times, self.times_).all():
                raise ValueError("X has times that were not fitted. Fit again, with all of them.")
            places, columns = self.times_.searchsorted(table.times), np.arange(len(self.times_))
        else:
            cells = np.ma.filled(X.astype(float), np.nan) if np.ma.isMaskedArray(X) else X
            table = as_table(validate_data(self, cells, reset=False, ensure_all_finite="allow-nan"))
            places = columns = self._table.columns
            if isinstance(X, pd.DataFrame) and self._header not in (None, list(X.columns)):
                raise ValueError("X has other columns than were fitted. Give those, in that order.")
        counts, effort, se = np.full((3, len(table.sites), len(self.times_)), np.nan)
        counts[:, places], effort[:, places], se[:, places] = table.counts, table.effort, table.se
        return replace(
            table, counts=counts, effort=effort, se=se, times=self.times_, columns=columns
        )


def _row_keys(table: SiteTable) -> list[bytes]:
    return [row.tobytes() for row in np.nan_to_num(table.counts, nan=-1)]
