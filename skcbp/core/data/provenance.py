"""Tell whether a table is what a simulator makes, or was transformed on the way."""

from typing import Any

import numpy as np
from scipy import stats

from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import run_simulator
from skcbp.core.typing import Floats

_FALSE_ALARM_RATE = 1e-7  # since an alarm can refuse the table


def check_provenance(estimator: Any, simulator: Any, X: Floats, y: Floats) -> None:
    """Refuse a table that an estimator's new simulations could not be compared with."""
    on_error = getattr(estimator, "on_error", "raise")
    if (mismatch := table_mismatch(simulator, X, y, on_error)) is not None:
        raise ValueError(
            f"{type(estimator).__name__} simulates more data, but X is not what its simulator "
            f"makes: {mismatch}. Behind transforms, use skcbp.make_pipeline or "
            "skcbp.pipeline.Pipeline in place of scikit-learn's, or pass the transforms as "
            "summary=. The table must also be unfiltered and come from this model."
        )


def table_mismatch(simulator: Any, X: Floats, y: Floats, on_error: str = "raise") -> str | None:
    """Say how ``X`` differs from the simulator's output at ``y``, or return None.

    Some rows are simulated twice more. If the table is genuine, the three versions of a row are
    exchangeable, which signed-rank tests check in location, trend, spread and mutual distance.
    """
    rng = stream(0, 1)
    size = 1_000 if getattr(simulator, "vectorized", True) else 100
    rows = rng.choice(len(X), min(len(X), size), replace=False)
    first, first_ok = run_simulator(simulator, y[rows], rng, on_error=on_error)
    if first_ok.any() and first.shape[1] != X.shape[1]:
        return f"it has {X.shape[1]} columns, and the simulator makes {first.shape[1]}"
    second, second_ok = run_simulator(simulator, y[rows], rng, on_error=on_error, width=X.shape[1])
    usable = first_ok & second_ok
    if not usable.any():
        return None
    table, first, second = X[rows[usable]], first[usable], second[usable]
    if _is_centred(X) and not _is_centred(first):
        return "its columns have been centred"
    # A table kept in single precision, or as rounded text, is still the simulator's.
    table = np.where(np.isclose(table, first, rtol=1e-5, atol=0), first, table)
    centre = np.median(np.concatenate([table, first]), axis=0)
    contrasts = [
        table - first,
        (table - first) * np.sign(second - centre),
        np.abs(table - centre) - np.abs(first - centre),
        np.abs(table - first) - np.abs(second - first),
    ]
    ranks = np.sign(contrasts) * stats.rankdata(np.abs(contrasts), axis=1)
    # Hoeffding's bound holds however many of the differences tie.
    p_values = 2 * np.exp(-(ranks.sum(axis=1) ** 2) / (2 * np.square(ranks).sum(axis=1) + 1))
    if p_values.min() * p_values.size < _FALSE_ALARM_RATE:
        column = int(p_values.min(axis=0).argmin())
        return f"column {column} is not distributed as the simulator makes it"
    return None


def _is_centred(X: Floats) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(X).mean(axis=0)
        centred = np.abs(X.mean(axis=0)) <= 1e-12 * size
    return bool(size.any() and centred.all() and np.any(np.rint(X) != X))
