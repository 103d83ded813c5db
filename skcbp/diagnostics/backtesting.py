"""Score a forecaster on a series' own past, beside a random walk."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcbp.branching import CBP, Trajectory, forecast
from skcbp.branching.data.inputs import typical_effort
from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.typing import Floats, RandomState
from skcbp.exceptions import PosteriorWarning
from skcbp.metrics.scores import crps

_LEAST_COUNTS = 5  # before an origin; with fewer, the priors are scored and not the fit
_LARGEST_LOG = 200.0  # of a walk, whose variance has a very long tail after few steps


@dataclass(frozen=True, eq=False)
class Backtest:
    """How forecasts from earlier origins met the counts that followed.

    Attributes
    ----------
    table : DataFrame
        A row for each forecast of a count: its ``origin``, ``time`` and ``steps`` ahead, the
        ``count``, and the forecast's ``median``, 90% interval (``low``, ``high``) and ``score``.
        The same four with ``walk_`` in front are the random walk's. A score is the CRPS of
        log(1 + count), and lower is better.
    """

    table: pd.DataFrame

    @property
    def score(self) -> float:
        """The mean score."""
        return float(self.table["score"].mean())

    @property
    def walk_score(self) -> float:
        """The random walk's mean score."""
        return float(self.table["walk_score"].mean())

    @property
    def relative_score(self) -> float:
        """The score over the random walk's: under 1 beats it. Infinite if the walk never erred."""
        return self.score / self.walk_score if self.walk_score else np.inf if self.score else 1.0

    @property
    def coverage(self) -> float:
        """The share of the counts that lay in their 90% interval."""
        return self._coverage("")

    @property
    def walk_coverage(self) -> float:
        """The same for the random walk."""
        return self._coverage("walk_")

    def summary(self) -> pd.DataFrame:
        """The score and the coverage of the forecaster and of the random walk."""
        rows = [[self.score, self.coverage], [self.walk_score, self.walk_coverage]]
        return pd.DataFrame(rows, ["forecaster", "random walk"], ["score", "coverage_90"])

    def _coverage(self, prefix: str) -> float:
        table = self.table
        return float(table["count"].between(table[f"{prefix}low"], table[f"{prefix}high"]).mean())

    def __repr__(self) -> str:
        return (
            f"Backtest of {len(self.table)} forecasts from {self.table['origin'].nunique()} "
            f"origins, relative score {self.relative_score:.3g}\n{self.summary().round(3)}"
        )


def backtest(
    estimator: Any,
    trajectory: Trajectory | ArrayLike,
    horizon: int = 10,
    *,
    n_origins: int = 5,
    n_paths: int = 4_000,
    random_state: RandomState = None,
) -> Backtest:
    """Refit to the counts up to earlier times, and score the forecasts of the counts that followed.

    Each fit sees nothing after its origin, and its forecast gets only the removals, releases,
    covariates and effort that followed. One series says little about a forecaster: its
    forecasts overlap, so a relative score is easily a third off.

    Parameters
    ----------
    estimator : estimator
        `AveragedCBP`, or any estimator of a `CBP`. It is cloned, and need not be fitted.
    trajectory : Trajectory or array-like of counts
    horizon : int, default=10
        The steps that each forecast looks ahead.
    n_origins : int, default=5
        At most this many origins are spread from the middle of the series to the last time with
        a whole horizon after it. A shorter series has one, after its fifth count.
    n_paths : int, default=4000
    random_state : int, Generator, RandomState or None
        For the paths. By default the estimator's own.

    Examples
    --------
    >>> from skcbp import ExactCBP
    >>> from skcbp.branching import PoissonOffspring
    >>> counts = [100, 121, 139, 175, 204, 251, 296, 362, 430]
    >>> backtest(ExactCBP(CBP(PoissonOffspring())), counts, 3, random_state=0).relative_score < 0.5
    True
    """
    data = trajectory if isinstance(trajectory, Trajectory) else Trajectory(trajectory)
    horizon = check_count(horizon, "horizon")
    own_seed = getattr(estimator, "random_state", None)
    seed = resolve_seed(own_seed if random_state is None else random_state)
    first, tables, refusals = int(np.argmax(np.isfinite(data.sizes))), [], []
    # An index is scored as counts of about a thousand, so that its unit does not matter.
    unit = np.nanmean(data.sizes) / 1_000 if data.is_index else 1.0
    for origin in _origins(data, horizon, check_count(n_origins, "n_origins")):
        past, future = data.between(first, origin), data.sizes[origin + 1 : origin + 1 + horizon]
        try:
            fit, rng = _suited(estimator, past).fit(past), stream(seed, origin)
        except ValueError as error:
            refusals.append(error)
            continue
        inputs = _later_inputs(data, past, origin, len(future))
        counts = forecast(
            fit, len(future), data=past, n_paths=n_paths, random_state=rng, **inputs
        ).counts
        walk = random_walk(past.sizes / unit, len(future), n_paths, rng) * unit
        steps = np.flatnonzero(np.isfinite(future))
        columns = {"origin": data.times[origin], "time": data.times[origin + 1 + steps]}
        columns |= {"steps": steps + 1, "count": future[steps]}
        for prefix, paths in (("", counts), ("walk_", walk)):
            scored = score_counts(paths[:, steps], future[steps], unit)
            columns |= {prefix + name: values for name, values in scored.items()}
        tables.append(pd.DataFrame(columns))
    if not tables:
        raise refusals[0]
    if refusals:
        message = f"{len(refusals)} origins could not be fitted and are left out: {refusals[0]}"
        warnings.warn(message, PosteriorWarning, stacklevel=2)
    return Backtest(pd.concat(tables, ignore_index=True))


