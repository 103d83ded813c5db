"""The likelihood of some populations, ready to be evaluated many times."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.codes import (
    BINOMIAL,
    CATEGORICAL,
    GEOMETRIC,
    NEGATIVE_BINOMIAL,
    POISSON,
    law_code,
)
from skcbp.branching.laws.process import Process
from skcbp.branching.likelihood import compiled
from skcbp.branching.likelihood.filtering.series import DOUBTFUL_FILTER, Filtered, SeriesFilter
from skcbp.branching.likelihood.filtering.settings import FINE, Accuracy
from skcbp.branching.likelihood.general import general_terms
from skcbp.branching.likelihood.outbreaks import OutbreakLikelihood
from skcbp.branching.likelihood.pieces import cut
from skcbp.branching.likelihood.series import FEW_SUCCESSES
from skcbp.branching.likelihood.steps import (
    USE_ABC,
    DataSet,
    ImpossibleDataError,
    IntractableError,
    Steps,
    as_populations,
    check_population,
)
from skcbp.branching.likelihood.tree import TreeTerm
from skcbp.core.typing import Floats
from skcbp.exceptions import ConvergenceWarning

_STEPS_PER_CALL = 2**14  # bounds memory, and lets Ctrl-C in between compiled calls
_MAX_RECURSION = 1e6  # children, each a step of Panjer's recursion at every evaluation


def log_likelihood(model: Process, params: ArrayLike, trajectory: Any) -> Any:
    """The log-likelihood of the observed counts, given the first count.

    It is exact where sizes are known. Where they are hidden, a filter sums over them on a grid. It
    usually errs by under 0.01, and by about 0.05 on long or rough series; it warns where it cannot
    check its sums.

    Parameters
    ----------
    model : CBP
    params : array-like of shape (n_parameters,) or (n, n_parameters)
        The free parameters. Values outside the laws' domains give ``-inf``.
    trajectory : Trajectory, list of Trajectory, or rows in the model's layout
        Independent populations, each of any length and observation scheme, with gaps or not.
        `Outbreaks` and `FamilySizes` may stand in the place of any.

    Returns
    -------
    float, or ndarray of shape (n,)
    """
    values = np.asarray(params, dtype=float)
    if values.ndim not in (1, 2):
        raise ValueError(f"params must be one vector or one per row; got shape {values.shape}.")
    rows = np.atleast_2d(values)
    inside = model.all_laws.within_domains(rows)
    if law_code(model.laws[0]) == CATEGORICAL:
        inside[inside] = np.abs(model.split_params(rows[inside])[0].sum(axis=1) - 1) <= 1e-6
    likelihood = Likelihood(model, as_populations(model, trajectory))
    result = np.full(len(rows), -np.inf)
    result[inside] = likelihood(rows[inside])
    if any(series.has_doubted for series in likelihood.filters):
        warnings.warn(DOUBTFUL_FILTER, ConvergenceWarning, stacklevel=3)
    return result if values.ndim == 2 else float(result[0])


class Likelihood:
    """The log-likelihood as a function of rows of free parameters inside their domains.

    It is a sum over the steps between known sizes, and over ``parts``.

    Attributes
    ----------
    steps : Steps
    parts : list
        Further terms. Each maps rows of parameters to log-likelihoods, and has ``terms``, which
        splits them into a column for each observation.
    filters : list of SeriesFilter
        The parts for stretches with hidden sizes.
    has_outbreaks : bool
        Whether the last part is for `Outbreaks` and `FamilySizes`.
    progenitors : ndarray
        Of each step of each population; NaN where not known.
    is_direct : ndarray
        Which of those are among ``steps``.
    table : ndarray of shape (n_steps, 4)
        The steps as the kernels of `compiled` take them.
    codes : tuple or None
        The model as those kernels take it; None unless both laws are built in.
    tree : TreeTerm or None
        None where no tree is observed, or where it says nothing more than its totals do.
    """

    def __init__(
        self,
        model: Process,
        observed: Sequence[DataSet],
        accuracy: Accuracy = FINE,
        n_jobs: int | None = None,
    ) -> None:
        model.check_follows_laws("the exact likelihood")
        self.model = model = model.scaled_to(observed)
        self.offspring, self.control = offspring, control = model.laws
        for law in model.laws:
            if not law.has_log_pmf:
                raise IntractableError(
                    f"{type(law).__name__} has no log-pmf for its sampler, so there is no exact "
                    f"likelihood. Define {law._sampler_and_pmf[1]}. Otherwise: {USE_ABC}"
                )
        populations = [data for data in observed if isinstance(data, Trajectory)]
        records = [data for data in observed if not isinstance(data, Trajectory)]
        self.steps = steps = Steps.of(model, self._divide(populations, accuracy, n_jobs))
        self.parts: list[Any] = list(self.filters)
        self.has_outbreaks = bool(records)
        if records:
            self.parts.append(OutbreakLikelihood(model, records))
        self.progenitors[self.is_direct] = steps.progenitors
        self._observed = observed
        fixed = offspring.fixed | control.fixed
        self._template = np.array([fixed.get(n, np.nan) for n in offspring.names + control.names])
        self.free = np.flatnonzero(np.isnan(self._template))
        self.n_offspring = len(offspring.names)

        first, second, most = law_code(offspring), law_code(control), offspring.max_children()
        self.codes: compiled.Codes | None = None
        if first is not None and second is not None:
            self.codes = (first, second, int(most) if most < np.inf else 0)
        self.table = np.column_stack(
            [steps.sizes, steps.exposures, steps.progenitors, steps.children]
        )
        self.tree: TreeTerm | None = None
        self._constant = 0.0
        if steps.has_tree.any():
            self._add_tree(first)
        leaps = steps.hidden & (steps.exposures < FEW_SUCCESSES) & (steps.children > _MAX_RECURSION)
        if (first, second) == (CATEGORICAL, NEGATIVE_BINOMIAL) and leaps.any():
            raise IntractableError(
                f"A leap from under {FEW_SUCCESSES:.0f} to over {_MAX_RECURSION:,.0f} in one "
                f"generation is past the limit of the exact likelihood for these laws. {USE_ABC}"
            )

    @property
    def n_observations(self) -> int:
        """How many numbers the data hold."""
        return sum(np.asarray(data).size for data in self._observed)

    def __call__(self, params: Floats) -> Floats:
        """The log-likelihood of each row."""
        size = max(1, _STEPS_PER_CALL // max(len(self.table), 1))
        if len(params) > size:
            return np.concatenate([self(params[k : k + size]) for k in range(0, len(params), size)])
        return self.with_expectations(params)[0] if len(params) else np.empty(0)

    def with_expectations(self, params: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood of each row, and the second result of `terms`."""
        terms, expected = self.terms(params)
        values = terms.sum(axis=(1, 2)) + self._constant
        if self.tree is not None:
            values += self.tree(self.offspring_params(params))
        for part in self.parts:
            values += part(params)
        return np.fmax(values, -np.inf), expected

    def terms(self, params: Floats) -> tuple[Floats, Floats]:
        """The log-probabilities of each step's progenitors and children, apart from the rest.

        For built-in laws the second array holds each step's expected families of each size, or
        for a parametric law its expected progenitors.
        """
        full, shape = self.complete(params), (len(params), len(self.table))
        if not len(self.table):
            return np.zeros((*shape, 2)), np.empty(0)
        if self.codes is None:
            return general_terms(self.offspring, self.control, full, self.table), np.empty(0)
        categorical = self.codes[0] == CATEGORICAL
        terms = np.zeros((*shape, 2))
        expected = np.zeros((*shape, self.n_offspring if categorical else 1))
        fill = compiled.categorical_terms if categorical else compiled.parametric_terms
        fill(self.codes, full, self.table, terms, expected)
        return terms, expected

    def complete(self, params: Floats) -> Floats:
        """Rows of all the parameters of the offspring and control laws, fixed ones included."""
        full = np.empty((len(params), len(self._template)))
        full[:] = self._template
        full[:, self.free] = params[:, : len(self.free)]
        return full

    def offspring_params(self, params: Floats) -> Floats:
        """Rows of all the parameters of the offspring law."""
        return self.complete(params)[:, : self.n_offspring]

    def draw_paths(self, params: Floats, rng: Generator, n_paths: int = 1) -> Filtered:
        """Run the filters, and draw ``n_paths`` histories for each row; populations side by side.

        Sizes before a population's first count stay NaN.
        """
        sizes = np.tile(self._counts, (len(params), n_paths, 1))
        terms, levels = np.zeros(sizes[:, 0].shape), np.ones(sizes.shape, dtype=int)
        is_doubtful = np.zeros(len(params), dtype=bool)
        for series, start in zip(self.filters, self._filter_starts, strict=True):
            drawn, own = series.run(params, n_paths, rng), slice(start, start + len(series.counts))
            terms[:, own] = drawn.terms
            sizes[..., own] = drawn.sizes
            levels[..., own] = drawn.levels
            is_doubtful |= drawn.is_doubtful
        return Filtered(terms, is_doubtful, sizes, levels)

    def _divide(
        self, populations: Sequence[Trajectory], accuracy: Accuracy, n_jobs: int | None
    ) -> list[Trajectory]:
        """Check the populations, give each stretch that needs one a filter, and return the rest."""
        laws, direct, offset = self.model.all_laws, [], 0
        self.filters: list[SeriesFilter] = []
        self._filter_starts: list[int] = []
        self._counts = np.concatenate([np.empty(0), *(data.sizes for data in populations)])
        self.progenitors = np.full(len(self._counts) - len(populations), np.nan)
        self.is_direct = np.zeros(len(self.progenitors), dtype=bool)
        for index, data in enumerate(populations):
            try:
                check_population(self.model, data)
                for start, piece, is_filtered in cut(laws, data):
                    first = offset - index + start
                    own = slice(first, first + piece.n_generations)
                    self.is_direct[own] = not is_filtered
                    if is_filtered:
                        self.filters.append(SeriesFilter(laws, piece, accuracy, n_jobs))
                        self._filter_starts.append(offset + start)
                        self.progenitors[own] = self.filters[-1].progenitors
                    else:
                        direct.append(piece)
            except (IntractableError, ImpossibleDataError) as error:
                if len(populations) == 1:
                    raise
                raise type(error)(f"Population {index}: {error}") from None
            offset += len(data.sizes)
        return direct

    def _add_tree(self, code: int | None) -> None:
        rows = self.steps.has_tree
        term = TreeTerm(self.offspring, self.steps)
        if code in (POISSON, BINOMIAL, GEOMETRIC):
            # The totals are sufficient, so any one parameter value gives the rest of the term.
            anywhere = np.array([[0.5]])
            _, _, parents, children = self.table[rows].T
            totals = self.offspring.log_pmf_total(children, parents, anywhere)
            self._constant = float(term(anywhere)[0] - totals.sum())
        else:
            self.tree = term
            self.table[rows, 3] = np.nan
