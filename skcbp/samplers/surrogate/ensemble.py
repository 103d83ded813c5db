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


@dataclass(frozen=True)
class Effort:
    """What to try, from the simplest design on, and how many fits of the best to average."""

    designs: tuple[Design, ...]
    n_members: int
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
    scores: dict[str, float]  # each design's mean held-out log density

    @classmethod
    def fit(cls, inputs: Floats, cells: Cells, effort: Effort, seed: int, workers: Workers) -> Self:
        """Fit every design on the first folds, and the best on the others."""
        order = stream(seed).permutation(len(inputs))
        folds = [fold[:_MAX_HELD_OUT] for fold in np.array_split(order, _N_FOLDS) if len(fold)]
        folds = folds[: effort.n_members]
        n_trials = min(-(-_ENOUGH_HELD_OUT // len(folds[0])), effort.n_trials, len(folds))
        fit = partial(_fit_member, inputs, cells, effort.n_steps(len(inputs)), seed, folds)
        fits = workers(fit, [(design, k) for design in effort.designs for k in range(n_trials)])
        trials = [[next(fits) for _ in range(n_trials)] for _ in effort.designs]
        logs = [np.concatenate([held_out for _, held_out in trial]) for trial in trials]
        best = choose(logs)
        design = effort.designs[best]
        others = workers(fit, [(design, k) for k in range(n_trials, len(folds))])
        members = tuple(member for member, _ in (*trials[best], *others))
        scores = {str(d): float(v.mean()) for d, v in zip(effort.designs, logs, strict=True)}
        return cls(design, members, tuple(folds), scores)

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
    gaps = [best - values for values in scores]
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
