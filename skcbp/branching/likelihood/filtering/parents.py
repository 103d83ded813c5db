"""The parents that each node may have in a median year."""

import math
from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.data.inputs import manage
from skcbp.branching.laws.codes import BINOMIAL
from skcbp.branching.laws.environment import Regulation
from skcbp.branching.likelihood.compiled import progenitor_law
from skcbp.branching.likelihood.filtering.lattice import Nodes
from skcbp.branching.likelihood.filtering.moments import exposure
from skcbp.branching.likelihood.filtering.settings import LARGEST_LOG, Record
from skcbp.branching.likelihood.pmfs import dispersion_index, log_count
from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.branching.simulation.compiled import IDENTITY
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats, Indices

MOST_PER_NODE = 256  # 13 do unless the control law is very skewed
_MOST_IN_ALL = 2**25  # 800 MB


class Parents(NamedTuple):
    """A list for each cell of `Nodes`, from ``starts[cell]`` on."""

    starts: Indices
    nodes: Indices
    numbers: Floats  # times the median factor of the year
    log_chances: Floats


def list_parents(
    models: Any, steps: Any, table: Floats | None, progenitors: Floats, nodes: Nodes
) -> Parents:
    """``table`` is None where everyone is a parent. ``progenitors`` is NaN where not seen."""
    sizes, factors = nodes.states, np.ones(len(nodes.states))

    def of_nodes(name: str) -> Floats:
        return np.repeat(steps[name].ravel(), np.diff(nodes.starts))

    if steps["removed"].any() or steps["added"].any():
        sizes = manage(sizes, of_nodes("removed"), of_nodes("added"))
    if steps["intercept"].any() or steps["pull"].any():
        logs = Regulation(of_nodes("intercept"), of_nodes("pull")).at(sizes)
        factors = np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))
    if table is None:
        return Parents(nodes.starts, np.arange(len(sizes)), sizes * factors, np.zeros(len(sizes)))
    laws = np.zeros((len(sizes), 6))
    _choose_progenitors(models, table, progenitors, nodes, sizes, factors, laws)
    counts = laws[:, -1].astype(np.intp)
    if counts.sum() > _MOST_IN_ALL:
        raise IntractableError(f"The progenitors of so many hidden sizes are too many. {USE_ABC}")
    owners, ends = np.repeat(np.arange(len(sizes)), counts), np.append(0, np.cumsum(counts))
    numbers, log_chances = np.empty((2, len(owners)))
    _weigh_progenitors(laws, ends, numbers, log_chances)
    return Parents(ends[nodes.starts], owners, numbers * factors[owners], log_chances)


@kernel
def _choose_progenitors(
    models: Any,
    table: Floats,
    progenitors: Floats,
    nodes: Nodes,
    sizes: Floats,
    factors: Floats,
    laws: Floats,
) -> None:
    """Fill ``laws`` with the kind, n and p of each node's law, and its first, stride and count.

    A stride of 0 marks a number that is certain.
    """
    n_times = len(progenitors) + 1
    for node in range(len(sizes)):
        cell, size = nodes.cells[node], sizes[node]
        model, t = models[cell // n_times], cell % n_times
        if t == n_times - 1:
            continue
        kind, rate = progenitor_law(model["control"], model["control_value"], size, model["mean"])
        units = size if model["exposure_kind"] == IDENTITY else exposure(model, table, size)
        first, stride, count = progenitors[t], 1.0, 1.0
        if math.isnan(first):
            each = model["mean"] * factors[node]
            least = nodes.states[nodes.starts[cell + 1]]
            most = nodes.states[nodes.starts[cell + 2] - 1]
            first, stride, count = _likely_progenitors(model, kind, units, rate, each, least, most)
        for column, value in enumerate((float(kind), units, rate, first, stride, count)):
            laws[node, column] = value


@kernel(cache=False)
def _likely_progenitors(
    model: Record, kind: int, units: float, rate: float, each: float, least: float, most: float
) -> tuple[float, float, float]:
    """The first, the stride and the number of the counts that matter to these next sizes."""
    mean, index = units * rate, dispersion_index(kind, rate)
    if not 0 < mean * index < math.inf:
        return mean, 0.0, 1.0
    sd = math.sqrt(mean * index)
    # How vaguely the children tell them.
    blur = mean * (model["index"] / each + mean * model["sd"] ** 2)
    # Next sizes far from the expected one pull the progenitors their way.
    share = sd * sd / (sd * sd + blur)
    fewer = share * min((most - model["immigration"]) / each - mean, 0.0)
    more = share * max((least - model["immigration"]) / each - mean, 0.0)
    reach = model["reach"] * (sd + 0.5)
    long_tail = 3 * model["reach"] * max(index - 0.75, 0.0)  # of a Poisson or negative-binomial law
    low, high = max(mean + fewer - reach, 0.0), mean + more + reach + long_tail
    stride = 1.0 if mean < 4 * sd else np.floor(model["spacing"] * math.sqrt(share * blur))
    stride = max(stride, np.ceil((high - low) / (MOST_PER_NODE - 2)), 1.0)
    low = np.floor(low)
    if kind == BINOMIAL:
        high = min(high, units)
        if units - mean < 5 * sd:  # few losses, which must be whole, even from a node that is not
            high = units - np.floor(units - high)
            low = high - stride * np.floor((high - low) / stride)
    count = np.floor((high - low) / stride + 1e-6) + 1
    return (low, stride, count) if 1 < count <= MOST_PER_NODE else (mean, 0.0, 1.0)


@kernel
def _weigh_progenitors(laws: Floats, ends: Indices, numbers: Floats, log_chances: Floats) -> None:
    for node in range(len(laws)):
        kind, units, rate, stride = int(laws[node, 0]), laws[node, 1], laws[node, 2], laws[node, 4]
        for k in range(ends[node], ends[node + 1]):
            parents = max(laws[node, 3] + (k - ends[node]) * stride, 0.0)
            if kind == BINOMIAL and k > ends[node]:
                parents = min(parents, units)  # which a rounding error may pass
            numbers[k], log_chances[k] = parents, 0.0
            if stride > 0:
                log_chances[k] = log_count(kind, parents, units, rate) + math.log(stride)
