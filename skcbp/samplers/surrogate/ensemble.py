"""Choose among densities by held-out simulations, and average several fits of the best."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.surrogate.columns import Cells
from skcbp.samplers.surrogate.network import Density, Design

Workers = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]

_N_FOLDS = 8
_MAX_HELD_OUT = 2_000  # rows of a fold; more would hardly sharpen a comparison
_ENOUGH_HELD_OUT = 1_000  # rows in all, on which to compare designs
_CONTRAST_ROWS = 1_000
_N_RIVALS = 63
_MAX_GAP = 20.0  # nats that one row may count for; an outlier would swell the standard error


@dataclass(frozen=True)
class Training:
    """How to learn a surrogate. ``stage`` is "search", "round" or "final", by rising care."""

    kind: str
    n_networks: int
    workers: Workers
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
    folds: tuple[Indices, ...]
    held_out: Floats  # the log density of each fold's rows under its member
    scores: dict[str, float]  # each design's mean held-out log density

    @classmethod
    def fit(cls, inputs: Floats, cells: Cells, effort: Effort, training: Training) -> Self:
        """Fit every design on the first folds, and the best on the others."""
        seed, workers = training.seed, training.workers
        n_members = min(effort.n_members, training.n_networks, len(inputs))
        parts = np.array_split(stream(seed).permutation(len(inputs)), max(_N_FOLDS, n_members))
        folds = [part[:_MAX_HELD_OUT] for part in parts[:n_members]]
        n_trials = min(-(-_ENOUGH_HELD_OUT // len(folds[0])), effort.n_trials, len(folds))
        fit = partial(_fit_member, inputs, cells, effort.n_steps(len(inputs)), seed, folds)
        tasks = [(design, k) for design in effort.designs for k in range(n_trials)]
        fits = list(workers(fit, tasks))
        trials = [fits[start : start + n_trials] for start in range(0, len(fits), n_trials)]
        logs = [np.concatenate([held_out for _, held_out in trial]) for trial in trials]
        best = choose(logs)
        design = effort.designs[best]
        others = workers(fit, [(design, k) for k in range(n_trials, len(folds))])
        members, held_out = zip(*trials[best], *others, strict=True)
        scores = {str(d): float(v.mean()) for d, v in zip(effort.designs, logs, strict=True)}
        return cls(design, members, tuple(folds), np.concatenate(held_out), scores)

    def log_densities(self, inputs: Floats, cells: Cells) -> Floats:
        """Each member's log density, of shape (n_members, n_rows)."""
        return np.array([member.log_density(inputs, cells) for member in self.members])

    def contrasts(self, inputs: Floats, cells: Cells, seed: int) -> Floats:
        """The log densities of held-out data sets at their own parameters, then at other rows'.

        Normalised, a row of the result is a posterior over those parameter vectors, whatever
        proposals they came from. It can thus compare densities of different summaries.
        """
        rng, parts = stream(seed, 0), []
        for member, fold in zip(self.members, self.folds, strict=True):
            rows = fold[: _CONTRAST_ROWS // len(self.folds)]
            offsets = rng.integers(1, len(inputs), (len(rows), _N_RIVALS + 1))
            offsets[:, 0] = 0
            rivals = (rows[:, None] + offsets).ravel() % len(inputs)
            logs = member.log_density(inputs[rivals], cells[np.repeat(rows, _N_RIVALS + 1)])
            parts.append(logs.reshape(offsets.shape))
        return np.concatenate(parts)


def choose(scores: Sequence[Floats], margin: float = 1.0) -> int:
    """The first candidate that is within ``margin`` standard errors of the best.

    Each has one score per held-out row, of the same rows.
    """
    best = scores[int(np.argmax([values.mean() for values in scores]))]
    gaps = [np.clip(best - values, -_MAX_GAP, _MAX_GAP) for values in scores]
    return int(np.argmax([gap.mean() <= margin * gap.std() / np.sqrt(len(gap)) for gap in gaps]))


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
