"""The default summary of a CBP: a few moment statistics that are close to sufficient.

Steps are pooled by what is known of them. In each pool a count y has a mean proportional to an
exposure x, so Σy / Σx estimates a rate, Σx measures its precision and the scatter of √y
(Freeman and Tukey's statistic) estimates a variance:

==============  ========  =========  ====================================
Pool            x         y          Steps
==============  ========  =========  ====================================
``growth``      ξ(Z_l)    Z_{l+1}    progenitors hidden, or not random
``offspring``   φ_l       Z_{l+1}    progenitors observed
``control``     ξ(Z_l)    φ_l        progenitors observed
==============  ========  =========  ====================================

A gap is bridged by constant growth, so that a step across it counts once for each generation.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.laws.control import DensityDependentControl, DeterministicControl
from skcbp.branching.laws.offspring import CategoricalOffspring, NegativeBinomialOffspring
from skcbp.branching.laws.process import Process
from skcbp.branching.simulation import compiled
from skcbp.branching.summaries import sums
from skcbp.branching.summaries.noise import noise_statistics
from skcbp.branching.summaries.published import RowSummary

PSEUDO_COUNT = 0.5  # added to sums, so that extinct paths have finite logs
PSEUDO_STEPS = 0.1  # shrinks a dispersion without data towards 1
NEGLIGIBLE_RARITY = 0.5  # below this Σ 1/Z, small counts hardly bias a dispersion
PARAMETRIC_FAMILY_SIZES = 4  # family sizes that are summarised for a law that is not categorical
MAX_PLATEAU_FACTOR = 100.0  # how far from the sizes seen a capacity is extrapolated

Statistics = dict[str, NDArray]


class MomentSummary(RowSummary):
    """Variance-stabilised moment statistics of a CBP's rows, as ``model.default_summary()`` gives.

    The columns depend on the laws, their free parameters and the observation scheme, and
    ``get_feature_names_out`` names them. They are finite on extinct and on exploding paths.

    Parameters
    ----------
    model : CBP
        The model whose rows are summarised.

    Notes
    -----
    Only the columns that bear on a free parameter are present:

    - ``log_growth_rate``, ``log_offspring_rate``, ``log_control_rate``: the rate of each pool of
      steps. ``log_*_exposure`` is its denominator, and ``log_*_dispersion`` its scatter.
    - ``log_rarity``, ``extinction``: Σ 1/Z, which biases that scatter, and how early the path died.
    - ``share_with_k``: for trees, the arcsine root of P(k children, given at least k).
    - ``log_growth_when_rare``, ``log_plateau``: from a regression of growth on size.
    - ``log_unpaired_progenitors``: the total of progenitor counts with a gap on both sides.
    - ``log_drift``, ``log_level``, ``log_scatter_*``, ``growth_on_size``, ``log_smallest``: for
      laws of environment, immigration and counting, and for inputs.
    - ``growth_on_NAME``: the slope of growth on each covariate.
    """

    def _statistics(self, rows: NDArray) -> Statistics:
        counts = _Counts(self.model, rows)
        statistics = _rates(counts) | _family_shares(counts) | _density_trend(counts)
        statistics |= _unpaired_progenitors(counts)
        if "log_growth_dispersion" in statistics and counts.layout.n_sizes > 3:
            statistics |= _small_counts(counts)
        if not self.model.all_laws.is_classical or self.model.inputs is not None:
            statistics |= noise_statistics(self.model, rows)
        return statistics or {"log_total": _log(rows.sum(axis=1))}


class _Series(NamedTuple):
    """One count per step: where it stands, and a label that is equal only for equal sums."""

    matrix: NDArray
    columns: NDArray
    label: Hashable


class _Counts:
    """A batch of rows as sizes, exposures and progenitors, with what the model says of them."""

    def __init__(self, model: Process, rows: NDArray) -> None:
        self.rows, self.layout = rows, model.layout
        self.offspring, self.control = model.laws
        observed = np.flatnonzero(self.layout.has_size)
        self.n_steps = int(observed[-1])  # up to the last observed size
        has_gaps = observed.size <= self.n_steps
        self.all_sizes = sums.read_only(sums.bridge_gaps(rows, observed)) if has_gaps else rows

        n_exposures = min(self.n_steps + 1, self.layout.n_generations)
        if self.control.size is None:
            self.all_exposures = self.all_sizes
        elif (plan := compiled.built_in_exposure(self.control)) is not None:
            self.all_exposures = sums.read_only(sums.exposures(self.all_sizes, n_exposures, *plan))
        else:
            sizes = self.all_sizes[:, :n_exposures]
            self.all_exposures = sums.read_only(self.control.exposure(sizes))

        self.is_random = type(self.control) is not DeterministicControl
        self.is_categorical = isinstance(self.offspring, CategoricalOffspring)
        self.n_offspring_params = max(len(self.offspring.free_names) - self.is_categorical, 0)
        self.n_control_params = len(self.control.free_names)
        # A tree of all family sizes is sufficient for a categorical law.
        listed = self.layout.tree_width >= self.offspring.max_children()
        self.has_whole_tree = self.layout.has_tree & (self.is_categorical and listed)

    def sizes(self, generations: NDArray) -> _Series:
        return _Series(self.all_sizes, generations, _label("size", generations))

    def exposures(self, steps: NDArray) -> _Series:
        kind = "size" if self.control.size is None else "exposure"
        return _Series(self.all_exposures, steps, _label(kind, steps))

    def progenitors(self, steps: NDArray) -> _Series:
        label = ("progenitors", steps.tobytes()) if self.is_random else self.exposures(steps).label
        return _Series(self.rows, self.layout.progenitor_columns[steps], label)

    @property
    def known_offspring_mean(self) -> float:
        """The offspring mean if only the variance is to be inferred, or else NaN."""
        if isinstance(self.offspring, NegativeBinomialOffspring) and self.n_offspring_params:
            return self.offspring.fixed.get("theta", np.nan)
        return np.nan


class _Pool(NamedTuple):
    name: str
    x: _Series
    y: _Series
    wants_dispersion: bool
    known_rate: float = np.nan
    wants_rate: bool = True


def _pools(counts: _Counts) -> list[_Pool]:
    """Sort the steps into the pools that say something about a free parameter."""
    layout, control, pools = counts.layout, counts.control, []
    is_random = counts.is_random
    with_size = layout.has_progenitors & layout.has_size[:-1] & is_random
    with_children = layout.has_progenitors & layout.has_size[1:] & is_random
    is_crowded = isinstance(control, DensityDependentControl)
    n_params = counts.n_offspring_params + counts.n_control_params
    mean = counts.known_offspring_mean

    hidden = ~(with_size & with_children) & (is_random | ~counts.has_whole_tree)
    steps = np.flatnonzero(hidden[: counts.n_steps])
    if steps.size and n_params:
        rate = np.nan
        if not (np.isnan(mean) or counts.n_control_params or is_crowded):
            rate = mean * float(control.rate(control.complete(np.empty(0))))
        wants_dispersion = not is_crowded and (n_params > 1 or not np.isnan(rate))
        x, y = counts.exposures(steps), counts.sizes(steps + 1)
        pools.append(_Pool("growth", x, y, wants_dispersion, rate, np.isnan(rate)))

    steps = np.flatnonzero(with_children & ~counts.has_whole_tree)
    if steps.size and counts.n_offspring_params:
        wants_dispersion = counts.n_offspring_params > 1 or not np.isnan(mean)
        x, y = counts.progenitors(steps), counts.sizes(steps + 1)
        pools.append(_Pool("offspring", x, y, wants_dispersion, mean, np.isnan(mean)))

    steps = np.flatnonzero(with_size)
    if steps.size and (counts.n_control_params or (is_crowded and n_params)):
        x, y = counts.exposures(steps), counts.progenitors(steps)
        pools.append(_Pool("control", x, y, counts.n_control_params > 1))
    return pools


def _rates(counts: _Counts) -> Statistics:
    """Return each pool's log rate, log exposure and log dispersion, unless others imply them."""
    rates, precisions, dispersions, links = {}, [], {}, _Links()
    for pool in _pools(counts):
        x, y, scatter, n_alive = sums.pool_sums(
            *pool.x[:2], *pool.y[:2], pool.known_rate, pool.wants_dispersion
        )
        if pool.wants_rate and links.join(pool.x.label, pool.y.label):
            rates[f"log_{pool.name}_rate"] = _log(y) - _log(x)
        precisions.append((f"log_{pool.name}_exposure", pool.x.label, x))
        if pool.wants_dispersion and pool.x.columns.size > pool.wants_rate:
            dispersions[f"log_{pool.name}_dispersion"] = _log_dispersion(
                scatter, n_alive - pool.wants_rate
            )
    if counts.n_offspring_params and counts.has_whole_tree.any():
        matrix, columns, label = counts.progenitors(np.flatnonzero(counts.has_whole_tree))
        precisions.append(("log_tree_exposure", label, matrix[:, columns].sum(axis=1)))
    exposures = {name: _log(x) for name, label, x in precisions if links.join(label, _CONSTANT)}
    return rates | exposures | dispersions


