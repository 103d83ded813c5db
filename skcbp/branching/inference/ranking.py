"""Rank candidate models of the same data."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skcbp.branching.inference.em import EMCBP
from skcbp.branching.likelihood.steps import ImpossibleDataError
from skcbp.branching.model import CBP
from skcbp.core.checks import check_choice
from skcbp.exceptions import IdentifiabilityWarning


def compare_models(
    models: Mapping[str, CBP] | Iterable[CBP], data: Any, *, criterion: str = "aicc", **options: Any
) -> pd.DataFrame:
    """Fit each model by maximum likelihood, and rank them in one table.

    Parameters
    ----------
    models : list of CBP, or dict of them by name
    data : Trajectory, Outbreaks or FamilySizes, or a list of them
    criterion : {"aicc", "aic"}, default="aicc"
    **options
        Passed to `EMCBP`.

    Returns
    -------
    DataFrame
        One row per model, best first: ``n_parameters``, ``log_likelihood``, ``aic``, ``aicc``,
        ``delta`` (the criterion less its minimum), the Akaike ``weight``, and a ``note`` on
        unidentified parameters. A model that cannot produce the data comes last, with the cause.

    Examples
    --------
    >>> from skcbp.branching import CBP, BinomialControl, CategoricalOffspring
    >>> from skcbp.datasets import load_family_tree
    >>> models = {k: CBP(CategoricalOffspring(k), BinomialControl()) for k in (3, 4, 5)}
    >>> compare_models(models, load_family_tree("progenitors"), random_state=0).index.tolist()
    [4, 3, 5]
    """
    check_choice(criterion, "criterion", ("aicc", "aic"))
    named = list(models.items()) if isinstance(models, Mapping) else [(None, m) for m in models]
    if not named:
        raise ValueError("models is empty. Give at least one CBP.")
    rows = [_row(EMCBP(model, **options), data) for _, model in named]
    names = [model_label(model) if name is None else name for name, model in named]
    columns = ["n_parameters", "log_likelihood", "aic", "aicc", "note"]
    table = pd.DataFrame(rows, columns=columns, index=pd.Index(names, name="model"))
    if np.isinf(table["aic"]).all():
        raise ImpossibleDataError(f"No model can produce the data. {table['note'].iloc[0]}")
    if np.isinf(table[criterion]).all():
        raise ValueError("There are too few counts for AICc under any model. Use criterion='aic'.")
    table.insert(4, "delta", table[criterion] - table[criterion].min())
    support = np.exp(-table["delta"] / 2)
    table.insert(5, "weight", support / support.sum())
    return table.sort_values([criterion, "aic"], kind="stable")


def _row(estimator: EMCBP, data: Any) -> tuple[int, float, float, float, str]:
    try:
        with warnings.catch_warnings(action="ignore", category=IdentifiabilityWarning):
            estimator.fit(data)
        unidentified = ", ".join(estimator.unidentified_)
        note = unidentified and f"Not identified: {unidentified}."
        fit = (estimator.log_likelihood_, estimator.aic_, estimator.aicc_, note)
    except ImpossibleDataError as error:
        fit = (-np.inf, np.inf, np.inf, str(error))
    return len(estimator.simulator.prior.support.free_columns), *fit


def model_label(model: CBP) -> str:
    """Name a model by its laws, their settings and their fixed parameters."""

    def spell(law: Any) -> str:
        settings = [
            name if value is True else getattr(value, "__name__", str(value))
            for name, value in law.get_params().items()
            if name not in ("prior", "scales") and value
        ]
        fixed = [f"{name}={value:g}" for name, value in law.fixed.items()]
        return f"{type(law).__name__}({', '.join(settings + fixed)})"

    return " + ".join(map(spell, model.all_laws.present))
