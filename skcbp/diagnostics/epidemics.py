"""Score forecasts of an epidemic on its own past, beside a random walk."""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcbp.core.checks import check_count
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.typing import Floats, RandomState
from skcbp.diagnostics.backtesting import Backtest, random_walk, score_counts
from skcbp.epidemics import Incidence, ReproductionNumber
from skcbp.epidemics.delays import completeness
from skcbp.epidemics.incidence import as_incidence

_WEEKS_FITTED, _LEAST_WEEKS = 10, 3


def backtest_epidemic(
    estimator: ReproductionNumber,
    cases: Incidence | pd.Series | Floats,
    weeks: int = 2,
    *,
    origins: int | list[int] = 8,
    n_paths: int = 4_000,
    random_state: RandomState = None,
) -> Backtest:
    """Refit to the ten weeks before earlier times, and score the weekly totals that followed.

    The random walk is on the log of those ten weekly totals. A negative total counts as 0. Where
    the data have dates of report, a fit sees only what had been reported by its origin; under a
    given delay, it sees a random share of the last counts. The walk gets them corrected.

    Parameters
    ----------
    estimator : ReproductionNumber
        It is cloned, and need not be fitted.
    cases : Incidence, Series or array
    weeks : int, default=2
        How far each forecast looks ahead. Counts of a week or more are their own totals.
    origins : int or list of int, default=8
        How many, a week or more apart and as late as the counts are complete; or for each one
        the number of counts before it.
    n_paths : int, default=4000
    random_state : int, Generator, RandomState or None
        For the paths. By default the estimator's own.

    Examples
    --------
    >>> cases = np.rint(20 * 2 ** (np.arange(60) / 10))
    >>> backtest_epidemic(ReproductionNumber([0, 0.5, 0.5]), cases, origins=2).relative_score < 1
    True
    """
    data, weeks = as_incidence(cases), check_count(weeks, "weeks")
    seed = resolve_seed(estimator.random_state if random_state is None else random_state)
    week = max(1, round(7 / data.step))
    if not np.iterable(origins):
        origins = _origins(estimator, data, week, weeks, check_count(origins, "origins"))
    tables = []
    for origin in np.asarray(origins).tolist():
        if not _LEAST_WEEKS * week <= origin <= len(data) - weeks * week:
            raise ValueError(f"The origin {origin} needs 3 weeks before it and {weeks} after it.")
        past = data.known_at(origin, origin - min(_WEEKS_FITTED, origin // week) * week)
        later = _totals(data.cases[origin : origin + weeks * week], week)
        scored, totals = np.flatnonzero(np.isfinite(later)), _totals(past.cases, week)
        if np.isfinite(totals).sum() < 2 or not np.nansum(totals) or not len(scored):
            continue
        rng = stream(seed, origin)
        if estimator.delay is not None and data.reported is None:
            past = _thinned(past, estimator.delay, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of a fit that the user never sees
            fit = clone(estimator).set_params(window=None, random_state=rng).fit(past)
            try:
                counts = fit.simulate_future(weeks * week, n_paths, rng).counts
            except ValueError:  # all its cases were brought in
                continue
        columns = {"origin": past.times[-1], "time": data.times[origin + (scored + 1) * week - 1]}
        columns |= {"steps": scored + 1, "count": later[scored]}
        walk = random_walk(_totals(np.median(fit.nowcast_, axis=0), week), weeks, n_paths, rng)
        for prefix, paths in (("", _totals(counts, week)), ("walk_", walk)):
            scores = score_counts(paths[:, scored], later[scored])
            columns |= {prefix + name: values for name, values in scores.items()}
        tables.append(pd.DataFrame(columns))
    if not tables:
        raise ValueError(
            f"A backtest needs {_LEAST_WEEKS} weeks with cases, and {weeks} complete weeks after "
            "them. Try fewer weeks or a longer series."
        )
    return Backtest(pd.concat(tables, ignore_index=True))


def _origins(
    estimator: ReproductionNumber, data: Incidence, week: int, weeks: int, n: int
) -> list[int]:
    """The latest origins whose forecasts do not overlap, or do so least."""
    complete = completeness(data, estimator.delay, stream(0)).mean(axis=0)
    last = np.count_nonzero(complete > 0.95) - weeks * week
    earliest = max(_LEAST_WEEKS * week, int(np.argmax(data.cases > 0)) + _LEAST_WEEKS * week)
    apart = week * int(np.clip((last - earliest) // (n * week), 1, weeks))
    return list(range(last, earliest - 1, -apart))[:n][::-1]


def _thinned(data: Incidence, delay: object, rng: np.random.Generator) -> Incidence:
    """Counts that are complete now, as the delay would have left them at their last time."""
    whole = np.where(data.cases > 0, data.cases, 0).astype(np.int64)
    late = rng.binomial(whole, np.clip(1 - completeness(data, delay, rng).mean(axis=0), 0, 1))
    return Incidence(data.cases - late, imported=data.imported, times=data.times, step=data.step)


def _totals(counts: Floats, week: int) -> Floats:
    return np.maximum(counts.reshape(*counts.shape[:-1], -1, week).sum(axis=-1), 0)
