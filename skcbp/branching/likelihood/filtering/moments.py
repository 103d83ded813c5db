"""The mean and variance of one step, from the records of `settings` and `schedule`."""

import math

from skcbp.branching.likelihood.compiled import progenitor_law
from skcbp.branching.likelihood.filtering.settings import LARGEST_LOG, Record
from skcbp.branching.likelihood.pmfs import dispersion_index
from skcbp.branching.simulation.compiled import IDENTITY, LOG_IMMIGRATION
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

_MOST_CHILDREN = 1e60  # its square, times any index, is finite


@kernel(cache=False)
def exposure(model: Record, table: Floats, size: float) -> float:
    """ξ(size), interpolated between whole sizes, and in proportion past the end of its table."""
    if size < len(table) - 1:
        below = int(size)
        return table[below] + (size - below) * (table[below + 1] - table[below])
    if model["exposure_kind"] == LOG_IMMIGRATION:
        return size + math.floor(math.log(size))
    return table[-1] * size / (len(table) - 1)


@kernel(cache=False)
def step_moments(
    model: Record, step: Record, table: Floats | None, x: float
) -> tuple[float, float]:
    """In a median year: the mean children of the state eˣ − 1, and the next state's variance.

    ``table`` is None where everyone is a parent.
    """
    parents = size = max(math.exp(x) - 1 - step["removed"], 0.0) + step["added"]
    log_factor, control_index = step["intercept"], 0.0
    if step["pull"] != 0 and size > 1:
        log_factor -= step["pull"] * math.log(size)
    each = model["mean"]
    if log_factor != 0:
        each *= math.exp(min(log_factor, LARGEST_LOG))
    if table is not None:
        kind, rate = progenitor_law(model["control"], model["control_value"], size, model["mean"])
        if model["exposure_kind"] != IDENTITY:
            parents = exposure(model, table, size)
        parents, control_index = parents * rate, dispersion_index(kind, rate)
    children = min(parents * each, _MOST_CHILDREN)
    variance = children * (model["index"] + min(each * control_index, _MOST_CHILDREN))
    if model["rounds_parents"]:
        variance += min(parents, 1.0) * model["mean"] ** 2 / 6
    return children, variance + model["immigration"]
