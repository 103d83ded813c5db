"""Run the batches of a generation, and keep the simulations that hit its region."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skcbp.core.data.summary import FittedSummary
from skcbp.core.priors.agreement import log_total_mass
from skcbp.core.priors.support import Support
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import Simulator, StopsEarly, finite_rows, guarded_simulate
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.core.workers.batches import batch_limits, even_batches
from skcbp.engines.importance import log_mixture
from skcbp.engines.run import RunLoop
from skcbp.samplers.smc.state import Ball, Generation, Particles, Proposal, State

_MAX_WAVE_GROWTH = 4  # times the draws so far, as a rate from few hits may be far too low
_MAX_DRAWS_PER_SIMULATION = 1_000  # beyond which the proposal has left the prior
_MAX_LOG_PRIOR = 1e3  # A density that is infinite on a bound would turn every weight into NaN.
_OUTCOMES = 8_000  # the latest ones are kept, to show where simulations fail
_MAX_CHUNKS = 32  # of hits before they are joined, since each is five arrays in a checkpoint


@dataclass(frozen=True)
class Problem:
    """What a worker needs to turn a batch index into hits."""

    simulator: Simulator
    support: Support  # defines the free coordinates
    summary: FittedSummary
    target: Floats  # the observed summaries
    width: int
    on_error: str
    seed: int
    max_search_rounds: float = np.inf  # where each generation means a wait

    def batches(self, n_draws: int) -> tuple[int, ...]:
        """Batch sizes for so many draws."""
        return tuple(even_batches(n_draws, batch_limits(self.simulator, self.width)))

    def log_prior(self, free: Floats, params: Floats) -> Floats:
        """The prior's log density in free coordinates."""
        prior = self.simulator.prior
        logs = np.minimum(prior.logpdf(params) - log_total_mass(prior), _MAX_LOG_PRIOR)
        return logs + self.support.log_jacobian(free)

    def log_ratio(
        self, past: tuple[tuple[Proposal, int], ...], free: Floats, params: Floats | None = None
    ) -> Floats:
        """The log of the prior over the mixture of these proposals, each with its draws."""
        params = self.support.from_free(free) if params is None else params
        log_prior = self.log_prior(free, params)
        terms = (log_prior if proposal is None else proposal.logpdf(free) for proposal, _ in past)
        with np.errstate(invalid="ignore"):
            ratios = log_prior - log_mixture((n for _, n in past), terms)
        return np.where(log_prior > -np.inf, ratios, -np.inf)

    def simulate_near(
        self, params: Floats, rng: np.random.Generator, region: tuple[Ball, ...]
    ) -> tuple[Indices, Floats] | None:
        """Let a simulator that can do so leave out rows that are sure to miss the region."""
        steps = self.summary.steps
        if not (region and len(steps) == 1 and isinstance(self.simulator, StopsEarly)):
            return None
        ball = region[-1]
        if (box := ball.metric.bounds(self.target, ball.radius / ball.unit)) is None:
            return None
        return self.simulator._simulate_within(params, rng, steps[0], *box)

    def rows_inside(
        self, region: tuple[Ball, ...], summaries: Floats, tiebreaks: Floats
    ) -> Indices:
        """The rows that lie in every ball."""
        rows = np.arange(len(tiebreaks))
        for ball in reversed(region):
            if len(rows):
                inside = np.flatnonzero(
                    ball.holds(ball.distances(summaries, self.target), tiebreaks)
                )
                rows, summaries, tiebreaks = rows[inside], summaries[inside], tiebreaks[inside]
        return rows


@dataclass(frozen=True)
class Batch:
    """What is kept of some simulations."""

    n_simulations: int
    n_failed: int
    hits: Particles
    reference: tuple[Floats, Floats]
    outcomes: tuple[Floats, Mask]  # of some rows: their parameters, and whether they failed


