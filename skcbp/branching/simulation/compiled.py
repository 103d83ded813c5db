"""Simulation of the built-in laws in a compiled kernel, all living paths a generation at a time.

The kernel knows the laws of counts. For what only Python can tell, it pauses before a generation:
a user's ``size`` function past a table of small sizes, and the factors of years and covariates.
"""

import math
from types import NoneType
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.data.inputs import ADDED, REMOVED, manage
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.laws import control as controls
from skcbp.branching.laws import offspring as offsprings
from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.branching.laws.codes import BINOMIAL, DETERMINISTIC, NEGATIVE_BINOMIAL, POISSON, law_code
from skcbp.branching.laws.control import crowded_survival, crowding_strength
from skcbp.branching.laws.environment import LogNormalEnvironment
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.simulation.draws import Workspace, aligned_rows, draw_counts, workspace
from skcbp.branching.simulation.families import Families
from skcbp.branching.simulation.general import Years
from skcbp.branching.simulation.generator import gamma, uniform
from skcbp.branching.simulation.series import helper, lesser
from skcbp.core.checkpoints.revisions import declare_revision
from skcbp.core.compiling import kernel

IDENTITY, LOG_IMMIGRATION, CUSTOM = range(3)  # the kinds of size function
_REVISION = "branching 3"  # raise it when seeded draws change, or older checkpoints are refused
TABLE_SIZE = 4096
_BLOCK = 2048  # paths whose rows and working arrays fit in the processor's cache

_LOG_IMMIGRATION_TABLE = controls.log_immigration(np.arange(TABLE_SIZE))

# The three arrays of `Families`, and the layout's tree columns and tree width.
FamilyPlan = tuple[Any, ...]


def supports(laws: Laws) -> bool:
    """Tell whether the kernel knows all the laws of the true sizes."""
    return (
        (
            law_code(laws.offspring) is not None
            or type(laws.offspring) is offsprings.SurvivalOffspring
        )
        and law_code(laws.control) is not None
        and type(laws.environment) in (NoneType, LogNormalEnvironment)
        and not (laws.environment and laws.environment.follows_counts)
        and type(laws.immigration) in (NoneType, PoissonImmigration)
    )


def simulate_rows(
    laws: Laws,
    params: LawParams,
    start: NDArray,
    layout: RowLayout,
    rng: Generator,
    inputs: NDArray,
) -> NDArray:
    """Simulate one row of true sizes from each size in ``start``, with per-step ``inputs``."""
    return simulate_between(laws, params, start, layout, rng, inputs, -np.inf, np.inf)[1]


def simulate_between(
    laws: Laws,
    params: LawParams,
    start: NDArray,
    layout: RowLayout,
    rng: Generator,
    inputs: NDArray,
    floor: float,
    ceiling: float,
) -> tuple[NDArray, NDArray]:
    """Return the positions and rows of the paths whose total lies from ``floor`` to ``ceiling``.

    The total is that of the observed sizes after the first. A path stops once it is too high.
    """
    declare_revision(_REVISION)
    offspring, control = laws.offspring, laws.control
    kind, table = _exposure_plan(control)
    years = Years(laws, params, rng) if laws.environment or laws.covariates else None
    # A pause costs a call from Python, so models that need them get larger blocks.
    block = max(1, min(len(start), _BLOCK * (8 if kind == CUSTOM else 4 if years else 1)))
    rows, kept = np.empty((len(start), layout.width)), np.empty(len(start), np.intp)
    paths, scratch = np.empty(block, np.uint64), aligned_rows(7, block)
    plan = (
        workspace(block),
        float(floor),
        float(ceiling),
        *_next_size_plan(laws, params, layout),
        *_control_plan(laws, params),
        np.ascontiguousarray(inputs[:, [REMOVED, ADDED]]),
        laws.timing == "after",
        years is not None,
        not offsprings.is_divisible(offspring),
        kind,
        table,
        layout.size_columns,
        layout.progenitor_columns,
    )
    progress, exposures = (0, 0, 0), np.empty(0)
    while True:  # each round after the first advances a block by a generation or more
        seed = rng.integers(2**64, dtype=np.uint64)
        progress, n_alive = _advance(
            rows, kept, start, paths, scratch, exposures, progress, seed, *plan
        )
        if not n_alive:
            return kept[: progress[1]], rows[: progress[1]]
        sizes, (done, _, generation) = scratch[0, :n_alive], progress
        exposures = np.array(control.exposure(sizes))
        if years:
            is_whole = n_alive == min(block, len(start) - done)  # a slice then copies nothing
            own = slice(done, done + n_alive) if is_whole else done + paths[:n_alive].astype(int)
            scratch[6, :n_alive] = years.next_factors(own, sizes, inputs[generation])


