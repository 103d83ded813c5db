"""Give a posterior the simulator's hidden states, conditioned on the data.

Any method can have them, since they come from further simulations at the posterior's own draws.
"""

import copy
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from skcbp.core.data.containers import ShapeError, UnevenDataError
from skcbp.core.data.forms import PartsForm, form_of
from skcbp.core.data.rows import RowSimulator, draw_examples
from skcbp.core.estimators.rows import RowEstimator
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.simulators.hidden import hidden_keys, separate
from skcbp.core.simulators.simulator import finite_rows, guarded_simulate, own_output
from skcbp.core.stats.conditioning import Simulations, condition
from skcbp.core.stats.weights import systematic_resample
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import (
    batch_limits,
    even_batches,
    one_blas_thread,
    releases_gil,
    run_in_order,
)
from skcbp.exceptions import PosteriorWarning

_BUDGET_SHARE = 4  # A quarter leaves the parameters' errors 15% larger at the most.
_MOST, _MOST_ONE_AT_A_TIME = 20_000, 2_500  # simulations; the first gives 200 columns to 0.1 sds
_MAX_VALUES, _LEAST_ROWS = 2**23, 20
_MAX_ERROR = 0.5  # sds
_STREAM = 11


class HiddenStateEstimator(RowEstimator):
    """Spares a part of the budget for the hidden states, and draws them."""

    _budget_name = "max_simulations"

    @property
    def _n_for_hidden(self) -> int:
        if not hidden_keys(model := self._model()):
            return 0
        if (budget := getattr(self, self._budget_name, None)) is not None:
            return min(int(budget) // _BUDGET_SHARE, _MOST)
        return _MOST if model.vectorized else _MOST_ONE_AT_A_TIME

    def _for_parameters(self) -> Self:
        """This estimator, with the budget that is left for the parameters."""
        if not self._n_for_hidden or (budget := getattr(self, self._budget_name, None)) is None:
            return self
        twin = copy.copy(self)
        setattr(twin, self._budget_name, budget - self._n_for_hidden)
        return twin

    def _add_hidden(self, posterior: Posterior, observed: Floats) -> int:
        """Set ``posterior.hidden``, and return how many simulations that took."""
        if not self._n_for_hidden:
            return 0
        try:
            source = _WithStates.of(self._row_simulator(), observed.size)
            params, rows = self._simulate_at(posterior, source)
        except UnevenDataError as uneven:
            _warn(f"They are left out, as each must keep one shape. Pad them. ({uneven})")
            return 0
        posterior.n_simulations += len(rows)
        data, states = rows[:, : observed.size], rows[:, observed.size :]
        usable = finite_rows(rows)
        if (n_lost := int(np.sum(finite_rows(data) & ~usable))) > 0:
            _warn(
                f"They are conditional on being finite, which in {n_lost:,} of {len(rows):,} "
                "simulations some were not. Return a number in place of NaN."
            )
        if usable.sum() < _LEAST_ROWS:
            _warn(f"They are left out, as only {usable.sum()} simulations serve. Simulate more.")
            return len(rows)
        to_free, rng = posterior.support.to_free, stream(self.seed_, _STREAM, 0)
        simulated = Simulations(to_free(params[usable]), data[usable], states[usable])
        with one_blas_thread():
            draws, error = condition(simulated, observed, to_free(posterior.samples), rng)
        if error > _MAX_ERROR:
            _warn(
                f"Their means are uncertain by {error:.2g} sds, as few of the {usable.sum():,} "
                "simulations at the posterior are like the data. Simulate more, or check the model."
            )
        posterior.hidden = source.within_range(draws, simulated.states)
        return len(rows)

    def _simulate_at(self, posterior: Posterior, source: "_WithStates") -> tuple[Floats, Floats]:
        rng, width = stream(self.seed_, _STREAM, 1), source.width + source.states.size
        n = min(self._n_for_hidden, max(_MAX_VALUES // width, _MOST_ONE_AT_A_TIME))
        if getattr(self, "max_time", None) is not None:  # The same share of what time allowed.
            n = min(n, max(posterior.n_simulations // (_BUDGET_SHARE - 1), _LEAST_ROWS))
        params = posterior.samples[rng.permutation(systematic_resample(posterior.weights, n, rng))]
        params = params[source.prior.contains(params)]
        ends = np.cumsum(even_batches(len(params), batch_limits(source, width)))
        work = partial(_simulate, source, self.seed_, getattr(self, "on_error", "raise"), width)
        tasks, n_jobs = enumerate(np.split(params, ends[:-1])), getattr(self, "n_jobs", None)
        batches = run_in_order(work, tasks, n_jobs=n_jobs, threads=releases_gil(source))
        return params, np.vstack(list(batches))


@dataclass(eq=False)
class _WithStates(RowSimulator):
    """Each row is a data set, followed by its hidden states."""

    states: Any = None  # a `PartsForm`
    width: int = 0  # of the data

    @classmethod
    def of(cls, simulator: Any, width: int) -> Self:
        rows = simulator if isinstance(simulator, RowSimulator) else RowSimulator(simulator)
        keys, whole = hidden_keys(rows.inner), copy.copy(rows.inner)
        whole.hidden = None
        if not (examples := draw_examples(whole, 1)):
            raise UnevenDataError("the simulator gave no example")
        states = PartsForm({key: form_of(examples[0][key]) for key in keys})
        return cls(whole, rows.form, rows.layout, rows.reduction, states, width)

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        data, states = separate(own_output(self.inner, params, rng), list(self.states.parts))
        rows = self._rows(data, len(params))
        if rows.shape[1] != self.width and not np.isnan(rows).all():
            raise ShapeError(f"The simulator gave {rows.shape[1]} values, not {self.width}.")
        rows = rows if rows.shape[1] == self.width else np.full((len(rows), self.width), np.nan)
        return np.hstack([rows, self.states.flatten_batch(states, len(params))])

    def within_range(self, draws: Floats, simulated: Floats) -> dict[str, Floats]:
        """By key and in shape. Whole numbers stay whole, and signs and constants stay."""
        hidden, start = {}, 0
        for key, form in self.states.parts.items():
            columns = slice(start, start := start + form.size)
            own, seen = draws[:, columns], simulated[:, columns]
            low, high = seen.min(axis=0), seen.max(axis=0)
            # One entry's own extremes would cut into its posterior, if the data are unusual there.
            own = np.clip(own, np.where(low >= 0, max(low.min(), 0), low.min()), high.max())
            own = np.where((seen == np.rint(seen)).all(axis=0), np.rint(own), own)
            shape = next(form.blocks())[1] if not isinstance(form, PartsForm) else (form.size,)
            hidden[key] = np.where(low == high, low, own).reshape(len(own), *shape)
        return hidden


def _simulate(source: Any, seed: int, on_error: str, width: int, k: int, params: Floats) -> Floats:
    return guarded_simulate(source, params, stream(seed, _STREAM, 2, k), on_error, width)


def _warn(doubt: str) -> None:
    warnings.warn(f"The hidden states are in doubt. {doubt}", PosteriorWarning, stacklevel=5)