def _family_shares(counts: _Counts) -> Statistics:
    """Return the arcsine root of each P(k children | at least k), where the mean is not enough."""
    layout, steps = counts.layout, np.flatnonzero(counts.layout.has_tree)
    by_mean = counts.n_offspring_params == 1 and np.isnan(counts.known_offspring_mean)
    if not steps.size or not counts.n_offspring_params:
        return {}
    if by_mean and not counts.has_whole_tree.any():
        return {}
    n_shares = min(layout.tree_width, counts.offspring.max_children())
    if not counts.is_categorical:
        n_shares = min(n_shares, PARAMETRIC_FAMILY_SIZES)
    left = counts.rows[:, layout.progenitor_columns[steps]].sum(axis=1)
    statistics = {}
    for k in range(int(n_shares)):
        families = counts.rows[:, layout.tree_columns[steps] + k].sum(axis=1)
        share = (families + 3 / 8) / (np.maximum(left, families) + 3 / 4)  # Anscombe's offsets
        statistics[f"share_with_{k}"] = np.arcsin(np.sqrt(share))
        left = left - families
    return statistics


def _density_trend(counts: _Counts) -> Statistics:
    """Return the growth when rare and the plateau, from a line through growth against size."""
    control = counts.control
    if not isinstance(control, DensityDependentControl) or counts.layout.n_sizes < 3:
        return {}
    ricker = control.form != "beverton_holt"
    size, decline, slope, residual, n_alive = sums.density_sums(
        counts.all_sizes, counts.n_steps, ricker
    )
    statistics = {}
    if counts.n_offspring_params:
        when_rare = decline - slope
        growth = -when_rare if ricker else -np.log(np.maximum(1 + when_rare, 0.01))
        statistics["log_growth_when_rare"] = np.arcsinh(growth)  # a poor fit can be wild
    if counts.n_control_params:
        factor = 1 - decline / np.maximum(slope, 1e-6)
        factor = np.clip(factor, 1 / MAX_PLATEAU_FACTOR, MAX_PLATEAU_FACTOR)
        statistics["log_plateau"] = _log(size * factor)
    has_variance = counts.n_offspring_params > 1 or not np.isnan(counts.known_offspring_mean)
    if has_variance and counts.layout.n_sizes > 3:
        statistics["log_trend_dispersion"] = _log_dispersion(residual, n_alive - 2)
    return statistics


