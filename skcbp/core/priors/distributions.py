"""One way to bound, draw from, evaluate and spell each kind of scipy distribution."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln, xlogy

from skcbp.core.typing import Floats

Dirichlet = type(stats.dirichlet([1.0, 1.0]))
_MultivariateNormal = type(stats.multivariate_normal([0.0, 0.0]))

# scipy wraps their draws after shifting them, which leaves them outside their own support.
_CIRCULAR = ("vonmises", "vonmises_line", "wrapcauchy")


@dataclass(frozen=True)
class RandomVariable:
    """An instance of ``scipy.stats.Normal`` or its kin, with a frozen distribution's methods."""

    variable: Any

    @property
    def is_discrete(self) -> bool:
        """Whether it takes whole numbers. scipy does not export the class that says so."""
        return any(cls.__name__ == "DiscreteDistribution" for cls in type(self.variable).__mro__)

    def support(self) -> tuple[Any, Any]:
        """The lower and upper bounds."""
        return self.variable.support()

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        """``size`` draws, along the first axis."""
        return self.variable.sample(size, rng=random_state)

    def logpdf(self, values: Floats) -> Floats:
        """The log density."""
        return self.variable.logpdf(values)

    def logpmf(self, values: Floats) -> Floats:
        """The log mass."""
        return self.variable.logpmf(values)

    def ppf(self, q: Any) -> Any:
        """The quantile function."""
        return self.variable.icdf(q)

    def isf(self, q: Any) -> Any:
        """The quantile function, from the upper tail."""
        return self.variable.iccdf(q)


def as_distribution(name: str, distribution: Any) -> Any:
    """Return ``distribution`` in a form that this module knows, or say why it is none."""
    if isinstance(distribution, stats.rv_histogram) or hasattr(distribution, "xk"):
        return distribution()
    if _is_random_variable(distribution):
        return RandomVariable(distribution)
    if describe_distribution(distribution) is not None:
        return distribution
    hint = ""
    if isinstance(distribution, type | stats.rv_continuous | stats.rv_discrete):
        hint = " Call it with its arguments."
    elif isinstance(distribution, tuple | list):
        hint = " For a range, use scipy.stats.uniform(low, high - low)."
    raise TypeError(
        f"The prior for {name!r} must be a number, which fixes it; a frozen scipy distribution "
        "(continuous, discrete, multivariate normal or Dirichlet), such as scipy.stats.norm(0, 1); "
        f"or one such as scipy.stats.Normal(mu=0, sigma=1). Got {distribution!r}.{hint}"
    )


def describe_distribution(distribution: Any) -> str | None:
    """Spell a distribution as the call that makes it; None for any other object."""
    if isinstance(distribution, RandomVariable):
        distribution = distribution.variable
    if _is_random_variable(distribution):
        return " ".join(str(distribution).split())
    if isinstance(distribution, Dirichlet):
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
    # A checkpoint made without these bounds holds its particles in other coordinates.
    bounded = " on one turn" if family.name == "vonmises" else ""
    return f"{family.name}({', '.join(arguments)}){bounded}"


def bounds(name: str, distribution: Any) -> tuple[Floats, Floats]:
    """The lower and the upper bound of each parameter; 0-D for a single one."""
    if isinstance(distribution, Dirichlet):
        return np.zeros(distribution.alpha.size), np.ones(distribution.alpha.size)
    if isinstance(distribution, _MultivariateNormal):
        return np.full(distribution.dim, -np.inf), np.full(distribution.dim, np.inf)
    with np.errstate(invalid="ignore"):
        lower, upper = (np.asarray(bound, float) for bound in distribution.support())
    spelled = describe_distribution(distribution)
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise ValueError(f"The prior for {name!r}, {spelled}, has invalid arguments.")
    if _family_name(distribution) == "vonmises":
        # scipy repeats this density along the whole line. One turn holds all of its mass.
        half_turn = np.pi * arguments_of(distribution)["scale"] * np.ones_like(lower)
        return -half_turn, half_turn
    family = getattr(distribution, "dist", None)
    on_lattice = isinstance(family, stats.rv_discrete) and not hasattr(family, "xk")
    if on_lattice and np.any(distribution.median() % 1):
        raise ValueError(
            f"The prior for {name!r}, {spelled}, is shifted off the integers. "
            "List its values with scipy.stats.rv_discrete(values=...)."
        )
    return lower, upper


def is_discrete(distribution: Any) -> bool:
    """Whether it has a mass function."""
    if isinstance(distribution, RandomVariable):
        return distribution.is_discrete
    return isinstance(getattr(distribution, "dist", None), stats.rv_discrete)


def fills_its_bounds(distribution: Any) -> bool:
    """Whether the density is known to be positive throughout, as for scipy's own families."""
    if isinstance(distribution, RandomVariable):
        return False  # It may be a mixture, or the user's own.
    family = getattr(distribution, "dist", None)
    return family is None or type(family) is type(getattr(stats, str(family.name), None))


def draw(distribution: Any, n: int, width: int, rng: np.random.Generator) -> Floats:
    """Draws of shape (n, width)."""
    if (name := _family_name(distribution)) in _CIRCULAR:
        shape, location, scale = arguments_of(distribution).values()
        standard = partial(distribution.dist.rvs, size=(n, width), random_state=rng)
        if name == "vonmises":
            return scale * standard(shape, location / scale)
        return location + scale * standard(shape)
    size = (n, width) if hasattr(distribution, "dist") else n
    return np.reshape(distribution.rvs(size, random_state=rng), (n, width))


def log_density(distribution: Any, block: Floats) -> Floats:
    """The log density or mass of each row of ``block``, which lies inside the bounds."""
    if isinstance(distribution, Dirichlet):
        # scipy's own version raises on rounding error in the sum and on exact zeros.
        alpha = distribution.alpha
        powers = xlogy(alpha - 1, np.maximum(block, np.finfo(float).tiny)).sum(axis=1)
        return powers + gammaln(alpha.sum()) - gammaln(alpha).sum()
    if isinstance(distribution, _MultivariateNormal):
        return np.reshape(distribution.logpdf(block), len(block))
    density = distribution.logpmf if is_discrete(distribution) else distribution.logpdf
    return density(block).sum(axis=1)


def _is_random_variable(distribution: Any) -> bool:
    methods = ("sample", "logpdf", "support", "icdf")
    return not isinstance(distribution, type) and all(hasattr(distribution, m) for m in methods)


def _family_name(distribution: Any) -> str | None:
    return getattr(getattr(distribution, "dist", None), "name", None)


def arguments_of(distribution: Any) -> dict[str, Any]:
    """The arguments of a frozen distribution by name: its shapes, then ``loc`` and ``scale``."""
    names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, distribution.args, strict=False))
    return {name: np.asarray((given | distribution.kwds)[name], float) for name in names}
