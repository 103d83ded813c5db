"""A predictive check of a branching model, one step at a time.

Whole simulated paths drift apart, which hides a wrong law. Single steps do not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri
from scipy.stats import rankdata

from skcbp.branching import CBP, Trajectory
from skcbp.branching.data.inputs import index_unit
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.forecasts.present import draw_params, fitted_model, fitted_population
from skcbp.branching.likelihood.filtering.series import SeriesFilter
from skcbp.branching.simulation.rows import simulate_counts
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import as_generator
from skcbp.core.typing import Floats, RandomState
from skcbp.diagnostics.predictive import PredictiveCheck

_REPLICATES = 4_000  # so that a tail of 0.002 holds eight of them
_MAX_STEPS = 1_000  # the latest ones; more would only cost memory
_MIN_STEPS_FOR_PATTERNS = 8
_LEAST_PERSISTENCE = 0.6  # of a swing, from step to step: one that fades faster never comes round
_NINETY = ndtri(0.95)
# One-sided levels, which together flag about 3% of right models. The spread decides the width of
# every interval, so it gets the most. A random walk seems to level off by chance (Dickey and
# Fuller), so that check is strict.
_LEVELS = {
    "spread": 0.01,
    "extreme": 0.002,
    "scaling": 0.002,
    "crowding": 0.003,
    "runs": 0.002,
    "cycle": 0.002,
    "progenitors": 0.002,
}


@dataclass(frozen=True, eq=False)
class StepCheck:
    """Statistics of the counts' surprises one step ahead, beside those of replicates.

    ``spread`` is the mean squared standardised surprise: the observed variance over the model's.
    ``extreme`` is the largest surprise over the typical one, ``scaling`` the correlation of their
    squares with size, and ``runs`` that of each surprise with the one before. ``crowding`` is the
    rank correlation of growth with size, and ``progenitors`` the spread of their counts.
    ``cycle`` is the correlation of a surprise with the count before last, given the last: it is
    low where crowding acts with a delay that the model lacks.

    Attributes
    ----------
    statistics : PredictiveCheck
    coverage : float
        The share of the counts that lie in their 90% interval.
    n_steps : int
    period : float or None
        The steps in a cycle, if an autoregression of the log counts on two lags has one.
    """

    statistics: PredictiveCheck
    coverage: float
    n_steps: int
    period: float | None = None

    def value(self, name: str) -> float:
        """The observed value of a statistic."""
        return float(self.statistics.observed[self.statistics.names.index(name)])

    @property
    def flags(self) -> dict[str, str]:
        """The statistics that the model does not reproduce, and whether they are low or high."""
        check = self.statistics
        found = zip(check.names, check.tail_probabilities, check.directions, strict=True)
        flags = {name: direction for name, tail, direction in found if tail < _LEVELS[name]}
        harmless = {("extreme", "low"), ("cycle", "high"), ("cycle", "" if self.period else "low")}
        return {name: way for name, way in flags.items() if (name, way) not in harmless}

    @property
    def passed(self) -> bool:
        """Whether the model has the size of the changes right, and misses no cycle."""
        return not {"spread", "extreme", "scaling", "cycle"} & set(self.flags)


def check_steps(
    fit: Any, data: Trajectory | None = None, *, random_state: RandomState = None
) -> StepCheck:
    """Compare each count with what the fitted model expects from the counts before it.

    With exact counts, each step is replayed from the count before. With hidden sizes, a Kalman
    filter gives the surprises, of the counts and of whole series simulated from the posterior
    alike, so its approximation does not bias the check.

    Parameters
    ----------
    fit : estimator
        Fitted to one population, with a `CBP` or as an `AveragedCBP`.
    data : Trajectory, optional
        By default the population that it was fitted to.
    random_state : int, Generator, RandomState or None

    Notes
    -----
    A series is checked on its last 1,000 steps at most, and all statistics but ``spread`` and
    ``progenitors`` need eight. A random walk often seems to level off, so ``crowding`` is a false
    alarm more often than its level says.

    Examples
    --------
    >>> from skcbp import ExactCBP
    >>> from skcbp.branching import PoissonOffspring
    >>> fit = ExactCBP(CBP(PoissonOffspring())).fit(Trajectory([500, 900, 400, 1200, 600]))
    >>> check_steps(fit, random_state=0).flags
    {'spread': 'high'}
    """
    rng, parts = as_generator(random_state), _components(fit)
    data = fitted_population(fit, parts[0][0]) if data is None else data
    if np.isfinite(data.sizes).sum() < 2:
        raise ValueError("A check needs at least two counts.")
    shares = rng.multinomial(_REPLICATES, [weight for _, _, weight in parts])
    checks = [
        _check_model(
            fitted_model(fit, model, data), draw_params(posterior, model, int(n), rng), data, rng
        )
        for (model, posterior, _), n in zip(parts, shares, strict=True)
        if n > 1
    ]
    weights = [len(check.statistics.simulated) for check in checks]
    names = [n for n in checks[0].statistics.names if all(n in c.statistics.names for c in checks)]
    observed = np.average([[check.value(name) for name in names] for check in checks], 0, weights)
    simulated = [c.statistics.simulated[:, [*map(c.statistics.names.index, names)]] for c in checks]
    coverage = float(np.average([check.coverage for check in checks], weights=weights))
    statistics = PredictiveCheck(tuple(names), observed, np.concatenate(simulated))
    return StepCheck(statistics, coverage, checks[0].n_steps, cycle_period(data))


def cycle_period(data: Trajectory) -> float | None:
    """The period of a second-order autoregression of the log counts, if they show it twice over."""
    logs = np.log(np.where(data.sizes > 0, data.sizes, np.nan))
    table = np.column_stack([logs[2:], logs[1:-1], logs[:-2]])
    if len(table := table[np.isfinite(table).all(axis=1)]) < _MIN_STEPS_FOR_PATTERNS:
        return None
    table -= table.mean(axis=0)
    first, second = np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0]
    if first**2 + 4 * second >= 0 or -second < _LEAST_PERSISTENCE**2:
        return None
    period = float(2 * np.pi / np.arccos(first / (2 * np.sqrt(-second))))
    return period if 2 * period <= len(logs) else None


def _components(fit: Any) -> list[tuple[CBP, Posterior, float]]:
    """Each model of a fit, with its posterior and its weight."""
    if hasattr(fit, "posteriors_"):
        return [(fit.models_[k], own, fit.weights_[k]) for k, own in fit.posteriors_.items()]
    model = fit._model() if hasattr(fit, "posterior_") else None
    if not isinstance(model, CBP):
        raise TypeError(f"check_steps needs an estimator fitted to counts with a CBP; got {fit!r}.")
    return [(model, fit.posterior_, 1.0)]


def _check_model(model: CBP, params: Floats, data: Trajectory, rng: Generator) -> StepCheck:
    if not (model.all_laws.has_hidden_state or data.inputs):
        return _replayed(model, params, data, rng)
    return _filtered(model, params, data, rng)


def _replayed(model: CBP, params: Floats, data: Trajectory, rng: Generator) -> StepCheck:
    """Compare each count with replicates that start from the one before, also across a gap."""
    seen = np.flatnonzero(np.isfinite(data.sizes))
    steps = np.column_stack([seen[:-1], seen[1:]])
    is_alive = data.sizes[seen[:-1]] > 0
    steps = (steps[is_alive] if is_alive.any() and not model.immigration else steps)[-_MAX_STEPS:]
    counts = np.empty((1 + len(params), len(steps)))
    counts[0] = data.sizes[steps[:, 1]]
    for k, (start, stop) in enumerate(steps):
        sizes = np.full(len(params), data.sizes[start])
        for left in range(stop - start, 0, -_MAX_STEPS):
            ahead = min(left, _MAX_STEPS)
            sizes = model.simulate_sizes(params, rng, start=sizes, n_generations=ahead)[:, -1]
        counts[1:, k] = sizes
    low, high = np.quantile(counts[1:], [0.05, 0.95], axis=0, method="inverted_cdf")
    before = data.sizes[steps[:, 0]]
    growth = np.log((counts + 0.5) / (before + 0.5)) / np.diff(steps).ravel()
    # Where years multiply, a few huge replicates would set the scale of the counts themselves.
    on_logs = _standardised(np.log1p(counts), 0.01 / (1 + counts[0]))
    surprises = on_logs if model.environment else _standardised(counts)
    values = _statistics(surprises, growth, before)
    if (parents := _progenitor_replicates(model, data, params, rng)) is not None:
        values["progenitors"] = np.mean(_standardised(parents) ** 2, axis=1)
    table = np.column_stack(list(values.values()))
    coverage = float(np.mean((low <= counts[0]) & (counts[0] <= high)))
    return StepCheck(PredictiveCheck(tuple(values), table[0], table[1:]), coverage, len(steps))


def _filtered(model: CBP, params: Floats, data: Trajectory, rng: Generator) -> StepCheck:
    """Compare the filter's surprises at the counts with those at whole simulated series."""
    seen = np.flatnonzero(np.isfinite(data.sizes))[-_MAX_STEPS:]
    if data.is_index:  # which no simulation can start from 0
        seen = seen[np.argmax(data.sizes[seen[:-1]] > 0) :]
    data = data.replace(progenitors=None, tree=None).between(seen[0], seen[-1])
    seen, series = seen - seen[0], SeriesFilter(model.all_laws, data)
    replicates = np.full((len(params), len(data.sizes)), np.nan)
    replicates[:, seen] = _simulated_counts(model, params, data, rng)
    # Real removals follow the real size. Where they wipe out a replicate that has strayed from it,
    # its surprises say nothing, and those of an exact filter stand in: standard normal ones.
    is_lost = np.any((replicates == 0) & (data.sizes > 0), axis=1) & (data.removed is not None)
    replicates[is_lost], tables = data.sizes, []
    for counts in (replicates, data.sizes[None]):
        chances = series.surprises(params, counts)[:, seen[1:]]
        surprises = np.sign(chances) * -ndtri(np.abs(chances) / 2)
        if counts is replicates:
            surprises[is_lost] = rng.standard_normal((is_lost.sum(), len(seen) - 1))
        values = _statistics(surprises, surprises, counts[:, seen[:-1]])
        tables.append(np.column_stack(list(values.values())))
    statistics = PredictiveCheck(tuple(values), tables[1].mean(axis=0), tables[0])
    return StepCheck(statistics, float(np.mean(np.abs(surprises) <= _NINETY)), len(seen) - 1)


