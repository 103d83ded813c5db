"""The reproduction number through time."""

import warnings
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from skcbp.branching.forecasts.result import Forecast, times_after
from skcbp.core.checks import check_count, check_number, require_memory
from skcbp.core.remedies import option
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.typing import Floats, Mask, RandomState
from skcbp.epidemics.cori import Windows
from skcbp.epidemics.delays import completeness
from skcbp.epidemics.incidence import as_incidence
from skcbp.epidemics.intervals import growth_rate, interval_pmfs
from skcbp.epidemics.projection import project, unreported
from skcbp.epidemics.reporting import AWAITED, OUTLIER, future_reports, screen
from skcbp.epidemics.series import SeriesFit, daily_cases, fit_series
from skcbp.exceptions import ConvergenceWarning, PosteriorWarning

LONGEST_FORECAST = 28  # days; beyond it, what people do decides more than today's R
_MAX_FORECAST = 366
_thread_pools = cache(ThreadpoolController)  # finding them takes a twentieth of a fit


class ReproductionNumber(BaseEstimator):
    """The reproduction number R on each day of an epidemic, from its counts of new cases.

    Cases follow the renewal equation, and log R is a Gaussian process with rare steps, whose
    smoothness the data choose. Weekdays, days without a report, dumps of old cases and negative
    corrections need no cleaning. ``forecast(fit, 14)`` continues the cases.

    Parameters
    ----------
    interval : pmf from lag 0, table, or frozen scipy distribution
        The generation or serial interval: in days where the times are dates, and else in steps.
        `gamma_interval` makes one from a mean and an sd. A list of them, or rows of pmfs, is an
        uncertain interval.
    delay : the same, optional
        The wait until a case is reported, for cases by date of onset. The last counts are then
        taken as incomplete. By default it is estimated if the `Incidence` has ``reported``.
    window : int, optional
        Hold R constant over so many days, which gives the estimate of Cori and others as EpiEstim
        does. Forecasts and nowcasts still come from the smooth model.
    n_draws : int, default=2000
    random_state : int, Generator, RandomState or None

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
    R_ : ndarray of shape (n_draws, n_times)
        Draws; of a week's geometric mean for weekly counts. NaN where the data say nothing yet.
    is_known_ : ndarray of shape (n_times,)
        Where the cases are enough to say what R is. With ``window``, ``R_`` has EpiEstim's values
        elsewhere too, which are mostly its prior.
    nowcast_ : ndarray of shape (n_draws, n_times)
        Draws of what each count will be once all its cases are reported.
    complete_ : ndarray of shape (n_times,)
        The share of each time's cases that is thought to be in.
    irregular_ : DataFrame
        The times whose count was not taken as it stands, and what it was ``treated_as``.
    interval_ : ndarray of shape (n_lags,)
        The pmf that was used, or the mean of several.
    n_intervals_ : int
    observed_ : Incidence
    converged_ : bool

    Notes
    -----
    R is dated as the cases are. From dates of report, it lags the R of infection by the delay.

    References
    ----------
    Cori, Ferguson, Fraser and Cauchemez (2013). A new framework and software to estimate
    time-varying reproduction numbers during epidemics. American Journal of Epidemiology 178.

    Examples
    --------
    >>> cases = np.rint(20 * 2 ** (np.arange(40) / 10))  # doubling every ten days
    >>> fit = ReproductionNumber([0, 0.2, 0.5, 0.3], random_state=0).fit(cases)
    >>> round(fit.summary()["doubling_time"][30])
    10
    """

    def __init__(
        self,
        interval: Any = None,
        *,
        delay: Any = None,
        window: int | None = None,
        n_draws: int = 2_000,
        random_state: RandomState = None,
    ) -> None:
        self.interval = interval
        self.delay = delay
        self.window = window
        self.n_draws = n_draws
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Estimate R from an `Incidence`, a Series or a 1-D array of new cases."""
        pmfs, data = interval_pmfs(self.interval), as_incidence(X)
        n_draws = check_count(self.n_draws, "n_draws", 100)
        window = None if self.window is None else check_count(self.window, "window")
        request = f"{n_draws:,} draws of {len(data):,} times"
        require_memory(4 * n_draws * len(data) * data.step, request, "Lower n_draws.")
        self._seed = resolve_seed(self.random_state)
        rng = stream(self._seed)
        self._pmfs, self._shares = pmfs, completeness(data, self.delay, rng)
        self.observed_, self.times_, self.interval_ = data, data.times, pmfs.mean(axis=0)
        self.n_intervals_, self.complete_ = len(pmfs), self._shares.mean(axis=0)
        self._reports = screen(data, self.complete_)
        self._series: SeriesFit | None = None
        self._n_draws, self._windows = n_draws, None
        self.converged_, kinds = True, self._reports.kinds.copy()
        if window is None:
            series = self._smooth()
            self.R_ = np.exp(series.log_R.reshape(n_draws, len(data), data.step).mean(axis=2))
            self.is_known_ = np.isfinite(self.R_[0])
            kinds[self._reports.stops[series.is_wild] - 1] = OUTLIER
        else:
            self._windows = Windows.of(data, self.complete_, pmfs, window)
            self.R_, self.is_known_ = self._windows.draw(n_draws, rng), self._windows.is_known
            kinds[data.cases >= 0] = ""
        frame = data.to_frame()[["cases"]].assign(treated_as=kinds.astype(str))
        self.irregular_, self.nowcast_ = frame[kinds != ""], self._nowcast(rng)
        self._warn(is_outlier=kinds == OUTLIER)
        return self

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """R by time: its mean, ``sd``, ``prob`` interval, and the chance that it is ``above_one``.

        ``growth`` is the daily rate of exponential growth that this R sustains, with its
        interval. It gives a ``doubling_time`` or a ``halving_time``, in days.
        """
        check_is_fitted(self)
        tail = (1 - check_number(prob, "prob", 0, 1)) / 2
        levels = np.array([tail, 1 - tail])
        if self._windows is not None and len(self._pmfs) == 1:
            law = stats.gamma(self._windows.shapes[0], scale=1 / self._windows.rates[0])
            mean, sd, above, quantiles = law.mean(), law.std(), law.sf(1), law.ppf(levels[:, None])
        else:
            mean, sd = self.R_.mean(axis=0), self.R_.std(axis=0)
            above = np.where(np.isnan(mean), np.nan, (self.R_ > 1).mean(axis=0))
            quantiles = np.quantile(self.R_, levels, axis=0)
        logs = np.log(np.maximum([mean, *quantiles], 1e-300))
        growth, slow, fast = growth_rate(logs, self.interval_)
        days = np.log(2) / np.maximum(np.abs(growth), 1e-300)
        columns = {"R": mean, "sd": sd, "low": quantiles[0], "high": quantiles[1]}
        columns |= {"above_one": above, "growth": growth, "growth_low": slow, "growth_high": fast}
        columns["doubling_time"] = np.where(growth > 0, days, np.nan)
        columns["halving_time"] = np.where(growth < 0, days, np.nan)
        return pd.DataFrame(columns, index=pd.Index(self.times_, name="time"))

    def expected_cases(self) -> Floats:
        """The smooth curve through the counts, without weekdays, irregular reports or delay."""
        check_is_fitted(self)
        return self._smooth().expected.reshape(len(self.times_), -1).sum(axis=1)

    def simulate_future(self, horizon: int, n_paths: int, rng: Generator) -> Forecast:
        """The next ``horizon`` counts of local cases; `forecast` calls this.

        ``paths`` has the cases of each time. ``counts`` has them as they would be published, with
        days without a report as in the last weeks, and with the cases that are awaited now.
        """
        check_is_fitted(self)
        data, series, n_days = self.observed_, self._smooth(), horizon * self.observed_.step
        if not series.last:
            raise ValueError("There are no recent local cases to forecast from.")
        if n_days > _MAX_FORECAST:
            raise ValueError(f"{n_days:,} days are too far ahead. Lower {option('horizon')}.")
        if n_days > LONGEST_FORECAST:
            message = f"A forecast of cases is tested for four weeks, not for {n_days} days."
            warnings.warn(message, PosteriorWarning, stacklevel=3)
        if np.isnan(series.log_R[0, -1]):
            message = "R is unknown at the last time, so this forecast rests mostly on its prior."
            warnings.warn(message, PosteriorWarning, stacklevel=3)
        imported = np.repeat(data.imported / data.step, data.step)
        with _thread_pools().limit(limits=1):
            days, past = project(series.last, imported, n_days, n_paths, rng)
        paths = counts = days.reshape(n_paths, horizon, data.step).sum(axis=2)
        if data.step == 1:
            awaited = np.count_nonzero(self._reports.kinds == AWAITED)
            backlog = rng.poisson(past[:, ::-1][:, :awaited].sum(axis=1))
            counts = future_reports(paths, backlog, self._reports.kinds, rng)
        last = daily_cases(data, self._reports, self.complete_)[-1] * data.step
        times = times_after(data.times, len(data) - 1, horizon)
        return Forecast(paths, times, float(last), data.times[-1], counts, is_index=True)

    def _smooth(self) -> SeriesFit:
        """The smooth model's fit, which a window's estimate makes only when it is needed."""
        if self._series is None:
            inputs = (self.observed_, self._reports, self._shares, self._pmfs, self._n_draws)
            with _thread_pools().limit(limits=1):  # the matrices are too small to gain
                self._series = fit_series(*inputs, stream(self._seed, 1))
            self.converged_ = self._series.converged
        return self._series

    def _nowcast(self, rng: Generator) -> Floats:
        data = self.observed_
        draws = np.broadcast_to(data.cases, self.R_.shape)
        if self.complete_[-1] < 1 and (parts := self._smooth().last):
            n = parts[0].log_R.shape[1] // data.step
            draws = draws.copy()
            draws[:, -n:] += unreported(parts, data.cases[-n:], data.step, rng)
        return draws

    def _warn(self, is_outlier: Mask) -> None:
        if (is_outlier & (self.complete_ < 0.5)).any():
            message = (
                "The last counts do not fit the delay, so the nowcast may be far off. Check that "
                "the cases are dated by onset, and that the series ends on the day of its report."
            )
            warnings.warn(message, PosteriorWarning, stacklevel=3)
        if not self.is_known_.any():
            total = np.nansum(np.maximum(self.observed_.cases, 0))
            message = (
                f"R is unknown: {total:,.0f} local cases in {len(self.times_):,} "
                f"{self.observed_.unit}s are too few, or too close to the start, to estimate it."
            )
            warnings.warn(message, PosteriorWarning, stacklevel=3)
        elif not self.converged_:
            message = "The fit did not settle, so R may be off where the counts change abruptly."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.allow_nan = True
        tags.input_tags.two_d_array = False
        return tags
