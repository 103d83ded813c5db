"""Importance sampling from the pilot's proposal, and population Monte Carlo, which refits it.

Every generation counts: a draw is weighted against the mixture of all the proposals used, as in
adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012).
"""

import warnings
from typing import Any

import numpy as np

from skcbp.core.checkpoint import State
from skcbp.core.checks import require_memory
from skcbp.core.typing import Floats
from skcbp.core.weights import effective_size, normalize_log_weights
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import Likelihood, Proposal
from skcbp.samplers.likelihood.tempering import zero_likelihood

_MIN_ESS = 100
_NEGLIGIBLE = 40.0  # nats below the largest weight
_BATCHES_PER_STEP = 32


def sample_by_importance(
    run: Run, likelihood: Likelihood, pilot: State, n_draws: int | None, *, adapt: bool
) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return parameter vectors, their weights, and fitted attributes."""
    state = run.saved(Stage.SAMPLING) or {
        "proposals": [pilot["proposal"]],
        "counts": [0],
        "steps": [],
    }
    n_left = run.affordable(likelihood.cost)
    if n_draws is not None:
        n_left = min(n_left, n_draws - sum(state["counts"]))
    require_memory(
        n_left * min(2 * likelihood.hit_rate, 1) * (4 * len(run.prior.names) + 24),
        f"Weighting {n_left:,} draws",
        "Lower n_draws or max_simulations.",
    )
    while n_left > 0:
        size = max(sum(state["counts"]) // 4, pilot["size"])
        size = min(size, _BATCHES_PER_STEP * likelihood.batch_limits[1], n_left)
        state = run.save(Stage.SAMPLING, _advance(run, likelihood, state, size, adapt))
        n_left -= size
    points, weights = _weighted(run, state)
    if not len(points):
        raise zero_likelihood(run, likelihood)
    if (ess := effective_size(weights)) < _MIN_ESS:
        warnings.warn(
            f"The importance weights collapsed: {sum(state['counts']):,} draws have an effective "
            f"sample size of {ess:.0f}. Raise max_simulations or n_draws, or try "
            f"sampler={'mcmc' if adapt else 'pmc'!r}. {likelihood.remedy}",
            PosteriorWarning,
            stacklevel=2,
        )
    return run.prior.support.from_free(points), weights, {}


def _advance(run: Run, likelihood: Likelihood, state: State, size: int, adapt: bool) -> State:
    proposal = Proposal.from_state(run.prior, state["proposals"][-1])
    draws, rng = run.draw(likelihood, proposal, size, (Stage.SAMPLING, len(state["steps"])))
    table = np.column_stack([draws.points, draws.log_prior, draws.log_target])
    log_weights = proposal.log_weights(draws.points, draws.log_prior, draws.log_target)
    *earlier, current = state["counts"]
    state = state | {
        "counts": [*earlier, current + size],
        "steps": [*state["steps"], table[log_weights > log_weights.max() - _NEGLIGIBLE]],
    }
    if not adapt or current + size < sum(earlier):
        return state
    points, weights = _weighted(run, state)
    if effective_size(weights) < 5 * points.shape[1] + 5 and len(points) < 100:
        return state
    refitted = proposal.refit_for(likelihood, points, weights, rng).to_state()
    return state | {"proposals": [*state["proposals"], refitted], "counts": [*state["counts"], 0]}


def _weighted(run: Run, state: State) -> tuple[Floats, Floats]:
    if not sum(map(len, state["steps"])):
        return np.empty((0, 0)), np.empty(0)
    table = np.concatenate(state["steps"])
    points, log_prior, log_target = table[:, :-2], table[:, -2], table[:, -1]
    log_mixture = np.full(len(table), -np.inf)
    for proposal, count in zip(state["proposals"], state["counts"], strict=True):
        if count:
            log_density = Proposal.from_state(run.prior, proposal).logpdf(points, log_prior)
            log_mixture = np.logaddexp(log_mixture, np.log(count) + log_density)
    return points, normalize_log_weights(log_target - log_mixture)
