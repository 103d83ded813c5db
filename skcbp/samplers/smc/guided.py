"""The default scheme: keep every simulation, learn the summary, and propose by regression."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skcbp.core.data.summary import FittedSummary
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.matching.distances import Metric
from skcbp.samplers.smc.generation import Problem
from skcbp.samplers.smc.guidance import RoughPosterior, regression_draws
from skcbp.samplers.smc.noise import Noise
from skcbp.samplers.smc.schemes import MAX_GENERATIONS, RecyclingPMC, Scheme, pilot_generation
from skcbp.samplers.smc.state import Ball, Generation, Particles, Proposal, Search, State
from skcbp.summaries.automatic import FeatureBank, Variates

_MAX_VALUES = 2**24  # 128 MB of data sets
_MAX_ROWS, _LEAST_ROWS = 100_000, 1_000
# With rows to spare and nothing to learn, the tighter proposals of `RecyclingPMC` do better.
_MAX_ROWS_IF_GIVEN = 15_000
_SMALL_GENERATIONS, _LEAST_GENERATION = 14, 22  # so that even a budget of 300 has room for nine
_GROWTH = 0.8  # of the simulations so far, once the posterior has settled
_NEAR_SHARE = 0.9  # of the newest generation; the rest are its proposal's tails
_LEAST_TRAINING, _ROWS_PER_FEATURE = 1_500, 50  # Beyond these, nearer rows pay more than more rows.
_ROUGH_SHARE, _ROUGH_SPAN = 0.5, 2_000  # the nearest rows, from which a rough posterior takes some
_ROUGH_ROWS, _MAX_ROUGH_ROWS = 400, 1_500  # More allow more components, where a run can pay for EM.
_STILL_NARROWING = 1.7  # The noise of a spread from a small generation stays below this ratio.
_STILL_MOVING = 2.0  # sds
_MAX_GAIN = 50.0  # at one draw, which may lie outside the prior
_WORTHWHILE_GAIN = 0.2  # nats; a proposal nearer to the prior only makes the weights uneven


def table_rows(budget: int, width: int, *, learns: bool) -> int:
    """How many simulations a search may keep. It stretches a little to hold them all."""
    most = min(_MAX_ROWS if learns else _MAX_ROWS_IF_GIVEN, max(_MAX_VALUES // width, _LEAST_ROWS))
    return budget if budget <= 1.5 * most else most


def pilot_rows(budget: int, width: int, n_parameters: int, *, learns: bool) -> int:
    """A tenth of the table; up to a seventh, if that is too few to show any structure."""
    rows = table_rows(budget, width, learns=learns)
    return max(rows // 10, min(rows // 7, 80 + 20 * n_parameters), min(rows, 20))


@dataclass(frozen=True)
class GuidedPMC(Scheme):
    """Population Monte Carlo on a table of all simulations, weighted as in `RecyclingPMC`.

    Each generation learns the summary again from the rows near the observation, or rescales a
    given one, and proposes from a regression on it. Generations stay small while the posterior
    narrows, and then grow. Once the table is full, `RecyclingPMC` goes on with the last summary.

    With a ``bank`` of candidate features it learns, and the problem's summary has no columns.
    """

    bank: FeatureBank | None = None
    is_deterministic: bool = False
    observed: tuple[Floats, Floats] | None = None  # as one row, and its features under the bank

    @classmethod
    def given(cls, problem: Problem, budget: int) -> Self:
        """The scheme for the problem's own summary."""
        return cls(problem, budget, None, perturbs=False, focuses=True, rescales=True, learns=False)

    @classmethod
    def learning(cls, raw: Problem, budget: int, bank: FeatureBank, is_deterministic: bool) -> Self:
        """The scheme that learns a summary of the raw data."""
        # Features are cheaper by the generation than by the batch, so workers make none.
        nothing = FittedSummary((FeatureBank((), (), is_one_sample=False),))
        scheme = cls.given(replace(raw, summary=nothing, target=np.empty(0)), budget)
        observed = raw.target[None], bank(raw.target[None])
        return replace(
            scheme, learns=True, bank=bank, is_deterministic=is_deterministic, observed=observed
        )

    def begin(self, state: State, pilot: Particles, ball: Ball) -> State:
        noise = Noise(0.0, False) if self.is_deterministic else None
        search = Search(self.bank, pilot[:0], (RoughPosterior.of_prior(pilot.free),), noise=noise)
        generation = pilot_generation(state, pilot, ())
        # The table holds the pilot, which only a given summary needs again.
        kept = state.pilot if self.bank is None else (pilot.data[:0], pilot.params[:0])
        return replace(state, pilot=kept, next_ball=ball, generation=generation, search=search)

    def successor(self, state: State) -> tuple[Scheme, State]:
        search, problem = state.search, self.problem
        assert search is not None
        if search.table is not None:
            is_over = not self._room(state) or len(state.history) >= problem.max_search_rounds
            is_full = state.generation is None and is_over
            is_ending = self._capacity == self.budget
            if not is_full or is_ending or search.noise is not None:
                return self, state
            state = replace(state, search=replace(search, table=None, summaries=None, order=None))
        if search.variates is not None:
            assert self.observed is not None
            target = search.variates.given(*self.observed)[0]
            problem = replace(problem, summary=FittedSummary((search.variates,)), target=target)
        return RecyclingPMC(
            problem,
            self.budget,
            None,
            perturbs=False,
            focuses=True,
            rescales=search.variates is None,
            learns=False,
        ), state

    @property
    def _capacity(self) -> int:
        return table_rows(self.budget, self.problem.width, learns=self.learns)

    def _room(self, state: State) -> int:
        """How many more simulations the table takes; 0 if too few for a generation."""
        capacity = self._capacity
        room = capacity - state.n_simulations
        return room if room > capacity // 100 else 0

    def plan(self, state: State) -> Generation | str:
        search, room = state.search, self._room(state)
        assert search is not None
        is_exact = (
            state.region[-1].radius == 0 and state.history[-1]["ess"] >= state.n_particles / 2
        )
        if is_exact and (search.variates is None or search.variates.n_features):
            return "zero_tolerance"
        rounds_left = min(self.problem.max_search_rounds, MAX_GENERATIONS) - len(state.history)
        if not room or rounds_left <= 0:
            return "max_simulations"
        capacity, d = state.n_simulations + room, len(search.estimates[0].mean)
        size = max(capacity // _SMALL_GENERATIONS, _LEAST_GENERATION + 5 * d)
        if _has_settled(search):
            size = max(size, int(_GROWTH * state.n_simulations))
        size = room if room < 1.5 * size or rounds_left == 1 else size
        return Generation(search.proposal, (), self.problem.batches(size))

    def absorb(self, state: State) -> State:
        now, search, ball = state.generation, state.search, state.next_ball
        assert now is not None and ball is not None
        assert search is not None and search.table is not None
        newest = Particles.join(now.hits)
        if search.bank is not None:
            newest = replace(newest, summaries=search.bank(newest.data))
        table = Particles.join((search.table, newest)) if len(search.table) else newest
        if search.bank is None:
            metric, near = self._rescaled(ball.metric, table, len(newest))
            summaries, target = table.summaries, self.problem.target
        else:
            near = self._near(search, table)
            search, summaries, target = self._learn(search, table, near)
            metric = Metric("euclidean", np.ones(len(target)))
        distances = metric(summaries, target)
        order = _nearest_first(distances, near, table)
        ball = _holding(
            replace(ball, metric=metric), table, distances, order, search.order, state.n_particles
        )
        rows, past = order[: state.n_particles], (*state.past, (now.proposal, now.n_draws))
        population = replace(table[rows], summaries=summaries[rows])
        log_weights = self.problem.log_ratio(past, population.free, population.params)
        search = replace(search, table=table, summaries=summaries, order=order, n_near=len(near))
        search = self._guide(state, search, past, target)
        state = replace(state, past=past, next_ball=ball, search=search)
        n_hits = int(np.sum(rows >= len(table) - len(newest)))
        return self._advance(state, population, log_weights, (ball,), n_hits)

    def _learn(
        self, search: Search, table: Particles, near: Indices
    ) -> tuple[Search, Floats, Floats]:
        """The search with a new summary, and that summary of the table and of the observation."""
        assert search.bank is not None and self.observed is not None
        data, features, noise = table.data, table.summaries, None
        if search.noise is not None:
            noise = Noise.estimate(data, self.observed[0][0])
            data = data + stream(self.problem.seed, 6).normal(0, noise.sd, data.shape)
            features = search.bank(data)
        nearest = near
        if search.variates is not None:
            needed = _ROWS_PER_FEATURE * search.variates.n_features
            nearest = near[: max(_LEAST_TRAINING, len(table) // 4, needed)]
        variates, values = Variates.learn(
            search.bank, data, features, table.free, nearest, self.observed, near
        )
        return (
            replace(search, variates=variates, noise=noise),
            values,
            variates.given(*self.observed)[0],
        )

    def _near(self, search: Search, table: Particles) -> Indices:
        """The rows as near as most of the newest ones, by the last summary; nearest first."""
        if search.variates is None or search.summaries is None:
            return np.arange(len(table))
        assert self.observed is not None
        rows = table[len(search.summaries) :]
        newest = search.variates.given(rows.data, rows.summaries)
        newest[:, -1] = 0  # The proposal may have moved beyond the fence.
        offsets = np.vstack([search.summaries, newest]) - search.variates.given(*self.observed)
        return _as_near_as_newest(np.linalg.norm(offsets, axis=1), len(newest), table)

    def _rescaled(self, metric: Metric, table: Particles, n_newest: int) -> tuple[Metric, Indices]:
        """Scale a given summary by its spread in the newest generation; also the near rows."""
        if 0 < n_newest < len(table):
            metric = metric.refit_near(table.summaries[-n_newest:], self.problem.target)
        distances = metric(table.summaries, self.problem.target)
        return metric, _as_near_as_newest(distances, n_newest, table)

    def _guide(
        self, state: State, search: Search, past: tuple[tuple[Proposal, int], ...], target: Floats
    ) -> Search:
        """Choose the next proposal."""
        d, problem = len(search.estimates[0].mean), self.problem
        least = 50 + 10 * (d + len(target))
        assert (
            search.table is not None and search.summaries is not None and search.order is not None
        )
        wanted = max(_ROUGH_SHARE * search.n_near, min(least, search.n_near))
        most = max(_ROUGH_ROWS, 2 * least, min(search.n_near // 10, _MAX_ROUGH_ROWS))
        # Thinned, since a row that shapes a proposal lowers its own weight, and narrows the result.
        rows = search.order[: int(min(wanted, max(_ROUGH_SPAN, most)))]
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.intp)]
        prior = search.estimates[0]
        if len(rows) < 2 * d + 4:
            return replace(search, proposal=None, estimates=(*search.estimates, prior))
        free, summaries = search.table.free[rows], search.summaries[rows]
        draws, weights, memberships = regression_draws(
            free, summaries, target, partial(problem.log_ratio, past), self._rng(state, 0)
        )
        rough = RoughPosterior.of_draws(draws, weights, memberships)
        proposal = rough.proposal(prior)
        gains = np.minimum(-problem.log_ratio(((proposal, 1),), draws), _MAX_GAIN)
        chosen = proposal if weights @ gains > _WORTHWHILE_GAIN else None
        return replace(search, proposal=chosen, estimates=(*search.estimates, rough))


def _has_settled(search: Search) -> bool:
    """Whether the last generation left the posterior about where, and as wide as, it was."""
    earlier, latest = search.estimates[-2:]
    is_in_place = np.abs(latest.mean - earlier.mean) < _STILL_MOVING * latest.spreads
    return bool(np.all(is_in_place & (earlier.spreads < _STILL_NARROWING * latest.spreads)))


def _nearest_first(distances: Floats, near: Indices, table: Particles) -> Indices:
    """The rows at a finite distance. A summary holds only near where it was learned."""
    rank = np.ones(len(table))
    rank[near] = 0
    rank[np.isinf(distances)] = 2
    return np.lexsort((table.tiebreaks, distances, rank))[: np.isfinite(distances).sum()]


def _as_near_as_newest(distances: Floats, n_newest: int, table: Particles) -> Indices:
    order = np.lexsort((table.tiebreaks, distances))
    if n_newest in (0, len(distances)):
        return order
    radius = np.quantile(distances[-n_newest:], _NEAR_SHARE, method="higher")
    return order[: max(int(np.sum(distances <= radius)), 30 + 10 * table.free.shape[1])]


def _holding(
    ball: Ball, table: Particles, distances: Floats, order: Indices, earlier: Indices | None, n: int
) -> Ball:
    """The ball of the ``n`` nearest rows, in a unit in which its radius cannot grow."""
    if len(order) < n:
        return replace(ball, radius=np.inf, rim_tiebreak=1.0)
    unit, rim = ball.unit, order[n - 1 - np.argmax(distances[order[n - 1 :: -1]])]
    if (
        earlier is not None
        and 0 < ball.radius < np.inf
        and 0 < (held := distances[earlier[:n]].max()) < np.inf
    ):
        unit = ball.radius / held
    radius = min(float(distances[rim] * unit), ball.radius)
    return replace(ball, unit=unit, radius=radius, rim_tiebreak=float(table.tiebreaks[rim]))