def _simulated_counts(model: CBP, params: Floats, data: Trajectory, rng: Generator) -> Floats:
    """As ``model.like(data).simulate``, in NumPy: so few paths do not repay compiling."""
    laws, layout, unit = model.all_laws, RowLayout.of(data.sizes, None, None), index_unit(data)
    parts = laws.split(laws.in_individuals(params, unit))
    first = np.full(len(params), np.rint(data.sizes[0] * unit))
    return simulate_counts(laws, parts, first, layout, rng, laws.inputs(data)) / unit


def _statistics(surprises: Floats, growth: Floats, before: Floats) -> dict[str, Floats]:
    """The statistics of each row. ``before`` holds the count before each step."""
    values = {"spread": np.mean(surprises**2, axis=1)}
    if surprises.shape[1] >= _MIN_STEPS_FOR_PATTERNS:
        ranks = rankdata(before, axis=-1)
        values["extreme"] = np.abs(surprises).max(axis=1) / np.sqrt(values["spread"] + 1e-12)
        values["scaling"] = _correlation(surprises**2, np.log1p(before))
        values["crowding"] = _correlation(rankdata(growth, axis=1), ranks)
        values["runs"] = _correlation(surprises[:, 1:], surprises[:, :-1])
        logs = np.log(before + np.maximum(1e-3 * before.mean(axis=-1, keepdims=True), 1e-300))
        values["cycle"] = _correlation(surprises[:, 1:], _residuals(logs[..., :-1], logs[..., 1:]))
    return values


