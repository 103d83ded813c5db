"""What happened to a population: the slope through each draw of its true sizes.

A model's ``trend`` is its typical step, shrunk towards no change for the sake of forecasts. It does
not say what this population did. The classes are those of the European bird monitoring schemes
(TRIM and PECBMS).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data.times import format_time, position, step_in_years
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.forecasts.paths import fitted_population, forecast
from skcbp.branching.forecasts.status import size_ratios
from skcbp.branching.model import CBP
from skcbp.core.remedies import either
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, RandomState

RECENT_STEPS = 10
_STRONG = 0.05  # a year: a population then doubles or halves in about 15 years
_N_DRAWS = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class PastTrend:
    """Equally likely draws of how the true size changed, as `past_trend` returns them.

    Attributes
    ----------
    rates : ndarray of shape (n_draws,)
        The ratio per step: the exponential of the least-squares slope of the log true sizes, with
        0 taken as 1/2.
    ratios : ndarray of shape (n_draws,)
        The true size at ``until`` over that at ``since``. A size of 0 at the start counts as 1.
    since, until
        Times, as in the data.
    n_steps : int
    step_in_years : float or None
        None if the times do not tell. The classes then take a step for a year.
    is_empty : bool
        Whether there were probably no individuals at all. An empty site is not called stable.
    starts_empty : bool
        Whether there were probably none at ``since``, so that ``ratios`` mean little.
    """

    rates: Floats
    ratios: Floats
    since: Any
    until: Any
    n_steps: int
    step_in_years: float | None = None
    is_empty: bool = False
    starts_empty: bool = False

    @classmethod
    def through(
        cls,
        sizes: ArrayLike,
        times: ArrayLike,
        since: Any = None,
        until: Any = None,
        time_name: str | None = None,
    ) -> "PastTrend":
        """The trend of draws of sizes, of shape (n_draws, n_times). NaN marks unknown times."""
        sizes, times = np.atleast_2d(np.asarray(sizes, dtype=float)), np.asarray(times)
        steps = period(times, np.isfinite(sizes).all(axis=0), since, until)
        sizes, centred = sizes[:, steps], steps - steps.mean()
        zero = sizes.min(initial=1, where=sizes > 0) / 2  # an index may have values under 1
        logs = np.log(np.maximum(sizes, zero))
        slopes = (logs - logs[:, :1]) @ centred / (centred @ centred)
        return cls(
            rates=np.exp(slopes.round(14)),  # Rounding errors are no trend.
            ratios=size_ratios(sizes[:, 0], sizes[:, -1]),
            since=times[steps[0]],
            until=times[steps[-1]],
            n_steps=int(steps[-1] - steps[0]),
            step_in_years=step_in_years(times, time_name),
            is_empty=bool(sizes.any(axis=1).mean() < 0.5),
            starts_empty=bool(np.mean(sizes[:, 0] > 0) < 0.5),
        )

    @property
    def yearly_rates(self) -> Floats:
        """``rates`` as ratios per year; the same if the length of a step is unknown."""
        with np.errstate(over="ignore"):
            return self.rates ** (1 / (self.step_in_years or 1))

    @property
    def verdict(self) -> str:
        """The class of the trend, by the 95% interval of the yearly ratio; see `trend_class`."""
        low, high = np.quantile(self.yearly_rates, [0.025, 0.975], method="inverted_cdf")
        return "uncertain" if self.is_empty else trend_class(low, high)

    def __repr__(self) -> str:
        low, median, high = np.quantile(self.rates, [0.025, 0.5, 0.975]) - 1
        return (
            f"PastTrend from {format_time(self.since)} to {format_time(self.until)}: "
            f"{self.verdict}, {median:+.1%} a step (95% interval {low:+.1%} to {high:+.1%})"
        )


def trend_class(low: float, high: float) -> str:
    """Class a yearly ratio by its 95% interval.

    An increase or decline is "strong" if it is surely over 5% a year, and otherwise "moderate". An
    interval that holds 1 is "stable" if it lies within 5%, and otherwise "uncertain".

    Examples
    --------
    >>> trend_class(0.85, 0.93), trend_class(1.01, 1.2), trend_class(0.97, 1.02)
    ('strong decline', 'moderate increase', 'stable')
    """
    if low > 1:
        return "strong increase" if low > 1 + _STRONG else "moderate increase"
    if high < 1:
        return "strong decline" if high < 1 - _STRONG else "moderate decline"
    return "stable" if low > 1 - _STRONG and high < 1 + _STRONG else "uncertain"


def past_trend(
    fit: Any,
    since: Any = None,
    until: Any = None,
    *,
    model: CBP | None = None,
    data: Trajectory | ArrayLike | None = None,
    random_state: RandomState = None,
) -> PastTrend:
    """How the true size changed over a period; by default over the last ten steps.

    Parameters
    ----------
    fit : anything that `forecast` takes, or a `PopulationIndex`
    since, until : time, optional
        As in the data; among dates, also text such as "2020" or "2020-03". By default ``until`` is
        the time of the last count, and ``since`` is ten steps before ``until``.
    model, data : optional
        As in `forecast`.
    random_state : int, Generator, RandomState or None
        Used only if the fit holds no draws of the sizes. By default the fit's own seed.

    Returns
    -------
    PastTrend

    Notes
    -----
    The doubt is that of counting and of gaps. A model without a counting law takes the counts as
    exact, so all its draws can be the same. Over less than about three years of
    months, weeks or days, a season can pass for a trend.

    Examples
    --------
    >>> from skcbp import AveragedCBP
    >>> counts = Trajectory([910, 780, 640, 560, 430, 390, 310, 250], times=range(2011, 2019))
    >>> past_trend(AveragedCBP(random_state=0).fit(counts), since=2012).verdict
    'strong decline'
    """
    sizes, times = true_sizes(fit, model=model, data=data, random_state=random_state)
    return PastTrend.through(sizes, times, since, until)


def true_sizes(
    fit: Any,
    *,
    model: CBP | None = None,
    data: Trajectory | ArrayLike | None = None,
    random_state: RandomState = None,
) -> tuple[Floats, NDArray]:
    """Draws of the true sizes, NaN where unknown and outside the counts, and their times."""
    estimator = fit.steps[-1][1] if hasattr(fit, "steps") else fit
    if hasattr(estimator, "totals_"):
        return estimator.totals_, np.asarray(estimator.times_)
    observed: Any = getattr(estimator, "observed_", None)
    is_own = isinstance(observed, list) and len(observed) == 1 and model is None
    drawn = None
    if is_own and (data is None or data is observed[0]) and isinstance(observed[0], Trajectory):
        data, drawn = observed[0], getattr(estimator, "sizes_", None)
    if drawn is None:
        if random_state is None and hasattr(estimator, "seed_"):
            random_state = stream(estimator.seed_, 3)
        options: dict[str, Any] = {"n_paths": _N_DRAWS, "random_state": random_state}
        history = forecast(fit, 1, model=model, data=data, **options).history
        data = fitted_population(estimator, estimator._model()) if data is None else data
    data = data if isinstance(data, Trajectory) else Trajectory(np.ma.asarray(data))
    first, last = np.flatnonzero(np.isfinite(data.sizes))[[0, -1]]
    if drawn is None:
        # A forecast keeps only recent history. Before that, exact counts still tell the sizes.
        recent = slice(last + 1 - history.shape[1], last + 1)
        is_exact = np.array_equal(history[0], data.sizes[recent], equal_nan=True)
        drawn = np.tile(data.sizes if is_exact else data.sizes * np.nan, (len(history), 1))
        drawn[:, recent] = history
    steps = np.arange(len(data.sizes))
    return np.where((first <= steps) & (steps <= last), drawn, np.nan), data.times


def period(times: NDArray, is_known: NDArray, since: Any = None, until: Any = None) -> NDArray:
    """The positions of the known times from ``since`` to ``until``; there are at least two."""
    known = np.flatnonzero(is_known)
    if len(known) < 2:
        raise ValueError("A trend needs sizes at two times. Give more counts.")
    ends = {}
    for name, time in (("since", since), ("until", until)):
        if time is not None:
            ends[name] = position(times, time, either(name, f"--{name}"), last=name == "until")
            if not 0 <= ends[name] < len(times):
                raise ValueError(
                    f"{either(name, f'--{name}')} is {format_time(time)}, but the counts run from "
                    f"{format_time(times[known[0]])} to {format_time(times[known[-1]])}."
                )
    known = known[known <= ends.get("until", len(times))]
    if len(known) >= 2:
        known = known[known >= ends.get("since", min(known[-1] - RECENT_STEPS, known[-2]))]
    if len(known) < 2:
        given = {"since": since, "until": until}
        span = " ".join(f"{name} {format_time(given[name])}" for name in ends)
        raise ValueError(f"A trend needs two times, but there are fewer {span}. Widen the period.")
    return known
