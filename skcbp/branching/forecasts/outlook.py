"""A present from which any number of scenarios go on, on common random numbers."""

import copy
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcbp.branching.data.columns import fitted_steps
from skcbp.branching.data.inputs import ADDED, COVARIATES, index_unit
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.forecasts.present import Present, draw_present, handed_to
from skcbp.branching.forecasts.result import Forecast, times_after
from skcbp.branching.forecasts.scenario import Scenario
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.model import CBP
from skcbp.branching.simulation.general import Populations, Years
from skcbp.branching.simulation.surveys import Surveys
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats

_LONGEST_HISTORY = 500  # steps kept for each path: 80 MB at the default number of paths


class Outlook:
    """Draws of the parameters and of the present size, with a seed for their futures.

    Every forecast of one outlook gives a path the same start, and the same good and bad years.
    So the differences between scenarios are theirs, and not chance's.
    """

    def __init__(
        self,
        fit: Any,
        n_paths: int,
        rng: Generator,
        model: CBP | None = None,
        data: Trajectory | ArrayLike | None = None,
    ) -> None:
        self.starts, self.data = draw_present(fit, model, data, n_paths, rng)
        self.seed = int(rng.integers(2**63))
        self.last = fitted_steps(self.data.sizes).stop
        # The models' paths are shuffled together, so that any part of them is a fair sample.
        places = rng.permutation(n_paths) if len(self.starts) > 1 else np.arange(n_paths)
        ends = np.cumsum([len(start.params) for start in self.starts])
        self.places = [np.sort(own) for own in np.split(places, ends[:-1])]
        self.history = np.empty((n_paths, min(self.last, _LONGEST_HISTORY) + 1))
        self.scales: dict[str, tuple[float, float]] = {}
        for start, own in zip(self.starts, self.places, strict=True):
            self.history[own] = start.history[:, -_LONGEST_HISTORY - 1 :]
            for name in start.model.all_laws.covariates:
                self.scales[name] = (start.model.covariate_scales or {})[name]

    def mean_arrivals(self) -> float:
        """The mean number of immigrants in a step, under the built-in law."""
        arrivals = [
            start.model.split_all(start.params).immigration.sum()
            for start in self.starts
            if isinstance(start.model.immigration, PoissonImmigration)
        ]
        return float(sum(arrivals)) / len(self.history)

    def closed(self) -> "Outlook":
        """The same present, with no immigration from now on."""
        other = copy.copy(self)
        other.starts = [
            handed_to(clone(start.model).set_params(immigration=None), start)
            for start in self.starts
        ]
        return other

    def forecast(self, horizon: int, **inputs: Any) -> Forecast:
        """Simulate ``horizon`` steps under the inputs that `forecast` takes."""
        scenario, data = Scenario(self.data, self.scales, horizon, **inputs), self.data
        paths, counts = np.empty((2, horizon, len(self.history)))
        removed, added = np.empty((2, horizon * scenario.is_managed, len(self.history)))
        emptied = np.empty(removed.shape, dtype=bool)
        futures = [_Future(self, k, scenario) for k in range(len(self.starts))]
        latest, rng = np.full(len(self.history), data.sizes[self.last]), stream(self.seed)
        for step in range(horizon):
            rows = scenario.inputs(step, latest, rng)
            for future, own in zip(futures, self.places, strict=True):
                with np.errstate(over="ignore"):  # counts saturate
                    paths[step][own] = future.step(rows if rows.ndim == 1 else rows.take(own, 0))
                    counts[step][own] = future.count(scenario.table[step])
                if scenario.is_managed:
                    removed[step][own] = future.populations.removed
                    emptied[step][own] = future.populations.emptied
            if scenario.is_managed:
                added[step] = rows[..., ADDED]
            latest = counts[step]
        return Forecast(
            paths.T,
            times_after(data.times, self.last, horizon),
            data.sizes[self.last],
            data.times[self.last],
            counts.T,
            self.history,
            data.is_index,
            *((removed.T, added.T, emptied.T) if scenario.is_managed else ()),
        )


class _Future:
    """The paths of one model. An index goes on as so many individuals that chance is nothing."""

    def __init__(self, outlook: Outlook, number: int, scenario: Scenario) -> None:
        start, data = outlook.starts[number], outlook.data
        self.unit, self.is_index = index_unit(data), data.is_index
        laws = start.model.all_laws
        self.params = laws.split(laws.in_individuals(start.params, self.unit))
        years_rng, rng, counting_rng = (stream(outlook.seed, number, k) for k in range(3))
        covariates = [COVARIATES.start + list(outlook.scales).index(n) for n in laws.covariates]
        self.columns = [*range(COVARIATES.start), *covariates]
        counts = data.sizes[: outlook.last + 1] * self.unit
        self.surveys = Surveys(laws.counting, self.params.counting, counts[-1], counting_rng)
        state = None
        if (law := laws.environment) is not None:
            needed = slice(0 if law.follows_counts else outlook.last, outlook.last + 1)
            estimates = self.surveys.estimates(counts[needed], laws.inputs(data)[needed])
            state = law.state_after(self.params.environment, estimates, start.levels, years_rng)
        sizes = np.rint(start.history[:, -1] * self.unit)
        years = Years(laws, self.params, years_rng, state)
        self.populations = Populations(laws, self.params, sizes, rng, years)
        self.own_paths = _own_paths(start, scenario, self.is_index, rng)

    def step(self, inputs: Floats) -> Floats:
        if self.own_paths is None:
            self.populations.step(inputs.take(self.columns, -1))
        else:
            self.populations.sizes = next(self.own_paths)
        if self.is_index:
            self.populations.sizes = np.maximum(self.populations.sizes, 1)
        return self.populations.sizes / self.unit

    def count(self, inputs: Floats) -> Floats:
        counts = self.surveys.count(self.populations.sizes, inputs)
        self.populations.years.remember(self.surveys, counts, inputs)
        return counts / self.unit


def _own_paths(start: Present, scenario: Scenario, is_index: bool, rng: Generator) -> Any:
    """The sizes of each step, where the model's ``simulate_sizes`` gives them all at once.

    That is a subclass's own method, or else the compiled one where there are no years to share.
    """
    model, laws = start.model, start.model.all_laws
    has_inputs = scenario.is_managed or laws.covariates or is_index
    if type(model).simulate_sizes is CBP.simulate_sizes:
        model.check_follows_laws("a forecast")
        if has_inputs or laws.environment is not None:
            return None
    elif has_inputs:
        raise TypeError(
            f"{type(model).__name__} overrides simulate_sizes, which knows of no removals, "
            "releases, covariates or index. Express the change as a law."
        )
    sizes, horizon = start.history[:, -1], len(scenario.table)
    return iter(model.simulate_sizes(start.params, rng, start=sizes, n_generations=horizon).T[1:])
