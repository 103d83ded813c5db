"""A joint prior made of independent scipy distributions."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import gammaln, xlogy

from skcbp.core.seeds import as_generator
from skcbp.core.support import Support
from skcbp.core.typing import Floats, Mask, RandomState

_Dirichlet = type(stats.dirichlet([1.0, 1.0]))
_MultivariateNormal = type(stats.multivariate_normal([0.0, 0.0]))


class Prior:
    """A joint prior over named parameters.

    Parameters
    ----------
    distributions : mapping of str to frozen scipy distribution
        Independent blocks: continuous, discrete, multivariate normal or Dirichlet. A block of
        several parameters named ``"p"`` gives the names ``p0``, ``p1``, and so on. For other
        dependence, subclass and override `sample` and `logpdf`; the blocks then only bound it.

    Attributes
    ----------
    names : tuple of str
    bounds : ndarray of shape (n_parameters, 2)

    Examples
    --------
    >>> from scipy import stats
    >>> Prior({"mu": stats.norm(0, 1), "p": stats.dirichlet([0.5] * 3)}).names
    ('mu', 'p0', 'p1', 'p2')
    """

    def __init__(self, distributions: Mapping[str, Any]) -> None:
        if not isinstance(distributions, Mapping):
            raise TypeError(
                "A Prior takes a dict of frozen scipy distributions, such as "
                f"{{'mu': scipy.stats.norm(0, 1)}}; got {type(distributions).__name__}."
            )
        self.distributions = {name: _frozen(name, d) for name, d in distributions.items()}
        self._blocks: list[tuple[slice, Any]] = []
        names: list[str] = []
        rows: list[tuple[float, float, bool]] = []
        simplices, levels = [], {}
        for name, distribution in self.distributions.items():
            lower, upper = _bounds(name, distribution)
            start, stop = len(names), len(names) + lower.size
            names += [name] if lower.ndim == 0 else [f"{name}{k}" for k in range(lower.size)]
            discrete = _is_discrete(distribution)
            rows += [(a, b, discrete) for a, b in zip(lower.ravel(), upper.ravel(), strict=True)]
            self._blocks.append((slice(start, stop), distribution))
            if isinstance(distribution, _Dirichlet):
                simplices.append((start, stop))
            elif hasattr(getattr(distribution, "dist", None), "xk"):
                listed = distribution.dist.xk
                levels[start] = np.asarray(listed + (lower - listed[0]), float)
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"The prior names {repeated} more than once. Rename one of them.")
        table = np.array(rows, dtype=float).reshape(-1, 3)
        self.names = tuple(names)
        self.bounds = table[:, :2].copy()
        self.support = Support(table[:, 0], table[:, 1], table[:, 2] > 0, tuple(simplices), levels)
        self._has_holes = type(self).logpdf is not Prior.logpdf or not all(
            map(_fills_its_bounds, self.distributions.values())
        )

    def sample(self, n: int, rng: RandomState = None) -> Floats:
        """Draw ``n`` parameter vectors, as an array of shape (n, n_parameters)."""
        rng = as_generator(rng)
        params = np.empty((n, len(self.names)))
        for columns, distribution in self._blocks if n else ():
            width = columns.stop - columns.start
            size = (n, width) if hasattr(distribution, "dist") else n
            params[:, columns] = np.reshape(distribution.rvs(size, random_state=rng), (n, width))
        return params

    def logpdf(self, params: ArrayLike) -> Floats:
        """Log density (or mass) of each row; ``-inf`` outside the support."""
        values = np.asarray(params, dtype=float)
        if values.ndim not in (1, 2) or values.shape[-1] != len(self.names):
            raise ValueError(
                f"params must have one column for each of {self.names}; got shape {values.shape}."
            )
        rows = np.atleast_2d(values)
        inside = self.support.contains(rows)
        total = np.where(inside, 0.0, -np.inf)
        if inside.any():
            with np.errstate(all="ignore"):
                terms = (_log_density(d, rows[inside, columns]) for columns, d in self._blocks)
                total[inside] = sum(terms)
        total[np.isnan(total)] = -np.inf
        return total if values.ndim == 2 else total[0]

    def contains(self, params: Floats) -> Mask:
        """Whether each row has positive prior density; quicker than `logpdf`."""
        if self._has_holes:
            return self.logpdf(params) > -np.inf
        return self.support.contains(params)

    def __repr__(self) -> str:
        blocks = (f"{name!r}: {describe_distribution(d)}" for name, d in self.distributions.items())
        return f"{type(self).__name__}({{{', '.join(blocks)}}})"


def describe_distribution(distribution: Any) -> str | None:
    """Spell a frozen distribution as the call that makes it; None for any other object."""
    if isinstance(distribution, _Dirichlet):
        return f"dirichlet({distribution.alpha.tolist()})"
    if isinstance(distribution, _MultivariateNormal):
        return f"multivariate_normal({distribution.mean.tolist()}, {distribution.cov.tolist()})"
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous | stats.rv_discrete):
        return None
    family = distribution.dist
    arguments = [str(np.asarray(value).tolist()) for value in distribution.args]
    arguments += [f"{k}={np.asarray(v).tolist()}" for k, v in sorted(distribution.kwds.items())]
    if hasattr(family, "xk"):
        arguments.append(f"values={(family.xk.tolist(), family.pk.tolist())}")
    elif isinstance(family, stats.rv_histogram):
        arguments.append(f"deciles={distribution.ppf(np.linspace(0, 1, 11)).tolist()}")
    return f"{family.name}({', '.join(arguments)})"


def _frozen(name: str, distribution: Any) -> Any:
    if not isinstance(name, str):
        raise TypeError(f"Parameter names must be strings, got {name!r}.")
    if isinstance(distribution, stats.rv_histogram) or hasattr(distribution, "xk"):
        return distribution()
    if describe_distribution(distribution) is None:
        raise TypeError(
            f"The prior for {name!r} must be a frozen scipy distribution (continuous, discrete, "
            f"multivariate normal or Dirichlet), such as scipy.stats.norm(0, 1); "
            f"got {distribution!r}."
        )
    return distribution


def _bounds(name: str, distribution: Any) -> tuple[Floats, Floats]:
    if isinstance(distribution, _Dirichlet):
        return np.zeros(distribution.alpha.size), np.ones(distribution.alpha.size)
    if isinstance(distribution, _MultivariateNormal):
        return np.full(distribution.dim, -np.inf), np.full(distribution.dim, np.inf)
    with np.errstate(invalid="ignore"):
        lower, upper = (np.asarray(bound, float) for bound in distribution.support())
    spelled = describe_distribution(distribution)
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise ValueError(f"The prior for {name!r}, {spelled}, has invalid arguments.")
    on_lattice = _is_discrete(distribution) and not hasattr(distribution.dist, "xk")
    if on_lattice and np.any(distribution.median() % 1):
        raise ValueError(
            f"The prior for {name!r}, {spelled}, is shifted off the integers. "
            "List its values with scipy.stats.rv_discrete(values=...)."
        )
    return lower, upper


def _is_discrete(distribution: Any) -> bool:
    return isinstance(getattr(distribution, "dist", None), stats.rv_discrete)


def _fills_its_bounds(distribution: Any) -> bool:
    """Whether the density is known to be positive throughout, as for scipy's own families."""
    family = getattr(distribution, "dist", None)
    return family is None or type(family) is type(getattr(stats, str(family.name), None))


def _log_density(distribution: Any, block: Floats) -> Floats:
    if isinstance(distribution, _Dirichlet):
        # scipy's own version raises on rounding error in the sum and on exact zeros.
        alpha = distribution.alpha
        powers = xlogy(alpha - 1, np.maximum(block, np.finfo(float).tiny)).sum(axis=1)
        return powers + gammaln(alpha.sum()) - gammaln(alpha).sum()
    if isinstance(distribution, _MultivariateNormal):
        return np.reshape(distribution.logpdf(block), len(block))
    density = distribution.logpmf if _is_discrete(distribution) else distribution.logpdf
    return density(block).sum(axis=1)
