"""How a population's inputs act on it: the effects of covariates, and the timing of removals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from skcbp.branching.data.inputs import COVARIATES, Scales
from skcbp.branching.laws.base import Law

TIMINGS = ("before", "after")
# On log growth, per sd of the covariate. It is nearly flat over the effects of weather on large
# animals (under 0.1), so their intervals are the data's, and has room for those on fish (0.5).
_EFFECT = stats.logistic(scale=0.15)


class InputEffects(Law):
    """The law that `CBP` makes of its ``covariates``, ``timing`` and ``covariate_scales``."""

    def __init__(
        self,
        covariates: Sequence[str] | Mapping[str, Any] = (),
        timing: str = "before",
        scales: Scales | None = None,
    ) -> None:
        self.covariates = covariates
        self.timing = timing
        self.scales = scales

    @property
    def domains(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        return {f"effect_{name}": (-np.inf, np.inf) for name in self.covariates}

    @property
    def default_priors(self) -> dict[str, Any]:  # type: ignore[override]
        return dict.fromkeys(self.names, _EFFECT)

    @property
    def prior(self) -> dict[str, Any] | None:  # type: ignore[override]
        if not isinstance(self.covariates, Mapping):
            return None
        return {f"effect_{name}": p for name, p in self.covariates.items() if p is not None}


def log_factors(effects: NDArray, inputs: NDArray) -> NDArray:
    """Return what the covariates add to log growth, as (len(effects), len(inputs))."""
    return effects @ inputs[:, COVARIATES].T