def _progenitor_replicates(
    model: CBP, data: Trajectory, params: Floats, rng: Generator
) -> Floats | None:
    """The counted progenitors in the first row, and under it replicates from the same sizes."""
    if data.progenitors is None:
        return None
    known = np.flatnonzero(np.isfinite(data.progenitors) & (data.sizes[:-1] > 0))[-_MAX_STEPS:]
    control, own = model.laws[1], model.split_params(params)[1]
    mean = model.derived(params)["offspring_mean"]
    draws = [control.sample(np.full(len(params), data.sizes[k]), own, mean, rng) for k in known]
    return np.vstack([data.progenitors[known], np.transpose(draws)]) if draws else None


def _standardised(counts: Floats, floor: float | Floats = 0.01) -> Floats:
    """Standardise by the replicates. The floor is for steps that the model finds certain."""
    return (counts - counts[1:].mean(axis=0)) / np.maximum(counts[1:].std(axis=0), floor)


def _residuals(y: Floats, x: Floats) -> Floats:
    """What a line in ``x`` leaves of ``y``, for each row."""
    x, y = (values - values.mean(axis=-1, keepdims=True) for values in (x, y))
    squares = np.maximum(np.sum(x**2, axis=-1, keepdims=True), 1e-9)
    return y - x * np.sum(x * y, axis=-1, keepdims=True) / squares


def _correlation(x: Floats, y: Floats) -> Floats:
    """For each row of ``x``; 0 where either side is constant."""
    x, y = (values - values.mean(axis=-1, keepdims=True) for values in (x, y))
    norms = np.sqrt(np.sum(x**2, axis=-1) * np.sum(y**2, axis=-1))
    return np.sum(x * y, axis=-1) / np.maximum(norms, 1e-9)