def random_walk(counts: Floats, horizon: int, n_paths: int, rng: Generator) -> Floats:
    """Paths of counts from a walk without drift in log(1 + count), with an uncertain variance."""
    seen = np.flatnonzero(np.isfinite(counts))
    logs = np.log1p(counts[seen])
    squares = np.sum(np.diff(logs) ** 2 / np.diff(seen))
    sds = np.sqrt(squares / rng.chisquare(len(seen) - 1, (n_paths, 1)))
    paths = logs[-1] + np.cumsum(sds * rng.standard_normal((n_paths, horizon)), axis=1)
    return np.rint(np.expm1(np.clip(paths, 0, _LARGEST_LOG)))


def score_counts(paths: Floats, counts: Floats, unit: float = 1.0) -> dict[str, Floats]:
    """The median, the 90% interval and the CRPS of log(1 + count), for each column of paths."""
    low, median, high = np.quantile(paths, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
    score = crps(
        np.log1p(counts / unit)[None], [Posterior(np.log1p(paths / unit))], multioutput="raw_values"
    )
    return {"median": median, "low": low, "high": high, "score": score}


def _origins(data: Trajectory, horizon: int, n_origins: int) -> list[int]:
    """Times with a count, enough counts before them, and another within the horizon."""
    seen = np.flatnonzero(np.isfinite(data.sizes))
    usable = seen[_LEAST_COUNTS - 1 : -1][np.diff(seen)[_LEAST_COUNTS - 1 :] <= horizon]
    if not len(usable):
        raise ValueError(
            f"A backtest needs {_LEAST_COUNTS} counts, and another at most {horizon} steps after "
            f"one of them. This series has {len(seen)} counts. Try a longer horizon or series."
        )
    whole = usable[usable <= max(seen[-1] - horizon, usable[0])]
    late = whole[whole >= min(seen[(len(seen) - 1) // 2], whole[-1])]
    places = np.rint(np.linspace(len(late) - 1, 0, n_origins)).astype(int)
    return np.unique(late[places]).tolist()


def _later_inputs(data: Trajectory, past: Trajectory, origin: int, horizon: int) -> dict[str, Any]:
    """The arguments of `forecast` for what followed. Only steps after the last count have gaps."""
    steps, inputs = slice(origin, origin + horizon), {}
    for name in ("removed", "added"):
        if (column := getattr(data, name)) is not None:
            inputs[name] = np.nan_to_num(column[steps])
    if data.covariates:
        inputs["covariates"] = {
            name: np.nan_to_num(column[steps], nan=np.nanmean(column))
            for name, column in data.covariates.items()
        }
    if data.effort is not None:
        effort = data.effort[1:][steps]
        inputs["effort"] = np.where(effort > 0, effort, typical_effort(past))
    return inputs


def _suited(estimator: Any, past: Trajectory) -> Any:
    """A clone whose models have the layout of these counts, as an ABC sampler needs."""
    fresh = clone(estimator)
    models = {name: value for name, value in fresh.get_params().items() if isinstance(value, CBP)}
    return fresh.set_params(**{name: model.like(past) for name, model in models.items()})
