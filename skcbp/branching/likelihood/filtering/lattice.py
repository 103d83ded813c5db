"""The nodes at which the filter holds each hidden size, and the weight of a count at each.

Node i stands at i up to a bend, and at bend + sinh(h (i − bend)) / h beyond it. So the strides
grow smoothly from 1 to the share h of the size, and a sum over all whole sizes becomes the
trapezoid rule, whose error falls exponentially with the stride (Trefethen and Weideman, 2014).
"""

from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.likelihood.filtering.schedule import Schedule
from skcbp.branching.likelihood.filtering.settings import LEAST_SUMMED
from skcbp.branching.likelihood.filtering.windows import Windows, bounded_windows
from skcbp.branching.simulation.compiled import CUSTOM, IDENTITY
from skcbp.core.typing import Floats, Indices

_BEND = 2.0  # over h: nodes leave the whole numbers only where every feature spans two sizes
# A size function may jump, which strides would miss. Past 148, log_immigration's jumps are slight.
_WHOLE_UNDER_LOG_IMMIGRATION, _WHOLE_UNDER_OWN_FUNCTION = 160.0, 512.0
_WHOLE_UNDER_REMOVAL = 400.0  # the same where a count says that all were removed


class Ranges(NamedTuple):
    """The nodes of each window (rows, times): the ``n_bottom`` least sizes, then from ``first``."""

    stride: Floats
    bend: Floats
    first: Floats
    n_bottom: Floats
    n_nodes: Floats

    def take(self, rows: Any) -> "Ranges":
        """Some of the rows."""
        return Ranges(*(values[rows] for values in self))


class Nodes(NamedTuple):
    """The nodes of all windows in a row. Window (row, time) is cell row × n_times + time."""

    starts: Indices  # of each cell, and the end of the last
    cells: Indices
    states: Floats
    log_weights: Floats


def node_ranges(schedule: Schedule, models: Any, windows: Windows) -> Ranges:
    """Count the nodes of each window."""
    counts, is_censored = schedule.counts, schedule.is_censored
    least_bend = _least_bend(models)[:, None]
    whole = np.minimum(schedule.removed + LEAST_SUMMED, _WHOLE_UNDER_REMOVAL)
    stride, bend, first, n_bottom, n = _ranges(windows, np.maximum(least_bend, whole * is_censored))
    if schedule.laws.counting is None:
        is_known = np.isfinite(counts) & ~is_censored
        states = counts + (schedule.removed - schedule.added) * schedule.is_counted_after
        first = np.where(is_known, np.maximum(states, 0), first)
        bend, n = np.where(is_known, first, bend), np.where(is_known, 1, n)
    else:
        is_known = np.zeros(len(counts), dtype=bool)
    if schedule.may_be_deserted:
        # The site is either empty, or the flock is there or away: two ranges, and little between.
        may_be_empty = ~(counts > 0) & ~is_known
        may_be_empty[0] = False
        n_bottom = np.minimum(first, LEAST_SUMMED) * may_be_empty
    return Ranges(stride, bend, first, n_bottom, n + n_bottom)


def weighted_nodes(schedule: Schedule, ranges: Ranges, steps: Any, params: Floats) -> Nodes:
    """The nodes, with the log of each one's stride times the chance of the count.

    ``params`` are those of the counting law. The first size has the further weight 1 / (1 + z).
    """
    nodes, law = _lay(ranges), schedule.laws.counting
    n_nodes, n_times = np.diff(nodes.starts), steps.shape[1]
    times = np.repeat(np.arange(len(n_nodes)) % n_times, n_nodes)
    counts, sizes = steps["count"][0][times], schedule.counted(nodes.states, times)
    if law is None:
        logs = np.where(counts == sizes, 0.0, -np.inf)
    else:
        effort, variance = (
            own[times] if np.ptp(own) else own[0] for own in (schedule.effort, schedule.variance)
        )
        params = np.repeat(params, np.diff(nodes.starts[::n_times]), axis=0)
        logs = law.log_survey(counts, sizes, params, effort, variance)
        if steps["absence"].any():
            absence, zeros = steps["absence"].ravel(), np.flatnonzero(counts == 0)
            logs += np.repeat(np.log1p(-absence), n_nodes)
            logs[zeros] = np.logaddexp(logs[zeros], np.log(absence[nodes.cells[zeros]]))
        firsts = np.flatnonzero(times == 0)
        logs[firsts] -= np.log1p(sizes[firsts])
    logs[np.isnan(counts)] = 0
    return nodes._replace(log_weights=nodes.log_weights + logs)


