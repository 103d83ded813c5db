"""From the names of laws to a model, and from a model to a posterior by the best method."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcbp import branching
from skcbp.branching import CBP, Trajectory
from skcbp.branching.inference import EMCBP, ExactCBP, GibbsCBP, IntractableError
from skcbp.cli.arguments import MAX_CATEGORIES, OffspringChoice
from skcbp.core import Posterior
from skcbp.exceptions import IdentifiabilityWarning, PosteriorWarning
from skcbp.samplers.adjustment import RegressionAdjustedABC
from skcbp.samplers.smc import SMCABC

DENSITY_DEPENDENT = ("beverton-holt", "ricker")
_OFFSPRING: dict[str, Any] = {
    "poisson": branching.PoissonOffspring,
    "geometric": branching.GeometricOffspring,
    "negative-binomial": branching.NegativeBinomialOffspring,
    "binomial": branching.BinomialOffspring,
    "categorical": branching.CategoricalOffspring,
}
_CONTROLS: dict[str, Any] = {
    "none": branching.DeterministicControl,
    "binomial": branching.BinomialControl,
    "poisson": branching.PoissonControl,
    "negative-binomial": branching.NegativeBinomialControl,
    "beverton-holt": lambda: branching.DensityDependentControl("beverton_holt"),
    "ricker": lambda: branching.DensityDependentControl("ricker"),
}
_MAX_EXACT_PARAMETERS = 3
_FEW_STEPS = 5


@dataclass(frozen=True)
class Fit:
    """A fitted model, with the method that fitted it and the reason for that method."""

    offspring: OffspringChoice
    control: str
    method: str
    reason: str
    model: CBP
    estimator: Any

    @property
    def posterior(self) -> Posterior:
        return self.estimator.posterior_


def default_control(data: Trajectory) -> str:
    """No control, unless progenitors are counted; then the simplest law that allows them."""
    if data.progenitors is None:
        return "none"
    return "poisson" if (data.progenitors > data.sizes[:-1]).any() else "binomial"


def from_arrival(data: Trajectory) -> Trajectory:
    """Drop the zeros before the population was founded, since nothing grows from them."""
    first = int(np.argmax(data.sizes > 0))
    if not 0 < first < data.n_generations:
        return data
    warnings.warn(
        f"The population is absent until time {data.times[first]}, so the fit starts there.",
        PosteriorWarning,
        stacklevel=2,
    )
    progenitors = None if data.progenitors is None else data.progenitors[first:]
    return Trajectory(data.sizes[first:], progenitors, times=data.times[first:])


def check_counts(data: Trajectory) -> None:
    """Refuse what no law of the command line can produce, and warn of what says little."""
    seen = np.flatnonzero(np.isfinite(data.sizes))
    before, after = data.sizes[seen[:-1]], data.sizes[seen[1:]]
    if (revived := np.flatnonzero((before == 0) & (after > 0))).size:
        zero, next_count = seen[revived[-1]], seen[revived[-1] + 1]
        raise ValueError(
            f"The count is 0 at time {data.times[zero]} and {data.sizes[next_count]:.15g} at time "
            f"{data.times[next_count]}, but without immigration nothing grows from 0. If 0 means "
            f"not counted, write NA. Otherwise keep only the rows from {data.times[next_count]} on."
        )
    if not before.any():
        raise ValueError("Every count is 0, so there is no population to fit.")
    if (n_steps := int(np.count_nonzero(before))) < _FEW_STEPS:
        warnings.warn(
            f"The counts show only {n_steps} change{'s' * (n_steps > 1)} in size, so the results "
            "lean heavily on the priors and the check can find little.",
            PosteriorWarning,
            stacklevel=2,
        )


def fewest_children(data: Trajectory) -> int:
    """The lowest bound on one parent's children that the counts allow, and at least 2."""
    seen = np.flatnonzero(data.sizes > 0)
    rates = (data.sizes[seen[1:]] / data.sizes[seen[:-1]]) ** (1 / np.diff(seen))
    if data.progenitors is not None:
        known = (data.progenitors > 0) & np.isfinite(data.sizes[1:])
        rates = np.append(rates, data.sizes[1:][known] / data.progenitors[known])
    return max(int(np.ceil(rates.max(initial=0) - 1e-9)), 2)


