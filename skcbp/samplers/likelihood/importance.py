"""Importance sampling from the pilot's proposal, and population Monte Carlo, which refits it."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import require_memory
from skcbp.core.stats.weights import effective_size, normalize_log_weights
from skcbp.core.typing import Floats
from skcbp.engines.importance import Rounds
from skcbp.engines.proposal import Proposal
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import Likelihood
from skcbp.samplers.likelihood.tempering import zero_likelihood

Refit = Callable[[Rounds, np.random.Generator], Rounds]

_MIN_ESS = 100  # below it, a mean is off by over a tenth of a standard deviation
_BATCHES_PER_STEP = 32  # bounds memory, and the work that an interruption loses


def sample_by_importance(
    run: Run, likelihood: Likelihood, pilot: State, n_draws: int | None, *, adapt: bool
) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return parameter vectors, their weights, and fitted attributes."""
    refit = partial(_refitted, likelihood) if adapt else None
    rounds = draw_rounds(run, likelihood, pilot, n_draws, refit)
    points, log_weights = rounds.weighted()
    weights = normalize_log_weights(log_weights)
    if (ess := effective_size(weights)) < _MIN_ESS:
        warnings.warn(
            f"The importance weights collapsed: {sum(rounds.counts):,} draws have an effective "
            f"sample size of {ess:.0f}. Raise max_simulations or n_draws, or try "
            f"sampler={'mcmc' if adapt else 'pmc'!r}. {likelihood.remedy}",
            PosteriorWarning,
            stacklevel=2,
        )
    return run.prior.support.from_free(points), weights, {}


def draw_rounds(
    run: Run, likelihood: Likelihood, pilot: State, n_draws: int | None, refit: Refit | None
) -> Rounds:
    """Spend the budget on rounds of draws. ``refit`` may switch to a better proposal."""
    state = run.saved(Stage.SAMPLING) or {"proposals": [pilot["proposal"]], "counts": [0]}
    proposals = tuple(Proposal.from_state(run.space, saved) for saved in state["proposals"])
    rounds = Rounds(proposals, tuple(state["counts"]), tuple(state.get("steps", ())))
    n_left = run.affordable(likelihood.cost)
    if n_draws is not None:
        n_left = min(n_left, n_draws - sum(rounds.counts))
    require_memory(
        n_left * min(2 * likelihood.hit_rate, 1) * (4 * len(run.prior.names) + 24),
        f"Weighting {n_left:,} draws",
        "Lower n_draws or max_simulations.",
    )
    while n_left > 0:
        size = max(sum(rounds.counts) // 4, pilot["size"])
        size = min(size, _BATCHES_PER_STEP * likelihood.batch_limits[1], n_left)
        step = Stage.SAMPLING, len(rounds.tables)
        draws, rng = run.draw(likelihood, rounds.proposals[-1], size, step)
        rounds = rounds.add(draws)
        # Refitting only when the draws have doubled keeps the proposals few.
        if refit and rounds.counts[-1] >= sum(rounds.counts[:-1]):
            rounds = refit(rounds, rng)
        saved = [proposal.to_state() for proposal in rounds.proposals]
        state = {"proposals": saved, "counts": rounds.counts, "steps": rounds.tables}
        run.save(Stage.SAMPLING, state)
        n_left -= size
    if not sum(map(len, rounds.tables)):
        raise zero_likelihood(run, likelihood)
    return rounds


def _refitted(likelihood: Likelihood, rounds: Rounds, rng: np.random.Generator) -> Rounds:
    points, log_weights = rounds.weighted()
    weights = normalize_log_weights(log_weights) if len(points) else log_weights
    if effective_size(weights) < 5 * points.shape[1] + 5 and len(points) < 100:
        return rounds  # too few to give a shape
    return rounds.switch_to(likelihood.refit(rounds.proposals[-1], points, weights, rng))
