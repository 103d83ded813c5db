"""A pilot that closes in on the observation, with one simulation for each proposal.

Each round keeps the nearest simulations and fits the next proposal to them. It only chooses where
to start and how to measure distance, so it need not be exact.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.simulators.simulator import finite_rows, report_failures
from skcbp.core.stats.weights import normalize_log_weights
from skcbp.core.typing import Floats
from skcbp.engines.proposal import Proposal
from skcbp.exceptions import ModelFitWarning
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.likelihood.tolerance import (
    kernel_values,
    nearest_threshold,
    tolerance_error,
    tolerance_for,
)
from skcbp.samplers.matching.distances import Distance, Metric

_COARSE_SHARE = 0.15  # of a round that is kept while the search still moves quickly
_PROGRESS = 1.25  # the least gain in hit rate that makes a round count as progress
_COARSE_STALLS, _ALL_STALLS = 2, 4  # rounds without progress; one alone may be chance
_MAX_ROUNDS = 100  # a backstop; the budget or the stalls come first
_MANY_SUMMARIES = 20  # from which a round's hits may be too few to regress on them all
_MAX_SHIFT = 0.05  # posterior standard deviations: about the Monte Carlo error of a mean

Round = tuple[Floats, Floats]  # points in free coordinates, and their summaries


@dataclass(frozen=True)
class Search:
    """The settings of the pilot. ``hit_rate`` is the mean kernel value to aim for."""

    simulate: SummarySimulator
    share: float  # of the budget
    hit_rate: float
    distance: Distance = "euclidean"
    scale: str | None = "mad"
    kernel: str = "uniform"
    tolerance: float | None = None
    least_hit_rate: float = 1.0  # to which the aim may fall while the tolerance shifts the mean

    def __call__(self, run: Run, first_round: Callable[[], Round]) -> State:
        """Run or resume the search, and return its last state."""
        state = run.saved(Stage.SEARCH)
        if state is None:
            state = run.save(Stage.SEARCH, self._judge(run, None, *first_round()))
        n_kept = 200 + 50 * len(run.prior.names)
        while not state["done"]:
            size = int(min(n_kept / self._kept_share(state), self.share * run.budget / 8))
            if state["round"] < _MAX_ROUNDS and 10 <= size <= run.affordable(1, self.share):
                state = self._judge(run, state, *self._simulate_round(run, state, size))
            else:
                state = state | {"done": True}
            run.save(Stage.SEARCH, state)
        if not np.isfinite(state["threshold"]):
            report_failures(run.tally.failures, run.tally.simulations)
            raise ValueError(
                "No simulation of the pilot lies at a finite distance from the observation. "
                "Check the summary, choose another distance, or raise max_simulations."
            )
        self._warn_if_outside(state)
        return state

    def metric(self, state: State) -> Metric:
        """The distance, with the scales of a round."""
        return Metric(self.distance, state["divisors"], state["whitening"])

    def _kept_share(self, state: State | None) -> float:
        return state["aim"] if state and state["stalls"] >= _COARSE_STALLS else _COARSE_SHARE

    def _simulate_round(self, run: Run, state: State, size: int) -> Round:
        step = Stage.SEARCH, state["round"]
        points = Proposal.from_state(run.space, state["proposal"]).sample(size, run.rng(*step))
        params, log_prior = run.space.locate(points)
        inside = log_prior > -np.inf
        return points[inside], run.summaries(self.simulate, params[inside], step, size)

    def _judge(self, run: Run, last: State | None, points: Floats, summaries: Floats) -> State:
        """Keep the nearest points of a round, and decide whether another round is worth it."""
        size, usable, observed = len(points), finite_rows(summaries), self.simulate.observed
        points, summaries = points[usable], summaries[usable]
        blank: State = {"round": 0, "stalls": 0, "proposal": None, "threshold": np.inf}
        blank |= {"done": False, "aim": self.hit_rate, "lowest": np.inf, "highest": -np.inf}
        state = dict(last or blank)
        state["round"] += 1
        if not len(points):
            return state
        measured = np.isfinite(state["threshold"])
        if measured:
            hits = np.sum(self.metric(state)(summaries, observed) <= state["threshold"])
            state["stalls"] += int(hits < _PROGRESS * state["kept"] * size)
        # A given tolerance refers to the scales under the prior, as in rejection.
        if self.tolerance is None or not measured:
            metric = Metric.fit(self.distance, self.scale, summaries)
            if self.tolerance is None and self.scale == "mad" and metric.has_scales:
                metric = metric.refit_near(summaries, observed)
            state |= {"divisors": metric.divisors, "whitening": metric.whitening}
        distances = self.metric(state)(summaries, observed)
        if not np.isfinite(distances).any():
            return state
        n_kept = max(self._kept_share(last) * size, 5 * points.shape[1] + 5)
        threshold = max(nearest_threshold(distances, int(n_kept)), self.tolerance or 0.0)
        kept = distances <= threshold
        proposal = Proposal.from_state(run.space, state["proposal"])
        weights = _prior_weights(proposal, points[kept])
        rng = run.rng(Stage.SEARCH, state["round"], 0, 0)
        state |= {
            "proposal": proposal.refit(points[kept], weights, rng).to_state(),
            "threshold": threshold,
            "kept": kept.sum() / size,
            "lowest": np.minimum(state["lowest"], summaries.min(axis=0)),
            "highest": np.maximum(state["highest"], summaries.max(axis=0)),
        }
        state |= self._choose_tolerance(run, state, proposal, (points, summaries), distances, size)
        return state | {"done": state["stalls"] >= _ALL_STALLS or threshold == self.tolerance}

    def _choose_tolerance(
        self, run: Run, state: State, proposal: Proposal, rows: Round, distances: Floats, size: int
    ) -> State:
        tolerance = self.tolerance
        if tolerance is None:
            tolerance = tolerance_for(self.kernel, distances, max(state["aim"] * size, 3))
        values = kernel_values(self.kernel, distances, tolerance)
        chosen = {"tolerance": tolerance, "hit_rate": max(values.sum(), 1) / size}
        if self.tolerance is not None or not (hits := values > 1e-6).any():
            return chosen | {"blur": 0.0, "shift": 0.0}
        points, summaries = (part[hits] for part in rows)
        weights = _prior_weights(proposal, points)
        gaps = summaries - self.simulate.observed
        blur, shift = tolerance_error(points, gaps, weights * values[hits])
        if len(gaps.T) >= _MANY_SUMMARIES:  # The hits may be too few for so wide a regression.
            near = np.argsort(distances)[: max(3 * len(gaps.T) + 30, len(gaps))]
            blur = tolerance_error(rows[0][near], rows[1][near], np.ones(len(near)))[0]
        # Where the prior pulls against the data, hits crowd one side of the tolerance region.
        lower_aim = state["aim"] / 2
        if shift > _MAX_SHIFT and state["stalls"] and lower_aim >= self.least_hit_rate:
            chosen |= {"aim": lower_aim, "stalls": _COARSE_STALLS}
        return chosen | {"blur": blur, "shift": shift}

    def _warn_if_outside(self, state: State) -> None:
        observed = self.simulate.observed
        slack = 1e-12 * np.abs(observed)
        outside = (observed + slack < state["lowest"]) | (observed - slack > state["highest"])
        if outside.any():
            warnings.warn(
                f"Summaries {np.flatnonzero(outside).tolist()} of the observation lie outside the "
                "range of every pilot simulation, so the posterior is unreliable. Widen the prior, "
                "or check that the model can produce these data.",
                ModelFitWarning,
                stacklevel=2,
            )


def _prior_weights(proposal: Proposal, points: Floats) -> Floats:
    log_prior = proposal.target.locate(points)[1]
    return normalize_log_weights(log_prior - proposal.logpdf(points, log_prior))
