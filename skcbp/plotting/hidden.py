"""A hidden state or a forecast of a simulator, given the data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skcbp.core.posterior import Posterior
from skcbp.core.stats.weights import weighted_quantile
from skcbp.plotting.axes import chosen, legend, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_hidden(
    posterior: Posterior,
    names: str | Sequence[str] | None = None,
    *,
    observed: ArrayLike | None = None,
    probs: Sequence[float] = (0.5, 0.9),
    xlabel: str = "step",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the median and intervals of hidden series, one after another along the axis.

    Parameters
    ----------
    posterior : Posterior
    names : str or sequence of str, optional
        Keys of ``posterior.hidden``, such as a past state and then its forecast. By default all.
        A state with several columns gets a line for each, and a single number an interval.
    observed : array-like, optional
        Data to show as points, from the first step on.
    probs : sequence of float, default=(0.5, 0.9)
        What the bands hold.
    xlabel : str
    ax : Axes, optional
    """
    if not posterior.hidden:
        raise ValueError("This posterior has no hidden states. See FunctionSimulator's hidden=.")
    names, start = chosen(names, [*posterior.hidden], [*posterior.hidden]), 0
    axis, entries = panels(ax, 1, (7.5, 4.2))[0], list[tuple[Any, str]]()
    for name in names:
        draws = posterior.hidden[name]
        draws = draws.reshape(len(draws), (*draws.shape, 1)[1], -1)
        steps = np.arange(start, start := start + draws.shape[1])
        for k in range(draws.shape[2]):
            line = _fan(axis, steps, draws[:, :, k], posterior.weights, probs, f"C{len(entries)}")
            entries.append((line, name if draws.shape[2] == 1 else f"{name}[{k}]"))
    if observed is not None:
        points = axis.plot(np.asarray(observed, float), "o", color="0.15", markersize=3.5)
        entries.append((points[0], "observed"))
    bands = " and ".join(f"{100 * prob:g}%" for prob in sorted(probs))
    axis.set(
        xlabel=literal(xlabel), ylabel=f"median, with {bands} intervals" if probs else "median"
    )
    axis.locator_params(axis="x", integer=True)
    legend(axis, entries)
    return axis


def _fan(
    axis: Any, steps: Any, draws: Any, weights: Any, probs: Sequence[float], color: str
) -> Any:
    levels = [0.5, *((1 + sign * prob) / 2 for prob in sorted(probs) for sign in (-1, 1))]
    median, *limits = np.transpose([weighted_quantile(own, weights, levels) for own in draws.T])
    across = steps if len(steps) > 1 else steps + np.array([-0.3, 0.3])
    for rank, (low, high) in enumerate(zip(limits[::2], limits[1::2], strict=True)):
        axis.fill_between(across, low, high, color=color, alpha=0.4 / (1 + rank), lw=0)
    return axis.plot(across, np.broadcast_to(median, across.shape), color=color)[0]
