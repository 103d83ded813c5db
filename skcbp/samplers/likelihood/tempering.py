"""A pilot that moves a proposal to the posterior, on weights flattened enough to be usable."""

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.simulators.simulator import report_failures
from skcbp.core.stats.weights import largest_power
from skcbp.core.typing import Floats
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Draws
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import Likelihood

_BUDGET_SHARE = 0.5  # of the whole run, which this stage never passes
_KEPT_SHARE = 0.15  # the effective size of a round, as a share of its useful evaluations
_ENOUGH_POWER = 0.8  # from here, the sampler's own weights do the rest
_MAX_ROUNDS = 60  # a backstop for a likelihood that costs no budget


def temper(run: Run, likelihood: Likelihood, start: Proposal) -> State:
    """Return a proposal near the posterior, and weighted points of positive likelihood."""
    state = run.saved(Stage.TEMPERING) or {
        "round": 0,
        "proposal": start.to_state(),
        "points": None,
        "done": False,
        "size": _round_size(run, likelihood),
    }
    while not state["done"]:
        affordable = state["size"] <= run.affordable(likelihood.cost, _BUDGET_SHARE)
        if affordable and state["round"] < _MAX_ROUNDS:
            state = _advance(run, likelihood, state)
        else:
            state = state | {"done": True}
        run.save(Stage.TEMPERING, state)
    if state["points"] is None:
        raise zero_likelihood(run, likelihood)
    return state


def zero_likelihood(run: Run, likelihood: Likelihood) -> ValueError:
    """The error for a run without one point of positive likelihood."""
    if likelihood.cost:
        report_failures(run.tally.failures, run.tally.simulations)
    return ValueError(
        f"The approximate likelihood was zero at nearly all of {run.tally.evaluations:,} parameter "
        "vectors tried, so no proposal is accepted and a chain would never move. "
        f"{likelihood.remedy}"
    )


def _round_size(run: Run, likelihood: Likelihood) -> int:
    wanted = (200 + 100 * len(run.prior.names)) / likelihood.hit_rate
    return max(int(min(wanted, run.affordable(likelihood.cost, _BUDGET_SHARE) // 5)), 1)


def _advance(run: Run, likelihood: Likelihood, state: State) -> State:
    proposal, size = Proposal.from_state(run.space, state["proposal"]), state["size"]
    draws, rng = run.draw(likelihood, proposal, size, (Stage.TEMPERING, state["round"]))
    state = state | {"round": state["round"] + 1}
    alive = draws.log_target > -np.inf
    n_alive, n_dims = int(alive.sum()), draws.points.shape[1]
    wanted = max(_KEPT_SHARE * size * likelihood.hit_rate, 3 * n_dims + 3)
    if n_alive:
        points = draws.points[alive]
        log_weights = proposal.log_weights(draws.take(alive))
        log_weights -= log_weights.max()
        power = largest_power(log_weights, min(wanted, n_alive / 2))
        weights = np.exp(power * log_weights)
        state |= {"points": points, "keys": draws.keys[alive], "weights": weights}
        state["log_target"] = draws.log_target[alive]
    if n_alive >= wanted:
        state["done"] = power >= _ENOUGH_POWER
        proposal = likelihood.refit(proposal, points, weights, rng)
    elif (nearest := _least_discrepant(run, likelihood, draws, int(wanted))) is not None:
        proposal = proposal.refit(nearest, np.ones(len(nearest)), rng)
    elif n_alive >= 3 * n_dims + 3:
        proposal = likelihood.refit(proposal, points, weights, rng)
    return state | {"proposal": proposal.to_state()}


def _least_discrepant(run: Run, likelihood: Likelihood, draws: Draws, n: int) -> Floats | None:
    inside = draws.log_prior > -np.inf
    points = draws.points[inside]
    values = likelihood.discrepancy(run.prior.support.from_free(points)) if len(points) else None
    if values is None:
        return None
    values[draws.log_target[inside] > -np.inf] = -np.inf
    return points[values <= np.sort(values)[min(n, len(values)) - 1]]
