"""From the names of laws to a model, and from a model to a posterior by the best method."""

import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skcbp import branching
from skcbp.branching import CBP, Trajectory
from skcbp.branching.inference import EMCBP, AveragedCBP, ExactCBP, GibbsCBP, IntractableError
from skcbp.branching.inference.candidates import EXTREMES
from skcbp.cli.census.laws import MAX_CATEGORIES, OffspringChoice
from skcbp.core import Posterior
from skcbp.exceptions import IdentifiabilityWarning, PosteriorWarning
from skcbp.reports.census.model import estimate_row

_OFFSPRING: dict[str, Any] = {
    "poisson": branching.PoissonOffspring,
    "geometric": branching.GeometricOffspring,
    "negative-binomial": branching.NegativeBinomialOffspring,
    "binomial": branching.BinomialOffspring,
    "categorical": branching.CategoricalOffspring,
    "survival": branching.SurvivalOffspring,
}
_CONTROLS: dict[str, Any] = {
    "none": branching.DeterministicControl,
    "binomial": branching.BinomialControl,
    "poisson": branching.PoissonControl,
    "negative-binomial": branching.NegativeBinomialControl,
    "beverton-holt": lambda: branching.DensityDependentControl("beverton_holt"),
    "ricker": lambda: branching.DensityDependentControl("ricker"),
    "gompertz": lambda: branching.DensityDependentControl("gompertz"),
}
_FURTHER: dict[str, dict[str, Any]] = {
    "environment": {
        "lognormal": branching.LogNormalEnvironment,
        "heavy-tailed": lambda: branching.LogNormalEnvironment(shocks=EXTREMES),
        "wandering": lambda: branching.LogNormalEnvironment(shocks=EXTREMES, wandering=True),
        "cyclic": lambda: branching.LogNormalEnvironment(regulated=True, delayed=True),
    },
    "counting": {
        "lognormal": branching.LogNormalCounting,
        "poisson": branching.PoissonCounting,
        "binomial": branching.BinomialCounting,
    },
    "immigration": {"poisson": branching.PoissonImmigration},
}
_MAX_EXACT_PARAMETERS = 3
_MAX_FILTERED_PARAMETERS = 2  # with three, quadrature over the filter takes longer than chains
_FEW_STEPS = 5


class Laws(NamedTuple):
    """The laws of a model, by their names on the command line."""

    offspring: OffspringChoice
    control: str
    environment: str = "none"
    counting: str = "none"
    immigration: str = "none"


@dataclass(frozen=True)
class Fit:
    """A fitted model, with the method that fitted it and the reason for that method."""

    laws: Laws
    method: str
    reason: str
    estimator: Any

    @property
    def posterior(self) -> Posterior:
        return self.estimator.posterior_


def names_a_model(options: Namespace, data: Trajectory) -> bool:
    """Whether to fit one model. Counted progenitors call for a control law, and so name one."""
    named = [getattr(options, name) for name in (*Laws._fields, "method")]
    return any(value is not None for value in named) or data.progenitors is not None


def chosen_laws(options: Namespace, data: Trajectory) -> Laws:
    """The named laws, and defaults for the others."""
    further = {name: getattr(options, name) or "none" for name in _FURTHER}
    # One series cannot tell a dispersion from good and bad years or from errors of counting.
    has_noise = (further["environment"], further["counting"]) != ("none", "none")
    offspring = OffspringChoice("poisson" if has_noise else "negative-binomial")
    return Laws(options.offspring or offspring, options.control or default_control(data), **further)


def fit_averaged(data: Trajectory, seed: int, timing: str, closed: bool) -> Fit:
    """Fit the default list of models."""
    laws = Laws(OffspringChoice("survival"), "none", "heavy-tailed", "lognormal", "poisson")
    reason = "because no law or method was named"
    estimator = AveragedCBP(timing=timing, closed=closed, random_state=seed)
    return Fit(laws, "averaged", reason, estimator.fit(data))


def classical_dispersion(data: Trajectory) -> dict[str, Any]:
    """The ``dispersion`` that the JSON has always had, and that no averaged model has."""
    estimator = ExactCBP(CBP(branching.NegativeBinomialOffspring()), n_nodes=8_192)
    row = dict.fromkeys(["estimate", "low", "high", "mean", "std"])
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):  # as on a rise from 0
        row = estimate_row(estimator.fit(from_arrival(data).segments()).posterior_, "dispersion")
    return row | {"models": ["negative-binomial offspring alone"]}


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
    return data.between(first, data.n_generations)


