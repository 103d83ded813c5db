"""One SMC inference: the pilot, the summary, and then generation after generation."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from skcbp.core.batches import one_blas_thread
from skcbp.core.simulator import report_failures
from skcbp.core.summary import FittedSummary
from skcbp.core.typing import Floats
from skcbp.samplers.distances import Metric
from skcbp.samplers.smc.harvest import Problem, harvest
from skcbp.samplers.smc.schemes import RecyclingPMC, ResampleMove, ScheduledPMC, Scheme
from skcbp.samplers.smc.state import Ball, Generation, Particles, State

if TYPE_CHECKING:
    from skcbp.samplers.smc.estimator import SMCABC

_PILOT_ROWS = 10_000


class Run:
    """One inference, as an iterator over states from any of which it can be resumed."""

    def __init__(
        self, sampler: "SMCABC", observed: Floats, seed: int, pool: ThreadPoolExecutor
    ) -> None:
        self.pool = pool
        self.sampler, self.observed, self.stop_reason = sampler, observed, ""
        scheduled = sampler.method == "pmc" and sampler.tolerances is not None
        self.perturbs = scheduled if sampler.proposal == "auto" else sampler.proposal == "gaussian"
        support = sampler.simulator.prior.support
        self.problem = Problem(
            sampler.simulator,
            support.without_bounds() if self.perturbs else support,
            FittedSummary(),
            observed,
            observed.size,
            sampler.on_error,
            seed,
        )

    def states(self, state: State) -> Iterator[State]:
        if state.pilot is None:
            if state.generation is None:
                state = replace(state, generation=self._pilot(state.n_particles))
            for state in self._harvest(state):  # noqa: B020
                yield state
            scheme, state = self._begin(state)
            yield state
        else:
            scheme = self._scheme(*state.pilot)
        while True:  # Every scheme has a last generation.
            if state.generation is None:
                with one_blas_thread():
                    planned = scheme.plan(state)
                if isinstance(planned, str):
                    self.stop_reason = planned
                    return
                state = replace(state, generation=planned)
            for state in self._harvest(state):  # noqa: B020
                yield state
            assert state.generation is not None
            if sum(map(len, state.generation.hits)) < state.generation.n_wanted:
                spent = state.n_simulations >= scheme.budget
                self.stop_reason = "max_simulations" if spent else "outside_prior"
                return
            with one_blas_thread():
                state = scheme.absorb(state)
            yield state

    def _harvest(self, state: State) -> Iterator[State]:
        return harvest(self.problem, state, self.sampler._budget, self.sampler.n_jobs, self.pool)

    def _pilot(self, n_particles: int) -> Generation:
        budget = self.sampler._budget
        size = max(min(2 * n_particles, budget // 2), min(_PILOT_ROWS, budget // 10), n_particles)
        return Generation(None, (), self.problem.batches(size))

    def _begin(self, state: State) -> tuple[Scheme, State]:
        assert state.generation is not None
        pilot = Particles.join(state.generation.hits)
        if not len(pilot):
            report_failures(state.n_simulations, state.n_simulations)
        scheme = self._scheme(pilot.data, pilot.params)
        usable = np.ones(len(pilot), bool)
        rows, summaries = self.problem.summary.of_usable(
            pilot.data, usable, self.problem.target.size
        )
        if not len(rows):
            report_failures(state.n_simulations, state.n_simulations)
        state = replace(
            state, pilot=(pilot.data, pilot.params), n_failed=state.n_simulations - len(rows)
        )
        ball = Ball(Metric.fit(self.sampler.distance, self.sampler.scale, summaries))
        return scheme, scheme.begin(state, replace(pilot[rows], summaries=summaries), ball)

    def _scheme(self, X: Floats, y: Floats) -> Scheme:
        """Fit the summary, and choose the scheme."""
        sampler = self.sampler
        learner = sampler._learner or sampler._summary_learner(sampler._summary_steps(), X, y)
        summary = learner.fit(self.observed)[0] if learner.is_local else learner.shared
        target = summary.of_observed(self.observed)
        self.problem = replace(self.problem, summary=summary, target=target)
        given = sampler.tolerances
        kind = RecyclingPMC if sampler._recycles else ScheduledPMC
        return (ResampleMove if sampler.method == "adaptive" else kind)(
            self.problem,
            sampler._budget,
            None if given is None else tuple(float(tolerance) for tolerance in given),
            perturbs=self.perturbs,
            focuses=sampler.proposal == "auto",
            rescales=sampler._adapts and Metric(sampler.distance, target).has_scales,
            learns=sampler._learns_summary(self.observed.size),
        )
