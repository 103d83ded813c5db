"""Which laws of a model apply to outbreaks and to family sizes."""

from typing import Any

import numpy as np

from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.branching.laws.control import DeterministicControl
from skcbp.branching.laws.counting import BinomialCounting
from skcbp.branching.laws.process import Process
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats


def check_laws(model: Process, kind: type[Outbreaks | FamilySizes]) -> None:
    """Raise a ValueError for a law under which such data have no likelihood here."""
    offspring, control, environment, immigration, counting, _ = model.all_laws
    if model.all_laws.covariates:
        raise ValueError(f"{kind.__name__} have no steps in time, so they take no covariates.")
    is_controlled = type(control) is not DeterministicControl or control.size is not None
    if kind is Outbreaks and is_controlled:
        raise ValueError(
            f"The law of an outbreak's size takes every case to be a parent, but the model has "
            f"the control {control!r}. Use control=None: control measures then show as a lower "
            "offspring mean."
        )
    if kind is Outbreaks and immigration is not None:
        raise ValueError(
            "With immigration an outbreak never ends, so it has no final size. Use "
            "immigration=None, and give imported cases as index_cases."
        )
    if kind is Outbreaks and not _has_independent_families(model):
        raise ValueError(
            f"Under {type(offspring).__name__} the children of two parents are not the sum of two "
            "independent families, which the law of an outbreak's size needs. Correct "
            "log_pmf_total, or use another law."
        )
    if environment is not None:
        raise ValueError(
            f"{kind.__name__} do not say which cases shared a good or a bad step, so they cannot "
            "be fitted with an environment. Use environment=None; NegativeBinomialOffspring "
            "lets single cases differ."
        )
    if counting is not None and type(counting) is not BinomialCounting:
        raise ValueError(
            f"{kind.__name__} can miss cases, but have no other error of counting. Use "
            f"counting=BinomialCounting(prior=<share seen>) or None; got {counting!r}."
        )


def offspring_and_detection(model: Process, params: Any) -> tuple[Floats, Floats | None]:
    """All the offspring law's parameters, and the chance that a case is seen, for each row."""
    parts = model.split_all(params)
    return parts.offspring, parts.counting[:, 0] if parts.counting.shape[1] else None


def _has_independent_families(model: Process) -> bool:
    offspring = model.laws[0]
    if type(offspring).__module__.startswith("skcbp.") or not offspring.has_log_pmf:
        return True
    draws = model.prior.sample(8, stream(0)) if offspring.free_names else None
    own = offspring.complete(np.empty((1, 0))) if draws is None else model.split_params(draws)[0]
    return offspring.is_additive(own)
