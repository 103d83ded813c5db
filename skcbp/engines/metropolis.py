"""Metropolis–Hastings on many chains at once, mixing two kernels (Tierney, 1994).

A sweep is one random-walk step and then several independence steps. The latter do not depend on
the state, so a whole block of them is evaluated in one batch. A state keeps its density until the
chain leaves it, so an unbiased estimate of the likelihood will do (Andrieu and Roberts, 2009).
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from skcbp.core.typing import Floats, Indices
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Draws, Target

_OPTIMAL_SCALE = 2.38  # over √d, for a normal target (Roberts, Gelman and Gilks, 1997)
# Drawn afresh for each step, since a noisy likelihood has no acceptance rate to tune towards.
_LOG_STEP_RANGE = np.log(0.2), np.log(1.6)
_START_TRIALS = 16  # draws per chain among which to find one of positive density


def draw_keys(n: int, rng: Generator, n_shared: int = 1) -> np.ndarray:
    """Names for ``n`` sets of random numbers, small enough to be held exactly as floats."""
    return np.repeat(rng.integers(2**53, size=-(-n // n_shared)), n_shared)[:n]


def walk_steps(shares: Floats, factors: Floats, shape: tuple[int, int], rng: Generator) -> Floats:
    """Symmetric steps of many lengths, each shaped by one of the Cholesky ``factors``."""
    n_dims = factors.shape[-1]
    lengths = _OPTIMAL_SCALE / np.sqrt(n_dims) * np.exp(rng.uniform(*_LOG_STEP_RANGE, (*shape, 1)))
    noise = lengths * rng.standard_normal((*shape, n_dims))
    return np.einsum("scij,scj->sci", factors[rng.choice(len(shares), shape, p=shares)], noise)


def independence_steps(current: Floats, offered: Floats, rng: Generator) -> tuple[Indices, int]:
    """Offer each chain its column of candidates in turn. Both arrays hold log importance weights.

    Returns the flat index in ``offered`` at which each chain ends, or -1, and the number of moves.
    """
    # Minus the log of a uniform number is exponential.
    thresholds, n_moves = offered + rng.standard_exponential(offered.shape), 0
    if len(current) == 1:  # Plain floats are several times as quick for one chain.
        last, weight = -1, current.item()
        for step, raised in enumerate(thresholds.ravel().tolist()):
            if raised > weight:
                last, weight, n_moves = step, offered.item(step), n_moves + 1
        return np.array([last]), n_moves
    chosen = np.full(len(current), -1)
    for step, raised in enumerate(thresholds):
        if len(moved := (raised > current).nonzero()[0]):
            chosen[moved] = step * len(current) + moved
            current = np.where(raised > current, offered[step], current)
            n_moves += len(moved)
    return chosen, n_moves


def run_chains(
    target: Target,
    proposal: Proposal,
    chains: Draws,
    steps: Floats,
    n_jumps: int,
    rng: Generator,
    conjugate_move: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Draws, int]:
    """Make one sweep for each row of ``steps``, of shape (n_sweeps, n_chains, n_dims).

    A sweep has ``n_jumps`` independence steps. It begins with ``conjugate_move``, if given: any
    map of the points that leaves an exact target invariant. Returns the points after each sweep,
    the chains' last state, and the number of accepted moves.
    """
    n_sweeps, n_chains, _ = steps.shape
    candidates = proposal.sample(n_sweeps * n_jumps * n_chains, rng)
    keys = None if chains.keys is None else draw_keys(len(candidates), rng)
    jumps = target.evaluate(candidates, keys, rng)
    offered = proposal.log_weights(jumps).reshape(n_sweeps, n_jumps, n_chains)
    slack = rng.standard_exponential((n_sweeps, n_chains))
    chains, path, n_moves = chains.take(np.arange(n_chains)), np.empty_like(steps), 0
    weights = proposal.log_weights(chains)
    for sweep, step in enumerate(steps):
        if conjugate_move is None:
            # The walk keeps the keys, so a coupled simulator reuses the state's random numbers.
            walked = target.evaluate(chains.points + step, chains.keys, rng)
        else:
            points = conjugate_move(chains.points)
            both = target.evaluate(np.concatenate([points, points + step]))
            chains, walked = both.take(slice(n_chains)), both.take(slice(n_chains, None))
        moved = (walked.log_target + slack[sweep] > chains.log_target).nonzero()[0]
        _move(chains, moved, walked, moved)
        if len(moved) or conjugate_move:
            weights = proposal.log_weights(chains)
        chosen, n_jumped = independence_steps(weights, offered[sweep], rng)
        if n_jumped:
            jumped = (chosen >= 0).nonzero()[0]
            rows = sweep * n_jumps * n_chains + chosen[jumped]
            _move(chains, jumped, jumps, rows)
            weights[jumped] = offered.flat[rows]
        path[sweep] = chains.points
        n_moves += len(moved) + n_jumped
    return path, chains, n_moves


def _move(chains: Draws, which: Indices, source: Draws, rows: Indices) -> None:
    if len(which) == 0:
        return
    # For one chain, a plain index is several times as quick as an array of them.
    to, origin = (which.item(), rows.item()) if len(which) == 1 else (which, rows)
    for mine, theirs in zip(chains, source, strict=True):
        if mine is not None:
            mine[to] = theirs[origin]


def start_chains(target: Target, proposal: Proposal, n_chains: int, rng: Generator) -> Draws:
    """Draws of the proposal, which is wider than the posterior; of positive density if possible."""
    draws = target.evaluate(proposal.sample(_START_TRIALS * n_chains, rng))
    return draws.take(np.argsort(draws.log_target == -np.inf, kind="stable")[:n_chains])


def explore(
    target: Target,
    proposal: Proposal,
    chains: Draws,
    n_sweeps: int,
    rng: Generator,
    conjugate_move: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Draws, int]:
    """`run_chains` on an exact target. The walk is shaped by the proposal's components."""
    if (mixture := proposal.mixture) is None:
        raise ValueError("Metropolis needs a fitted proposal, such as importance_sample's.")
    steps = walk_steps(mixture.shares, mixture.factors, (n_sweeps, len(chains.points)), rng)
    n_jumps = -(-len(target.chart) // 2)  # fewer are accepted in more dimensions
    return run_chains(target, proposal, chains, steps, n_jumps, rng, conjugate_move)


def metropolis_sample(
    target: Target,
    proposal: Proposal,
    n_draws: int,
    rng: Generator,
    n_chains: int = 4,
    n_warmup: int = 100,
) -> Floats:
    """Parameters of shape (n_chains, n_draws, n_parameters). The caller checks convergence."""
    chains = start_chains(target, proposal, n_chains, rng)
    path = explore(target, proposal, chains, n_warmup + n_draws, rng)[0][n_warmup:]
    return np.array([target.locate(chain)[0] for chain in path.swapaxes(0, 1)])
