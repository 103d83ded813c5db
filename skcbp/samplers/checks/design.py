"""Tell whether a table's parameters were drawn from the prior that they are taken to represent."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import run_simulator
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import aside
from skcbp.exceptions import PosteriorWarning

_FALSE_ALARM_RATE = 1e-6  # since every fit of a table is tested
_ROWS = 4_000  # They show a gap of about 0.06 between two distribution functions.
_ROWS_ONE_AT_A_TIME = 200  # from a simulator that is not vectorized, and so may be slow
_FOCUSED = 0.6  # of the prior's quartile range
_MAX_PAIRED_COLUMNS = 8  # Pairs grow as the square.


def warn_unless_from_prior(simulator: Any, X: Floats, y: Floats) -> None:
    """Warn if ``y`` is not a sample of the prior, less rows that were dropped for their data."""
    rng, prior = stream(0, 7), simulator.prior
    y = y[rng.choice(len(y), min(len(y), _ROWS), replace=False)]
    draws = prior.sample(_ROWS, rng)
    if (column := _differing(y, draws, prior.names)) is None:
        return
    # Failed simulations and extinct paths are often left out, which rightly changes y.
    draws = draws[: _ROWS if getattr(simulator, "vectorized", True) else _ROWS_ONE_AT_A_TIME]
    with aside():
        data, usable = run_simulator(simulator, draws, rng, on_error="reject")
    selections = [usable]
    if data.shape[1] == X.shape[1]:
        # A filter on the data leaves rows that the simulator would not have made at this y.
        n = min(len(y), len(draws))
        with aside():
            again, fine = run_simulator(simulator, y[:n], rng, on_error="reject", width=X.shape[1])
        if fine.any() and not _in_range(again[fine], X).mean() > 1 - _slack(X):
            selections.append(usable & _in_range(data, X))
    for kept in selections:
        is_selection = 0 < kept.sum() < len(kept)
        if is_selection and _differing(y, draws[kept], prior.names) is None:
            return
    warnings.warn(
        f"y was not drawn from the simulator's prior: {column} has another distribution. The "
        "posterior takes the table's own distribution as its prior. Make the table with "
        "skcbp.simulate, or give the simulator the prior that y came from. (A table that was "
        "only filtered by its data, with the observation passing the filter, is valid.)",
        PosteriorWarning,
        stacklevel=2,
    )


def is_focused(prior: Prior, y: Floats) -> bool:
    """Whether ``y`` crowds into a part of the prior, as the later rounds of a study do."""
    draws = prior.sample(_ROWS, stream(0, 7))
    y = y[:: -(-len(y) // _ROWS)]
    own, wide = (np.ptp(np.quantile(v, [0.25, 0.75], axis=0), axis=0) for v in (y, draws))
    return bool(np.any(own < _FOCUSED * wide)) and _differing(y, draws, prior.names) is not None


def _in_range(data: Floats, X: Floats) -> Any:
    return ((data >= X.min(axis=0)) & (data <= X.max(axis=0))).all(axis=1)


def _slack(X: Floats) -> float:
    """More than the share of new rows that lie outside an unfiltered table's range by chance."""
    return 0.01 + 6 * X.shape[1] / len(X)


def _differing(first: Floats, second: Floats, names: tuple[str, ...]) -> str | None:
    """The parameter, or pair of them, whose distribution differs between two samples."""
    pooled = np.vstack([first, second]).astype(np.float32)  # as a table may have been stored
    ranks = stats.rankdata(pooled, axis=0) / len(pooled) - 0.5
    i, j = np.triu_indices(min(len(names), _MAX_PAIRED_COLUMNS), 1)
    labels = [*names, *(f"the pair {names[a]}, {names[b]}" for a, b in zip(i, j, strict=True))]
    features = np.column_stack([ranks, ranks[:, i] * ranks[:, j]])
    if not features.size:
        return None
    gaps = stats.ks_2samp(*np.split(features, [len(first)]), method="asymp").statistic
    # The tail bound of the Kolmogorov-Smirnov statistic.
    size = len(first) * len(second) / len(pooled)
    p_value = 2 * np.exp(-2 * size * gaps.max() ** 2) * len(gaps)
    if p_value >= _FALSE_ALARM_RATE:
        return None
    return labels[int(np.argmax(gaps >= 0.9 * gaps.max()))]  # a single parameter, if it will do
