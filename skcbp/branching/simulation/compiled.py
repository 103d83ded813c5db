"""Simulation of the built-in laws in a compiled kernel, all living paths a generation at a time.

The kernel reads a user's ``size`` function from a table of small sizes. When a path outgrows the
table, the kernel pauses so that the function can be called on that generation.
"""

import math
from types import NoneType

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.laws import control as controls
from skcbp.branching.laws import offspring as offsprings
from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.branching.laws.environment import LEVELS, OUTLIER_SD, LogNormalEnvironment
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.simulation.draws import (
    BINOMIAL,
    NEGATIVE_BINOMIAL,
    POISSON,
    draw_counts,
    workspace,
)
from skcbp.branching.simulation.families import Families
from skcbp.branching.simulation.generator import gamma, kernel, normal, uniform

# These follow the kinds of draw_counts.
EXACTLY, FAMILIES, BEVERTON_HOLT, RICKER, GOMPERTZ, SURVIVAL = range(3, 9)
IDENTITY, LOG_IMMIGRATION, CUSTOM = range(3)
TABLE_SIZE = 4096
_BLOCK = 2048  # paths whose rows and working arrays fit in the processor's cache

# Looked up by exact type, since a subclass may sample in its own way.
_OFFSPRING_KINDS: dict[type, int] = {
    offsprings.GeometricOffspring: NEGATIVE_BINOMIAL,
    offsprings.PoissonOffspring: POISSON,
    offsprings.BinomialOffspring: BINOMIAL,
    offsprings.NegativeBinomialOffspring: NEGATIVE_BINOMIAL,
    offsprings.SurvivalOffspring: SURVIVAL,
    offsprings.CategoricalOffspring: FAMILIES,
}
_CONTROL_KINDS: dict[type, int] = {
    controls.DeterministicControl: EXACTLY,
    controls.BinomialControl: BINOMIAL,
    controls.PoissonControl: POISSON,
    controls.NegativeBinomialControl: NEGATIVE_BINOMIAL,
    controls.DensityDependentControl: BEVERTON_HOLT,
}
_LOG_IMMIGRATION_TABLE = controls.log_immigration(np.arange(TABLE_SIZE))


def supports(laws: Laws) -> bool:
    """Tell whether the kernel knows all the laws of the true sizes."""
    return (
        type(laws.offspring) in _OFFSPRING_KINDS
        and type(laws.control) in _CONTROL_KINDS
        and type(laws.environment) in (NoneType, LogNormalEnvironment)
        and type(laws.immigration) in (NoneType, PoissonImmigration)
    )


def simulate_rows(
    laws: Laws, params: LawParams, start: NDArray, layout: RowLayout, rng: Generator
) -> NDArray:
    """Simulate one row of true sizes from each size in ``start``."""
    return simulate_below(laws, params, start, layout, rng, np.inf)[0]


def simulate_below(
    laws: Laws, params: LawParams, start: NDArray, layout: RowLayout, rng: Generator, ceiling: float
) -> tuple[NDArray, NDArray]:
    """Return rows and the sum of their observed sizes after the first.

    A path is abandoned, with its row unfinished, once that sum passes ``ceiling``.
    """
    offspring, control = laws.offspring, laws.control
    # A pause costs a call from Python, so a user's function gets larger blocks.
    kind, table = _exposure_plan(control)
    block = max(1, min(len(start), _BLOCK * (8 if kind == CUSTOM else 1)))
    rows, paths, sizes = np.empty((len(start), layout.width)), np.arange(block), np.empty(block)
    totals = np.zeros(len(start))
    plan = (
        totals,
        float(ceiling),
        *_offspring_plan(offspring, params.offspring, layout.tree_width),
        *_control_plan(control, params.control, offspring.mean(params.offspring)),
        _environment_plan(laws, params.environment, rng),
        not offsprings.is_divisible(offspring),
        np.minimum(params.immigration.ravel(), MAX_COUNT),
        kind,
        table,
        layout.size_columns,
        layout.progenitor_columns,
        layout.tree_columns,
        layout.tree_width,
    )
    offset, generation, exposures = 0, 0, np.empty(0)
    while True:  # each round after the first advances a block by a generation or more
        seed = rng.integers(2**64, dtype=np.uint64)
        offset, generation, n_alive = _advance(
            rows, start, paths, sizes, exposures, offset, generation, seed, *plan
        )
        if not n_alive:
            return rows, totals
        exposures = np.array(control.exposure(sizes[:n_alive]))


