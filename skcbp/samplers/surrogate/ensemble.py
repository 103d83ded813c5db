"""Choose among densities by held-out simulations, and average several fits of the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Self

import numpy as np
from scipy.special import log_softmax

from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Indices
from skcbp.core.workers.batches import run_in_order
from skcbp.samplers.surrogate.columns import Cells
from skcbp.samplers.surrogate.network import Density, Design

_N_FOLDS = 8
_MAX_HELD_OUT = 2_000  # rows of a fold; more would hardly sharpen a comparison
_ENOUGH_HELD_OUT = 1_000  # rows in all, on which to compare designs
_CONTRAST_ROWS = 1_000
_HOPELESS = 2.5  # standard errors behind the best, at which a design gets no further fold
_N_RIVALS = 63
_MAX_GAP = 20.0  # nats that one row may count for; an outlier would swell the standard error


@dataclass(frozen=True)
class Training:
    """How to learn a surrogate. ``stage`` is "search", "round" or "final", by rising care."""

    kind: str
    n_networks: int
    n_jobs: int | None
    seed: int
    stage: str = "final"


@dataclass(frozen=True)
class Effort:
    """What to try, from the simplest design on, and how many fits of the best to average."""

    designs: tuple[Design, ...]
    n_members: int  # unless the user allows fewer
    n_trials: int  # the most folds on which every design is fitted
    step_factor: float

    def n_steps(self, n_rows: int) -> int:
        """More rows bear more steps before they are learned by heart."""
        return max(int(self.step_factor * np.sqrt(n_rows)), 100)


@dataclass(frozen=True)
class Ensemble:
    """Densities of one design, each fitted without one fold of the rows."""

    design: Design
    members: tuple[Density, ...]
    rivals: tuple[Indices, ...]  # per member, lines of a held-out row and then of random others
    held_out: Floats  # the log density of each fold's rows under its member

    @classmethod
    def fit(cls, inputs: Floats, cells: Cells, effort: Effort, training: Training) -> Self:
        """Race the designs over the first folds, and fit the winner on the others."""
        seed, workers = training.seed, partial(run_in_order, n_jobs=training.n_jobs, threads=True)
        n_members = min(effort.n_members, training.n_networks, len(inputs))
        parts = np.array_split(stream(seed).permutation(len(inputs)), max(_N_FOLDS, n_members))
        folds = [part[:_MAX_HELD_OUT] for part in parts[:n_members]]
        n_trials = min(-(-_ENOUGH_HELD_OUT // len(folds[0])), effort.n_trials, len(folds))
        fit = partial(_fit_member, inputs, cells, effort.n_steps(len(inputs)), seed, folds)
        racing = [design for design in effort.designs if design.suits(cells)]
        fits: dict[Design, list[tuple[Density, Floats]]] = {design: [] for design in racing}
        for number in range(n_trials):
            made = workers(fit, [(design, number) for design in racing])
            for design, trial in zip(racing, made, strict=True):
                fits[design].append(trial)
            logs = [np.concatenate([values for _, values in fits[design]]) for design in racing]
            design = racing[choose(logs)]
            racing = list(compress(racing, are_near_best(logs, _HOPELESS)))
        others = workers(fit, [(design, number) for number in range(n_trials, len(folds))])
        members, held_out = zip(*fits[design], *others, strict=True)
        return cls(
            design,
            members,
            _draw_rivals(folds, len(inputs), stream(seed, 0)),
            np.concatenate(held_out),
        )

    def log_densities(self, inputs: Floats, cells: Cells) -> Floats:
        """Each member's log density, of shape (n_members, n_rows)."""
        return np.array([member.log_density(inputs, cells) for member in self.members])

    def contrasts(self, inputs: Floats, cells: Cells) -> list[Floats]:
        """For each line of `rivals`, the log density of its first row's data at every row."""
        return [
            member.log_density(
                inputs[lines.ravel()], cells[np.repeat(lines[:, 0], lines.shape[1])]
            ).reshape(lines.shape)
            for member, lines in zip(self.members, self.rivals, strict=True)
        ]


def log_posteriors(contrasts: Floats) -> Floats:
    """The log probability that each held-out data set gives its own parameters, among the rivals.

    This is a proper score of the posterior, whatever proposals the parameters came from. Unlike a
    density of the data, it can compare different summaries, and models that have no density.
    """
    return log_softmax(contrasts, axis=1)[:, 0]


def choose(scores: Sequence[Floats]) -> int:
    """The first candidate within a standard error of the best. Each scores the same rows."""
    return are_near_best(scores, 1.0).index(True)


def are_near_best(scores: Sequence[Floats], margin: float) -> list[bool]:
    """Whether each candidate is within ``margin`` standard errors of the best."""
    best = scores[int(np.argmax([values.mean() for values in scores]))]
    gaps = [np.clip(best - values, -_MAX_GAP, _MAX_GAP) for values in scores]
    return [bool(gap.mean() <= margin * gap.std() / np.sqrt(len(gap))) for gap in gaps]


def _draw_rivals(folds: Sequence[Indices], n: int, rng: np.random.Generator) -> tuple[Indices, ...]:
    firsts = (fold[: -(-_CONTRAST_ROWS // len(folds)), None] for fold in folds)
    return tuple(
        np.hstack([rows, (rows + rng.integers(1, n, (len(rows), _N_RIVALS))) % n])
        for rows in firsts
    )


def _fit_member(
    inputs: Floats,
    cells: Cells,
    n_steps: int,
    seed: int,
    folds: Sequence[Indices],
    design: Design,
    number: int,
) -> tuple[Density, Floats]:
    fold = folds[number]
    member = Density.fit(design, inputs, cells, fold, n_steps, stream(seed, 1, number))
    return member, member.log_density(inputs[fold], cells[fold])
