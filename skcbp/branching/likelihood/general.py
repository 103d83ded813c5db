"""The steps of a likelihood in NumPy, for any laws that have log-pmfs."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.core.typing import Floats, Indices

_NEGLIGIBLE = 35.0  # nats under the largest term: about a float's precision
_SUM_ALL_UNDER = 400  # terms: a few passes over the grid would cost as much
_GRID = np.linspace(0, 1, 65)
_MAX_TERMS = 2**22  # of one sum: 32 MB an array
_CHUNK = 2**18  # terms at a time, which bounds memory


class HiddenSums:
    """One sum over a hidden progenitor count for each pair of a parameter vector and a step.

    A short range is summed in full. A long one is first narrowed on a grid to where the terms
    matter, which assumes that no peak hides between the points of that grid.
    """

    def __init__(
        self, offspring: OffspringLaw, control: ControlLaw, params: Floats, steps: Floats
    ) -> None:
        self.offspring, self.control = offspring, control
        cut = len(offspring.names)
        self.first, self.second = np.split(np.repeat(params, len(steps), axis=0), [cut], axis=1)
        self.sizes, _, _, self.children = np.tile(steps, (len(params), 1)).T
        self.means = np.broadcast_to(offspring.mean(self.first), self.sizes.shape)
        self.low, self.high = self._window()

    def log_totals(self) -> Floats:
        """The log of each sum."""
        totals = np.full(len(self.low), np.nan)
        wide = np.flatnonzero(self.high - self.low > 4 * _SUM_ALL_UNDER)
        if wide.size:
            # Two strides without a common factor agree only if the terms are smooth.
            stride = np.floor((self.high - self.low)[wide] / 64)
            coarse, fine = (self._strided(wide, step) for step in (stride + 1, stride))
            totals[wide] = np.where(abs(coarse - fine) < 1e-7 + 1e-13 * abs(fine), fine, np.nan)
        for pairs, starts, _, terms in self._enumerate(np.flatnonzero(np.isnan(totals))):
            totals[pairs] = np.logaddexp.reduceat(terms, starts)
        return totals

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw each count in proportion to its term."""
        drawn = np.empty(len(self.low))
        for pairs, starts, counts, terms in self._enumerate(np.arange(len(drawn))):
            keys = terms + rng.gumbel(size=len(terms))
            best = np.repeat(np.maximum.reduceat(keys, starts), np.diff(starts, append=len(keys)))
            drawn[pairs] = np.maximum.reduceat(np.where(keys == best, counts, 0), starts)
        return drawn

    def _terms(self, pairs: Indices, counts: Floats) -> Floats:
        pairs = np.broadcast_to(pairs, counts.shape).ravel()
        flat, sizes, means = counts.ravel(), self.sizes[pairs], self.means[pairs]
        terms = self.control.log_pmf(flat, sizes, self.second[pairs], means)
        terms = terms + log_children(self.offspring, self.children[pairs], flat, self.first[pairs])
        return np.where(np.isnan(terms), -np.inf, terms).reshape(counts.shape)

    def _window(self) -> tuple[Floats, Floats]:
        needed = np.ceil(self.children / self.offspring.max_children())
        low = np.maximum(self.control.min_progenitors(self.sizes), needed)
        most = np.maximum(self.control.max_progenitors(self.sizes), low)
        expected = self.control.mean(self.sizes, self.second, self.means)
        high = np.where(np.isinf(most), low + np.ceil(2 * np.fmin(expected, 1e15)) + 40, most)
        growing = np.flatnonzero(np.isinf(most))
        for _ in range(40):
            if not growing.size:
                break
            terms = self._grid(growing, low, high)[1]
            growing = growing[terms[:, -4:].max(axis=1) > terms.max(axis=1) - _NEGLIGIBLE]
            high[growing] *= 2
        wide = np.flatnonzero(high - low > _SUM_ALL_UNDER)
        for _ in range(40):
            if not wide.size:
                break
            counts, terms = self._grid(wide, low, high)
            matter = terms >= terms.max(axis=1, keepdims=True) - _NEGLIGIBLE
            # The margin of two allows for a law that skips some counts.
            first = np.maximum(np.argmax(matter, axis=1) - 2, 0)
            last = len(_GRID) - 1 - np.maximum(np.argmax(matter[:, ::-1], axis=1) - 2, 0)
            rows = np.arange(len(wide))
            low[wide], high[wide] = counts[rows, first], counts[rows, last]
            wide = wide[(2 * (last - first) < len(_GRID)) & ((high - low)[wide] > _SUM_ALL_UNDER)]
        return low, high

    def _grid(self, pairs: Indices, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        counts = np.rint(low[pairs, None] + (high - low)[pairs, None] * _GRID)
        return counts, self._terms(pairs[:, None], counts)

    def _strided(self, pairs: Indices, stride: Floats) -> Floats:
        counts = self.low[pairs, None] + stride[:, None] * np.arange(68)
        inside = counts <= self.high[pairs, None]
        terms = self._terms(pairs[:, None], np.minimum(counts, self.high[pairs, None]))
        return logsumexp(np.where(inside, terms, -np.inf), axis=1) + np.log(stride)

    def _enumerate(self, pairs: Indices) -> Iterator[tuple[Indices, Indices, Floats, Floats]]:
        """Yield some pairs, where each begins in the flat arrays, and all counts and terms."""
        if not pairs.size:
            return
        lengths = (self.high - self.low)[pairs] + 1
        if lengths.max() > _MAX_TERMS:
            raise IntractableError(
                f"A hidden progenitor count ranges over {lengths.max():.3g} values under these "
                f"laws, past the limit of {_MAX_TERMS:,}. {USE_ABC}"
            )
        cuts = np.flatnonzero(np.diff(np.cumsum(lengths) // _CHUNK)) + 1
        chunks = zip(np.split(pairs, cuts), np.split(lengths.astype(int), cuts), strict=True)
        for part, sizes in chunks:
            starts = np.cumsum(sizes) - sizes
            counts = np.arange(sizes.sum()) + np.repeat(self.low[part] - starts, sizes)
            yield part, starts, counts, self._terms(np.repeat(part, sizes), counts)


def log_children(law: OffspringLaw, children: Floats, parents: Floats, params: Floats) -> Floats:
    """``log_pmf_total``, without asking the law about no parents."""
    values = law.log_pmf_total(children, np.maximum(parents, 1), params)
    return np.where(parents > 0, values, np.where(children == 0, 0.0, -np.inf))


def general_terms(
    offspring: OffspringLaw, control: ControlLaw, params: Floats, steps: Floats
) -> Floats:
    """The terms of `compiled.parametric_terms`, from the laws' own methods."""
    terms = np.zeros((len(params), len(steps), 2))
    first, second = np.split(params[:, None], [len(offspring.names)], axis=2)
    sizes, _, parents, children = steps.T
    seen = ~np.isnan(parents)
    summed = seen & ~np.isnan(children)
    with np.errstate(all="ignore"):
        if seen.any():
            means = offspring.mean(first)
            terms[:, seen, 0] = control.log_pmf(parents[seen], sizes[seen], second, means)
        if summed.any():
            terms[:, summed, 1] = log_children(offspring, children[summed], parents[summed], first)
        if not seen.all():
            sums = HiddenSums(offspring, control, params, steps[~seen])
            terms[:, ~seen, 1] = sums.log_totals().reshape(len(params), -1)
    return terms