def _offspring_plan(
    law: OffspringLaw, params: NDArray, tree_width: int
) -> tuple[int, NDArray, NDArray, NDArray]:
    """Return the kind, each path's units per parent and value, and the shares of family sizes."""
    kind = FAMILIES if tree_width else _OFFSPRING_KINDS[type(law)]
    if kind == FAMILIES:
        shares, shape, scale = Families.of(law, params, tree_width)
        return kind, shape, scale, np.ascontiguousarray(shares)
    units, value = np.ones(len(params)), params[:, 0]
    if isinstance(law, offsprings.GeometricOffspring):
        value = law.mean(params)
    elif isinstance(law, offsprings.BinomialOffspring):
        units *= law.max_children()
    elif isinstance(law, offsprings.NegativeBinomialOffspring):
        units, value = law._shape(params), law._odds(params)
    elif isinstance(law, offsprings.SurvivalOffspring):
        units, value = law.vital_rates(params)
    return kind, units, np.minimum(value, MAX_COUNT), np.empty((0, 0))


def _control_plan(law: ControlLaw, params: NDArray, offspring_mean: NDArray) -> tuple[int, NDArray]:
    """Return the kind, and each path's γ or its crowding per individual."""
    if not isinstance(law, controls.DensityDependentControl):
        return _CONTROL_KINDS[type(law)], np.minimum(law.rate(params), MAX_COUNT)
    mean = np.clip(offspring_mean, 1, MAX_COUNT)
    capacity = np.maximum(params[:, 0], 1 / MAX_COUNT)
    if law.form == "ricker":
        return RICKER, np.log(mean) / capacity
    if law.form == "gompertz":
        log_capacity = np.log(np.maximum(capacity, controls.LEAST_GOMPERTZ_CAPACITY))
        return GOMPERTZ, np.log(mean) / log_capacity
    return BEVERTON_HOLT, (mean - 1) / capacity


def _environment_plan(laws: Laws, params: NDArray, rng: Generator) -> NDArray | None:
    """Return each path's `EnvironmentTerms`, and last the level of its trend, which will change."""
    if not isinstance(laws.environment, LogNormalEnvironment):
        return None
    levels = rng.binomial(2, 0.5, len(params)) if laws.environment.wandering else 1
    return np.column_stack([*laws.environment.terms(params), np.full(len(params), levels)])


def built_in_exposure(law: ControlLaw) -> tuple[int, NDArray] | None:
    """Return the kind and table of a size function that ``look_up_exposure`` knows throughout."""
    if law.size is None:
        return IDENTITY, np.empty(0)
    if law.size is controls.log_immigration:
        return LOG_IMMIGRATION, _LOG_IMMIGRATION_TABLE
    return None


def _exposure_plan(law: ControlLaw) -> tuple[int, NDArray]:
    """Return the kind of size function, and its table with NaN where the kernel must pause."""
    if (plan := built_in_exposure(law)) is not None:
        return plan
    try:
        return CUSTOM, law._exposure_or_nan(np.arange(float(TABLE_SIZE)))
    except ValueError:  # it may still work on the sizes that occur; if not, they raise again
        return CUSTOM, np.empty(0)


@kernel
def look_up_exposure(size: float, kind: int, table: NDArray) -> float:
    """Return ξ(size), or NaN if only the user's function can tell."""
    if kind == IDENTITY:
        return size
    if size < table.size:
        return table[int(size)]
    return size + np.floor(math.log(size)) if kind == LOG_IMMIGRATION else np.nan


@kernel
def _next_factor(terms: NDArray, size: float, state: np.uint64) -> tuple[float, np.uint64]:
    """Draw this year's factor for one row of `_environment_plan`, and move its trend on."""
    sd, shocks, wander_sd, persistence, pull, log_capacity, level = terms
    log_factor, state = normal(state)
    log_factor *= sd
    if shocks:
        chance, state = uniform(state)
        log_factor *= OUTLIER_SD if chance < shocks else 1.0
    if pull:
        log_factor += pull * (log_capacity - math.log(max(size, 1.0)))
    if wander_sd:
        log_factor += wander_sd * LEVELS[int(level)]
        terms[-1] = 0.0
        for coin in (level >= 1, level == 2):
            chance, state = uniform(state)
            terms[-1] += (chance < (1 + persistence) / 2) == coin
    return min(math.exp(log_factor), MAX_COUNT), state