def _small_counts(counts: _Counts) -> Statistics:
    """Return what it takes to read a dispersion at small counts; constant at large ones.

    The scatter is biased by about Σ 1/Z. It also says more the longer a path lives, and the sums
    can hardly tell a path that ends small from one that died early.
    """
    inverse, n_alive = sums.rarity_sums(counts.all_sizes, counts.n_steps)
    is_extinct = counts.all_sizes[:, counts.n_steps] == 0
    return {
        "log_rarity": np.log1p(np.maximum(inverse, NEGLIGIBLE_RARITY)),
        "extinction": np.where(is_extinct, 1 + 1 / np.maximum(n_alive, 1), 0.0),
    }


def _unpaired_progenitors(counts: _Counts) -> Statistics:
    """Return the total of the progenitor counts that have a gap on both sides."""
    layout = counts.layout
    unpaired = layout.has_progenitors & ~layout.has_size[:-1] & ~layout.has_size[1:]
    if not unpaired.any():
        return {}
    total = counts.rows[:, layout.progenitor_columns[unpaired]].sum(axis=1)
    return {"log_unpaired_progenitors": _log(total)}


_CONSTANT = "constant"


def _label(kind: str, generations: NDArray) -> Hashable:
    return (kind, generations.tobytes()) if generations.any() else _CONSTANT


class _Links:
    """Sums whose log ratios are known. A ratio within a linked group would be redundant."""

    def __init__(self) -> None:
        self.groups: dict[Hashable, Hashable] = {}

    def join(self, first: Hashable, second: Hashable) -> bool:
        """Link two sums, and tell whether that is new."""
        old, new = (self.groups.setdefault(label, label) for label in (first, second))
        self.groups = {key: new if group == old else group for key, group in self.groups.items()}
        return old != new


def _log(total: NDArray) -> NDArray:
    return np.log(total + PSEUDO_COUNT)


def _log_dispersion(squares: NDArray, freedom: NDArray) -> NDArray:
    return np.log((squares + PSEUDO_STEPS) / (np.maximum(freedom, 0) + PSEUDO_STEPS))
