"""What different models of the same counts can all report."""

from collections.abc import Sequence

import numpy as np

from skcbp.branching.data.inputs import ADDED, EFFORT, REMOVED, manage
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.posterior_paths import PosteriorPaths
from skcbp.branching.laws.control import DensityDependentControl
from skcbp.branching.laws.environment import LogNormalEnvironment
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.model import CBP
from skcbp.core.typing import Floats

_DERIVED = ("trend", "growth_rate", "offspring_mean", "offspring_variance")


def shared_names(models: Sequence[CBP]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The parameters that are free in the same kind of law in every model, and what is derived.

    Where no parameter is shared, the trend stands in for them.
    """
    owned = [
        [(type(law), name) for law in model.all_laws.present for name in law.free_names]
        for model in models
    ]
    names = tuple(name for law, name in owned[0] if all((law, name) in own for own in owned))
    return (names, _DERIVED) if names else (_DERIVED[:1], _DERIVED[1:])


def quantities(paths: PosteriorPaths, observed: Sequence[Trajectory]) -> dict[str, Floats]:
    """Each parameter and derived quantity of each draw.

    Where the ratio of sizes in a median year changes with time or size, ``trend`` is its
    geometric mean over the steps of the record, immigrants included. ``growth_rate`` follows it.
    Both are the population's own, before any removals and releases, at the mean covariates.
    """
    model, laws = paths.model, paths.model.all_laws
    values = dict(zip(model.prior.names, paths.params.T, strict=True)) | model.derived(paths.params)
    values.setdefault("trend", values["growth_rate"])
    has_next = np.concatenate([np.arange(len(d.sizes)) < d.n_generations for d in observed])
    has_next &= np.isfinite(paths.sizes[0])
    parts, inputs = model.split_all(paths.params), [laws.inputs(data) for data in observed]
    parents = paths.sizes
    if laws.timing == "before":
        parents = manage(parents, *np.concatenate(inputs)[:, [REMOVED, ADDED]].T)
    sizes = parents[:, has_next].T
    log_factors = np.zeros(sizes.shape)
    if isinstance(law := laws.environment, LogNormalEnvironment):
        ends, logs = np.cumsum([len(own) for own in inputs])[:-1], []
        histories = np.split(parents, ends, axis=1), np.split(paths.levels, ends, axis=1)
        detection = laws.counting.detection(parts.counting)[:, None] if laws.counting else 1.0
        for data, own, *history in zip(observed, inputs, *histories, strict=True):
            estimates = data.sizes / own[:, EFFORT] / detection
            logs.append(law.log_medians(parts.environment, estimates, *history))
        log_factors += np.hstack(logs)[:, has_next].T
        # The levels that the record had take the place of the mean over all levels.
        values["growth_rate"] /= law.mean_level(parts.environment)
        values |= law.derived(parts.environment, estimates, values["trend"])
    if isinstance(laws.control, DensityDependentControl):
        survival = laws.control.survival(sizes, parts.control, values["offspring_mean"])
        log_factors += np.log(np.maximum(survival, 1e-300))
    is_counted = np.ones(sizes.shape, dtype=bool)
    if isinstance(laws.immigration, PoissonImmigration):
        log_factors = _with_arrivals(sizes, log_factors, parts.immigration[:, 0], values)
        # A site that stays empty is not growing, however many arrivals were expected.
        is_counted = sizes + paths.sizes[:, np.roll(has_next, 1)].T > 0
    n_counted = np.maximum(is_counted.sum(axis=0), 1)
    factor = np.exp(np.sum(log_factors * is_counted, axis=0) / n_counted)
    return values | {name: values[name] * factor for name in ("trend", "growth_rate")}


def _with_arrivals(
    sizes: Floats, log_factors: Floats, arrivals: Floats, values: dict[str, Floats]
) -> Floats:
    """The expected change in log(1 + size) in a median year, less the log of the residents' trend.

    A small population may hold steady on arrivals alone, where the residents' trend says decline.
    """
    trend, mean = (np.maximum(values[name], 1e-300) for name in ("trend", "offspring_mean"))
    children = trend * np.exp(log_factors) * sizes
    expected = 1 + children + arrivals
    variance = children * values["offspring_variance"] / mean + arrivals
    return np.log(expected / (1 + sizes)) - np.log1p(variance / expected**2) / 2 - np.log(trend)
