"""The three ways to move from one population to the next.

Each plans a generation, and absorbs it once it has been simulated. Budgets, workers, progress
bars and checkpoints are the run loop's business.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from skcbp.core.seeds import stream
from skcbp.core.stats.weights import (
    effective_size,
    normalize_log_weights,
    systematic_resample,
    thin,
)
from skcbp.core.typing import Floats, Indices
from skcbp.engines.metropolis import independence_steps
from skcbp.engines.mixture import StudentMixture
from skcbp.samplers.matching.distances import Metric
from skcbp.samplers.smc.generation import Problem
from skcbp.samplers.smc.guidance import RoughPosterior, regression_draws
from skcbp.samplers.smc.perturbation import Perturbation
from skcbp.samplers.smc.state import Ball, Generation, Particles, Proposal, State
from skcbp.summaries.automatic import FeatureBank, Variates

# A generation's reference table is a sample of its simulations, whether they hit or not.
_REFERENCE_ROWS = 4_000  # give scales to within a few per cent
_LEARNING_ROWS = 20_000  # for a learned summary, whose regression has hundreds of features
_REFERENCE_VALUES = 2**22  # 32 MB
MAX_GENERATIONS = 200  # a backstop; the budget comes first
_SURVIVING_SHARE = 0.5  # of the particles at each tolerance: the usual halving of the ESS
_MAX_SURVIVING_SHARE = 0.9  # A smaller step would not repay its moves.
_MOVES = 2  # per particle; most independence steps are accepted, so two part nearly all copies
_ROWS_PER_AIM = 20  # per variable of the regression; more reach where it is not linear
_MAX_AIMED = 3  # parameters; with ten, aiming left a third to a thirtieth of the effective rows
_WORTHWHILE_AIM = 0.35  # in log spread per parameter, above the noise of so few rows
_AIM_SHARE, _AIM_WIDTH = 0.7, 1.3  # The rest keeps the weights of the whole population bounded.
_COVERED_ROWS = 200  # enough for that lesser share
_MAX_SURPLUS = 1.25  # hits that are weighed, per particle


@dataclass(frozen=True)
class Scheme:
    """What the schemes share."""

    problem: Problem
    budget: int
    tolerances: tuple[float, ...] | None
    perturbs: bool  # whether to propose by `Perturbation`, not by `StudentMixture`
    focuses: bool  # whether a `Perturbation` starts from the nearest particles only
    rescales: bool
    learns: bool
    recentres: ClassVar[bool] = False  # It pays only where generations are large and many.

    def begin(self, state: State, pilot: Particles, ball: Ball) -> State:
        """Start from the pilot's simulations, and the metric fitted on them."""
        raise NotImplementedError

    def plan(self, state: State) -> Generation | str:
        """The next generation, or the reason to stop."""
        raise NotImplementedError

    def absorb(self, state: State) -> State:
        """Make a population of the finished generation."""
        raise NotImplementedError

    def successor(self, state: State) -> tuple["Scheme", State]:
        """The scheme that goes on from this state, and the state as that scheme needs it."""
        return self, state

    def _rng(self, state: State, purpose: int) -> np.random.Generator:
        return stream(self.problem.seed, 3, len(state.history), purpose)

    def _proposal(self, state: State, points: Floats, log_weights: Floats) -> Proposal:
        weights = normalize_log_weights(log_weights)
        if self.perturbs:
            return Perturbation.fit(points, weights)
        return StudentMixture.fit(points, weights, self._rng(state, 0))

    @property
    def _reference_rows(self) -> int:
        rows = _LEARNING_ROWS if self.learns else _REFERENCE_ROWS
        return min(rows, max(100, _REFERENCE_VALUES // self.problem.target.size))

    def _generation(
        self, proposal: Proposal, region: tuple[Ball, ...], n_draws: int, n_wanted: int = 0
    ) -> Generation:
        stride = max(1, n_draws // self._reference_rows) if self.rescales or self.learns else 0
        return Generation(proposal, region, self.problem.batches(n_draws), n_wanted, stride)

    def _adapted(self, state: State, ball: Ball, population: Particles | None) -> State:
        """Set ``next_ball`` to the ball under a metric fitted to the reference table."""
        assert state.generation is not None
        reference, target, new = state.generation.reference, self.problem.target, None
        if not sum(len(free) for free, _ in reference):
            return replace(state, next_ball=ball)
        free, summaries = (np.concatenate(column) for column in zip(*reference, strict=True))
        if self.learns:
            training = self._training(state, ball, free, summaries)
            state = replace(state, training=training)
            free, data = training
            bank, rows = FeatureBank.fit(data, free, target), np.arange(len(data))
            own = target[None], bank(target[None])
            projection, variates = Variates.learn(bank, data, bank(data), free, rows, own)
            if projection.n_features:
                metric = Metric("euclidean", np.ones(variates.shape[1]))
                new = replace(ball, metric=metric, projection=projection)
        if new is None and self.rescales and ball.projection is None:
            nearest = None
            if population is not None and self.recentres:
                order = np.argsort(ball.distances(population.summaries, target))
                nearest = population.summaries[order[: len(order) // 4]]
            new = replace(ball, metric=ball.metric.refit_near(summaries, target, nearest))
        if new is not None and population is not None and len(population):
            # Choose the unit in which the new ball, at the old radius, just holds the population.
            before, after = (b.distances(population.summaries, target).max() for b in (ball, new))
            comparable = before > 0 and 0 < after < np.inf
            new = replace(new, unit=new.unit * before / after) if comparable else None
        return replace(state, next_ball=new or ball)

    def _training(
        self, state: State, ball: Ball, free: Floats, summaries: Floats
    ) -> tuple[Floats, Floats]:
        """The nearest of all reference rows: a fifth of the budget, so that they close in."""
        if state.training is not None:
            free, summaries = map(np.vstack, zip(state.training, (free, summaries), strict=True))
        n = min(self._reference_rows, max(self.budget // 5, 40 * self.problem.target.size))
        rows = np.argsort(ball.distances(summaries, self.problem.target), kind="stable")[:n]
        return free[rows], summaries[rows]

    def _nearest(self, particles: Particles, ball: Ball, n: int) -> tuple[Indices, Ball]:
        """The ``n`` nearest rows at a finite distance, and the ball that holds just those."""
        distances = ball.distances(particles.summaries, self.problem.target)
        rows = np.lexsort((particles.tiebreaks, distances))[: min(n, np.isfinite(distances).sum())]
        if len(rows) < n:
            return rows, replace(ball, radius=np.inf, rim_tiebreak=1.0)
        rim = rows[-1]
        return rows, replace(
            ball, radius=float(distances[rim]), rim_tiebreak=float(particles.tiebreaks[rim])
        )

    def _advance(
        self,
        state: State,
        population: Particles,
        log_weights: Floats,
        region: tuple[Ball, ...],
        n_hits: int | None = None,
    ) -> State:
        """``n_hits`` is for a generation that kept all its rows, whether they hit or not."""
        assert state.generation is not None
        cost = state.generation.n_simulations
        n_hits = sum(map(len, state.generation.hits)) if n_hits is None else n_hits
        record = {
            "tolerance": region[-1].radius,
            "n_simulations": cost,
            "acceptance_rate": n_hits / max(cost, 1),
            "ess": effective_size(normalize_log_weights(log_weights)) if len(population) else 0.0,
        }
        return replace(
            state,
            population=population,
            log_weights=log_weights,
            region=region,
            history=(*state.history, record),
            generation=None,
        )


def _narrowed(region: tuple[Ball, ...], ball: Ball) -> tuple[Ball, ...]:
    """Add a ball. Earlier metrics stay in force, so that the regions are nested."""
    if not region:
        return (ball,)
    last = region[-1]
    same = np.array_equal(last.metric.divisors, ball.metric.divisors) and last.unit == ball.unit
    return (*region[:-1], ball) if same and ball.projection is None else (*region, ball)


def pilot_generation(state: State, hits: Particles, region: tuple[Ball, ...]) -> Generation:
    """The pilot, as a finished generation from the prior."""
    cost = state.n_simulations
    return Generation(None, region, (), n_draws=cost, n_simulations=cost, hits=(hits,))


class RecyclingPMC(Scheme):
    """Population Monte Carlo that keeps the nearest of all simulations made so far.

    Weights are the prior over the mixture of all proposals (Cornuet and others, 2012), so no
    simulation is wasted and no generation can run out of budget.
    """

    recentres = True

    def begin(self, state: State, pilot: Particles, ball: Ball) -> State:
        generation = pilot_generation(state, pilot, ())
        reference = ((pilot.free, pilot.summaries),) if self.learns else ()
        return replace(state, next_ball=ball, generation=replace(generation, reference=reference))

    def plan(self, state: State) -> Generation | str:
        assert state.population is not None and state.log_weights is not None
        n, used, d = state.n_particles, state.n_simulations, state.population.free.shape[1]
        remaining = self.budget - used
        if state.region[-1].radius == 0 and state.history[-1]["ess"] >= n / 2:
            return "zero_tolerance"
        if remaining <= self.budget // 100 or len(state.history) >= MAX_GENERATIONS:
            return "max_simulations"
        # A third more each time, so that the proposal is refitted often; never so few as to idle.
        growth = min(used // 3, self.budget // 8)
        least = min(2 * n, self.budget // 10)
        size = max(growth, least, 1)
        if remaining < 1.5 * size:
            size = remaining
        # Fit to the rows as near as the final population will be; they come first.
        n_final = n * used // self.budget
        n_for_shape = max(min(size // 8, 100 * d), 10 * d, 30)  # but never too few for a mixture
        proposal = None
        if len(state.population) >= min(n, 5 * d):
            rows = slice(max(n_final, n_for_shape))
            proposal = self._next_proposal(state, state.population[rows], state.log_weights[rows])
        return self._generation(proposal, state.region, size)

    def _next_proposal(self, state: State, near: Particles, log_weights: Floats) -> Proposal:
        """Cover the ``near`` rows. Mostly aim at their adjustment, where that is much narrower."""
        assert state.population is not None
        d, target = near.free.shape[1], self.problem.target
        nearest = state.population[: (n_rows := _ROWS_PER_AIM * (d + len(target)))]
        may_aim = self.rescales and not (self.perturbs or self.learns) and d <= _MAX_AIMED
        if not may_aim or len(nearest) < n_rows:
            return self._proposal(state, near.free, log_weights)
        log_ratio, rng = partial(self.problem.log_ratio, state.past), self._rng(state, 2)
        adjusted = regression_draws(nearest.free, nearest.summaries, target, log_ratio, rng)
        aim = RoughPosterior.of_draws(*adjusted)
        wide = RoughPosterior.of_draws(
            near.free, normalize_log_weights(log_weights), np.ones((1, len(near)))
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # One row may have all the weight.
            gain = np.mean(np.log(wide.spreads / aim.spreads))
        if not _WORTHWHILE_AIM < gain < np.inf:
            return self._proposal(state, near.free, log_weights)
        some = slice(None, None, -(-len(near) // _COVERED_ROWS))
        cover = self._proposal(state, near.free[some], log_weights[some])
        assert isinstance(cover, StudentMixture)
        aimed = StudentMixture(aim.shares, aim.means, _AIM_WIDTH * aim.factors)
        return cover.blend(aimed, _AIM_SHARE)

    def absorb(self, state: State) -> State:
        now = state.generation
        assert now is not None and state.next_ball is not None
        earlier = () if state.population is None else (state.population,)
        pool = Particles.join((*earlier, *now.hits))
        state = self._adapted(state, state.next_ball, state.population)
        assert state.next_ball is not None
        rows, ball = self._nearest(pool, state.next_ball, state.n_particles)
        population, past = pool[rows], (*state.past, (now.proposal, now.n_draws))
        log_weights = self.problem.log_ratio(past, population.free, population.params)
        state = replace(state, past=past, next_ball=ball)
        return self._advance(state, population, log_weights, _narrowed(state.region, ball))


class ScheduledPMC(Scheme):
    """Algorithm 2 of González and others (2019): a population of hits for each given tolerance.

    Surplus hits, and earlier particles within the new tolerance, serve to even out the weights.
    """

    def begin(self, state: State, pilot: Particles, ball: Ball) -> State:
        # The pilot's nearest rows stand in, should the first tolerance prove out of reach.
        rows, nearest = self._nearest(pilot, ball, state.n_particles)
        region = (nearest if self.tolerances is None else replace(ball, radius=self.tolerances[0]),)
        hits = pilot[self.problem.rows_inside(region, pilot.summaries, pilot.tiebreaks)]
        generation = replace(pilot_generation(state, hits, region), n_wanted=state.n_particles)
        return replace(
            state,
            population=pilot[rows],
            log_weights=np.zeros(len(rows)),
            region=(nearest,),
            generation=generation,
        )

    def plan(self, state: State) -> Generation | str:
        assert state.population is not None and state.log_weights is not None
        if isinstance(ball := self._next_ball(state), str):
            return ball
        remaining = self.budget - state.n_simulations
        if remaining <= 0:
            return "max_simulations"
        proposal = self._proposal(state, state.population.free, state.log_weights)
        if self.focuses and isinstance(proposal, Perturbation):
            distances = ball.distances(state.population.summaries, self.problem.target)
            proposal = proposal.focused(distances, ball.radius)
        n_wanted = self._hits_wanted(state)
        first_wave = min(int(0.7 * n_wanted / state.history[-1]["acceptance_rate"]), remaining)
        region = _narrowed(state.region, ball)
        return self._generation(proposal, region, max(first_wave, 1), n_wanted)

    def _hits_wanted(self, state: State) -> int:
        return state.n_particles

    def _next_ball(self, state: State) -> Ball | str:
        assert self.tolerances is not None and state.next_ball is not None
        if len(state.history) >= len(self.tolerances):
            return "tolerances"
        return replace(state.next_ball, radius=self.tolerances[len(state.history)])

    def absorb(self, state: State) -> State:
        now = state.generation
        assert now is not None
        hits, rng = Particles.join(now.hits), self._rng(state, 1)
        population, log_weights = self._weigh(state, hits[rng.permutation(len(hits))], rng)
        state = self._adapted(state, now.region[-1], population)
        return self._advance(state, population, log_weights, now.region)

    def _log_ratio(self, state: State, particles: Particles) -> Floats:
        assert state.generation is not None
        only = ((state.generation.proposal, 1),)
        return self.problem.log_ratio(only, particles.free, particles.params)

    def _weigh(
        self, state: State, hits: Particles, rng: np.random.Generator
    ) -> tuple[Particles, Floats]:
        """The next population and its log-weights, from hits in random order."""
        n, now = state.n_particles, state.generation
        assert now is not None
        if now.proposal is None:
            return hits[:n], np.zeros(n)
        hits = hits[: int(_MAX_SURPLUS * n)]
        samples = [self._weighted(state, hits)]
        if (survivors := self._survivors(state)) is not None:
            samples.append(survivors)
        # Each is a weighted sample of the same target, and counts by its effective size.
        weights = np.concatenate([weights * effective_size(weights) for _, weights in samples])
        rows, weights = thin(weights, n, rng)
        pool, order = Particles.join([part for part, _ in samples]), rng.permutation(n)
        with np.errstate(divide="ignore"):
            return pool[rows[order]], np.log(weights[order])

    def _weighted(self, state: State, hits: Particles) -> tuple[Particles, Floats]:
        return hits, normalize_log_weights(self._log_ratio(state, hits))

    def _survivors(self, state: State) -> tuple[Particles, Floats] | None:
        """The particles that lie in the new region too, and their weights; None if none does."""
        old, now = state.population, state.generation
        assert old is not None and now is not None and state.log_weights is not None
        alive = self.problem.rows_inside(now.region, old.summaries, old.tiebreaks)
        alive = alive[state.log_weights[alive] > -np.inf]
        return (old[alive], normalize_log_weights(state.log_weights[alive])) if len(alive) else None


class ResampleMove(ScheduledPMC):
    """The sampler of Del Moral, Doucet and Jasra (2012): reweight, resample, and move by MCMC.

    Each tolerance halves the effective sample size. The move is an independence Metropolis step
    whose candidates are proposals that hit the region, so it keeps mixing as hits become rare.
    """

    def _hits_wanted(self, state: State) -> int:
        return _MOVES * state.n_particles

    def _next_ball(self, state: State) -> Ball | str:
        if self.tolerances is not None:
            return super()._next_ball(state)
        assert state.population is not None and state.next_ball is not None
        if state.region[-1].radius == 0 and len(state.history) > 1:
            return "zero_tolerance"
        # Aim less far when the budget would not pay for a whole step.
        cost = self._hits_wanted(state) / state.history[-1]["acceptance_rate"]
        share = max(_SURVIVING_SHARE, 1.3 * cost / max(self.budget - state.n_simulations, 1))
        if share > _MAX_SURVIVING_SHARE or len(state.history) >= MAX_GENERATIONS:
            return "max_simulations"
        return self._shrunk(state, share)

    def _shrunk(self, state: State, share: float) -> Ball:
        """The ball in which ``share`` of the particles survive."""
        assert state.population is not None and state.next_ball is not None
        n_alive = int(np.ceil(share * state.n_particles))
        return self._nearest(state.population, state.next_ball, n_alive)[1]

    def _weigh(
        self, state: State, hits: Particles, rng: np.random.Generator
    ) -> tuple[Particles, Floats]:
        n, now = state.n_particles, state.generation
        assert now is not None
        hits = hits[: now.n_wanted]
        if now.proposal is None:
            return hits, np.zeros(n)
        # Should a given tolerance kill every particle, restart from the weighted hits.
        survivors, weights = self._survivors(state) or self._weighted(state, hits)
        pool = Particles.join((hits, survivors))
        ratios = self._log_ratio(state, pool)
        current = len(hits) + systematic_resample(weights, n, rng)
        chosen = independence_steps(ratios[current], ratios[: len(hits)].reshape(-1, n), rng)[0]
        current = np.where(chosen >= 0, chosen, current)
        # Copies that never moved pass their weight to one of them, which keeps the ESS honest.
        _, first, copies = np.unique(current, return_index=True, return_counts=True)
        log_weights = np.full(n, -np.inf)
        log_weights[first] = np.log(copies)
        return pool[current], log_weights
