"""Everything that a run knows, as immutable values that a checkpoint can hold.

The field names, or their aliases in `_SAVED_AS`, are part of the checkpoint format.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self

import numpy as np

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.engines.mixture import StudentMixture
from skcbp.samplers.matching.distances import Distance, Metric
from skcbp.samplers.smc.guidance import RoughPosterior
from skcbp.samplers.smc.noise import Noise
from skcbp.samplers.smc.perturbation import Perturbation
from skcbp.samplers.smc.projection import Projection, Refinement
from skcbp.summaries.automatic import LEARNED_TYPES, FeatureBank, Variates

Proposal = StudentMixture | Perturbation | None  # None is the prior


@dataclass(frozen=True)
class Particles:
    """Simulations, one per row of each array."""

    free: Floats  # the parameters in the coordinates of the proposals
    params: Floats
    data: Floats
    summaries: Floats
    tiebreaks: Floats  # uniform numbers that break ties in distance

    def __len__(self) -> int:
        return len(self.tiebreaks)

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
    """The summaries within ``radius`` of the observed ones; on the rim, by their tiebreaks."""

    metric: Metric
    projection: Variates | Projection | None = None
    unit: float = 1.0  # keeps the radius comparable from one metric to the next
    radius: float = np.inf
    rim_tiebreak: float = 1.0

    def features(self, summaries: Floats) -> Floats:
        """What the metric compares."""
        return summaries if self.projection is None else self.projection(summaries)

    def distances(self, summaries: Floats, target: Floats) -> Floats:
        """The distance of each row from the observed summaries."""
        return self.metric(self.features(summaries), self.features(target[None])[0]) * self.unit

    def holds(self, distances: Floats, tiebreaks: Floats) -> Mask:
        """Which rows are inside."""
        on_rim = (distances == self.radius) & (tiebreaks <= self.rim_tiebreak)
        return (distances < self.radius) | (on_rim & (self.radius < np.inf))


@dataclass(frozen=True)
class Generation:
    """A generation under way: what it asks for, and what its finished batches gave."""

    proposal: Proposal
    region: tuple[Ball, ...]  # A hit lies in all of them; the last is the newest.
    queue: tuple[int, ...]  # sizes of the batches planned and not yet finished
    n_wanted: int = 0  # More batches are planned until this many hits are in.
    reference_stride: int = 0  # Every so many simulations join the reference table, hit or not.
    n_batches: int = 0
    n_draws: int = 0
    n_simulations: int = 0
    hits: tuple[Particles, ...] = ()
    reference: tuple[tuple[Floats, Floats], ...] = ()  # free coordinates and summaries


@dataclass(frozen=True)
class Search:
    """What `GuidedPMC` knows. The arrays about its table are None once that is full."""

    bank: FeatureBank | None  # None where the summary is given
    table: Particles | None  # every simulation; with a bank, the summaries are its features
    estimates: tuple[
        RoughPosterior, ...
    ]  # of the posterior: at the start, and after each generation
    variates: Variates | None = None
    summaries: Floats | None = None  # of the table, as the distance compares them
    order: Indices | None = None  # its rows, nearest first
    n_near: int = 0  # how many are as near as the newest generation
    proposal: Proposal = None  # for the next generation
    noise: Noise | None = None  # that stands in for a deterministic simulator's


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
    training: tuple[Floats, Floats] | None = None  # the rows that a summary is learned from
    search: Search | None = None
    outcomes: tuple[Floats, Mask] | None = None  # recent parameters, and whether each failed


_RECORDS = (Ball, Generation, Metric, Particles, Perturbation, Projection, Refinement, State)
_TYPES = {
    cls.__name__: cls
    for cls in (*_RECORDS, *LEARNED_TYPES, RoughPosterior, Noise, Search, StudentMixture)
}
_SAVED_AS = {"tiebreaks": "lots", "rim_tiebreak": "rim_lot", "training": "lessons"}
_SAVED_AS |= {"reference": "survey", "reference_stride": "survey_stride"}
_SAVED_AS |= {"estimates": "guesses"}
_TYPE_SAVED_AS = {"RoughPosterior": "Guess", "FeatureBank": "Bank"}
_TYPES |= {key: _TYPES[name] for name, key in _TYPE_SAVED_AS.items()}
_FIELDS = {key: name for name, key in _SAVED_AS.items()}


def pack(value: Any) -> Any:
    """Turn a state into dicts, lists, arrays and scalars."""
    if is_dataclass(value):
        parts = {_SAVED_AS.get(f.name, f.name): getattr(value, f.name) for f in fields(value)}
        parts.pop("distance", None)  # It may be a function, and the settings hold it.
        kind = _TYPE_SAVED_AS.get(type(value).__name__, type(value).__name__)
        return {"type": kind} | {name: pack(part) for name, part in parts.items()}
    return [pack(item) for item in value] if isinstance(value, tuple) else value


def unpack(value: Any, distance: Distance) -> Any:
    """Invert `pack`."""
    if isinstance(value, dict) and "type" in value:
        parts = {
            str(_FIELDS.get(k, k)): unpack(v, distance) for k, v in value.items() if k != "type"
        }
        cls = _TYPES[value["type"]]
        return cls(distance, **parts) if cls is Metric else cls(**parts)
    return tuple(unpack(item, distance) for item in value) if isinstance(value, list) else value
