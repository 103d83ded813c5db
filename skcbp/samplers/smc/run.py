"""One SMC inference: the pilot, the summary, and then generation after generation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from skcbp.core.simulators.simulator import report_failures
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import one_blas_thread
from skcbp.engines.run import RunLoop
from skcbp.samplers.matching.distances import Metric
from skcbp.samplers.smc.generation import Problem, simulate_generation
from skcbp.samplers.smc.schemes import Scheme
from skcbp.samplers.smc.state import Ball, Generation, Particles, State

_PILOT_ROWS = 10_000  # enough to fit scales or a summary, if a tenth of the budget pays for them
_CONFIRMING_ROWS = 100


@dataclass
class Generations:
    """One inference, as an iterator over states from any of which it can be resumed."""

    problem: Problem  # gains its summary once the pilot is in
    loop: RunLoop
    choose_scheme: Callable[[Problem, State], Scheme]  # by the state's pilot
    fit_metric: Callable[[Floats], Metric]
    n_pilot: int | None = None  # by default enough for a population
    simulate: Callable[[Problem, State, RunLoop], Iterator[State]] = simulate_generation
    stop_reason: str = ""

    def states(self, state: State) -> Iterator[State]:
        if state.pilot is None:
            if state.generation is None:
                state = replace(state, generation=self._pilot(state.n_particles))
            for state in self.simulate(self.problem, state, self.loop):  # noqa: B020
                yield state
            scheme, state = self._begin(state)
            yield state
        else:
            scheme = self._scheme(state)
            if self.loop.checkpoint.is_in_doubt and state.population is not None:
                self._confirm_summary(state.population[:_CONFIRMING_ROWS])
        while True:  # Every scheme has a last generation.
            scheme, state = scheme.successor(state)
            self.problem = scheme.problem
            if state.generation is None:
                with one_blas_thread():
                    planned = scheme.plan(state)
                if isinstance(planned, str):
                    self.stop_reason = planned
                    return
                state = replace(state, generation=planned)
            for state in self.simulate(self.problem, state, self.loop):  # noqa: B020
                yield state
            assert state.generation is not None
            if sum(map(len, state.generation.hits)) < state.generation.n_wanted:
                spent = state.n_simulations >= scheme.budget
                self.stop_reason = "max_simulations" if spent else "outside_prior"
                return
            with one_blas_thread():
                state = scheme.absorb(state)
            yield state

    def _confirm_summary(self, saved: Particles) -> None:
        """Refuse a checkpoint whose summaries the user's function no longer gives."""
        summary = self.problem.summary
        if all(hasattr(step, "transform") for step in summary.steps):
            return
        now, again = summary(saved.data), summary(saved.data)
        is_same = now.shape == saved.summaries.shape and np.allclose(now, saved.summaries, 1e-6)
        if not is_same and np.array_equal(now, again, equal_nan=True):  # or it is random
            raise self.loop.checkpoint.refuse("the summary gives other values for the same data")

    def _pilot(self, n_particles: int) -> Generation:
        budget = int(self.loop.budget)
        for_population = max(min(2 * n_particles, budget // 2), n_particles)
        size = self.n_pilot or max(for_population, min(_PILOT_ROWS, budget // 10))
        return Generation(None, (), self.problem.batches(size))

    def _begin(self, state: State) -> tuple[Scheme, State]:
        assert state.generation is not None
        pilot = Particles.join(state.generation.hits)
        if not len(pilot):
            report_failures(state.n_simulations, state.n_simulations)
        state = replace(state, pilot=(pilot.data, pilot.params))
        scheme = self._scheme(state)
        usable = np.ones(len(pilot), bool)
        rows, summaries = self.problem.summary.of_usable(
            pilot.data, usable, self.problem.target.size
        )
        if not len(rows):
            report_failures(state.n_simulations, state.n_simulations)
        state = replace(state, n_failed=state.n_simulations - len(rows))
        ball = Ball(self.fit_metric(summaries))
        return scheme, scheme.begin(state, replace(pilot[rows], summaries=summaries), ball)

    def _scheme(self, state: State) -> Scheme:
        with one_blas_thread():
            scheme = self.choose_scheme(self.problem, state)
        self.problem = scheme.problem
        return scheme