def fit_model(
    data: Trajectory, offspring: OffspringChoice, control: str, method: str, seed: int
) -> Fit:
    """Fit the named laws by the named method."""
    if offspring.name in ("binomial", "categorical") and offspring.most is None:
        offspring = OffspringChoice(offspring.name, fewest_children(data))
    if offspring.name == "categorical" and (offspring.most or 0) > MAX_CATEGORIES:
        raise ValueError(
            f"The counts need up to {offspring.most:,} children for one parent, too many for a "
            "categorical law. Use --offspring negative-binomial."
        )
    bound = () if offspring.most is None else (offspring.most,)
    model = CBP(_OFFSPRING[offspring.name](*bound), _CONTROLS[control]()).like(data)
    _check_progenitors(data, control)
    model.check_possible(data)
    n_free = len(model.prior.support.free_columns)
    reason = "as asked"
    if method == "auto":
        if data.has_gaps:
            method, reason = "abc", "because the exact likelihood cannot cross gaps"
        elif n_free > _MAX_EXACT_PARAMETERS:
            method, reason = "gibbs", f"because {n_free} parameters are too many for quadrature"
        else:
            method, reason = "exact", "because nothing calls for an approximation"
        try:
            return Fit(offspring, control, method, reason, model, _run(method, model, data, seed))
        except IntractableError:
            method, reason = "abc", "because the counts pass the limits of the exact likelihood"
    elif method == "exact" and n_free > _MAX_EXACT_PARAMETERS:
        raise ValueError(
            f"--method exact integrates over at most {_MAX_EXACT_PARAMETERS} parameters, and "
            f"these laws have {n_free}. Use --method gibbs."
        )
    return Fit(offspring, control, method, reason, model, _run(method, model, data, seed))


def warn_if_confounded(fit: Fit, data: Trajectory) -> None:
    """EM says this itself, from the likelihood."""
    if "gamma" in fit.posterior and data.progenitors is None and fit.method != "em":
        warnings.warn(
            "Counts alone say little about how growth splits into the share of progenitors "
            "(gamma) and their offspring, so those estimates lean on the priors. The growth rate "
            "does not. Give --progenitors if they were counted.",
            IdentifiabilityWarning,
            stacklevel=2,
        )


def _check_progenitors(data: Trajectory, control: str) -> None:
    if data.progenitors is None:
        return
    excess = data.progenitors - data.sizes[:-1]
    if control not in ("poisson", "negative-binomial") and (excess > 0).any():
        raise ValueError(
            f"There are more progenitors than individuals at time "
            f"{data.times[np.argmax(excess > 0)]}. Check the columns, or use --control poisson."
        )
    if control == "none" and (excess < 0).any():
        raise ValueError(
            "With --control none everyone is a progenitor, but there are fewer at time "
            f"{data.times[np.argmax(excess < 0)]}. Use --control binomial."
        )


def _run(method: str, model: CBP, data: Trajectory, seed: int) -> Any:
    if method == "abc":
        return RegressionAdjustedABC(SMCABC(model, random_state=seed)).fit(data)
    if method == "exact":
        return ExactCBP(model).fit(_without_gaps(data, method))
    estimator = GibbsCBP if method == "gibbs" else EMCBP
    return estimator(model, random_state=seed).fit(_without_gaps(data, method))


def _without_gaps(data: Trajectory, method: str) -> list[Trajectory]:
    segments = data.segments()
    if not segments:
        raise ValueError(
            f"--method {method} needs counts at consecutive times, and there are none. Use "
            "--method abc."
        )
    if data.has_gaps:
        used, n_counts = sum(part.n_generations for part in segments), np.isfinite(data.sizes).sum()
        warnings.warn(
            f"--method {method} cannot cross gaps, so it uses only the {used} changes between "
            f"consecutive counts, and leaves out the {n_counts - 1 - used} across a gap. "
            "--method abc uses them all.",
            PosteriorWarning,
            stacklevel=2,
        )
    return segments
