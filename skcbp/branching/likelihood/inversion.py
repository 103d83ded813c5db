"""Draw outbreaks from their exact law, where too few reach the least size for rejection to work."""

import numpy as np
from numpy.typing import ArrayLike

from skcbp.branching.data.outbreaks import OutbreakLayout, index_cases_of
from skcbp.branching.laws.base import OffspringLaw
from skcbp.branching.laws.outbreaks import check_laws, offspring_and_detection
from skcbp.branching.laws.process import Process
from skcbp.branching.likelihood.final_sizes import SizeLaw
from skcbp.branching.simulation.outbreaks import simulate_outbreaks
from skcbp.core.typing import Floats, Indices

_TABLE_VALUES = 2**20  # bounds memory


def simulate_recorded(
    model: Process, params: ArrayLike, layout: OutbreakLayout, rng: np.random.Generator
) -> Floats:
    """A row of recorded sizes for each row of ``params``: by rejection, then by inversion.

    A size is NaN where its least size is impossible, or is rare under a law without a log-pmf.
    """
    check_laws(model, type(layout.template))
    offspring, (own, detection) = model.laws[0], offspring_and_detection(model, params)
    with np.errstate(over="ignore"):  # counts saturate
        sizes = simulate_outbreaks(offspring, own, detection, layout, rng)
    if offspring.has_log_pmf:
        _fill(sizes, offspring, own, detection, layout, rng)
    return sizes


def _fill(
    sizes: Floats,
    offspring: OffspringLaw,
    params: Floats,
    detection: Floats | None,
    layout: OutbreakLayout,
    rng: np.random.Generator,
) -> None:
    rows, columns = np.nonzero(np.isnan(sizes))
    kinds = np.column_stack([index_cases_of(layout.template), layout.template.min_size])
    for index_cases, floor in np.unique(kinds[np.unique(columns)], axis=0):
        chosen = (kinds == (index_cases, floor)).all(axis=1)[columns]
        law = SizeLaw(offspring, params, index_cases, detection)
        limits = layout.limits[columns[chosen]]
        sizes[rows[chosen], columns[chosen]] = _invert(law, rows[chosen], floor, limits, rng)


def _invert(
    law: SizeLaw, rows: Indices, floor: float, limits: Floats, rng: np.random.Generator
) -> Floats:
    """Walk up the sizes from ``floor`` until each draw's share of the probability is used up."""
    used, owner = np.unique(rows, return_inverse=True)
    log_totals = law.take(used).log_at_least(np.array([floor]))
    sizes = np.where(log_totals[owner, 0] > -np.inf, limits, np.nan)
    left = rng.random(len(rows))
    pending, start = np.flatnonzero(sizes > floor), floor
    while pending.size:  # `start` rises to the limits
        alive, place = np.unique(owner[pending], return_inverse=True)
        width = int(min(start - floor + 8, max(_TABLE_VALUES // len(alive), 1)))
        candidates = np.arange(start, start + width, dtype=float)
        logs = law.take(used[alive]).log_pmf(candidates) - log_totals[alive]
        shares = np.minimum(np.cumsum(np.exp(logs), axis=1), 1)
        # Rows are set two apart, so that one search serves them all.
        spaced = (shares + 2 * np.arange(len(alive))[:, None]).ravel()
        steps = np.searchsorted(spaced, left[pending] + 2 * place, side="right") - width * place
        found = steps < width
        sizes[pending[found]] = np.minimum(start + steps[found], limits[pending[found]])
        left[pending] -= shares[place, -1]
        start += width
        pending = pending[~found & (limits[pending] > start)]
    return sizes
