"""The books of one run: its budget, seeds, workers and saved state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.batches import even_batches, run_in_order
from skcbp.core.checkpoint import Checkpoint, State
from skcbp.core.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.samplers.likelihood.target import Likelihood, Proposal, Tally, draw_keys, evaluate


class Stage(IntEnum):
    """The parts of a run. Each has its own random streams and its own entry in a checkpoint."""

    SUMMARY = 1
    SEARCH = 2
    LIKELIHOOD = 3
    TEMPERING = 4
    SAMPLING = 5


@dataclass(frozen=True)
class Draws:
    """Evaluated points in free coordinates."""

    points: Floats
    keys: np.ndarray
    log_prior: Floats
    log_target: Floats


@dataclass
class Run:
    """Stages do a step of work, then `save` what the next step needs, and never alter it."""

    prior: Prior
    checkpoint: Checkpoint
    bar: Any
    n_jobs: int | None = None
    threads: bool = False
    budget: float = np.inf
    # Proposals outside the prior are charged though not simulated, so that every loop ends.
    charged: int = 0
    tally: Tally = field(default_factory=Tally)
    stages: State = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (state := self.checkpoint.state) is not None:
            self.charged, self.stages = state["charged"], state["stages"]
            self.tally = Tally(*state["tally"])

    def limit(self, budget: int) -> None:
        """Set the most simulations that the run may make."""
        if self.charged > budget:
            reason = f"it has used {self.charged} simulations, more than max_simulations={budget}"
            raise self.checkpoint.refuse(reason)
        self.budget = self.bar.total = budget
        self.bar.update(self.charged - self.bar.n)

    def affordable(self, cost: int, share: float = 1.0) -> int:
        """How many more evaluations fit within ``share`` of the budget."""
        return max(int(share * self.budget - self.charged) // cost, 0) if cost else 2**62

    def saved(self, stage: Stage) -> State | None:
        """What a stage last saved."""
        return self.stages.get(stage.name)

    def save(self, stage: Stage, state: State) -> State:
        """Record a stage's progress, and return it."""
        self.stages = self.stages | {stage.name: state}
        self.checkpoint.update(
            {"charged": self.charged, "tally": list(self.tally), "stages": self.stages}
        )
        return state

    def rng(self, stage: Stage, *index: int) -> np.random.Generator:
        """The stream at ``index`` of a stage."""
        return stream(self.checkpoint.seed, int(stage), *index)

    def map(
        self,
        function: Callable[..., tuple[Any, ...]],
        jobs: Sequence[tuple[Any, ...]],
        step: tuple[Stage, int],
        cost: int,
    ) -> list[tuple[Any, ...]]:
        """Call ``function(*job, rng)`` for each job. It returns its results and then a `Tally`.

        The results come back transposed: one tuple per kind of result, with an item per job.
        """
        arguments = [(*job, self.rng(*step, k)) for k, job in enumerate(jobs)]
        *results, tallies = zip(
            *run_in_order(function, arguments, n_jobs=self.n_jobs, threads=self.threads),
            strict=True,
        )
        for tally in tallies:
            self.tally = self.tally.plus(tally)
        self.charged += cost
        self.bar.update(cost or sum(tally.evaluations for tally in tallies))
        return results

    def draw(
        self, likelihood: Likelihood, proposal: Proposal, n: int, step: tuple[Stage, int]
    ) -> tuple[Draws, np.random.Generator]:
        """Evaluate ``n`` proposals. The step's stream is returned for further use."""
        rng = self.rng(*step)
        points, keys = proposal.sample(n, rng), draw_keys(n, rng, likelihood.n_shared)
        jobs = split(likelihood.batch_limits, points, keys)
        function = partial(evaluate, self.prior, likelihood)
        log_prior, log_target = self.map(function, jobs, step, n * likelihood.cost)
        return Draws(points, keys, np.concatenate(log_prior), np.concatenate(log_target)), rng


def split(limits: tuple[int, int], *arrays: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Cut arrays of equal length into the same batches."""
    edges = np.cumsum(even_batches(len(arrays[0]), limits))[:-1]
    return list(zip(*(np.split(array, edges) for array in arrays), strict=True))
