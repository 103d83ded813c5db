"""Run the generations until they end, the time is up, or Ctrl-C is pressed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter

from skcbp.engines.pace import PLANNED_SHARE
from skcbp.engines.run import RunLoop
from skcbp.samplers.smc.run import Generations
from skcbp.samplers.smc.state import State, pack

_MAX_EXTENSIONS = 8
_LEAST_EXTENSION = 0.1  # of the simulations so far; fewer would not pay for a generation
_PILOT_SHARE = 0.1  # of an unfinished pilot, that is kept as the population


def follow_run(
    start: Callable[[int], Generations], state: State, loop: RunLoop, full_budget: int
) -> tuple[Generations, State]:
    """The run that ``start(budget)`` makes, and its last state.

    Where ``loop.budget`` was cut to fit the time and time is then left, it is raised again.
    """
    spent_before = state.n_simulations
    for _ in range(_MAX_EXTENSIONS):
        run = start(int(loop.budget))
        raw = run.problem
        try:
            state = loop.follow(state, run.states(state), pack, attrgetter("n_simulations"))
        except KeyboardInterrupt:
            state = loop.last
            # A resumed run may not even have fitted its summary again.
            is_ready = run.problem is not raw
            if not is_ready or state.population is None or not len(state.population):
                raise
            run.stop_reason = "interrupted"
            return run, state
        if not run.stop_reason:
            run.stop_reason = "max_time"
            return run, _from_pilot(run, state) if state.population is None else state
        if run.stop_reason != "max_simulations" or loop.budget >= full_budget:
            break
        run.stop_reason = "max_time"
        pace = (state.n_simulations - spent_before) / max(loop.elapsed, 1e-9)
        more = int(PLANNED_SHARE * loop.seconds_left * pace)
        if more <= _LEAST_EXTENSION * state.n_simulations:
            break
        loop.budget = loop.bar.total = min(int(loop.budget) + more, full_budget)
    return run, state


def _from_pilot(run: Generations, state: State) -> State:
    """The nearest of the prior draws made so far. The checkpoint keeps the unfinished pilot."""
    if state.pilot is None:
        assert state.generation is not None
        n_rows = sum(map(len, state.generation.hits))
        n_particles = min(state.n_particles, max(int(_PILOT_SHARE * n_rows), min(n_rows, 10), 1))
        state = replace(
            state, n_particles=n_particles, generation=replace(state.generation, queue=())
        )
    with suppress(StopIteration):
        state = next(later for later in run.states(state) if later.population is not None)
    return state