def check_counts(data: Trajectory, laws: Laws) -> None:
    """Refuse what these laws cannot produce, and warn of what says little."""
    seen = np.flatnonzero(np.isfinite(data.sizes))
    before, after = data.sizes[seen[:-1]], data.sizes[seen[1:]]
    revived = np.flatnonzero((before == 0) & (after > 0))
    if revived.size and laws.immigration == laws.counting == "none" and data.added is None:
        zero, next_count = seen[revived[-1]], seen[revived[-1] + 1]
        raise ValueError(
            f"The count is 0 at time {data.times[zero]} and {data.sizes[next_count]:.15g} at time "
            f"{data.times[next_count]}, but without immigration nothing grows from 0. If 0 means "
            "not counted, write NA. Otherwise add --immigration, or name no law and no method."
        )
    if not np.nanmax(data.sizes):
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


def fit_model(data: Trajectory, laws: Laws, method: str, seed: int, timing: str) -> Fit:
    """Fit the named laws by the named method."""
    offspring = laws.offspring
    if offspring.name in ("binomial", "categorical") and offspring.most is None:
        offspring = OffspringChoice(offspring.name, fewest_children(data))
    if offspring.name == "categorical" and (offspring.most or 0) > MAX_CATEGORIES:
        raise ValueError(
            f"The counts need up to {offspring.most:,} children for one parent, too many for a "
            "categorical law. Use --offspring negative-binomial."
        )
    arguments: tuple[Any, ...] = () if offspring.most is None else (offspring.most,)
    if laws.environment == "cyclic":
        if offspring.name not in ("poisson", "negative-binomial", "survival"):
            raise ValueError(
                "--environment cyclic sets the growth, so it needs offspring with a mean of 1: "
                "--offspring poisson, negative-binomial or survival."
            )
        arguments = ({"theta": 1},)
    laws, further = laws._replace(offspring=offspring), {}
    for kind, choices in _FURTHER.items():
        name, _, fixed = getattr(laws, kind).partition(":")
        if name != "none":
            further[kind] = choices[name](float(fixed)) if fixed else choices[name]()
    further |= {"covariates": tuple(data.covariates or ()), "timing": timing}
    model = CBP(_OFFSPRING[offspring.name](*arguments), _CONTROLS[laws.control](), **further).like(
        data
    )
    if laws.counting == "none":
        _check_progenitors(data, laws.control)
    model.check_possible(data)
    n_free = len(model.prior.support.free_columns)
    reason = "as asked"
    if method == "auto":
        is_filtered = data.has_gaps or laws.counting != "none"
        if n_free > (_MAX_FILTERED_PARAMETERS if is_filtered else _MAX_EXACT_PARAMETERS):
            method, reason = "gibbs", f"because {n_free} parameters are too many for quadrature"
        else:
            method, reason = "exact", "because nothing calls for an approximation"
        try:
            return Fit(laws, method, reason, _run(method, model, data, seed, is_asked=False))
        except IntractableError:
            method, reason = "abc", "because the data pass the limits of the exact likelihood"
    elif method == "exact" and n_free > _MAX_EXACT_PARAMETERS:
        raise ValueError(
            f"--method exact integrates over at most {_MAX_EXACT_PARAMETERS} parameters, and "
            f"these laws have {n_free}. Use --method gibbs."
        )
    return Fit(laws, method, reason, _run(method, model, data, seed))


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


def _run(method: str, model: CBP, data: Trajectory, seed: int, is_asked: bool = True) -> Any:
    if method == "abc":
        # The samplers are slow to import, and most runs do not need them.
        from skcbp.samplers.adjustment import RegressionAdjustedABC
        from skcbp.samplers.smc import SMCABC

        return RegressionAdjustedABC(SMCABC(model, random_state=seed)).fit(data)
    estimator: Any = ExactCBP(model)
    if method != "exact":
        estimator = (GibbsCBP if method == "gibbs" else EMCBP)(model, random_state=seed)
    try:
        return estimator.fit(data)
    except IntractableError:  # such as progenitors that were counted where the size was not
        if not (is_asked and data.has_gaps and model.all_laws.is_classical and data.segments()):
            raise
    estimator.fit(data.segments())
    warnings.warn(
        f"--method {method} cannot cross these gaps, so it leaves out the changes across them. "
        "--method abc uses them all.",
        PosteriorWarning,
        stacklevel=2,
    )
    return estimator
