"""A block of a hierarchical prior, whose distribution is a function of earlier parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from skcbp.core.priors.distributions import (
    RandomVariable,
    as_distribution,
    describe_distribution,
    draw,
    fills_its_bounds,
    is_discrete,
    log_density,
)
from skcbp.core.typing import Floats

Earlier = Mapping[str, Any]  # by name: a column (n, 1), a block (n, k), or a constant


def is_function(value: Any) -> bool:
    """Whether an entry of a prior is a function. scipy's unfrozen families are callable too."""
    return callable(value) and not isinstance(value, type | stats.rv_continuous | stats.rv_discrete)


@dataclass(frozen=True, eq=False)
class Conditional:
    """Parameters that are independent of each other, given the earlier ones."""

    name: str
    source: Any  # a function of the earlier parameters, or one distribution for all entries
    lower: Floats  # 0-D for a single parameter; infinite where a bound moves
    upper: Floats
    is_discrete: bool
    fills_its_bounds: bool

    @classmethod
    def of(cls, name: str, source: Any, size: int | None, earlier: Earlier, n: int) -> Self:
        """Find the block's width and bounds on ``n`` draws of the earlier parameters."""
        distribution = _distribution(name, source, earlier)
        with np.errstate(invalid="ignore"):
            lower, upper = np.broadcast_arrays(*map(np.float64, distribution.support()))
        is_block = size is not None or lower.shape[-1:] not in ((), (1,))
        width = size or (lower.shape[-1] if is_block else 1)
        if lower.shape not in ((), (1,), (width,), (n, 1), (n, width)) or lower.shape == (n,):
            raise ValueError(
                f"The prior for {name!r} has arguments of shape {lower.shape}, for {n} draws of "
                f"{size or 1} parameters. Each earlier parameter is a column of shape (n, 1); keep "
                "that shape, and give the number of parameters in sizes=."
            )
        if np.isnan(lower).any():
            raise ValueError(
                f"The prior for {name!r} has invalid arguments, such as a negative scale, for some "
                "draws of the earlier parameters. Give those priors that keep them valid."
            )
        lower, upper = (np.broadcast_to(bound, (n, width)) for bound in (lower, upper))
        is_fixed = [(bound == bound[0]).all(axis=0) for bound in (lower, upper)]
        shape = (width,) if is_block else ()
        return cls(
            name,
            source,
            np.where(is_fixed[0], lower[0], -np.inf).reshape(shape),
            np.where(is_fixed[1], upper[0], np.inf).reshape(shape),
            is_discrete(distribution),
            bool(np.all(is_fixed)) and fills_its_bounds(distribution),
        )

    def draw(self, earlier: Earlier, n: int, rng: np.random.Generator) -> Floats:
        """Draws of shape (n, width)."""
        distribution = _distribution(self.name, self.source, earlier)
        if isinstance(distribution, RandomVariable):  # Its own draws would not broadcast.
            return distribution.ppf(rng.random((n, self.lower.size)))
        return draw(distribution, n, self.lower.size, rng)

    def log_density(self, earlier: Earlier, block: Floats) -> Floats:
        """The log density or mass of each row of ``block``."""
        return log_density(_distribution(self.name, self.source, earlier), block)

    def __str__(self) -> str:
        name = getattr(self.source, "__name__", type(self.source).__name__)
        spelled = describe_distribution(self.source) or name
        return f"{self.lower.size} of {spelled}" if self.lower.ndim else spelled


def _distribution(name: str, source: Any, earlier: Earlier) -> Any:
    try:
        made = source(earlier) if is_function(source) else source
    except KeyError as error:
        raise ValueError(
            f"The prior for {name!r} can use only {list(earlier)}, which come before it. List "
            "each parameter after those that it depends on."
        ) from error
    family = getattr(made, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        if not hasattr(family, "xk") and family.name != "vonmises":
            return made
    elif isinstance(made, RandomVariable) or hasattr(made, "icdf"):
        return made if isinstance(made, RandomVariable) else as_distribution(name, made)
    raise TypeError(
        f"The prior for {name!r} must give a univariate scipy distribution, as lambda p: "
        f"scipy.stats.norm(p['mu'], p['tau']) does; got {type(made).__name__}. Listed values and "
        "von Mises cannot be used here, and a derived value belongs in the simulator."
    )
