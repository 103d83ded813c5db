"""Checks of an ABC fit against its own simulations, and the warnings that they raise.

Each check is a function of plain arrays that returns a `Check`. `report` turns a list of them
into one warning per doubt, and into the table that estimators keep as ``diagnostics_``. The limits
were set on the development problems of examples/benchmarks/raw_data.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from skcbp.core.stats.columns import Standardizer, orthonormal, smooth_functions
from skcbp.core.stats.least_squares import least_squares
from skcbp.core.stats.selection import ROWS_PER_FEATURE, select
from skcbp.core.stats.weights import effective_size, weighted_moments, weighted_quantile
from skcbp.core.typing import Floats
from skcbp.exceptions import ModelFitWarning, PosteriorWarning
from skcbp.summaries.automatic import Candidates

_LEAST_ROWS = 30
_NOMINAL = 0.8
_MANY_PARAMETERS = 12
RISK_SLOPES = {"noise": 18.4, "summary_noise": 26.3, "second_spread": 3.3, "drift": 1.8}
_RISK_CAPS = {"noise": 0.3, "summary_noise": 0.3, "second_spread": 0.7, "drift": 1.2}
_RISK_INTERCEPT = -5.8
_RISK_LIMIT = 0.17  # At 1,000 simulations, about one right fit in twelve then warns.


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust a posterior. Several checks may point to the same one."""

    category: type[Warning]
    headline: str
    remedy: str


MISFIT = Doubt(
    ModelFitWarning,
    "The observation lies outside what the model simulated",
    "The posterior is not to be trusted. Check the data and the model, or widen the prior. If the "
    "data are noisier than the simulations, add the noise to the simulator.",
)
SMALL_BUDGET = Doubt(
    PosteriorWarning,
    "The posterior may be biased or too wide",
    "Simulate more (max_simulations or n_simulations), or use fewer summaries. SurrogateABC gets "
    "much more from a small budget.",
)
MANY_PARAMETERS = Doubt(
    PosteriorWarning,
    "The posterior may be biased or too wide, as there are too many parameters for weighted draws",
    "More simulations help slowly. Use SurrogateABC, which needs no weights, and suits a "
    "hierarchy with a few thousand simulations.",
)
LOSSY_SUMMARY = Doubt(
    PosteriorWarning,
    "The summary loses information",
    "Raise max_simulations, or pass a summary= that captures what these data say.",
)
MANY_SUMMARIES = Doubt(
    PosteriorWarning,
    "The distance has too many summaries to match",
    "Use fewer, or let SMCABC learn them with summary='auto'.",
)
NO_NEIGHBOUR = Doubt(
    PosteriorWarning,
    "The result is only the prior",
    "Raise the tolerance, use quantile=, or simulate a larger table.",
)
WIDE_TOLERANCE = Doubt(
    PosteriorWarning,
    "The tolerance widens the posterior",
    "Wrap the sampler in RegressionAdjustedABC, or simulate more.",
)


@dataclass(frozen=True)
class Check:
    """A figure that raises its ``doubt`` if it exceeds ``limit``."""

    name: str
    value: float
    limit: float
    doubt: Doubt
    cause: str

    @property
    def passed(self) -> bool:
        """Whether the figure is within its limit."""
        return not self.value > self.limit


def report(checks: Sequence[Check]) -> pd.DataFrame:
    """Warn once per doubt, and return ``value``, ``limit`` and ``passed`` by check.

    A model that cannot make the data fails other checks too, so that doubt is given alone.
    """
    failed = [check for check in checks if not check.passed]
    failed = [check for check in failed if check.doubt.category is ModelFitWarning] or failed
    for doubt in dict.fromkeys(check.doubt for check in failed):
        causes = "; ".join(check.cause for check in failed if check.doubt is doubt)
        warnings.warn(f"{doubt.headline}: {causes}. {doubt.remedy}", doubt.category, stacklevel=4)
    return tabulate(checks)


