"""A run in stages, each with its own random streams and its own entry in the checkpoint."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checkpoints.checkpoint import Checkpoint, State
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import even_batches
from skcbp.engines.metropolis import draw_keys
from skcbp.engines.proposal import Proposal
from skcbp.engines.run import RunLoop
from skcbp.engines.target import Draws
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.likelihood.target import ApproximateTarget, Likelihood, Tally


class Stage(IntEnum):
    """The parts of a run."""

    SUMMARY = 1
    SEARCH = 2
    LIKELIHOOD = 3
    TEMPERING = 4
    SAMPLING = 5


class Run(RunLoop):
    """Stages do a step of work, then `save` what the next step needs, and never alter it.

    Proposals outside the prior count as spent though not simulated, so that every loop ends.
    """

    def __init__(self, prior: Prior, checkpoint: Checkpoint, *labels: str, **options: Any) -> None:
        super().__init__(checkpoint, *labels, **options)
        state = checkpoint.state or {"charged": 0, "tally": [], "stages": {}}
        self.spent, self.tally = state["charged"], Tally(*state["tally"])
        self.stages: State = state["stages"]
        self.prior = prior
        self.space = ApproximateTarget(prior, Likelihood())  # the coordinates of the proposals

    def limit(self, budget: int) -> None:
        """Set the most simulations that the run may make."""
        if self.spent > budget:
            reason = f"it has used {self.spent} simulations, more than max_simulations={budget}"
            raise self.checkpoint.refuse(reason)
        self.budget = self.bar.total = budget

    def saved(self, stage: Stage) -> State | None:
        """What a stage last saved."""
        return self.stages.get(stage.name)

    def save(self, stage: Stage, state: State) -> State:
        """Record a stage's progress, and return it."""
        self.stages = self.stages | {stage.name: state}
        snapshot = {"charged": self.spent, "tally": list(self.tally), "stages": self.stages}
        self.record(snapshot, self.spent)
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
        *results, tallies = zip(*self.in_order(function, arguments), strict=True)
        for tally in tallies:
            self.tally = self.tally.plus(tally)
        self.spent += cost
        self.bar.update(cost or sum(tally.evaluations for tally in tallies))
        return results

    def summaries(
        self, simulate: SummarySimulator, params: Floats, step: tuple[Stage, int], cost: int
    ) -> Floats:
        """Simulate once at each row of ``params``."""
        jobs = split(simulate.batch_limits, params)
        return np.concatenate(self.map(simulate, jobs, step, cost)[0])

    def draw(
        self, likelihood: Likelihood, proposal: Proposal, n: int, step: tuple[Stage, int]
    ) -> tuple[Draws, np.random.Generator]:
        """Evaluate ``n`` proposals. The step's stream is returned for further use."""
        rng = self.rng(*step)
        points, keys = proposal.sample(n, rng), draw_keys(n, rng, likelihood.n_shared)
        jobs = split(likelihood.batch_limits, points, keys)
        evaluate = partial(_evaluate, self.prior, likelihood)
        log_prior, log_target = self.map(evaluate, jobs, step, n * likelihood.cost)
        return Draws(points, np.concatenate(log_prior), np.concatenate(log_target), keys), rng


def _evaluate(prior: Prior, likelihood: Likelihood, *job: Any) -> tuple[Floats, Floats, Tally]:
    target = ApproximateTarget(prior, likelihood)
    draws = target.evaluate(*job)
    return draws.log_prior, draws.log_target, target.tally


def split(limits: tuple[int, int], *arrays: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Cut arrays of equal length into the same batches."""
    edges = np.cumsum(even_batches(len(arrays[0]), limits))[:-1]
    return list(zip(*(np.split(array, edges) for array in arrays), strict=True))
