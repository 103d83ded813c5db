"""The three offspring laws that a report on outbreaks compares, and their priors."""

from typing import Any

from scipy import stats

from skcbp.branching import CBP, BinomialCounting, NegativeBinomialOffspring, PoissonOffspring

LAWS = ("negative-binomial", "geometric", "poisson")
# The library's prior on k has half its mass under 0.01, where almost no case transmits and R can
# be anything. These are log-normal around 1, so that R > 1 has even odds before the data.
_PRIORS = {"theta": stats.lognorm(1.5), "dispersion": stats.lognorm(2.0)}


def standard_model(law: str, detection: float = 1) -> CBP:
    """The model that ``skcbp outbreaks`` fits."""
    counting = BinomialCounting(prior=detection) if detection < 1 else None
    return CBP(_offspring(law, _PRIORS), counting=counting)


def rivals(model: CBP) -> dict[str, CBP]:
    """The three laws under one prior on R, so that their evidence compares their shapes alone."""
    own = model.offspring.distributions if law_of(model) in LAWS else {}
    return {law: CBP(_offspring(law, _PRIORS | own), counting=model.counting) for law in LAWS}


def law_of(model: CBP) -> str:
    """One of `LAWS`, whose free parameter theta is R; or else the name of the law's class."""
    law = model.offspring
    if type(law) is PoissonOffspring and not law.fixed:
        return "poisson"
    if type(law) is NegativeBinomialOffspring and law.fixed in ({}, {"dispersion": 1}):
        return "geometric" if law.fixed else "negative-binomial"
    return type(law).__name__


def _offspring(law: str, priors: dict[str, Any]) -> Any:
    if law == "poisson":
        return PoissonOffspring(priors["theta"])
    return NegativeBinomialOffspring(priors | ({"dispersion": 1} if law == "geometric" else {}))
