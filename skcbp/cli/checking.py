"""A predictive check that replays each step from the count that was observed before it.

Whole simulated paths drift apart, which hides a wrong law. Single steps do not.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from skcbp.branching import Trajectory
from skcbp.branching.forecasts.paths import draw_params
from skcbp.cli.arguments import OffspringChoice
from skcbp.cli.fitting import DENSITY_DEPENDENT, Fit, fewest_children, fit_model
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.diagnostics import PredictiveCheck

_REPLICATES = 4_000
_MAX_STEPS = 1_000
_FEW_CHILDREN = 4
_MIN_STEPS_FOR_PATTERNS = 8
# One-sided levels. The spread decides the width of every interval, so it gets the benefit.
# A random walk seems to level off by chance (Dickey and Fuller), so that check is the strictest.
_LEVELS = {"spread": 0.01, "crowding": 0.003, "runs": 0.002, "progenitors": 0.002}


@dataclass(frozen=True)
class StepCheck:
    """Statistics of the steps, beside those of their replicates.

    ``spread`` is the mean squared standardised surprise: the observed variance over the model's.
    ``runs`` is the correlation of each surprise with the one before, and ``crowding`` the rank
    correlation of growth with size. ``progenitors`` is the spread of their counts.
    ``coverage`` is the share of counts in their 90% interval.
    """

    statistics: PredictiveCheck
    coverage: float
    n_steps: int

    def value(self, name: str) -> float:
        return float(self.statistics.observed[self.statistics.names.index(name)])

    @property
    def flags(self) -> dict[str, str]:
        """The statistics that the model does not reproduce, and whether they are low or high."""
        check = self.statistics
        found = zip(check.names, check.tail_probabilities, check.directions, strict=True)
        return {name: direction for name, tail, direction in found if tail < _LEVELS[name]}


def check_steps(fit: Fit, data: Trajectory, seed: int) -> StepCheck:
    """Compare each count with replicates that start from the one before, also across a gap."""
    seen = np.flatnonzero(np.isfinite(data.sizes))
    steps = np.column_stack([seen[:-1], seen[1:]])[data.sizes[seen[:-1]] > 0][-_MAX_STEPS:]
    rng = stream(seed, 1)
    params = draw_params(fit.posterior, fit.model, _REPLICATES, rng)
    counts = np.empty((1 + _REPLICATES, len(steps)))
    counts[0] = data.sizes[steps[:, 1]]
    for k, (start, stop) in enumerate(steps):
        sizes = np.full(_REPLICATES, data.sizes[start])
        for left in range(stop - start, 0, -_MAX_STEPS):
            ahead = min(left, _MAX_STEPS)
            sizes = fit.model.simulate_sizes(params, rng, start=sizes, n_generations=ahead)[:, -1]
        counts[1:, k] = sizes
    low, high = np.quantile(counts[1:], [0.05, 0.95], axis=0, method="inverted_cdf")
    surprises = _surprises(counts)
    values = {"spread": np.mean(surprises**2, axis=1)}
    if len(steps) >= _MIN_STEPS_FOR_PATTERNS:
        before = data.sizes[steps[:, 0]]
        growth = np.log((counts + 0.5) / (before + 0.5)) / np.diff(steps).ravel()
        values["crowding"] = _correlation(rankdata(growth, axis=1), rankdata(before))
        values["runs"] = _correlation(surprises[:, 1:], surprises[:, :-1])
    if (parents := _progenitor_replicates(fit, data, params, rng)) is not None:
        values["progenitors"] = np.mean(_surprises(parents) ** 2, axis=1)
    table = np.column_stack(list(values.values()))
    coverage = float(np.mean((low <= counts[0]) & (counts[0] <= high)))
    return StepCheck(PredictiveCheck(tuple(values), table[0], table[1:]), coverage, len(steps))


def find_better_laws(
    fit: Fit, check: StepCheck, data: Trajectory, seed: int
) -> tuple[Fit, StepCheck] | None:
    """Fit the laws that a wrong spread points to, and return the first whose spread is right."""
    for offspring, control in _candidates(fit, check.flags["spread"], data):
        try:
            with warnings.catch_warnings(action="ignore"):
                other = fit_model(data, offspring, control, "auto", seed)
                result = check_steps(other, data, seed)
        except ValueError:  # these laws cannot produce the counts
            continue
        if "spread" not in result.flags:
            return other, result
    return None


def _candidates(fit: Fit, direction: str, data: Trajectory) -> list[tuple[OffspringChoice, str]]:
    names = ["negative-binomial"]
    if direction == "low":
        # Only a bounded law varies less than Poisson. Random control adds variance of its own.
        names = ["categorical" if fewest_children(data) <= _FEW_CHILDREN else "binomial"]
        if fit.offspring.name == "geometric" or fit.control not in ("none", *DENSITY_DEPENDENT):
            names.insert(0, "negative-binomial")
    keeps_control = data.progenitors is not None or fit.control in DENSITY_DEPENDENT
    control = fit.control if keeps_control else "none"
    pairs = [(OffspringChoice(name), control) for name in names]
    return [pair for pair in pairs if (pair[0].name, pair[1]) != (fit.offspring.name, fit.control)]


def _progenitor_replicates(
    fit: Fit, data: Trajectory, params: Floats, rng: np.random.Generator
) -> Floats | None:
    """The counted progenitors in the first row, and under it replicates from the same sizes."""
    if data.progenitors is None:
        return None
    known = np.flatnonzero(np.isfinite(data.progenitors) & (data.sizes[:-1] > 0))[-_MAX_STEPS:]
    control, own = fit.model.laws[1], fit.model.split_params(params)[1]
    mean = fit.model.derived(params)["offspring_mean"]
    draws = [control.sample(np.full(len(params), data.sizes[k]), own, mean, rng) for k in known]
    return np.vstack([data.progenitors[known], np.transpose(draws)]) if draws else None


def _surprises(counts: Floats) -> Floats:
    """Standardise by the replicates. The floor is for steps that the model finds certain."""
    return (counts - counts[1:].mean(axis=0)) / np.maximum(counts[1:].std(axis=0), 0.01)


def _correlation(x: Floats, y: Floats) -> Floats:
    """For each row of ``x``; 0 where either side is constant."""
    x, y = (values - values.mean(axis=-1, keepdims=True) for values in (x, y))
    norms = np.sqrt(np.sum(x**2, axis=-1) * np.sum(y**2, axis=-1))
    return np.sum(x * y, axis=-1) / np.maximum(norms, 1e-9)