def propose(
    problem: Problem, proposal: Proposal, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Those of ``size`` draws that the prior allows: free coordinates, and parameters."""
    prior = problem.simulator.prior
    if proposal is None:
        params = prior.sample(size, rng)
        return problem.support.to_free(params, rng), params
    free = proposal.sample(size, rng)
    params = problem.support.from_free(free)
    if not (possible := prior.contains(params)).all():
        free, params = free.compress(possible, axis=0), params.compress(possible, axis=0)
    return free, params


def collect(
    problem: Problem,
    region: tuple[Ball, ...],
    stride: int,
    simulated: tuple[Floats, Floats, Floats],
    rng: np.random.Generator,
) -> Batch:
    """Find the hits among ``simulated``: free coordinates, parameters and data."""
    free, params, data = simulated
    rows, summaries = problem.summary.of_usable(data, finite_rows(data), problem.target.size)
    tiebreaks = rng.random(len(rows))
    inside = problem.rows_inside(region, summaries, tiebreaks)
    hit = rows[inside]
    hits = Particles(free[hit], params[hit], data[hit], summaries[inside], tiebreaks[inside])
    sampled = np.arange(rng.integers(stride), len(rows), stride) if stride else rows[:0]
    reference = free[rows[sampled]], summaries[sampled]
    failed, some = np.ones(len(params), bool), slice(None, None, 1 + len(params) // _OUTCOMES)
    failed[rows] = False
    outcomes = params[some].copy(), failed[some].copy()
    return Batch(len(params), len(params) - len(rows), hits, reference, outcomes)


def _simulate_batch(problem: Problem, plan: Generation, key: tuple[int, int], size: int) -> Batch:
    rng, stride = stream(problem.seed, 2, *key), plan.reference_stride
    free, params = propose(problem, plan.proposal, size, rng)
    n_simulations = len(params)
    if not stride and (near := problem.simulate_near(params, rng, plan.region)) is not None:
        free, params, data = free[near[0]], params[near[0]], near[1]
    else:
        data = guarded_simulate(problem.simulator, params, rng, problem.on_error, problem.width)
    batch = collect(problem, plan.region, stride, (free, params, data), rng)
    return replace(batch, n_simulations=n_simulations)


def simulate_generation(problem: Problem, state: State, loop: RunLoop) -> Iterator[State]:
    """Finish ``state.generation`` as far as the budget allows, yielding after every batch.

    Batches are planned in waves from the hit rate so far, so none is wasted or depends on timing.
    """
    number = len(state.history) + (state.pilot is not None)
    while (state := plan_wave(problem, state, loop)).generation and state.generation.queue:
        now = state.generation
        work = partial(_simulate_batch, problem, replace(now, hits=(), reference=()))
        tasks = [((number, now.n_batches + k), size) for k, size in enumerate(now.queue)]
        for batch in loop.in_order(work, tasks):
            yield (state := with_batch(state, batch))


def with_batch(state: State, batch: Batch) -> State:
    """The state once the first batch of its generation's queue is in."""
    now = state.generation
    assert now is not None
    hits = (*now.hits, batch.hits) if len(batch.hits) or not now.hits else now.hits
    now = replace(
        now,
        queue=now.queue[1:],
        n_batches=now.n_batches + 1,
        n_draws=now.n_draws + now.queue[0],
        n_simulations=now.n_simulations + batch.n_simulations,
        hits=(Particles.join(hits),) if len(hits) > _MAX_CHUNKS else hits,
        reference=(*now.reference, batch.reference) if now.reference_stride else now.reference,
    )
    return replace(
        state,
        generation=now,
        n_simulations=state.n_simulations + batch.n_simulations,
        n_failed=state.n_failed + batch.n_failed,
        outcomes=_latest_outcomes(state, batch),
    )


def _latest_outcomes(state: State, batch: Batch) -> tuple[Floats, Mask] | None:
    """They are kept from the first failure on."""
    if state.outcomes is None:
        return batch.outcomes if batch.n_failed else None
    pairs = zip(state.outcomes, batch.outcomes, strict=True)
    params, failed = (np.concatenate(pair)[-_OUTCOMES:] for pair in pairs)
    return params, failed


def plan_wave(problem: Problem, state: State, loop: RunLoop) -> State:
    """Queue more batches, if the generation has none left and is short of hits."""
    now = state.generation
    assert now is not None
    n_hits = sum(map(len, now.hits))
    missing, affordable = now.n_wanted - n_hits, int(loop.budget) - state.n_simulations
    futile = now.n_draws > _MAX_DRAWS_PER_SIMULATION * (now.n_simulations + now.n_wanted)
    if now.queue or missing <= 0 or affordable <= 0 or futile:
        return state
    needed = (missing + 2 * np.sqrt(now.n_wanted)) * (now.n_draws + 1) / (n_hits + 1)
    size = int(min(needed, _MAX_WAVE_GROWTH * now.n_draws + now.n_wanted, affordable))
    return replace(state, generation=replace(now, queue=problem.batches(size), reference_stride=0))