def tabulate(checks: Sequence[Check]) -> pd.DataFrame:
    """The table of `report`, without the warnings."""
    columns = {
        "value": np.array([check.value for check in checks], dtype=float),
        "limit": np.array([check.limit for check in checks], dtype=float),
        "passed": np.array([check.passed for check in checks], dtype=bool),
    }
    return pd.DataFrame(columns, pd.Index([check.name for check in checks], name="check"))


def unused_information(candidates: Candidates, summaries: Floats, params: Floats) -> Check:
    """How far other features would typically move an estimate, in sds of the better posterior.

    ``summaries`` and unbounded ``params`` are those of the candidates' rows.
    """
    n, value, cause = len(params), 0.0, ""
    if n >= _LEAST_ROWS + ROWS_PER_FEATURE * summaries.shape[1] and candidates.values.size:
        known = smooth_functions(Standardizer.fit(summaries)(summaries))
        z = Standardizer.fit(candidates.values)(candidates.values)
        z -= z.mean(axis=0)
        targets = orthonormal(Standardizer.fit(params, 3.0)(params))
        most = min(n // (4 * ROWS_PER_FEATURE), 20)
        if chosen := select(z, z.T @ z, targets, known, most=most, false_discoveries=1e-3):
            extra, rest = (orthonormal(v - known @ (known.T @ v)) for v in (z[:, chosen], targets))
            share = np.linalg.norm(extra.T @ rest, 2) ** 2 - 2 * len(chosen) / n
            value = float(np.sqrt(max(share, 0) / (1 - min(share, 1 - 1e-9))))
            family = candidates.families[candidates.owners[chosen[0]]]
            cause = f"the parameters can be predicted better with {family.description}"
    return Check("unused_information", value, 0.5, LOSSY_SUMMARY, cause)


def narrowing(earlier: Floats, latest: Floats) -> Check:
    """By what factor the posterior's spreads shrank over the last generation."""
    value = float(np.max(earlier / np.maximum(latest, 1e-300)))
    cause = f"it was still narrowing, by a factor of {value:.2g} in the last generation"
    return Check("narrowing", value, 1.8, SMALL_BUDGET, cause)


def drift(earlier: Floats, latest: Floats, spreads: Floats, n_rows: int) -> Check:
    """How many sds the means moved over the last generation, as ``n_rows`` near rows show it."""
    value = float(np.max(np.abs(latest - earlier) / np.maximum(spreads, 1e-300)))
    cause = f"it was still moving, by {value:.2g} sds in the last generation"
    return Check("drift", value, max(0.65, 30 / np.sqrt(n_rows)), SMALL_BUDGET, cause)


def precision(error: float) -> Check:
    """The largest Monte Carlo error of a mean, in posterior sds."""
    cause = f"too few simulations are near the data, so means are uncertain by {error:.2g} sds"
    return Check("noise", error, 0.3, SMALL_BUDGET, cause)


def summary_precision(error: float) -> Check:
    """What learning the summary adds to the error of a mean, in posterior sds."""
    cause = f"the learned summary leaves the means uncertain by {error:.2g} sds"
    return Check("summary_noise", error, 0.3, SMALL_BUDGET, cause)


def risk(checks: Sequence[Check]) -> Check:
    """The chance of a wrong posterior, given figures of which none need be past its own limit.

    Wrong means a mean half an sd off, or an sd off by a factor of 1.5. The logistic regression is
    that of examples/benchmarks/raw_data/risk.py.
    """
    found = {check.name: check for check in checks if check.name in RISK_SLOPES}
    terms = {name: RISK_SLOPES[name] * risk_input(name, c.value) for name, c in found.items()}
    value = float(expit(_RISK_INTERCEPT + sum(terms.values())))
    cause = f"fits like this one are wrong {value:.0%} of the time"
    if all(check.passed for check in found.values()):
        cause += f", as {found[max(terms, key=terms.__getitem__)].cause}"
    return Check("risk", value, _RISK_LIMIT, SMALL_BUDGET, cause)


def risk_input(name: str, value: float) -> float:
    """A check's figure, as `risk` weighs it."""
    return min(float(np.log(value)) if name == "second_spread" else value, _RISK_CAPS[name])


def coverage(offsets: Floats, draws: Floats, weights: Floats, distances: Floats) -> Check:
    """How far the coverage of 80% intervals is off on held-out rows, beyond chance.

    The nearest third of the rows is held out. The intervals come from the other rows' adjusted
    ``draws``, regressed once more on the ``offsets`` of their summaries.
    """
    order = np.argsort(distances, kind="stable")
    held, rest = order[: len(order) // 3], order[len(order) // 3 :]
    n_held, n_rest = effective_size(weights[held]), effective_size(weights[rest])
    value, worst = 0.0, _NOMINAL
    if min(n_held, n_rest) >= _LEAST_ROWS + offsets.shape[1]:
        design = np.column_stack([np.ones(len(draws)), offsets])
        residuals = draws - design @ least_squares(design[rest], draws[rest], weights[rest])
        levels, shares = (0.5 - _NOMINAL / 2, 0.5 + _NOMINAL / 2), []
        for column in residuals.T:
            low, high = weighted_quantile(column[rest], weights[rest], levels)
            inside = (low <= column[held]) & (column[held] <= high)
            shares.append(np.average(inside, weights=weights[held]))
        worst = max(shares, key=lambda share: abs(share - _NOMINAL))
        error = np.sqrt(_NOMINAL * (1 - _NOMINAL) * (1 / n_held + 1 / n_rest))
        value = max(abs(worst - _NOMINAL) - 2 * error, 0.0)
    cause = f"80% intervals held the truth for {worst:.0%} of the nearest held-out simulations"
    return Check("coverage", value, 0.15, SMALL_BUDGET, cause)


def lopsidedness(summaries: Floats, target: Floats, weights: Floats, n_parameters: int) -> Check:
    """How many sds the accepted summaries lie to one side of the observed ones.

    The prior alone can pull them an sd aside for each parameter, which an adjustment undoes.
    """
    scaler, value = Standardizer.fit(summaries), 0.0
    if effective_size(weights) > _LEAST_ROWS + 10 * summaries.shape[1]:
        mean, covariance = weighted_moments(scaler(summaries) - scaler(target[None]), weights)
        value = float(np.sqrt(mean @ np.linalg.pinv(covariance, 1e-9, hermitian=True) @ mean))
    cause = (
        f"the model rarely makes such data, and even the nearest simulations lie {value:.1f} sds "
        "to one side of them"
    )
    return Check("lopsidedness", value, np.sqrt(2 * max(n_parameters, 2)), SMALL_BUDGET, cause)


def with_remedy_for(n_parameters: int, checks: Sequence[Check]) -> list[Check]:
    """With many parameters, the remedy for too small a budget is another method."""
    doubt = MANY_PARAMETERS if n_parameters >= _MANY_PARAMETERS else SMALL_BUDGET
    return [replace(c, doubt=doubt) if c.doubt is SMALL_BUDGET else c for c in checks]


def collapse(weights: Floats) -> Check:
    """Whether a few rows carry nearly all the weight."""
    n, ess = len(weights), effective_size(weights)
    cause = f"the weights collapsed, to an effective sample size of {ess:.0f} of {n} rows"
    return Check("collapse", min(0.1 * n, 100) / max(ess, 1), 1.0, SMALL_BUDGET, cause)


def tolerance(summaries: Floats, params: Floats, weights: Floats) -> Check:
    """By what factor a linear regression on the summaries would narrow an unadjusted posterior."""
    value, freedom = 1.0, 1 - 2 * summaries.shape[1] / effective_size(weights)
    if freedom > 0.5:
        root = np.sqrt(weights / weights.sum())[:, None]
        design, targets = (Standardizer.fit(part)(part) for part in (summaries, params))
        design, targets = (root * (part - root.T**2 @ part) for part in (design, targets))
        residuals = targets - design @ np.linalg.lstsq(design, targets)[0]
        ratios = np.sum(targets**2, axis=0) / (np.sum(residuals**2, axis=0) + 1e-12)
        value = float(np.sqrt(freedom * ratios.max()))
    return Check("tolerance", value, 1.4, WIDE_TOLERANCE, f"by a factor of about {value:.2g}")
