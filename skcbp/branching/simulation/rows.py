"""Rows of counts, as a model simulates them from its first count."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from skcbp.branching.data.layout import RowLayout
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.simulation import compiled, general
from skcbp.branching.simulation.first_sizes import draw_sizes
from skcbp.branching.simulation.surveys import Surveys


def simulate_counts(
    laws: Laws,
    params: LawParams,
    first: NDArray,
    layout: RowLayout,
    rng: Generator,
    inputs: NDArray,
    is_compiled: bool = False,
) -> NDArray:
    """Simulate one row from each ``first`` count. Compiling repays only many paths."""
    law = laws.counting
    start = first if law is None else draw_sizes(first, law, params.counting, rng, inputs[0])
    with np.errstate(over="ignore"):  # counts saturate
        if not is_compiled:
            return general.simulate_rows(laws, params, start, layout, rng, inputs, first)
        rows = compiled.simulate_rows(laws, params, start, layout, rng, inputs)
    if law is not None:
        rows[:, 0], surveys = first, Surveys(law, params.counting, first, rng)
        for column, row in enumerate(inputs[layout.has_size][1:], 1):
            rows[:, column] = surveys.count(rows[:, column], row)
    return rows