def _next_size_plan(
    laws: Laws, params: LawParams, layout: RowLayout
) -> tuple[FamilyPlan | None, NDArray, NDArray, int]:
    """Describe the next size as a sum of counts: the families' or the parents', then immigrants.

    Returns the families, each count's kind, its units and value (counts, 2, paths), and how many
    of the counts have their units per parent.
    """
    families, terms = None, []
    if layout.tree_width or isinstance(laws.offspring, offsprings.CategoricalOffspring):
        shares, shape, scale = Families.of(laws.offspring, params.offspring, layout.tree_width)
        arrays = (np.array(array, order="C") for array in (shares, shape, scale))
        families = (*arrays, layout.tree_columns, layout.tree_width)
    else:
        terms = _offspring_terms(laws.offspring, params.offspring)
    n_per_parent = len(terms)
    if laws.immigration is not None:
        terms.append((POISSON, 1.0, params.immigration[:, 0]))
    table = np.empty((len(terms), 2, len(params.offspring)))
    for row, (_, units, value) in zip(table, terms, strict=True):
        row[0] = units
        np.minimum(value, MAX_COUNT, out=row[1])
    return families, np.array([kind for kind, _, _ in terms], np.int64), table, n_per_parent


def _offspring_terms(law: OffspringLaw, params: NDArray) -> list[tuple[int, ArrayLike, NDArray]]:
    """Return the kind, the units per parent and the value of each count among the children."""
    if isinstance(law, offsprings.GeometricOffspring):
        return [(NEGATIVE_BINOMIAL, 1.0, law.mean(params))]
    if isinstance(law, offsprings.BinomialOffspring):
        return [(BINOMIAL, law.max_children(), params[:, 0])]
    if isinstance(law, offsprings.NegativeBinomialOffspring):
        return [(NEGATIVE_BINOMIAL, law._shape(params), law._odds(params))]
    if isinstance(law, offsprings.SurvivalOffspring):
        survival, recruits = law.vital_rates(params)
        return [(BINOMIAL, 1.0, survival), (POISSON, 1.0, recruits)]
    return [(POISSON, 1.0, params[:, 0])]


def _control_plan(laws: Laws, params: LawParams) -> tuple[int, NDArray]:
    """Return the kind, and each path's γ or its crowding per individual."""
    code = law_code(laws.control)
    assert code is not None
    if code <= DETERMINISTIC:
        return code, np.minimum(laws.control.rate(params.control), MAX_COUNT)
    mean = laws.offspring.mean(params.offspring)
    return code, crowding_strength(code, params.control[:, 0], mean)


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


@helper
def look_up_exposure(size: float, kind: int, table: NDArray) -> float:
    """Return ξ(size), or NaN if only the user's function can tell."""
    if kind == IDENTITY:
        return size
    if size < table.size:
        return table[np.uint64(np.int64(size))]  # unsigned, lest it be checked for wrapping
    return size + np.floor(math.log(size)) if kind == LOG_IMMIGRATION else np.nan


@kernel
def _draw_families(
    families: FamilyPlan,
    generation: int,
    n: int,
    block: NDArray,
    paths: NDArray,
    first: np.uint64,
    scratch: NDArray,
    space: Workspace,
    state: np.uint64,
) -> np.uint64:
    """Sort the parents by family size, and add up their children."""
    shares, shapes, scales, tree_columns, tree_width = families
    sizes, unsorted, values, counts = scratch[0], scratch[2], scratch[3], scratch[4]
    kind, column = np.int64(BINOMIAL), tree_columns[generation]
    for i in range(n):
        unsorted[i], sizes[i] = counts[i], 0.0
    for children in range(shares.shape[1]):
        for i in range(n):
            values[i] = shares[first + paths[i], children]
        state = draw_counts(kind, n, unsorted, values, counts, space, state)
        any_left = False
        for i in range(n):
            if column >= 0 and children < tree_width:
                block[paths[i], column + children] = counts[i]
            sizes[i] += children * counts[i]
            unsorted[i] -= counts[i]
            any_left |= unsorted[i] > 0
        if not any_left:
            break
    for i in range(n):
        if unsorted[i] > 0:
            path = first + paths[i]
            excess, state = gamma(unsorted[i] * shapes[path], state)
            sizes[i] += unsorted[i] * shares.shape[1] + np.rint(excess * scales[path])
    return state


