"""Simulate the final sizes of outbreaks, and the sizes of families, for any offspring law."""

import numpy as np
from numpy.random import Generator

from skcbp.branching.data.outbreaks import OutbreakLayout, index_cases_of
from skcbp.branching.laws.base import OffspringLaw
from skcbp.branching.laws.distributions import sample_binomial
from skcbp.core.typing import Floats

_MAX_GENERATIONS = 1_000_000
# Tries for an outbreak to reach its least size. The exact law, if there is one, serves the rest.
_TRIES_WITH_PMF, _TRIES_WITHOUT = 20, 2_000
_OUTBREAKS_PER_CALL = 2**18  # bounds memory


def simulate_outbreaks(
    offspring: OffspringLaw,
    params: Floats,
    detection: Floats | None,
    layout: OutbreakLayout,
    rng: Generator,
) -> Floats:
    """The recorded sizes, as (len(params), layout.width); NaN where every try was too small."""
    sizes = np.full(len(params) * layout.width, np.nan)
    index_cases, floors = index_cases_of(layout.template), layout.template.min_size
    for first in range(0, len(sizes), _OUTBREAKS_PER_CALL):
        pending = np.arange(first, min(first + _OUTBREAKS_PER_CALL, len(sizes)))
        for _ in range(_TRIES_WITH_PMF if offspring.has_log_pmf else _TRIES_WITHOUT):
            rows, columns = np.divmod(pending, layout.width)
            p = None if detection is None else detection[rows]
            limits = layout.limits[columns]
            if index_cases[0]:
                seen = _grow(offspring, params[rows], p, index_cases[columns], limits, rng)
            else:
                seen = offspring.sample_total(np.ones(len(rows)), params[rows], rng)
                seen = seen if p is None else sample_binomial(seen, p, rng)
            is_recorded = seen >= floors[columns]
            sizes[pending[is_recorded]] = np.minimum(seen, limits)[is_recorded]
            if not (pending := pending[~is_recorded]).size:
                break
    return sizes.reshape(len(params), layout.width)


def _grow(
    offspring: OffspringLaw,
    params: Floats,
    detection: Floats | None,
    cases: Floats,
    limits: Floats,
    rng: Generator,
) -> Floats:
    """The cases seen in each outbreak, a generation at a time, until it ends or reaches a limit."""
    seen, active = np.zeros(len(cases)), np.arange(len(cases))
    for _ in range(_MAX_GENERATIONS):
        seen[active] += (
            cases if detection is None else sample_binomial(cases, detection[active], rng)
        )
        goes_on = (cases > 0) & (seen[active] < limits[active])
        if detection is not None:
            goes_on &= detection[active] > 0
        if not (active := active[goes_on]).size:
            return seen
        cases = offspring.sample_total(cases[goes_on], params[active], rng)
    raise ValueError(
        f"An outbreak neither ended nor reached {limits[active[0]]:,.0f} cases in "
        f"{_MAX_GENERATIONS:,} generations. Censor the outbreaks at a smaller size."
    )
