"""The controlled branching process as a simulator."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, clone

from skcbp.branching.data.counts import MAX_COUNT, is_count
from skcbp.branching.data.doubts import warn_of_inputs
from skcbp.branching.data.inputs import (
    Scales,
    covariate_scales,
    no_inputs,
    relative_errors,
    with_whole_individuals,
)
from skcbp.branching.data.layout import SCHEMES, RowLayout, scheme_layout
from skcbp.branching.data.outbreaks import FamilySizes, OutbreakLayout, Outbreaks
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.branching.laws.control import DeterministicControl
from skcbp.branching.laws.counting import CountingLaw
from skcbp.branching.laws.effects import TIMINGS, InputEffects
from skcbp.branching.laws.environment import EnvironmentLaw
from skcbp.branching.laws.feasibility import check_possible
from skcbp.branching.laws.immigration import ImmigrationLaw
from skcbp.branching.laws.outbreaks import check_laws
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.likelihood import log_likelihood
from skcbp.branching.likelihood.inversion import simulate_recorded
from skcbp.branching.simulation import compiled, general
from skcbp.branching.simulation.rows import simulate_counts
from skcbp.branching.summaries.moments import MomentSummary
from skcbp.branching.summaries.outbreaks import summarise_sizes
from skcbp.branching.summaries.published import CBPSummary
from skcbp.core.checks import check_count
from skcbp.core.data.containers import unmasked
from skcbp.core.priors.prior import Prior
from skcbp.core.remedies import either, option

_UNBOUNDED_TREE_WIDTH = 10
_OPTIONAL_LAWS = {
    "environment": (EnvironmentLaw, "LogNormalEnvironment()"),
    "immigration": (ImmigrationLaw, "PoissonImmigration()"),
    "counting": (CountingLaw, "LogNormalCounting()"),
}
_USE_LIKE = "Use model.like(data) for a model with the data's length, start, scheme and gaps."


class CBP(BaseEstimator):
    """A controlled branching process: Z_{n+1} sums the children of φ_n(Z_n) progenitors.

    Parameters
    ----------
    offspring : OffspringLaw
        The law of one parent's number of children.
    control : ControlLaw, optional
        The law of the number of progenitors. By default everyone is one.
    environment : EnvironmentLaw, optional
        Good and bad years, which multiply the expected next size.
    immigration : ImmigrationLaw, optional
        Arrivals, who join the children of each step.
    counting : CountingLaw, optional
        The law of a count given the true size. Rows then hold counts. By default counts are exact.
    covariates : sequence of str, or dict of priors by name, default=()
        Covariates of the data that act on growth. Each adds the parameter ``effect_NAME``, after
        all others: the change in log growth per sd of the covariate. Its prior is logistic with
        scale 0.15, unless a dict gives another, or a number to fix it.
    timing : {"before", "after"}, default="before"
        Whether the data's removals and releases come just after a count, before breeding, or
        just before the next count. The laws see only the size that they leave.
    n_generations : int, default=30
        The number of steps, n.
    z0 : int, default=1
        The first count. Under a counting law, each path draws the true size behind it.
    observe : {"sizes", "last_progenitors", "progenitors", "tree"}, default="sizes"
        What a row holds after Z_0 … Z_n: nothing; φ_{n−1}; φ_0 … φ_{n−1}; or those and then,
        for each generation, the parents with 0, 1, … children. ``like(outbreaks)`` puts their
        layout here, and a row then holds the size of each outbreak or family.
    missing_sizes, missing_progenitors, missing_tree : sequence of int, default=()
        Generations whose columns are left out of a row. ``like`` sets them.
    tree_width : int, optional
        The columns of the tree per generation. Parents with more children count only among the
        progenitors. By default all family sizes of a bounded law, and 10 for an unbounded one.
    inputs : Trajectory, optional
        The data whose removals, releases, covariates, errors and effort every simulation gets.
        ``like`` sets it.
    covariate_scales : dict, optional
        The mean and sd of each covariate. By default those over the fitted steps.

    Notes
    -----
    Counts are float64. A draw with a mean above 1e10 may come from a rounded normal law with
    the right mean and variance, and counts saturate at 1e100, so rows are always finite.

    A tree draws each family on its own, so noise that a generation shares must be given as
    ``environment``. Under an unbounded law, its families of over 64 children (or ``tree_width``, if
    larger) get their total from a gamma law with the right mean and variance. The true size z
    behind a first count has the weight 1 / (1 + z), in simulation and likelihood alike.

    Examples
    --------
    >>> from skcbp.branching import BinomialControl, GeometricOffspring
    >>> model = CBP(GeometricOffspring(), BinomialControl(), n_generations=5, z0=10)
    >>> model.simulate([[0.6, 0.75]], np.random.default_rng(0)).shape
    (1, 6)
    """

    _smallest_batch = 8_192  # A call costs as much as a few thousand compiled paths.

    # Older pickles lack these.
    environment: EnvironmentLaw | None = None
    immigration: ImmigrationLaw | None = None
    counting: CountingLaw | None = None
    covariates: Sequence[str] | Mapping[str, Any] = ()
    timing = "before"
    inputs: Trajectory | None = None
    covariate_scales: Scales | None = None

    def __init__(
        self,
        offspring: OffspringLaw,
        control: ControlLaw | None = None,
        *,
        environment: EnvironmentLaw | None = None,
        immigration: ImmigrationLaw | None = None,
        counting: CountingLaw | None = None,
        covariates: Sequence[str] | Mapping[str, Any] = (),
        timing: str = "before",
        n_generations: int = 30,
        z0: int = 1,
        observe: str | OutbreakLayout = "sizes",
        missing_sizes: Sequence[int] = (),
        missing_progenitors: Sequence[int] = (),
        missing_tree: Sequence[int] = (),
        tree_width: int | None = None,
        inputs: Trajectory | None = None,
        covariate_scales: Scales | None = None,
    ) -> None:
        self.offspring = offspring
        self.control = control
        self.environment = environment
        self.immigration = immigration
        self.counting = counting
        self.covariates = covariates
        self.timing = timing
        self.n_generations = n_generations
        self.z0 = z0
        self.observe = observe
        self.missing_sizes = missing_sizes
        self.missing_progenitors = missing_progenitors
        self.missing_tree = missing_tree
        self.tree_width = tree_width
        self.inputs = inputs
        self.covariate_scales = covariate_scales

    @property
    def laws(self) -> tuple[OffspringLaw, ControlLaw]:
        """The offspring law and the control law, which is never None here."""
        control = DeterministicControl() if self.control is None else self.control
        if not isinstance(self.offspring, OffspringLaw):
            raise ValueError(
                f"offspring must be an offspring law such as PoissonOffspring(); "
                f"got {self.offspring!r}."
            )
        if not isinstance(control, ControlLaw):
            raise ValueError(
                f"control must be None or a control law such as BinomialControl(); got {control!r}."
            )
        return self.offspring, control

    @property
    def all_laws(self) -> Laws:
        """All the laws, in the order of their parameters; None for an absent one."""
        for name, (kind, example) in _OPTIONAL_LAWS.items():
            if not isinstance(law := getattr(self, name), kind | None):
                raise ValueError(f"{name} must be None or a law such as {example}; got {law!r}.")
        if self.timing not in TIMINGS:
            raise ValueError(f"timing must be one of {TIMINGS}; got {self.timing!r}.")
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        if len(set(names)) < len(names):
            raise ValueError(f"covariates must name each covariate once; got {names!r}.")
        effects = None
        if len(names) or self.timing != "before":
            effects = InputEffects(names, self.timing, self.covariate_scales)
        return Laws(*self.laws, self.environment, self.immigration, self.counting, effects)

    @property
    def prior(self) -> Prior:
        """The joint prior of the free parameters, in the order of `all_laws`."""
        laws = self.all_laws.present
        names = [name for law in laws for name in law.names]
        if shared := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Both laws have a parameter named {min(shared)!r}; rename one.")
        return _joint_prior(tuple(item for law in laws for item in law.distributions.items()))

    @property
    def layout(self) -> RowLayout:
        """The columns of a row; its ``width`` and ``names`` describe them."""
        if isinstance(self.observe, OutbreakLayout):
            raise ValueError(f"This model simulates outbreaks, and has no generations. {_USE_LIKE}")
        if self.observe not in SCHEMES:
            raise ValueError(f"observe must be one of {SCHEMES}; got {self.observe!r}.")
        if self.observe == "tree" and not self.all_laws.is_classical:
            raise ValueError(
                "A family tree accounts for the next size exactly, so observe='tree' does not go "
                "with environment=, immigration=, counting= or covariates=. Use "
                "observe='progenitors'."
            )
        if self.tree_width is None:
            most = self.laws[0].max_children()
            tree_width = int(most) + 1 if most < np.inf else _UNBOUNDED_TREE_WIDTH
        else:
            tree_width = check_count(self.tree_width, "tree_width", 1)
        return scheme_layout(
            check_count(self.n_generations, "n_generations", 1),
            self.observe,
            tuple(self.missing_sizes),
            tuple(self.missing_progenitors),
            tuple(self.missing_tree),
            tree_width,
        )

    @property
    def row_width(self) -> int:
        """The number of columns in a row."""
        return (self.observe if isinstance(self.observe, OutbreakLayout) else self.layout).width

    @property
    def releases_gil(self) -> bool:
        """Whether ``simulate`` runs compiled, so that threads speed it up."""
        return compiled.supports(self.all_laws)

    def like(self, trajectory: Trajectory | Outbreaks | FamilySizes | ArrayLike) -> "CBP":
        """Return a copy with the length, start, scheme, gaps and inputs of ``trajectory``.

        A plain 1-D array is taken as the sizes. For `Outbreaks` or `FamilySizes`, the copy
        simulates as many, with the same index cases, least sizes and censoring.
        """
        if isinstance(trajectory, Outbreaks | FamilySizes):
            check_laws(self, type(trajectory))
            return clone(self).set_params(observe=OutbreakLayout.of(trajectory))
        data = trajectory if isinstance(trajectory, Trajectory) else Trajectory(trajectory)
        if np.isnan(data.sizes[0]):
            raise ValueError(
                "The first size is missing, but the process starts from it. Begin the "
                "trajectory at its first observed size."
            )
        if data.inputs:
            self.all_laws.check_inputs(data)
            warn_of_inputs(data, self.timing, self.all_laws.covariates)
        seen = RowLayout.of(data.sizes, data.progenitors, data.tree)
        lists_progenitors = data.observe in ("progenitors", "tree")
        return clone(self).set_params(
            n_generations=data.n_generations,
            z0=int(data.sizes[0]),
            observe=data.observe,
            missing_sizes=_gaps(seen.has_size),
            missing_progenitors=_gaps(seen.has_progenitors) if lists_progenitors else (),
            missing_tree=_gaps(seen.has_tree) if seen.tree_width else (),
            tree_width=seen.tree_width or None,
            inputs=data if data.inputs else None,
        )

    def scaled_to(self, populations: Sequence[Any]) -> "CBP":
        """Return the model with its covariates centred and scaled as in these trajectories.

        A model that has no covariates, or has its scales already, is returned as it is.
        """
        if self.covariate_scales or not (names := self.all_laws.covariates):
            return self
        series = [data for data in populations if isinstance(data, Trajectory)]
        return clone(self).set_params(covariate_scales=covariate_scales(series, names))

    def simulate(self, params: ArrayLike, rng: Generator) -> NDArray:
        """Simulate one row for each row of ``params`` (n, len(prior.names))."""
        laws, parts, start = self._checked(params, check_count(self.z0, "z0", 0), rng)
        if isinstance(self.observe, OutbreakLayout):
            return simulate_recorded(self, params, self.observe, rng)
        layout, inputs = self.layout, self._step_inputs()
        return simulate_counts(laws, parts, start, layout, rng, inputs, self.releases_gil)

    def simulate_sizes(
        self, params: ArrayLike, rng: Generator, *, start: ArrayLike, n_generations: int
    ) -> NDArray:
        """Simulate true sizes (n, n_generations + 1) from ``start``: one, or one for each path.

        Nothing is removed or added, and covariates are at their means; `forecast` takes inputs.
        """
        layout = scheme_layout(check_count(n_generations, "n_generations", 1), "sizes")
        laws, parts, sizes = self._checked(params, start, rng)
        inputs = no_inputs(layout.n_generations + 1, len(laws.covariates))
        path = compiled if self.releases_gil else general
        with np.errstate(over="ignore"):  # counts saturate
            return path.simulate_rows(laws, parts, sizes, layout, rng, inputs)

    def split_params(self, params: ArrayLike) -> tuple[NDArray, NDArray]:
        """Turn free parameters (..., d) into all those of the offspring and the control law."""
        return self.split_all(params)[:2]

    def split_all(self, params: ArrayLike) -> LawParams:
        """Turn free parameters (..., d) into all those of each law, without checking domains."""
        return self.all_laws.split(params)

    def derived(self, params: ArrayLike) -> dict[str, NDArray]:
        """Return ``offspring_mean``, ``offspring_variance`` and ``growth_rate`` for each row.

        The growth rate is the ratio of expected sizes, without immigrants. A model with a law of
        environment, immigration or counting adds ``trend``, that ratio in a median year.
        """
        laws, parts = self.all_laws, self.split_all(params)
        ones = np.ones(parts.offspring.shape[:-1])
        mean, rate = ones * laws.offspring.mean(parts.offspring), laws.control.rate(parts.control)
        trend = np.where(rate == 0, 0, mean) * rate  # the mean may be infinite
        factor = 1.0 if laws.environment is None else laws.environment.mean(parts.environment)
        derived = {
            "offspring_mean": mean,
            "offspring_variance": ones * laws.offspring.variance(parts.offspring),
            "growth_rate": trend * np.minimum(factor, MAX_COUNT),
        }
        return derived if laws.is_classical else derived | {"trend": trend}

    def log_likelihood(self, params: ArrayLike, trajectory: Any) -> Any:
        """Return the log-likelihood of ``trajectory`` at ``params``.

        It is exact where sizes are known. A filter sums over hidden ones, and can err by 0.05.
        """
        return log_likelihood(self, params, trajectory)

    def default_summary(self) -> Any:
        """Return the unfitted transformer that samplers use for ``summary="auto"``."""
        if isinstance(self.observe, OutbreakLayout):
            return partial(summarise_sizes, self.observe)
        return MomentSummary(self)

    def factors(self, observed: NDArray) -> list[tuple["CBP", NDArray]]:
        """Cut a row at its observed sizes; return a model and a row for each of the steps."""
        self.check_follows_laws("expectation propagation")
        if self.all_laws.has_hidden_state:
            raise ValueError(
                "With counting= or an environment with a memory the state is hidden, so the steps "
                "are not factors of the likelihood. Use ExactCBP, GibbsCBP or SMCABC."
            )
        cuts = np.union1d(np.flatnonzero(self.layout.has_size), [self.layout.n_generations])
        data = with_whole_individuals(self.trajectory(observed))
        model = self.scaled_to([data])
        steps = [data.between(first, last) for first, last in pairwise(cuts.tolist())]
        return [(model.like(step), np.asarray(step)) for step in steps]

    def check_possible(self, trajectory: Trajectory) -> None:
        """Raise a ValueError if the laws rule out a trajectory, of any length, start or scheme."""
        check_possible(self.all_laws, trajectory)

    def check_follows_laws(self, purpose: str) -> None:
        """Raise a TypeError if a subclass simulates in its own way, which the laws do not tell."""
        if type(self).simulate is not CBP.simulate:
            raise TypeError(
                f"{type(self).__name__} overrides simulate, but {purpose} follows only the laws "
                "and would ignore that. Use an ABC sampler, or express the change as a law: see "
                "environment=, immigration= and counting=."
            )

    def as_row(self, observed: Trajectory | ArrayLike) -> NDArray:
        """Return a trajectory or a row as a row of this model, after checking that it can be one.

        A trajectory that records more than the model observes is cut down.
        """
        if isinstance(self.observe, OutbreakLayout):
            return self.observe.pack(observed)
        if isinstance(observed, Outbreaks | FamilySizes):
            raise ValueError(f"This model simulates generations, not {observed!r}. {_USE_LIKE}")
        layout = self.layout
        data: Trajectory = (
            observed if isinstance(observed, Trajectory) else self.trajectory(observed)
        )
        if data.n_generations != layout.n_generations:
            raise ValueError(
                f"The data cover {data.n_generations} generations, but the model has "
                f"n_generations={layout.n_generations}. {_USE_LIKE}"
            )
        if data.sizes[0] != self.z0:
            raise ValueError(
                f"The data start at size {data.sizes[0]:.15g}, but the model has z0={self.z0}. "
                + _USE_LIKE
            )
        self._check_same_inputs(data)
        row = self._complete(layout.pack(data.sizes, data.progenitors, data.tree))
        self.check_possible(data if data is not observed else self._cut(data, row))
        return row

    def trajectory(self, row: ArrayLike) -> Any:
        """Turn a row of this model back into a trajectory, or into outbreaks or family sizes."""
        if isinstance(self.observe, OutbreakLayout):
            return self.observe.unpack(unmasked(row))
        layout, values = self.layout, np.asarray(unmasked(row), dtype=float)
        if values.shape not in ((layout.width,), (1, layout.width)):
            raise ValueError(
                f"A row of this model has {layout.width} columns (n_generations="
                f"{layout.n_generations}, observe={self.observe!r}); got shape {values.shape}. "
                + _USE_LIKE
            )
        return self.with_inputs(Trajectory(*layout.unpack(self._complete(values.ravel()))))

    def with_inputs(self, data: Trajectory) -> Trajectory:
        """Give counts the model's inputs. A standard error stays the same share of its count."""
        if (known := self.inputs) is None:
            return data
        se = None if known.se is None else relative_errors(known) * np.maximum(data.sizes, 1)
        return known.replace(sizes=data.sizes, progenitors=data.progenitors, tree=data.tree, se=se)

    def _step_inputs(self) -> NDArray:
        """The array of inputs that every simulation gets."""
        laws, data, n_times = self.all_laws, self.inputs, self.layout.n_generations + 1
        if data is None and not laws.covariates:
            return no_inputs(n_times)
        if not isinstance(data, Trajectory) or len(data.sizes) != n_times:
            raise ValueError(f"The model lacks the inputs of its {n_times - 1} steps. {_USE_LIKE}")
        if data.is_index:
            raise _no_index()
        return laws.inputs(data)

    def _check_same_inputs(self, data: Trajectory) -> None:
        if data.is_index:
            raise _no_index()
        if data.inputs and not np.allclose(self.all_laws.inputs(data), self._step_inputs()):
            raise ValueError(
                f"The data have {', '.join(data.inputs)}, but the model does not simulate with the "
                f"same. {_USE_LIKE}"
            )

    def _cut(self, data: Trajectory, row: NDArray) -> Trajectory:
        """Keep what the model observes, under the data's own times."""
        return self.with_inputs(Trajectory(*self.layout.unpack(row), times=data.times))

    def _complete(self, row: NDArray) -> NDArray:
        if (missing := np.isnan(row)).any():
            raise ValueError(
                f"{self.layout.names[int(np.argmax(missing))]} is missing (NaN) in the data, but "
                f"the model observes it (observe={self.observe!r}). {_USE_LIKE}"
            )
        return row

    def _simulate_within(
        self, params: NDArray, rng: Generator, summary: Any, lower: NDArray, upper: NDArray
    ) -> tuple[NDArray, NDArray] | None:
        """Skip paths whose `CBPSummary` cannot lie between bounds: total progeny only grows."""
        is_ours = type(self).simulate is CBP.simulate and self.releases_gil
        is_ours &= self.counting is None
        if not (is_ours and type(summary) is CBPSummary):
            return None
        layout = self.layout
        if not np.array_equal(summary.model.layout.size_columns, layout.size_columns):
            return None
        arguments = self._checked(params, check_count(self.z0, "z0", 0), rng)
        with np.errstate(over="ignore"):
            return compiled.simulate_between(
                *arguments, layout, rng, self._step_inputs(), lower[0], upper[0]
            )

    def _checked(
        self, params: ArrayLike, start: ArrayLike, rng: Generator
    ) -> tuple[Laws, LawParams, NDArray]:
        """Return the laws, their parameters and the first size of each path."""
        laws = self.all_laws
        params = np.asarray(params, dtype=float)
        if params.ndim != 2:
            raise ValueError(
                f"params must be 2-D, with one row per simulation and the columns "
                f"{self.prior.names}; got shape {params.shape}."
            )
        parts = laws.split(np.asfortranarray(params))  # each column is read several times
        for law, values in zip(laws, parts, strict=True):
            if law is not None:
                law.check_params(values)
        if not isinstance(rng, Generator):
            raise TypeError(f"rng must be a Generator, from np.random.default_rng; got {rng!r}.")
        start = np.asarray(start, dtype=float)
        if start.shape not in ((), (len(params),)) or not is_count(start).all():
            raise ValueError("start must be a non-negative whole number, or one for each path.")
        sizes = np.full(len(params), np.minimum(start, MAX_COUNT))
        return laws, parts, sizes


def _no_index() -> ValueError:
    others = either("AveragedCBP, ExactCBP, GibbsCBP or EMCBP", "another --method")
    return ValueError(
        f"ABC and the bootstrap simulate individuals, so they do not go with an index "
        f"({option('is_index', True)}). Use {others}."
    )


@lru_cache(maxsize=64)
def _joint_prior(distributions: tuple[tuple[str, Any], ...]) -> Prior:
    """Build a prior once. The key is the distributions themselves, so it cannot go stale."""
    return Prior(dict(distributions))


def _gaps(observed: NDArray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(~observed).tolist())
