"""Check a surrogate's posterior against its simulations, and widen one that they do not support."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skcbp.core.priors.prior import Prior
from skcbp.core.stats.weights import largest_power, normalize_log_weights, systematic_resample
from skcbp.core.typing import Floats
from skcbp.engines.proposal import WeightedDraws
from skcbp.exceptions import ConvergenceWarning, PosteriorWarning
from skcbp.samplers.checks.misfit import outlying_among
from skcbp.samplers.checks.self_checks import MISFIT, Check, Doubt
from skcbp.samplers.surrogate.columns import draw_in, robust_spread
from skcbp.samplers.surrogate.mixture import LearnedDensity
from skcbp.samplers.surrogate.model import Likelihood, Surrogate
from skcbp.samplers.surrogate.table import Table

UNSEEN = Doubt(
    PosteriorWarning,
    "The surrogate has seen no simulation where its posterior lies",
    "Raise max_simulations, or learn from a table that covers the prior.",
)
UNSURE = Doubt(
    PosteriorWarning,
    "The surrogate is unsure, so the posterior may be biased or too wide",
    "Simulate more (max_simulations, or a larger table), or use fewer summaries.",
)
STUCK = Doubt(
    ConvergenceWarning,
    "The sampler of the surrogate hardly moved",
    "If the simulator has next to no noise, add the data's noise to it.",
)
_WIDENED = ", so the posterior was widened to about the prior"

_PROBES = 200  # rows whose distances are measured
_MAX_NEIGHBOURS = 5_000
_GAP_FACTOR = 3.0  # times the widest gap between simulations
_LINEAR_RANGE = 8.0  # spreads; heavy tails are compared on a log scale
_LEAST_PROPOSALS = 10
_ROWS_PER_PARAMETER = 20  # With fewer, the error of even a linear fit is not negligible.
_KEPT_SHARE = 0.3  # of the prior's draws, as an effective size, in a widened posterior


@dataclass(frozen=True)
class Cloud:
    """Standardised points, and the largest distance at which another is still among them."""

    points: Floats
    reach: float

    @classmethod
    def of(cls, points: Floats, least_reach: float) -> Self:
        """Measure the gaps between some of the points and their nearest neighbours."""
        some = points[:: -(-len(points) // _MAX_NEIGHBOURS)]
        distances = cdist(some[:: -(-len(some) // _PROBES)], some)
        gaps = np.partition(distances, 1, axis=1)[:, 1]
        return cls(some, max(_GAP_FACTOR * float(np.quantile(gaps, 0.99)), least_reach))

    def remoteness(self, points: Floats) -> Floats:
        """Each point's distance from the cloud, over its reach."""
        return cdist(points, self.points).min(axis=1) / self.reach


