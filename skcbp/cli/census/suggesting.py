"""Find laws that pass the check, where the named ones do not."""

import shlex
import warnings
from collections.abc import Iterator
from typing import Any

from skcbp.branching import Trajectory
from skcbp.cli.census.fitting import Fit, Laws, default_control, fewest_children, fit_model
from skcbp.cli.census.laws import DENSITY_DEPENDENT, OffspringChoice
from skcbp.core.seeds import stream
from skcbp.diagnostics.steps import StepCheck, check_steps

_FEW_CHILDREN = 4  # up to here a categorical law has few enough parameters for one series


def suggest(
    fit: Fit, check: StepCheck, data: Trajectory, seed: int, timing: str
) -> dict[str, Any] | None:
    """Fit the laws that the failed check points to, and describe the first that passes."""
    for laws in _candidates(fit.laws, check, data):
        try:
            with warnings.catch_warnings(action="ignore"):
                other = fit_model(data, laws, "auto", seed, timing)
                result = check_steps(other.estimator, data, random_state=stream(seed, 1))
        except ValueError:  # these laws cannot produce the counts
            continue
        if result.passed:
            laws, arguments = other.laws, ["--offspring", str(other.laws.offspring)]
            if laws.control != default_control(data) or laws.control != fit.laws.control:
                arguments += ["--control", laws.control]
            for name in Laws._fields[2:]:
                arguments += [f"--{name}", getattr(laws, name)] * (getattr(laws, name) != "none")
            return {
                "options": shlex.join(arguments),
                "offspring": str(laws.offspring),
                "control": laws.control,
                "variance_ratio": result.value("spread"),
            }
    return None


def _candidates(laws: Laws, check: StepCheck, data: Trajectory) -> Iterator[Laws]:
    direction = check.flags.get("spread")
    names = ["negative-binomial"] if direction == "high" and laws.environment == "none" else []
    if direction == "low":
        # A bounded law varies less than Poisson. Random control adds variance of its own.
        names = ["categorical" if fewest_children(data) <= _FEW_CHILDREN else "binomial"]
        if laws.offspring.name == "geometric" or laws.control not in ("none", *DENSITY_DEPENDENT):
            names.insert(0, "negative-binomial")
    keeps_control = data.progenitors is not None or laws.control in DENSITY_DEPENDENT
    control = laws.control if keeps_control else "none"
    for name in names:
        if (name, control) != (laws.offspring.name, laws.control):
            yield laws._replace(offspring=OffspringChoice(name), control=control)
    if direction != "low" and laws.environment in ("none", "lognormal"):
        poisson = OffspringChoice("poisson")
        yield laws._replace(offspring=poisson, control=control, environment="heavy-tailed")
