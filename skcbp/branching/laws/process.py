"""What simulation, likelihoods and summaries know of the model, which is built on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.inputs import EFFORT, VARIANCE, covariate_scales, step_inputs
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.base import ControlLaw, Law, OffspringLaw
from skcbp.branching.laws.counting import CountingLaw, check_precision
from skcbp.branching.laws.effects import InputEffects
from skcbp.branching.laws.environment import EnvironmentLaw
from skcbp.branching.laws.immigration import ImmigrationLaw
from skcbp.core.priors.prior import Prior


class LawParams(NamedTuple):
    """All the parameters of each law, fixed ones included; no columns for an absent law."""

    offspring: NDArray
    control: NDArray
    environment: NDArray
    immigration: NDArray
    counting: NDArray
    effects: NDArray


class Laws(NamedTuple):
    """The laws of a model, in the order of their parameters; None for an absent one."""

    offspring: OffspringLaw
    control: ControlLaw
    environment: EnvironmentLaw | None = None
    immigration: ImmigrationLaw | None = None
    counting: CountingLaw | None = None
    effects: InputEffects | None = None

    @property
    def present(self) -> list[Law]:
        return [law for law in self if law is not None]

    @property
    def is_classical(self) -> bool:
        """Whether there is only an offspring law and a control law."""
        return not (self.environment or self.immigration or self.counting or self.covariates)

    @property
    def has_hidden_state(self) -> bool:
        """Whether a step depends on more than the count before it."""
        return self.counting is not None or bool(self.environment and self.environment.has_state)

    @property
    def covariates(self) -> tuple[str, ...]:
        return () if self.effects is None else tuple(self.effects.covariates)

    @property
    def timing(self) -> str:
        """Whether removals and releases come "before" or "after" breeding."""
        return "before" if self.effects is None else self.effects.timing

    def inputs(self, data: Trajectory) -> NDArray:
        """Return the array of per-step inputs that `skcbp.branching.data.inputs` describes."""
        fixed = self.effects and self.effects.scales
        scales = fixed or covariate_scales([data], self.covariates)
        return step_inputs(data, {name: scales[name] for name in self.covariates})

    def check_inputs(self, data: Trajectory) -> None:
        """Raise a ValueError for an input that these laws would ignore."""
        if self.counting is None or type(self.counting).__module__ == CountingLaw.__module__:
            check_precision(self.counting, *step_inputs(data, {})[:, [EFFORT, VARIANCE]].T)
        if data.tree is not None and self.timing == "after" and data.inputs:
            raise ValueError(
                "A family tree accounts for the next size exactly, so it does not go with "
                "removals or releases under timing='after'. Leave the tree out."
            )

    def in_individuals(self, params: NDArray, unit: float) -> NDArray:
        """Return free parameters with the capacity in individuals, where a size is ``unit``."""
        names = [name for law in self.present for name in law.free_names]
        return params * [unit if name == "capacity" else 1.0 for name in names]

    def split(self, params: Any) -> LawParams:
        """Turn free parameters (..., d) into all those of each law, without checking domains."""
        params = np.asarray(params, dtype=float)
        free = [() if law is None else law.free_names for law in self]
        names = sum(free, ())
        if params.shape[-1:] != (len(names),):
            raise ValueError(
                f"params must have {len(names)} columns, {names}; got shape {params.shape}."
            )
        parts, start = [], 0
        for law, own in zip(self, free, strict=True):
            part, start = params[..., start : start + len(own)], start + len(own)
            parts.append(law.complete(part) if law and len(own) < len(law.names) else part)
        return LawParams(*parts)

    def within_domains(self, params: Any) -> NDArray:
        """Tell which rows of free parameters lie inside the domains of the laws."""
        values = np.concatenate(self.split(params), axis=-1)
        low, high = np.concatenate([law.bounds for law in self.present]).T
        return ((values >= low) & (values <= high) & np.isfinite(values)).all(axis=-1)


class Process(Protocol):
    """The part of `CBP` that describes its laws and its rows."""

    observe: Any
    inputs: Trajectory | None

    @property
    def laws(self) -> tuple[OffspringLaw, ControlLaw]: ...
    @property
    def all_laws(self) -> Laws: ...
    @property
    def prior(self) -> Prior: ...
    @property
    def layout(self) -> RowLayout: ...
    def scaled_to(self, populations: Sequence[Any]) -> "Process": ...
    def split_params(self, params: Any) -> tuple[NDArray, NDArray]: ...
    def split_all(self, params: Any) -> LawParams: ...
    def derived(self, params: Any) -> dict[str, NDArray]: ...
    def check_possible(self, trajectory: Trajectory) -> None: ...
    def check_follows_laws(self, purpose: str) -> None: ...
    def with_inputs(self, data: Trajectory) -> Trajectory: ...
    def as_row(self, observed: Any) -> NDArray: ...
    def trajectory(self, row: Any) -> Trajectory: ...