class Checker:
    """The checks of one surrogate, with the work that observations share done once.

    ``table`` has all the simulations, and ``learned`` those that the surrogate was fitted on.
    """

    def __init__(self, surrogate: Surrogate, table: Table, learned: Table) -> None:
        self.surrogate, data = surrogate, table.summaries[table.usable]
        self.centre = np.median(data, axis=0)
        self.spread = np.array([robust_spread(column) for column in data.T])
        scaled = self._scaled(data)
        self.lowest, self.highest = scaled.min(axis=0), scaled.max(axis=0)
        # Within one spread of a simulation, or half a spread of its parameters, a fit interpolates.
        self.data = Cloud.of(scaled[:, surrogate.features.columns], 1.0)
        self.params = Cloud.of(surrogate.coordinates(learned.params), 0.5)
        near = learned.summaries[learned.usable]
        self._rows = near, surrogate.coordinates(learned.params[learned.usable])
        self.n_learned, self.n_wanted = (
            len(near),
            _ROWS_PER_PARAMETER * (learned.params.shape[1] + 1),
        )
        self.constants = np.where((near == near[0]).all(axis=0), near[0], np.nan)

    def unsupported(self, observed: Floats, draws: Floats, names: Sequence[str]) -> list[Check]:
        """The checks whose failure means that the posterior rests on extrapolation."""
        scaled = self._scaled(observed[None])
        excess = np.maximum(scaled[0] - self.highest, self.lowest - scaled[0])
        excess[self.lowest == self.highest] = 0
        far = self.data.remoteness(scaled[:, self.surrogate.features.columns])[0]
        unseen = float(np.mean(self.params.remoteness(self.surrogate.coordinates(draws)) > 1))
        causes = (
            f"its {names[excess.argmax()]} is far outside the range of the simulations",
            "it is far from every simulation",
            f"{unseen:.0%} of it is far from all simulated parameters",
        )
        return [
            Check("outside_range", max(excess.max(), 0), 3.0, MISFIT, causes[0] + _WIDENED),
            Check("far_from_simulations", far, 1.0, MISFIT, causes[1] + _WIDENED),
            Check("unseen_mass", unseen, 0.1, UNSEEN, causes[2] + _WIDENED),
        ]

    def doubtful(self, observed: Floats, draws: Floats, names: Sequence[str]) -> list[Check]:
        """The checks that only warn."""
        differs = ~np.isclose(observed, self.constants, 1e-6, 0) & ~np.isnan(self.constants)
        listed = ", ".join(names[j] for j in np.flatnonzero(differs)[:5])
        cause = f"it differs in {listed}, which the simulations hold constant and the fit ignores"
        checks = [Check("constant_columns", differs.sum(), 0, MISFIT, cause)]
        cause = f"it rests on only {self.n_learned} simulations"
        checks.append(Check("few_simulations", self.n_wanted / self.n_learned, 1.0, UNSURE, cause))
        model = self.surrogate.model
        if isinstance(model, LearnedDensity) and model.is_compressed:
            checks.append(outlying_among(*self._rows, observed))  # Compression can hide a misfit.
        if isinstance(model, LearnedDensity):
            return checks + _density_checks(model, observed, self.surrogate.coordinates(draws))
        if model is not None:
            # Two data sets of equal parameters lie about √(2p) noise sds apart.
            offsets = model.metric.values - model.metric.locate(observed)
            gap = np.linalg.norm(offsets, axis=1).min() - np.sqrt(2 * offsets.shape[1])
            cause = "the simulator's noise does not explain its distance from the simulations"
            return [*checks, Check("misfit", max(gap, 0), 3.0, MISFIT, cause)]
        cause = "no summary varies between simulations, so the data say nothing"
        return [*checks, Check("no_information", 1, 0, UNSURE, cause)]

    def _scaled(self, data: Floats) -> Floats:
        return draw_in((data - self.centre) / self.spread, _LINEAR_RANGE)


def probes(draws: WeightedDraws, rng: np.random.Generator) -> Floats:
    """A few equally weighted draws, at which to check."""
    order = rng.permutation(len(draws.weights))
    return draws.params[order[systematic_resample(draws.weights[order], _PROBES, rng)]]


def mixing(draws: WeightedDraws, n_draws: int) -> Check:
    """The share of the draws that are only copies."""
    cause = f"{n_draws:,} draws are worth {draws.ess:.0f}"
    return Check("copies", 1 - draws.ess / n_draws, 0.9, STUCK, cause)


def narrowing(latest: Floats, params: Floats, weights: Floats) -> Check:
    """By what factor the posterior is narrower than the ``latest`` round's proposal."""
    factor = 1.0
    if len(latest) >= _LEAST_PROPOSALS:
        # A robust spread would jump whenever a mode's share crossed its quantile.
        before = np.abs(latest - latest.mean(axis=0)).mean(axis=0)
        now = weights @ np.abs(params - weights @ params)
        factor = float(np.exp(np.log(np.maximum(before, 1e-300) / np.maximum(now, 1e-300)).mean()))
    cause = f"it was still narrowing, by a factor of {factor:.2g} in the last round"
    return Check("narrowing", factor, 2.5, UNSURE, cause)


def widened(
    prior: Prior, likelihood: Likelihood, n_draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of the prior, and weights from so low a power of the likelihood that many count."""
    params = prior.sample(n_draws, rng)
    logs = likelihood(params)
    return params, normalize_log_weights(largest_power(logs, _KEPT_SHARE * n_draws) * logs)


def _density_checks(model: LearnedDensity, observed: Floats, inputs: Floats) -> list[Check]:
    logs = model.ensemble.log_densities(inputs, model.cells(observed[None]))
    # At its best parameters, data of the model are at least as likely as at their true ones.
    shortfall = max(np.quantile(model.ensemble.held_out, 0.002) - logs.mean(axis=0).max(), 0)
    centred = logs - logs.mean(axis=1, keepdims=True)
    spread = float(np.sqrt(centred.var(axis=0).mean()))
    causes = (
        "even at its best parameters it is less likely than nearly every held-out simulation",
        f"its networks differ by {spread:.2g} nats across the posterior",
        f"held-out simulations bear only the power {model.power:.2g} of its likelihood",
    )
    return [
        Check("misfit", shortfall, 1.0, MISFIT, causes[0]),
        Check("disagreement", spread, 1.0, UNSURE, causes[1]),
        Check("overconfidence", 1 / model.power, 2.0, UNSURE, causes[2]),
    ]