@kernel
def _advance(
    rows: NDArray,
    kept: NDArray,
    start: NDArray,
    paths: NDArray,
    scratch: NDArray,
    exposures: NDArray,
    progress: tuple[int, int, int],
    state: np.uint64,
    space: Workspace,
    floor: float,
    ceiling: float,
    families: FamilyPlan | None,
    term_kinds: NDArray,
    terms: NDArray,
    n_per_parent: int,
    control_kind: int,
    control_values: NDArray,
    management: NDArray,
    manages_after: bool,
    has_factors: bool,
    whole_parents: bool,
    exposure_kind: int,
    exposure_table: NDArray,
    size_columns: NDArray,
    progenitor_columns: NDArray,
) -> tuple[tuple[int, int, int], int]:
    """Fill ``rows`` block by block, with a block's living at the front of ``paths`` and ``sizes``.

    Returns the progress (paths done, rows kept, generation) and the number alive, which is 0 unless
    it has paused. To resume, pass the progress back, with ξ of the living as ``exposures`` and
    their factors in the last row of ``scratch``.
    """
    sizes, totals, units, values = scratch[0], scratch[1], scratch[2], scratch[3]
    counts, further, factors = scratch[4], scratch[5], scratch[6]
    zero_absorbs = look_up_exposure(0.0, exposure_kind, exposure_table) == 0
    zero_absorbs &= term_kinds.size == n_per_parent
    for added in management[:, 1]:
        zero_absorbs &= added == 0
    done, n_kept, generation = progress
    n, resuming = exposures.size, exposures.size > 0
    while done < start.size:
        # A block's rows follow those kept so far, so the space of dropped ones is used again.
        first, n_left = np.uint64(done), start.size - done
        n_paths = paths.size if paths.size < n_left else n_left
        block = rows[n_kept : n_kept + n_paths]
        if not n:
            n, generation = n_paths, 0
            cells = block.flat
            for cell in range(block.size):
                cells[cell] = 0.0
            for i in range(n):
                size = start[first + np.uint64(i)]
                paths[i], sizes[i], block[i, 0], totals[i] = i, size, size, 0.0

        removed, added = management[generation, 0], management[generation, 1]
        is_managed = removed + added > 0
        for i in range(n if is_managed and not (manages_after or resuming) else 0):
            sizes[i] = manage(sizes[i], removed, added)
        unknown = has_factors
        for i in range(n):
            if resuming:
                exposure = exposures[i]
            else:
                exposure = look_up_exposure(sizes[i], exposure_kind, exposure_table)
            unknown |= math.isnan(exposure)
            units[i], values[i] = exposure, control_values[first + paths[i]]
        if unknown and not resuming:
            return (done, n_kept, generation), n
        resuming = False

        for i in range(n if control_kind > DETERMINISTIC else 0):
            values[i] = crowded_survival(control_kind, values[i], sizes[i])
        if control_kind == DETERMINISTIC:
            for i in range(n):
                counts[i] = units[i]
        else:
            kind = control_kind if control_kind < DETERMINISTIC else BINOMIAL
            state = draw_counts(kind, n, units, values, counts, space, state)
        column = progenitor_columns[generation]
        if column >= 0:
            for i in range(n):
                block[paths[i], column] = counts[i]
        if has_factors:
            for i in range(n):
                counts[i] = lesser(counts[i] * factors[i], MAX_COUNT)
                if whole_parents:
                    rounding, state = uniform(state)
                    counts[i] = np.floor(counts[i] + rounding)

        if families is not None:
            arrays = block, paths, first, scratch
            state = _draw_families(families, generation, n, *arrays, space, state)
        for term in range(term_kinds.size):
            term_units, term_values = terms[term, 0], terms[term, 1]
            for i in range(n):
                path, parents = first + paths[i], counts[i] if term < n_per_parent else 1.0
                units[i], values[i] = parents * term_units[path], term_values[path]
            is_first = term == 0 and n_per_parent > 0
            found = sizes if is_first else further
            state = draw_counts(term_kinds[term], n, units, values, found, space, state)
            for i in range(0 if is_first else n):
                sizes[i] += found[i]

        for i in range(n if is_managed and manages_after else 0):
            sizes[i] = manage(sizes[i], removed, added)
        generation += 1
        n_alive, column = np.uint64(0), size_columns[generation]
        least = 0.0 if zero_absorbs else -1.0
        for i in range(n):
            path, size = paths[i], lesser(sizes[i], MAX_COUNT)
            total = totals[path]
            if column >= 0:
                total += size
                block[path, column], totals[path] = size, total
            paths[n_alive], sizes[n_alive] = path, size
            n_alive += np.uint64(size > least) & np.uint64(total <= ceiling)
        n = int(np.int64(n_alive)) if generation < progenitor_columns.size else 0
        if n:
            continue

        for i in range(n_paths):
            if (totals[i] >= floor) & (totals[i] <= ceiling):
                if n_kept < done + i:
                    for column in range(rows.shape[1]):
                        rows[n_kept, column] = block[i, column]
                kept[n_kept] = done + i
                n_kept += 1
        done += n_paths
    return (done, n_kept, generation), 0
