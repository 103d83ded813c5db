"""The likelihood of outbreak sizes and family sizes."""

from collections.abc import Sequence

import numpy as np

from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks, index_cases_of
from skcbp.branching.laws.feasibility import allow_more_children
from skcbp.branching.laws.outbreaks import check_laws, offspring_and_detection
from skcbp.branching.laws.process import Process
from skcbp.branching.likelihood.final_sizes import SizeLaw
from skcbp.branching.likelihood.steps import (
    COUNT_LIMIT,
    ImpossibleDataError,
    IntractableError,
)
from skcbp.core.typing import Floats

_TERMS_PER_CALL = 2**16  # bounds memory


class OutbreakLikelihood:
    """The log-likelihood as a function of rows of free parameters inside their domains.

    Equal observations are counted once, so the cost follows the number of different sizes.
    """

    def __init__(self, model: Process, records: Sequence[Outbreaks | FamilySizes]) -> None:
        self.model, self.offspring = model, model.laws[0]
        for data in records:
            check_laws(model, type(data))
            self._check_sizes(data)
        table = np.hstack([[index_cases_of(d), d.min_size, d.censored, d.sizes] for d in records])
        table = table[:, np.lexsort(table[::-1])]
        firsts = np.flatnonzero(np.diff(table, prepend=-1).any(axis=0))
        self.counts = np.diff(firsts, append=table.shape[1]).astype(float)
        cuts = np.flatnonzero(np.diff(table[0, firsts])) + 1
        self._groups = [_Group(*part) for part in np.split(table[:, firsts], cuts, axis=1)]

    def __call__(self, params: Floats) -> Floats:
        """The log-likelihood of each row."""
        size = max(1, _TERMS_PER_CALL // len(self.counts))
        parts = [self._log_probabilities(params[k : k + size]) for k in range(0, len(params), size)]
        return np.concatenate([np.empty(0), *(part @ self.counts for part in parts)])

    def terms(self, params: Floats) -> Floats:
        """A column for each different observation, whose slopes square to the information."""
        return self._log_probabilities(params) * np.sqrt(self.counts)

    def _log_probabilities(self, params: Floats) -> Floats:
        own, detection = offspring_and_detection(self.model, params)
        laws = (SizeLaw(self.offspring, own, g.index_cases, detection) for g in self._groups)
        return np.hstack([g.terms(law) for g, law in zip(self._groups, laws, strict=True)])

    def _check_sizes(self, data: Outbreaks | FamilySizes) -> None:
        at = int(np.argmax(data.sizes))
        if data.sizes[at] > COUNT_LIMIT:
            raise IntractableError(
                f"The size in row {at} passes the limit of {COUNT_LIMIT:,.0f} for the exact "
                "likelihood. Censor it at a smaller size."
            )
        if isinstance(data, FamilySizes) and data.sizes[at] > self.offspring.max_children():
            raise ImpossibleDataError(
                f"The family in row {at} has {data.sizes[at]:.0f} children, but {self.offspring!r} "
                f"allows {self.offspring.max_children()}. {allow_more_children()}."
            )


class _Group:
    """The different observations that have one number of index cases."""

    def __init__(
        self, index_cases: Floats, floors: Floats, censored: Floats, sizes: Floats
    ) -> None:
        self.index_cases, self.is_censored = index_cases[0], censored == 1
        self.exact = sizes[~self.is_censored]
        # Least sizes and censored sizes need the same probabilities, of a size or more.
        self.bounds = np.unique(np.append(floors, sizes[self.is_censored]))
        self.floor_columns = np.searchsorted(self.bounds, floors)
        self.censored_columns = np.searchsorted(self.bounds, sizes[self.is_censored])

    def terms(self, law: SizeLaw) -> Floats:
        at_least = law.log_at_least(self.bounds)
        terms = np.empty((len(at_least), len(self.is_censored)))
        terms[:, self.is_censored] = at_least[:, self.censored_columns]
        if self.exact.size:
            terms[:, ~self.is_censored] = law.log_pmf(self.exact)
        with np.errstate(invalid="ignore"):  # where nothing could be recorded at all
            return np.fmax(terms - at_least[:, self.floor_columns], -np.inf)
