"""Everything that a run knows, as immutable values that a checkpoint can hold.

The field names are part of the checkpoint format.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self

import numpy as np

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.samplers.distances import Distance, Metric
from skcbp.samplers.mixture import StudentMixture
from skcbp.samplers.smc.perturbation import Perturbation
from skcbp.samplers.smc.projection import Projection, Refinement

Proposal = StudentMixture | Perturbation | None  # None is the prior


@dataclass(frozen=True)
class Particles:
    """Simulations, one per row of each array."""

    free: Floats  # the parameters in the coordinates of the proposals
    params: Floats
    data: Floats
    summaries: Floats
    lots: Floats  # uniform numbers that break ties in distance

    def __len__(self) -> int:
        return len(self.lots)

    def __getitem__(self, rows: Indices | slice) -> Self:
        if isinstance(rows, slice):
            return type(self)(*(array[rows] for array in vars(self).values()))
        return type(self)(*(array.take(rows, 0) for array in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put several sets one after another."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


@dataclass(frozen=True)
class Ball:
    """The summaries within ``radius`` of the observed ones; on the rim, those with a low lot."""

    metric: Metric
    projection: Projection | None = None
    unit: float = 1.0  # keeps the radius comparable from one metric to the next
    radius: float = np.inf
    rim_lot: float = 1.0

    def features(self, summaries: Floats) -> Floats:
        """What the metric compares."""
        return summaries if self.projection is None else self.projection(summaries)

    def distances(self, summaries: Floats, target: Floats) -> Floats:
        """The distance of each row from the observed summaries."""
        return self.metric(self.features(summaries), self.features(target[None])[0]) * self.unit

    def holds(self, distances: Floats, lots: Floats) -> Mask:
        """Which rows are inside."""
        on_rim = (distances == self.radius) & (lots <= self.rim_lot) & (self.radius < np.inf)
        return (distances < self.radius) | on_rim


@dataclass(frozen=True)
class Generation:
    """A generation under way: what it asks for, and what its finished batches gave."""

    proposal: Proposal
    region: tuple[Ball, ...]  # A hit lies in all of them; the last is the newest.
    queue: tuple[int, ...]  # sizes of the batches planned and not yet finished
    n_wanted: int = 0  # More batches are planned until this many hits are in.
    survey_stride: int = 0  # Every so many simulations go to the survey, hit or not.
    n_batches: int = 0
    n_draws: int = 0
    n_simulations: int = 0
    hits: tuple[Particles, ...] = ()
    survey: tuple[tuple[Floats, Floats], ...] = ()  # free coordinates and summaries


@dataclass(frozen=True)
class State:
    """A run between two batches."""

    n_particles: int
    n_simulations: int = 0
    n_failed: int = 0
    pilot: tuple[Floats, Floats] | None = None  # data and parameters that the summary is fitted on
    population: Particles | None = None
    log_weights: Floats | None = None
    region: tuple[Ball, ...] = ()
    next_ball: Ball | None = None  # the metric for the next tolerance
    past: tuple[tuple[Proposal, int], ...] = ()  # proposals and their draws, where all are reused
    history: tuple[dict[str, Any], ...] = ()
    generation: Generation | None = None
    lessons: tuple[Floats, Floats] | None = None  # the surveyed rows that a summary is learned from


_TYPES = {
    cls.__name__: cls
    for cls in (
        Ball,
        Generation,
        Metric,
        Particles,
        Perturbation,
        Projection,
        Refinement,
        State,
        StudentMixture,
    )
}


def pack(value: Any) -> Any:
    """Turn a state into dicts, lists, arrays and scalars."""
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        parts.pop("distance", None)  # It may be a function, and the settings hold it.
        return {"type": type(value).__name__} | {name: pack(part) for name, part in parts.items()}
    return [pack(item) for item in value] if isinstance(value, tuple) else value


def unpack(value: Any, distance: Distance) -> Any:
    """Invert `pack`."""
    if isinstance(value, dict) and "type" in value:
        parts = {name: unpack(part, distance) for name, part in value.items() if name != "type"}
        cls = _TYPES[value["type"]]
        return cls(distance, **parts) if cls is Metric else cls(**parts)
    return tuple(unpack(item, distance) for item in value) if isinstance(value, list) else value
