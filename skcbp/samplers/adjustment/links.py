"""The scale on which parameters are adjusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skcbp.core.priors.prior import Prior
from skcbp.core.priors.support import Support
from skcbp.core.typing import Floats, Indices, Mask

_LINKS = ("identity", "log", "logit", None)
_MIN_DISCRETE_SPREAD = 2.0


@dataclass(frozen=True)
class Scale:
    """Parameters as a regression's standardised ``targets``, and the way back."""

    support: Support
    free: Floats
    columns: Mask  # of ``free``, that are adjusted
    centre: Floats
    spread: Floats
    references: tuple[tuple[slice, int], ...]  # see `_rebased`

    @classmethod
    def fit(
        cls, link: Any, prior: Prior | None, names: Sequence[str], params: Floats, weights: Floats
    ) -> Self:
        """Link these parameters, and standardise them under these weights."""
        support = link_support(link, prior, names, params)
        # Each simplex has lost a column to those before it.
        references = tuple(
            (slice(start - k, stop - k - 1), int(np.argmax(weights @ params[:, start:stop])))
            for k, (start, stop) in enumerate(support.simplices)
        )
        free = _rebased(linked(support, params), references)
        columns = adjustable_columns(support, free, weights)
        centre = weights @ free[:, columns]
        spread = np.sqrt(weights @ (free[:, columns] - centre) ** 2)
        return cls(support, free, columns, centre, spread, references)

    @property
    def targets(self) -> Floats:
        """One column for each coordinate that is adjusted."""
        return (self.free[:, self.columns] - self.centre) / self.spread

    def params(self, rows: Indices, targets: Floats) -> Floats:
        """The parameters of these rows, once their targets have moved."""
        free = self.free[rows]
        free[:, self.columns] = self.centre + self.spread * targets
        return unlinked(self.support, _rebased(free, self.references))


def _rebased(free: Floats, references: Sequence[tuple[slice, int]]) -> Floats:
    """Change log-ratios to a simplex's last share into those to its largest, or back, in place.

    A share near zero would lend its noise to all the ratios, and hide the bias of the others.
    """
    for columns, largest in references:
        if largest < (block := free[:, columns]).shape[1]:
            base = block[:, largest].copy()
            block -= base[:, None]
            block[:, largest] = -base
    return free


def check_link(link: Any) -> None:
    """Raise unless ``link`` is a valid argument."""
    single = link is None or isinstance(link, str)
    names = [link] if single or not isinstance(link, Sequence | np.ndarray) else list(link)
    if not (single and link == "auto") and not all(name in _LINKS for name in names):
        raise ValueError(
            f"link must be 'auto', one of {list(_LINKS)}, or a list with one of those for each "
            f"parameter; got {link!r}."
        )


def link_support(link: Any, prior: Prior | None, names: Sequence[str], params: Floats) -> Support:
    """The support whose free coordinates are the linked parameters."""
    if isinstance(link, str) and link == "auto":
        support = Support.unbounded(len(names)) if prior is None else prior.support
        if not support.contains(params).all():
            raise ValueError(
                "Some parameters in the table lie outside the simulator's prior. Pass the "
                "simulator that made the table, or set link= yourself."
            )
        return support
    links = [link] * len(names) if link is None or isinstance(link, str) else list(link)
    if len(links) != len(names):
        raise ValueError(f"link has {len(links)} entries for the {len(names)} parameters {names}.")
    bounds = np.tile([-np.inf, np.inf], (len(names), 1))
    for j, name in enumerate(links):
        if name == "logit" and prior is not None and np.isfinite(prior.bounds[j]).all():
            bounds[j] = prior.bounds[j]
        elif name in ("log", "logit"):
            bounds[j] = 0, (1 if name == "logit" else np.inf)
        if params[:, j].min() < bounds[j, 0] or params[:, j].max() > bounds[j, 1]:
            raise ValueError(
                f"The {name} link needs {names[j]} in {bounds[j].tolist()}, but it ranges from "
                f"{params[:, j].min():g} to {params[:, j].max():g}. Choose another link."
            )
    return Support.box(*bounds.T)


def linked(support: Support, params: Floats) -> Floats:
    """Parameters on the scale of the regression.

    A value exactly on a bound would be an extreme outlier there, so it joins its nearest neighbour.
    """
    params, bounded = params.copy(), np.isfinite(support.lower) | np.isfinite(support.upper)
    for j in np.flatnonzero(bounded & ~support.discrete).tolist():
        column = params[:, j]
        inner = column[(column > support.lower[j]) & (column < support.upper[j])]
        if inner.size:
            params[:, j] = np.clip(column, inner.min(), inner.max())
    return support.to_free(params)


def adjustable_columns(support: Support, free: Floats, weights: Floats) -> np.ndarray:
    """Which free coordinates to adjust: not constants, nor discrete ones with a few values."""
    variance = weights @ (free - weights @ free) ** 2
    coarse = support.discrete[support.free_columns] & (variance < _MIN_DISCRETE_SPREAD**2)
    listed = np.array([j in support.levels for j in support.free_columns], dtype=bool)
    return (np.ptp(free.T.compress(weights > 0, axis=1), axis=1) > 0) & ~coarse & ~listed


def unlinked(support: Support, free: Floats) -> Floats:
    """Adjusted parameters on their own scale, with discrete ones inside their range."""
    params = support.from_free(free)
    return np.where(support.discrete, np.clip(params, support.lower, support.upper), params)
