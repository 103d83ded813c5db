"""Pseudo-marginal Metropolis–Hastings within a budget. Its proposals adapt during warm-up only."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import require_memory
from skcbp.core.stats.chains import bulk_ess, rank_rhat
from skcbp.core.stats.weights import regular_cholesky, systematic_resample, weighted_moments
from skcbp.core.typing import Floats
from skcbp.engines.metropolis import run_chains, walk_steps
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Draws
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import ApproximateTarget, Likelihood, Tally

_MAX_RHAT, _MIN_ESS = 1.05, 100  # looser than for exact chains, as every draw costs simulations
_WARMUP_BLOCKS = 4  # each ends with a refit; together at most a sixth of the sweeps
_MAX_BLOCK = 25  # sweeps between two checkpoints
_MAX_JUMPS = 64  # per sweep, so that the random walk still gets its turns
_ENOUGH_DRAWS = 12_000  # Beyond these, the budget goes to making them less correlated.
_CHAIN = ("points", "log_target", "keys")  # the entries of the state with a row per chain


def sample_by_metropolis(
    run: Run, likelihood: Likelihood, pilot: State, n_draws: int | None, n_chains: int | None
) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return the chains one after another, equal weights, and fitted attributes."""
    state = run.saved(Stage.SAMPLING) or _start(run, likelihood, pilot, n_chains)
    n_chains, n_dims = state["points"].shape
    per_sweep = n_chains * (state["n_jumps"] + 1)

    def n_kept() -> int:
        return sum(map(len, state["paths"][_WARMUP_BLOCKS:]))

    wanted = 2**62 if n_draws is None else -(-n_draws // n_chains)
    planned = n_chains * min(wanted, n_kept() + run.affordable(likelihood.cost) // per_sweep)
    require_memory(
        planned * (4 * n_dims + 8),
        f"Keeping {planned:,} draws",
        "Lower n_draws or max_simulations.",
    )
    while n_kept() < wanted:
        n_sweeps = min(state["block"], run.affordable(likelihood.cost) // per_sweep)
        if not n_sweeps:
            break
        state = run.save(Stage.SAMPLING, _advance(run, likelihood, state, n_sweeps))
    if not n_kept():
        raise ValueError(
            f"max_simulations={run.budget} is too small to warm up {n_chains} chains. Raise it, "
            "or lower n_chains."
        )
    free = np.concatenate(state["paths"][_WARMUP_BLOCKS:])[:wanted].swapaxes(0, 1)
    samples = run.prior.support.from_free(free.reshape(-1, n_dims))
    remedy = f"Raise max_simulations or n_draws, or try sampler='pmc'. {likelihood.remedy}"
    attributes = diagnose_chains(run, free, samples, remedy)
    attributes["acceptance_rate_"] = state["n_moves"] / (n_kept() * per_sweep)
    return samples, np.ones(len(samples)), attributes | {"n_chains_": n_chains}


def _start(run: Run, likelihood: Likelihood, pilot: State, n_chains: int | None) -> State:
    n_evaluations = run.affordable(likelihood.cost)
    wanted = min(1.5 / likelihood.hit_rate, n_evaluations / 200)
    if likelihood.cost:  # A large budget goes to long sweeps, since each costs a simulator call.
        wanted = max(wanted, n_evaluations / _ENOUGH_DRAWS)
    n_jumps = int(np.clip(wanted, 2, _MAX_JUMPS))
    if n_chains is None:
        n_chains = 2 ** int(np.log2(np.clip(n_evaluations / (n_jumps + 1) / 500, 2, 16)))
    n_sweeps = n_evaluations // (n_chains * (n_jumps + 1))
    chosen = systematic_resample(pilot["weights"], n_chains, run.rng(Stage.SAMPLING))
    spread, weights = pilot["points"], pilot["weights"]
    if len(spread) < 3 * spread.shape[1] + 3:
        rng = run.rng(Stage.SAMPLING, 0)
        spread = Proposal.from_state(run.space, pilot["proposal"]).sample(200, rng)
        weights = np.ones(len(spread))
    return {name: pilot[name][chosen] for name in _CHAIN} | {
        "proposal": pilot["proposal"],
        "factor": regular_cholesky(weighted_moments(spread, weights)[1]),
        "n_jumps": n_jumps,
        "block": int(np.clip(n_sweeps // (6 * _WARMUP_BLOCKS), 1, _MAX_BLOCK)),
        "paths": [],
        "n_moves": 0,
    }


def _run_block(
    likelihood: Likelihood, proposal: Proposal, factor: Floats, n_jumps: int, n: int, *job: Any
) -> tuple[Floats, np.ndarray, Floats, int, Tally]:
    """Advance some chains by ``n`` sweeps. ``factor`` is that of the posterior covariance."""
    points, log_target, keys, rng = job
    target = ApproximateTarget(proposal.target.prior, likelihood)
    chains = Draws(points, target.locate(points)[1], log_target, keys)
    steps = walk_steps(np.ones(1), factor[None], (n, len(points)), rng)
    path, chains, n_moves = run_chains(target, proposal, chains, steps, n_jumps, rng)
    return path, chains.keys, chains.log_target, n_moves, target.tally


def _advance(run: Run, likelihood: Likelihood, state: State, n_sweeps: int) -> State:
    proposal, block = Proposal.from_state(run.space, state["proposal"]), len(state["paths"])
    work = partial(_run_block, likelihood, proposal, state["factor"], state["n_jumps"], n_sweeps)
    n_chains, group = len(state["points"]), likelihood.chains_per_job
    jobs = [tuple(state[name][k : k + group] for name in _CHAIN) for k in range(0, n_chains, group)]
    cost = n_sweeps * n_chains * (state["n_jumps"] + 1) * likelihood.cost
    paths, keys, log_target, n_moves = run.map(work, jobs, (Stage.SAMPLING, block), cost)
    path = np.concatenate(paths, axis=1)
    state = state | {
        "points": path[-1],
        "keys": np.concatenate(keys),
        "log_target": np.concatenate(log_target),
        "paths": [*state["paths"], path],
    }
    if block >= _WARMUP_BLOCKS:
        return state | {"n_moves": state["n_moves"] + sum(n_moves)}
    recent = np.concatenate(state["paths"][(block + 1) // 2 :]).reshape(-1, path.shape[2])
    points, visits = np.unique(recent, axis=0, return_counts=True)
    if len(points) < 30 * (path.shape[2] + 1):
        return state
    weights, rng = visits.astype(float), run.rng(Stage.SAMPLING, block, 0, 0)
    return state | {
        "proposal": likelihood.refit(proposal, points, weights, rng).to_state(),
        "factor": regular_cholesky(weighted_moments(points, weights)[1]),
    }


def diagnose_chains(run: Run, free: Floats, samples: Floats, remedy: str) -> dict[str, Any]:
    """R-hat and ESS by name, and a warning if they are poor. ``free`` is (chains, draws, d)."""
    support, names = run.prior.support, run.prior.names
    chains = samples.reshape(*free.shape[:2], -1).copy()
    # A discrete parameter may rightly stay at one value, while its free coordinate still moves.
    for k, column in enumerate(support.free_columns):
        if support.discrete[column] and np.ptp(chains[:, :, column]) == 0:
            chains[:, :, column] = free[:, :, k]
    rhat = {name: rank_rhat(chains[:, :, j]) for j, name in enumerate(names)}
    ess = {name: bulk_ess(chains[:, :, j]) for j, name in enumerate(names)}
    n_stuck = int((free == free[:, :1]).all(axis=(1, 2)).sum())
    if n_stuck or max(rhat.values()) > _MAX_RHAT or min(ess.values()) < _MIN_ESS:
        stuck = f", and {n_stuck} of {len(free)} chains never moved" if n_stuck else ""
        warnings.warn(
            f"The chains have not converged: R-hat is up to {max(rhat.values()):.3g} and the "
            f"effective sample size as low as {min(ess.values()):.0f}{stuck}. {remedy}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return {"rhat_": rhat, "ess_": ess}
