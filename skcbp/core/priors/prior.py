"""A joint prior made of scipy distributions, functions that give them, and a constraint."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcbp.core.checks import check_count
from skcbp.core.priors.conditional import Conditional, is_function
from skcbp.core.priors.distributions import (
    Dirichlet,
    as_distribution,
    bounds,
    describe_distribution,
    draw,
    fills_its_bounds,
    is_discrete,
    log_density,
)
from skcbp.core.priors.naming import Naming
from skcbp.core.priors.support import Support
from skcbp.core.seeds import as_generator, stream
from skcbp.core.typing import Floats, Mask, RandomState

_ROUND = 2**14  # draws at a time when measuring a constraint
_ENOUGH_ALLOWED = 2**15  # draws that meet it, which gives its share to about 0.5%
_MAX_ROUNDS = 64  # a million draws in all
_FEWEST_ALLOWED = 100  # of those million draws; below it, redrawing would take too long
_TRIAL_DRAWS = 1_009  # on which a function is tried; a prime, so that no block is as wide


class Prior:
    """A joint prior over named parameters.

    Parameters
    ----------
    distributions : mapping of str to scipy distribution, function or number
        Independent blocks: frozen distributions (continuous, discrete, multivariate normal or
        Dirichlet), or instances of ``scipy.stats.Normal`` and its kin. A block of several
        parameters named ``"p"`` gives the names ``p0``, ``p1``, and so on. A number is a constant:
        it has no column, and reaches named simulators and the constraint. A function makes a
        hierarchy: it takes a dict of the earlier parameters, each a column of shape (n, 1) or a
        block (n, k), and returns a univariate distribution with those as its arguments.
    sizes : mapping of str to int, optional
        Makes blocks of so many parameters, which are independent given the earlier ones.
    constraint : callable, optional
        Takes a mapping from name to value, and says whether those values are allowed. The prior
        is cut down to them. For other dependence, subclass and override both `sample` and
        `logpdf`; the blocks then only bound it.

    Attributes
    ----------
    names : tuple of str
        Without the constants.
    constants : dict
    bounds : ndarray of shape (n_parameters, 2)

    Notes
    -----
    A constraint must allow at least one draw in 10,000, and the prior is normalised again by Monte
    Carlo. A subclass's ``logpdf`` may lack its constant; it is tested against ``sample``, and an
    error says if they disagree. A von Mises prior lies on one turn, from −π to π.

    Examples
    --------
    >>> from scipy import stats
    >>> Prior({"mu": stats.norm(0, 1), "p": stats.dirichlet([0.5] * 3)}).names
    ('mu', 'p0', 'p1', 'p2')
    >>> unit = stats.uniform()
    >>> ordered = Prior({"a": unit, "b": unit, "n": 50}, constraint=lambda p: p["a"] > p["b"])
    >>> ordered.logpdf([[0.8, 0.1], [0.1, 0.8]]).round(1)
    array([ 0.7, -inf])
    >>> groups = {"mu": stats.norm(0, 5), "theta": lambda p: stats.norm(p["mu"], 1)}
    >>> Prior(groups, sizes={"theta": 3}).names
    ('mu', 'theta0', 'theta1', 'theta2')
    """

    def __init__(
        self,
        distributions: Mapping[str, Any],
        *,
        sizes: Mapping[str, int] | None = None,
        constraint: Callable[..., Any] | None = None,
    ) -> None:
        if not isinstance(distributions, Mapping):
            raise TypeError(
                "A Prior takes a dict of frozen scipy distributions, such as "
                f"{{'mu': scipy.stats.norm(0, 1)}}; got {type(distributions).__name__}."
            )
        if constraint is not None and not callable(constraint):
            raise TypeError(
                "constraint must be a function, such as lambda p: p['a'] > p['b']; "
                f"got {constraint!r}."
            )
        self._constraint = constraint
        if constraint is not None:  # A subclass may have its own use for the name.
            self.constraint = constraint
        self.distributions, self.constants = _separate_constants(distributions)
        self._arrange_blocks(_checked_sizes(sizes, self.distributions))

    def _arrange_blocks(self, sizes: Mapping[str, int]) -> None:
        """Give each block its columns, names and bounds."""
        self._blocks: list[tuple[slice, Any]] = []
        self.naming = Naming({}, self.constants, [])
        names: list[str] = []
        rows: list[tuple[float, float, bool]] = []
        simplices, levels, self._has_holes = [], {}, type(self).logpdf is not Prior.logpdf
        for name, block in self.distributions.items():
            if is_function(block) or name in sizes:
                earlier = self._earlier_values(self._draw_blocks(_TRIAL_DRAWS, stream(0, 8)))
                block = Conditional.of(name, block, sizes.get(name), earlier, _TRIAL_DRAWS)
                lower, upper, discrete = block.lower, block.upper, block.is_discrete
                self._has_holes |= not block.fills_its_bounds
            else:
                (lower, upper), discrete = bounds(name, block), is_discrete(block)
                self._has_holes |= not fills_its_bounds(block)
            start, stop = len(names), len(names) + lower.size
            names += [name] if lower.ndim == 0 else [f"{name}{k}" for k in range(lower.size)]
            self.naming.columns[name] = start if lower.ndim == 0 else [start, stop]
            rows += [(a, b, discrete) for a, b in zip(lower.ravel(), upper.ravel(), strict=True)]
            self._blocks.append((slice(start, stop), block))
            if isinstance(block, Dirichlet):
                simplices.append((start, stop))
            elif hasattr(getattr(block, "dist", None), "xk"):
                listed = block.dist.xk
                levels[start] = np.asarray(listed + (lower - listed[0]), float)
            if discrete and not np.any(levels.get(start, 0) % 1):
                self.naming.integers.append(name)
        if repeated := [name for name, n in Counter([*names, *self.constants]).items() if n > 1]:
            raise ValueError(f"The prior names {repeated} more than once. Rename one of them.")
        table = np.array(rows, dtype=float).reshape(-1, 3)
        self.names = tuple(names)
        self.bounds = table[:, :2].copy()
        self.support = Support(table[:, 0], table[:, 1], table[:, 2] > 0, tuple(simplices), levels)

    def sample(self, n: int, rng: RandomState = None) -> Floats:
        """Draw ``n`` parameter vectors, as an array of shape (n, n_parameters)."""
        rng = as_generator(rng)
        if not self._is_cut:
            return self._draw(n, rng)
        share = self._allowed_share
        parts, missing = [np.empty((0, len(self.names)))], n
        # Each round nearly always suffices, unless it is capped to spare memory.
        for _ in range(_MAX_ROUNDS + int(2 * n / share) // (16 * _ROUND)):
            if missing <= 0:
                return np.concatenate(parts)[:n]
            wanted = (missing + 3 * np.sqrt(missing)) / share
            params = self._draw(min(int(wanted), 16 * _ROUND), rng)
            parts.append(params[self._allows(params)])
            missing -= len(parts[-1])
        raise ValueError("The constraint no longer allows what it did. It must not be random.")

    def logpdf(self, params: ArrayLike) -> Floats:
        """Log density (or mass) of each row; ``-inf`` outside the support."""
        values = np.asarray(params, dtype=float)
        if values.ndim not in (1, 2) or values.shape[-1] != len(self.names):
            raise ValueError(
                f"params must have one column for each of {self.names}; got shape {values.shape}."
            )
        rows = np.atleast_2d(values)
        inside = self._within_limits(rows)
        total = np.where(inside, 0.0, -np.inf)
        if inside.any():
            with np.errstate(all="ignore"):
                total[inside] = self._log_density(rows[inside])
            if self._is_cut:
                total -= np.log(self._allowed_share)
        total[np.isnan(total)] = -np.inf
        return total if values.ndim == 2 else total[0]

    def contains(self, params: Floats) -> Mask:
        """Whether each row has positive prior density; quicker than `logpdf`."""
        if self._has_holes:
            return self.logpdf(params) > -np.inf
        return self._within_limits(params)

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Draws before the constraint is applied."""
        return self._draw_blocks(n, rng)

    def _draw_blocks(self, n: int, rng: np.random.Generator) -> Floats:
        params = np.empty((n, self._blocks[-1][0].stop if self._blocks else 0))
        for columns, block in self._blocks if n else ():
            if isinstance(block, Conditional):
                earlier = self._earlier_values(params[:, : columns.start])
                params[:, columns] = block.draw(earlier, n, rng)
            else:
                params[:, columns] = draw(block, n, columns.stop - columns.start, rng)
        return params

    def _log_density(self, params: Floats) -> Any:
        """The log density of `_draw`, inside the bounds."""
        return sum(
            block.log_density(self._earlier_values(params[:, : columns.start]), params[:, columns])
            if isinstance(block, Conditional)
            else log_density(block, params[:, columns])
            for columns, block in self._blocks
        )

    def _earlier_values(self, params: Floats) -> dict[str, Any]:
        """The constants, and the blocks that lie within these leading columns."""
        values: dict[str, Any] = dict(self.constants)
        for name, (columns, _) in zip(self.distributions, self._blocks, strict=False):
            if columns.stop <= params.shape[1]:
                values[name] = params[:, columns].astype(
                    np.int64 if name in self.naming.integers else float
                )
        return values

    @property
    def _is_cut(self) -> bool:
        """Whether some of `_draw` must be drawn again."""
        return self._constraint is not None

    @property
    def _fills_support(self) -> bool:
        """Whether `support` alone says which vectors are possible."""
        return not (self._has_holes or self._is_cut)

    def _allows(self, params: Floats) -> Mask:
        assert self._constraint is not None
        return self.naming.satisfies(self._constraint, params)

    def _within_limits(self, params: Floats) -> Mask:
        inside = self.support.contains(params)
        if self._is_cut and inside.any():
            inside[inside] = self._allows(params[inside])
        return inside

    @cached_property
    def _allowed_share(self) -> float:
        """The share of `_draw` that is allowed. Mixtures of proposals need a normalised prior."""
        rng, n_allowed, n_drawn = stream(0), 0, 0
        while n_allowed < _ENOUGH_ALLOWED and n_drawn < _MAX_ROUNDS * _ROUND:
            n_allowed += int(self._allows(self._draw(_ROUND, rng)).sum())
            n_drawn += _ROUND
        if n_allowed < _FEWEST_ALLOWED:
            raise ValueError(
                f"The constraint allows {n_allowed} of {n_drawn:,} draws from the distributions. "
                "Check it, narrow the distributions, or reparametrise: an equality, or an order "
                "among many parameters, is better written in terms of differences."
            )
        return n_allowed / n_drawn

    def __repr__(self) -> str:
        blocks = [
            f"{name!r}: {block if isinstance(block, Conditional) else describe_distribution(block)}"
            for name, (_, block) in zip(self.distributions, self._blocks, strict=True)
        ]
        blocks += [f"{name!r}: {value!r}" for name, value in self.constants.items()]
        return f"{type(self).__name__}({{{', '.join(blocks)}}}{self._describe_constraint()})"

    def _describe_constraint(self) -> str:
        if self._constraint is None:
            return ""
        name = getattr(self._constraint, "__name__", type(self._constraint).__name__)
        return f", constraint={name}"


def _checked_sizes(sizes: Mapping[str, int] | None, blocks: Mapping[str, Any]) -> dict[str, int]:
    if not isinstance(sizes, Mapping | None) or not set(sizes or ()) <= set(blocks):
        raise ValueError(f"sizes must be a dict with keys among {list(blocks)}; got {sizes!r}.")
    return {name: check_count(size, f"sizes[{name!r}]") for name, size in (sizes or {}).items()}


def _separate_constants(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    distributions, constants = {}, dict[str, Any]()
    for name, value in given.items():
        if not isinstance(name, str):
            raise TypeError(f"Parameter names must be strings, got {name!r}.")
        if is_function(value):
            distributions[name] = value
        elif not isinstance(value, Real):
            distributions[name] = as_distribution(name, value)
        elif value != value:
            raise ValueError(f"The constant {name!r} is NaN.")
        else:
            constants[name] = value.item() if isinstance(value, np.generic) else value
    return distributions, constants