def log_first_masses(schedule: Schedule, models: Any, steps: Any, params: Floats) -> Floats:
    """The log of Σ P(first count | z) / (1 + z), on which the likelihood is conditioned."""
    if schedule.laws.counting is None:
        return np.zeros(len(models))
    first, model = steps[:, :1], models[:, None]
    reach = (model["reach"] + 1) * np.sqrt(first["gross_error"])
    low, high = first["seen"] - reach, first["seen"] + reach
    if not schedule.is_log_normal:  # a gamma law, nearly
        low -= reach**2
        high = first["seen"] + np.log1p(reach + reach**2 / 2) + np.log1p(1 / first["cell"])
        high = np.maximum(
            high, np.log1p(model["reach"] * 3 / first["cell"] * (first["count"] == 0))
        )
    else:  # also the sizes that round to a count of 0
        high = np.maximum(high, np.log(0.5) + 2 * reach * (first["count"] == 0))
    windows = bounded_windows(low, high, model["spacing"] * np.sqrt(first["error"]))
    nodes = weighted_nodes(schedule, _ranges(windows, 0.0), first, params)
    return np.log(np.add.reduceat(np.exp(nodes.log_weights), nodes.starts[:-1]))


def edge_masses(ranges: Ranges, nodes: Nodes, masses: Floats) -> tuple[Floats, Floats]:
    """The mass on the first and the last node of each window, where it could be widened."""
    shape, is_open = ranges.first.shape, ranges.n_nodes > 1
    below = masses[nodes.starts[:-1] + ranges.n_bottom.ravel().astype(int)].reshape(shape)
    above = masses[nodes.starts[1:] - 1].reshape(shape)
    return below * (is_open & (ranges.first > ranges.n_bottom)), above * is_open


def _least_bend(models: Any) -> Floats:
    least = models["n_summed"].astype(float)
    # Any parents of a small size must be whole.
    are_whole = (models["is_divisible"] == 0) & (models["rounds_parents"] == 0)
    least = np.where(are_whole, least * 2 / np.minimum(models["mean"], 1), least)
    kind = models["exposure_kind"]
    jumps = np.where(kind == CUSTOM, _WHOLE_UNDER_OWN_FUNCTION, _WHOLE_UNDER_LOG_IMMIGRATION)
    return np.maximum(least, jumps * (kind != IDENTITY))


def _ranges(windows: Windows, least_bend: Any) -> Ranges:
    h = windows.stride
    bend = np.ceil(np.maximum(least_bend, _BEND / h))
    first, last = (
        np.minimum(size, bend) + np.arcsinh(h * np.maximum(size - bend, 0)) / h
        for size in (np.maximum(np.expm1(windows.low) - 1, 0), np.expm1(windows.high) + 1)
    )
    first = np.floor(first)
    return Ranges(h, bend, first, np.zeros(h.shape), np.ceil(last) - first + 1)


def _lay(ranges: Ranges) -> Nodes:
    n = ranges.n_nodes.ravel().astype(np.intp)
    starts, cells = np.append(0, np.cumsum(n)), np.repeat(np.arange(len(n)), n)
    h, bend, first, n_bottom = (values.ravel() for values in ranges[:4])
    places = np.arange(len(cells)) + np.repeat(first - n_bottom - starts[:-1], n)
    if n_bottom.any():
        least = np.arange(len(cells)) - starts[cells]
        places = np.where(least < n_bottom[cells], least, places)
    h, bend = np.repeat(h, n), np.repeat(bend, n)
    rise = np.sinh(h * np.maximum(places - bend, 0))
    return Nodes(starts, cells, np.minimum(places, bend) + rise / h, np.log(1 + rise * rise) / 2)
