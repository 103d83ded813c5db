"""Show samplers a simulator whose output is already in the observation's layout."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcbp.core.data.containers import ShapeError, is_failure, split
from skcbp.core.data.conventions import Reduction
from skcbp.core.data.forms import Form, form_of
from skcbp.core.data.layout import Layout
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import as_rows, call_simulator, derived_quantities, own_output
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import aside

_PASSED_ON = ("vectorized", "releases_gil", "n_uniforms", "_smallest_batch", "_draw_timeout")
_MAX_FAILED_CALLS = 16  # in search of examples
_EXAMPLE_BATCH = 5  # One or two rows would hide mistakes that broadcasting forgives.


@dataclass(eq=False)
class RowSimulator:
    """A `Simulator` that matches another's output to a form, and leaves out what is missing."""

    inner: Any
    form: Form | None = None
    layout: Layout | None = None
    reduction: Reduction | None = None
    _is_stand_in = True

    @property
    def prior(self) -> Prior:
        """The inner simulator's."""
        return self.inner.prior

    def __getattr__(self, name: str) -> Any:
        if name in _PASSED_ON:
            return getattr(self.inner, name)
        raise AttributeError(name)

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        """One row per parameter vector."""
        return self._rows(own_output(self.inner, params, rng), len(params))

    def simulate_from(self, params: Floats, uniforms: Floats) -> Floats:
        """The same for a coupled simulator, from given uniform numbers."""
        make = getattr(self.inner, "_output_from", self.inner.simulate_from)
        return self._rows(make(params, uniforms), len(params))

    def derived(self, params: Floats) -> dict[str, Floats]:
        """The inner simulator's."""
        return derived_quantities(self.inner, params)

    def _rows(self, output: Any, n: int) -> Floats:
        if self.reduction is not None:
            return self.reduction(split(output, n))
        rows = as_rows(output, n, self.form)[0]
        if self.layout is None or rows.shape[1] != self.layout.missing.size:
            return rows
        return self.layout.without_gaps(rows)


def draw_examples(simulator: Any, n: int) -> list[Any]:
    """At least ``n`` data sets in the simulator's own form, or as many as it will give.

    What goes wrong here is passed over: the run meets it too, and has the better message.
    """
    examples: list[Any] = []
    size = max(n, _EXAMPLE_BATCH) if getattr(simulator, "vectorized", True) else 1
    rng = stream(0, 6)
    with aside():
        for _ in range(n + _MAX_FAILED_CALLS):
            params = simulator.prior.sample(size, rng)
            try:
                made = call_simulator(_data_sets, simulator, params, rng)
                examples += [data for data in made if not (is_failure(data) and np.size(data))]
            except ShapeError:
                break
            except Exception:
                size = 1
            if len(examples) >= n:
                break
    return examples


def common_form(examples: list[Any]) -> Form:
    """The form of all these data sets; an `UnevenDataError` if they have none."""
    form = max(map(form_of, examples), key=lambda form: form.size)
    for data in examples:
        form.flatten(data)
    return form


def _data_sets(simulator: Any, params: Floats, rng: np.random.Generator) -> list[Any]:
    return copy.deepcopy(list(split(own_output(simulator, params, rng), len(params))))
