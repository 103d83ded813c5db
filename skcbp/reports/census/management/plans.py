"""The scenarios that a report is asked for, as inputs of forecasts of any length."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from skcbp.reports.numbers import format_size

Plan = Mapping[str, Any]  # keyword arguments of `forecast`
_KEYS = ("removed", "added", "covariates")


def named_plans(scenarios: Mapping[str, Any] | Iterable[Any] | None) -> dict[str, Plan]:
    """Scenarios by label. One that is no mapping is what `forecast` takes as ``removed``."""
    if scenarios is None:
        return {}
    if not isinstance(scenarios, Mapping):
        removals = [scenarios] if isinstance(scenarios, Real) else list(scenarios)
        scenarios = {
            f"remove {format_size(float(plan))}" if isinstance(plan, Real) else f"plan {k}": plan
            for k, plan in enumerate(removals, 1)
        }
    plans = {}
    for label, plan in scenarios.items():
        plans[str(label)] = plan = plan if isinstance(plan, Mapping) else {"removed": plan}
        if unknown := [key for key in plan if key not in _KEYS]:
            raise ValueError(f"The scenario {label!r} has {unknown}, but may have only {_KEYS}.")
    return plans


def inputs_of(plan: Plan, covariates: Mapping[str, Any] | None, n_steps: int) -> dict[str, Any]:
    """The arguments of a forecast of ``n_steps``. A schedule that ends keeps its last value."""

    def stretched(values: Any) -> Any:
        if callable(values) or np.ndim(values) != 1 or not len(values):
            return values
        return np.asarray(values)[np.minimum(np.arange(n_steps), len(values) - 1)]

    causes = {**(covariates or {}), **plan.get("covariates", {})}
    inputs = {key: stretched(plan.get(key)) for key in ("removed", "added")}
    return inputs | {"covariates": {name: stretched(values) for name, values in causes.items()}}
