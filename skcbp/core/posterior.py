"""Weighted draws from a posterior distribution, and their statistics."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from html import escape
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcbp.core.checks import check_count, check_number, import_extra
from skcbp.core.priors.fitted_prior import FittedPrior
from skcbp.core.priors.naming import Naming
from skcbp.core.priors.prior import Prior
from skcbp.core.priors.support import Support
from skcbp.core.seeds import as_generator
from skcbp.core.simulators.simulator import derived_quantities
from skcbp.core.stats.chains import bulk_ess
from skcbp.core.stats.smoothing import jitter
from skcbp.core.stats.weights import (
    effective_size,
    shortest_interval,
    systematic_resample,
    weighted_quantile,
)
from skcbp.core.storage import read_file, write_file
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.exceptions import FileFormatError, PosteriorWarning

# With fewer effective draws per parameter, a fitted prior's error is over a fifth of its width.
_DRAWS_PER_PARAMETER = 25


class Posterior:
    """Weighted draws from a posterior distribution.

    Wherever a method takes a name, it may be that of a derived quantity.

    Parameters
    ----------
    samples : array of shape (n_draws, n_parameters)
    weights : array of shape (n_draws,), optional
        Equal by default. They are scaled to sum to one.
    names : sequence of str, optional
        By default the prior's, or ``theta0``, ``theta1``, and so on.
    derived : mapping of str to array of shape (n_draws,), optional
    prior : Prior, optional
        Keeps smoothed draws inside its support.
    n_simulations : int, default=0
        How many simulations the draws cost.
    n_chains : int, optional
        If given, ``samples`` holds that many Markov chains of equal length, one after another.
    hidden : mapping of str to array of shape (n_draws, ...), optional
        A simulator's hidden states, given the data. Row k goes with draw k, and has its weight.

    Examples
    --------
    >>> posterior = Posterior([[0.0], [1.0]], weights=[1, 3], names=["p"])
    >>> posterior.mean("p"), posterior.ess
    (0.75, 1.6)
    """

    hidden: Mapping[str, Floats] = MappingProxyType({})  # for pickles that lack it

    def __init__(
        self,
        samples: ArrayLike,
        weights: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        *,
        derived: Mapping[str, ArrayLike] | None = None,
        prior: Prior | None = None,
        n_simulations: int = 0,
        n_chains: int | None = None,
        hidden: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        draws = np.array(samples, dtype=float, order="C")
        self.samples = draws[:, None] if draws.ndim == 1 else draws
        if self.samples.ndim != 2 or not len(draws) or not np.isfinite(draws).all():
            raise ValueError(
                "samples must be finite, of shape (n_draws, n_parameters), with at least one "
                f"draw; got shape {draws.shape}."
            )
        n, d = self.samples.shape
        self.weights = _normalized(np.ones(n) if weights is None else weights, n)
        if names is None:
            names = default_names(d) if prior is None else prior.names
        self.names = tuple(names)
        if len(self.names) != d or len(set(self.names)) != d:
            raise ValueError(f"names must be {d} different names, one per column; got {names}.")
        self.derived = {
            name: np.array(np.broadcast_to(values, n), dtype=float)
            for name, values in (derived or {}).items()
            if name not in self.names
        }
        self.hidden = {name: np.array(own, dtype=float) for name, own in (hidden or {}).items()}
        if any(own.shape[:1] != (n,) for own in self.hidden.values()):
            raise ValueError(f"Each hidden state must have {n} rows, one for each draw.")
        if n_chains is not None and n % check_count(n_chains, "n_chains"):
            raise ValueError(f"{n} draws cannot be split into {n_chains} chains of equal length.")
        self.prior = prior
        self.support = Support.unbounded(d) if prior is None else prior.support
        self._naming = Naming({name: k for k, name in enumerate(self.names)})
        if prior is not None and prior.names == self.names:
            self._naming = prior.naming
        self._lost_constraint = False
        self.n_simulations = int(n_simulations)
        self.n_chains = n_chains

    @classmethod
    def from_simulator(
        cls, simulator: Any, samples: Floats, weights: Floats | None = None, **options: Any
    ) -> Self:
        """A posterior with the simulator's parameter names, prior and derived quantities."""
        derived = derived_quantities(simulator, samples)
        return cls(samples, weights, derived=derived, prior=simulator.prior, **options)

    @cached_property
    def ess(self) -> float:
        """Effective sample size: Kish's, or for chains the smallest bulk ESS of a parameter."""
        if self.n_chains is None:
            return effective_size(self.weights)
        return min(bulk_ess(column.reshape(self.n_chains, -1)) for column in self.samples.T)

    def __getitem__(self, name: str) -> Floats:
        if name in self.names:
            return self.samples[:, self.names.index(name)]
        if name in self.derived:
            return self.derived[name]
        if name in self.hidden and self.hidden[name].ndim == 1:
            return self.hidden[name]
        raise KeyError(f"No quantity is named {name!r}. The choices are {self._quantities}.")

    def __contains__(self, name: object) -> bool:
        return name in self._quantities

    @property
    def _quantities(self) -> list[str]:
        return [*self.names, *self.derived]

    def _weighted(self, name: str | None) -> tuple[Floats, Floats]:
        values = self.samples if name is None else self[name]
        counted = self.weights > 0
        return values[counted], self.weights[counted]

    def mean(self, name: str | None = None) -> Any:
        """Posterior mean of ``name``, or an array of them in the order of `names`."""
        values, weights = self._weighted(name)
        mean = weights @ values
        return mean if name is None else float(mean)

    def std(self, name: str | None = None) -> Any:
        """Posterior standard deviation of ``name``, or an array in the order of `names`."""
        values, weights = self._weighted(name)
        with np.errstate(over="ignore", invalid="ignore"):  # A derived quantity may be infinite.
            std = np.sqrt(weights @ (values - weights @ values) ** 2)
        return std if name is None else float(std)

    def quantile(self, name: str, q: ArrayLike) -> Any:
        """Posterior quantile of ``name``, or an array of them for an array ``q``."""
        levels = np.asarray(q, dtype=float)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"q must lie between 0 and 1, got {q!r}.")
        values = weighted_quantile(*self._weighted(name), levels)
        return values if levels.ndim else float(values)

    def hdi(self, name: str, prob: float = 0.95) -> tuple[float, float]:
        """The shortest interval that holds ``prob`` of the posterior of ``name``."""
        return shortest_interval(*self._weighted(name), check_number(prob, "prob", 0, 1))

    def sample(self, n: int, *, smooth: bool = False, random_state: RandomState = None) -> Floats:
        """Draw ``n`` equally weighted parameter vectors.

        With ``smooth=True`` they come from a kernel density estimate inside the prior's support,
        and are distinct. Discrete parameters keep their sampled values.
        """
        rng = as_generator(random_state)
        chosen = rng.permutation(systematic_resample(self.weights, check_count(n, "n", 0), rng))
        draws = self.samples[chosen]
        if not smooth or not n:
            return draws
        # Draws adjusted without a link may already lie outside the support.
        inside = self.support.contains(self.samples).all()
        support = self.support if inside else Support.unbounded(len(self.names))
        points = support.to_free(self.samples)
        continuous = ~support.discrete[support.free_columns]
        free = points[chosen]
        free[:, continuous] = jitter(points[:, continuous], self.weights, chosen, rng)
        moved = support.from_free(free)
        if inside and self.prior is not None:
            return np.where(self.prior.contains(moved)[:, None], moved, draws)
        return moved

    def logpdf(self, params: ArrayLike) -> Floats:
        """Log density (or mass) of each row of ``params``; ``-inf`` outside the prior's support.

        It is that of a normal mixture fitted to the draws, and is rough where there are few.
        """
        return self._density.logpdf(params)

    def mode(self, name: str | None = None) -> Any:
        """The most probable value of ``name``, or the joint mode in the order of `names`.

        These are peaks of the fitted density, and so less precise than a mean or a median.
        """
        if name is None:
            return self._density.mode()
        values, weights = self._weighted(name)
        if name in self.names:
            support = self.support.of_column(self.names.index(name))
        elif not np.isfinite(values).all():
            raise ValueError(f"{name!r} is not finite in every draw, so it has no density.")
        else:
            support = Support.around(values)
        marginal = FittedPrior(values[:, None], weights, [name], support, Naming({name: 0}))
        return float(marginal.mode()[0])

    def to_prior(self, *, constraint: Callable[..., Any] | None = None) -> Prior:
        """This posterior as the prior for new data, with the density of `logpdf`.

        It keeps the names, dependence, bounds, constants and constraint. A file holds no code,
        so after `load` the ``constraint`` must be given again.
        """
        if self._lost_constraint and constraint is None:
            warnings.warn(
                "This posterior's prior ruled out some values within its bounds, by code that a "
                "file cannot hold. Pass constraint=..., or some draws may take those values.",
                PosteriorWarning,
                stacklevel=2,
            )
        if self.ess < _DRAWS_PER_PARAMETER * len(self.names):
            warnings.warn(
                f"An effective sample size of {self.ess:.0f} is too small to fit a prior for "
                f"{len(self.names)} parameters well. Simulate more, or fit all the data at once.",
                PosteriorWarning,
                stacklevel=2,
            )
        return self._density if constraint is None else self._fit_density(constraint)

    @cached_property
    def _density(self) -> FittedPrior:
        return self._fit_density(None)

    def _fit_density(self, constraint: Callable[..., Any] | None) -> FittedPrior:
        layout = self.names, self.support, self._naming
        return FittedPrior(self.samples, self.weights, *layout, self.prior, constraint)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Mean, standard deviation, median and ``prob`` HDI of each quantity."""
        rows = [
            (self.mean(name), self.std(name), self.quantile(name, 0.5), *self.hdi(name, prob))
            for name in self._quantities
        ]
        columns = ["mean", "std", "median", "hdi_low", "hdi_high"]
        return pd.DataFrame(rows, index=self._quantities, columns=columns)

    def hidden_summary(self, name: str, prob: float = 0.95) -> pd.DataFrame:
        """The columns of `summary` for each entry of a hidden state, under the weights."""
        if name not in self.hidden:
            raise KeyError(f"No hidden state is named {name!r}. The choices are {[*self.hidden]}.")
        draws = self.hidden[name]
        table = Posterior(draws.reshape(len(draws), -1), self.weights).summary(prob)
        if draws.ndim > 2:
            return table.set_axis(pd.MultiIndex.from_product(map(range, draws.shape[1:])))
        return table.reset_index(drop=True)

    def to_arviz(self, n_draws: int | None = None, *, random_state: RandomState = 0) -> Any:
        """Convert for ArviZ, which knows no weights. Hidden states join the parameters.

        Chains are kept. Weighted draws are resampled to ``n_draws``; the default is their
        number, up to 100,000. ArviZ's own ESS does not see that resampled draws repeat: use `ess`.
        """
        arviz = import_extra("arviz", "arviz")
        rows = np.arange(len(self.weights))
        if self.n_chains is None:
            rng = as_generator(random_state)
            n = min(len(rows), 100_000) if n_draws is None else check_count(n_draws, "n_draws")
            rows = rng.permutation(systematic_resample(self.weights, n, rng))
        shape = self.n_chains or 1, -1
        draws = {name: self[name][rows].reshape(shape) for name in self._quantities}
        for name, states in self.hidden.items():
            key = f"{name}_hidden" if name in draws else name
            draws[key] = states[rows].reshape(*shape, *states.shape[1:])
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws)
        return arviz.from_dict({"posterior": draws})

    def save(self, path: FilePath) -> None:
        """Write the draws, all their quantities and the support to one file, without pickle."""
        fields = ("samples", "weights", "names", "derived", "n_simulations", "n_chains")
        content = {field: getattr(self, field) for field in fields}
        is_cut = self._lost_constraint or not (self.prior is None or self.prior._fills_support)
        # Inside "support", where the first readers of this format pass over unknown keys.
        support = self.support.to_state() | {"naming": asdict(self._naming), "is_cut": is_cut}
        support |= {"hidden": dict(self.hidden)} if self.hidden else {}
        write_file(path, "posterior", content | {"support": support})

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a file written by `save`. Loading runs no code."""
        content = read_file(path, "posterior")
        try:
            state = content.pop("support")
            posterior = cls(**content, hidden=state.get("hidden"))
            posterior.support = Support.from_state(state)
            if "naming" in state:
                posterior._naming = Naming(**state["naming"])
                posterior._lost_constraint = state["is_cut"]
        except (KeyError, TypeError, ValueError) as error:
            raise FileFormatError(f"{path} does not hold a valid posterior: {error}") from error
        posterior.weights = content["weights"]  # Scaling them again could change the last bit.
        return posterior

    def _headline(self) -> str:
        chains = f" in {self.n_chains} chains" if self.n_chains else ""
        cost = f", from {self.n_simulations:,} simulations" if self.n_simulations else ""
        cost += f"; hidden: {', '.join(map(str, self.hidden))}" if self.hidden else ""
        return f"Posterior of {len(self.weights):,} draws{chains} (ESS {self.ess:,.0f}){cost}"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary().to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, escape=True)
        return f"<div><p>{escape(self._headline())}</p>{table}</div>"


def default_names(n_parameters: int) -> tuple[str, ...]:
    """Names for parameters that came without any."""
    return tuple(f"theta{k}" for k in range(n_parameters))


def _normalized(weights: ArrayLike, n: int) -> Floats:
    values = np.asarray(weights, dtype=float)
    is_valid = np.isfinite(values) & (values >= 0)
    if values.shape != (n,) or not is_valid.all() or not values.any():
        raise ValueError(f"weights must be {n} finite, non-negative numbers, not all zero.")
    values = values / values.max()
    return values / values.sum()