@kernel
def _advance(
    rows: NDArray,
    start: NDArray,
    paths: NDArray,
    sizes: NDArray,
    exposures: NDArray,
    offset: int,
    generation: int,
    state: np.uint64,
    totals: NDArray,
    ceiling: float,
    offspring_kind: int,
    offspring_units: NDArray,
    offspring_values: NDArray,
    shares: NDArray,
    control_kind: int,
    control_values: NDArray,
    environment: NDArray | None,
    whole_parents: bool,
    immigration: NDArray,
    exposure_kind: int,
    exposure_table: NDArray,
    size_columns: NDArray,
    progenitor_columns: NDArray,
    tree_columns: NDArray,
    tree_width: int,
) -> tuple[int, int, int]:
    """Fill ``rows`` block by block, with a block's living at the front of ``paths`` and ``sizes``.

    Returns the rows begun, the generation and the number alive, which is 0 unless it has paused.
    To resume, pass the first two back, with ξ of the living as ``exposures``.
    """
    units, values, counts, work, slots = workspace(paths.size)
    zero_absorbs = look_up_exposure(0.0, exposure_kind, exposure_table) == 0
    zero_absorbs &= immigration.size == 0
    n, resuming = exposures.size, exposures.size > 0
    while n or offset < start.size:
        if not n:
            n, generation = min(paths.size, start.size - offset), 0
            for i in range(n):
                paths[i], sizes[i] = offset + i, start[offset + i]
                for column in range(rows.shape[1]):
                    rows[offset + i, column] = 0.0
                rows[offset + i, 0] = sizes[i]
            offset += n

        unknown = False
        for i in range(n):
            if resuming:
                units[i] = exposures[i]
            else:
                units[i] = look_up_exposure(sizes[i], exposure_kind, exposure_table)
                unknown |= math.isnan(units[i])
        if unknown:
            return offset, generation, n
        resuming = False

        for i in range(n):
            counts[i], values[i] = units[i], control_values[paths[i]]
            if control_kind == BEVERTON_HOLT:
                values[i] = 1 / (1 + values[i] * sizes[i])
            elif control_kind == RICKER:
                values[i] = math.exp(-values[i] * sizes[i])
            elif control_kind == GOMPERTZ:
                values[i] = max(sizes[i], 1.0) ** -values[i]
        if control_kind != EXACTLY:
            kind = control_kind if control_kind < EXACTLY else BINOMIAL
            state = draw_counts(kind, n, units, values, counts, work, slots, state)
        column = progenitor_columns[generation]
        if column >= 0:
            for i in range(n):
                rows[paths[i], column] = counts[i]
        if environment is not None:
            for i in range(n):
                factor, state = _next_factor(environment[paths[i]], sizes[i], state)
                counts[i] = min(counts[i] * factor, MAX_COUNT)
                if whole_parents:
                    rounding, state = uniform(state)
                    counts[i] = np.floor(counts[i] + rounding)

        if offspring_kind == FAMILIES:
            kind, column = int(BINOMIAL), tree_columns[generation]
            for i in range(n):
                units[i], sizes[i] = counts[i], 0.0  # units: the parents still without a family
            for children in range(shares.shape[1]):
                for i in range(n):
                    values[i] = shares[paths[i], children]
                state = draw_counts(kind, n, units, values, counts, work, slots, state)
                any_left = False
                for i in range(n):
                    if column >= 0 and children < tree_width:
                        rows[paths[i], column + children] = counts[i]
                    sizes[i] += children * counts[i]
                    units[i] -= counts[i]
                    any_left |= units[i] > 0
                if not any_left:
                    break
            for i in range(n):
                if units[i] > 0:
                    excess, state = gamma(units[i] * offspring_units[paths[i]], state)
                    excess = np.rint(excess * offspring_values[paths[i]])
                    sizes[i] += units[i] * shares.shape[1] + excess
        elif offspring_kind == SURVIVAL:
            for i in range(n):
                units[i], values[i] = counts[i], offspring_units[paths[i]]
            state = draw_counts(int(BINOMIAL), n, units, values, sizes, work, slots, state)
            for i in range(n):
                values[i] = offspring_values[paths[i]]
            state = draw_counts(int(POISSON), n, units, values, counts, work, slots, state)
            for i in range(n):
                sizes[i] += counts[i]
        else:
            for i in range(n):
                units[i] = counts[i] * offspring_units[paths[i]]
                values[i] = offspring_values[paths[i]]
            state = draw_counts(offspring_kind, n, units, values, sizes, work, slots, state)
        if immigration.size:
            for i in range(n):
                units[i], values[i] = 1.0, immigration[paths[i]]
            state = draw_counts(int(POISSON), n, units, values, counts, work, slots, state)
            for i in range(n):
                sizes[i] += counts[i]

        generation += 1
        n_alive, column = 0, size_columns[generation]
        for i in range(n):
            path, size = paths[i], min(sizes[i], MAX_COUNT)
            if column >= 0:
                rows[path, column] = size
                totals[path] += size
            paths[n_alive], sizes[n_alive] = path, size
            n_alive += ((size > 0) | (not zero_absorbs)) & (totals[path] <= ceiling)
        n = n_alive if generation < progenitor_columns.size else 0
    return offset, generation, 0
