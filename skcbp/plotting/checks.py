"""Pictures of how a sampler ran, and of whether a method or a model holds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from skcbp.plotting.axes import chosen, legend, literal, panels

if TYPE_CHECKING:
    from skcbp.diagnostics import CalibrationResult, PredictiveCheck

_HISTORY = {"tolerance": "tolerance", "acceptance_rate": "acceptance rate", "ess": "ESS"}
_LOG_SCALE_FROM = 100  # the ratio of the ends of a range


def plot_history(sampler: Any, *, axes: Any = None) -> NDArray:
    """Draw the tolerance, acceptance rate and effective sample size of each SMC generation.

    Parameters
    ----------
    sampler : fitted SMCABC, an adjustment or pipeline around one, or its ``history_``
    axes : array of three Axes, optional

    Returns
    -------
    ndarray of three Axes
    """
    sampler = sampler.steps[-1][1] if hasattr(sampler, "steps") else sampler
    history = getattr(getattr(sampler, "sampler_", sampler), "history_", sampler)
    if not isinstance(history, pd.DataFrame):
        raise TypeError(f"Expected an SMCABC after fit(observed); got {type(sampler).__name__}.")
    axes = panels(axes, len(_HISTORY))
    for ax, (column, label) in zip(axes, _HISTORY.items(), strict=True):
        values = history[column].to_numpy(dtype=float)
        shown = np.isfinite(values)
        ax.plot(history.index[shown], values[shown], "o-", markersize=4)
        if column != "ess" and shown.any() and 0 < 30 * values[shown].min() < values[shown].max():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.tick_params(axis="y", which="minor", labelleft=False)
        else:
            ax.set_ylim(0, 1.1 * values[shown].max(initial=0) or 1)
        ax.set(xlabel="generation", ylabel=label)
        ax.locator_params(axis="x", integer=True)
    return axes


def plot_ranks(
    result: "CalibrationResult", names: str | Sequence[str] | None = None, *, axes: Any = None
) -> NDArray:
    """Draw histograms of calibration ranks, with the band that holds 99% of uniform ones.

    A U shape means that the posteriors are too narrow, a hump too wide, and a slope biased.

    Parameters
    ----------
    result : CalibrationResult
        From `skcbp.diagnostics.simulation_based_calibration`.
    names : str or sequence of str, optional
    axes : array of Axes, optional

    Returns
    -------
    ndarray of Axes, one for each name
    """
    wanted, verdicts = chosen(names, result.names, result.names), result.summary()["verdict"]
    axes = panels(axes, len(wanted))
    for ax, name in zip(axes, wanted, strict=True):
        ranks = result.ranks[:, result.names.index(name)]
        ranks = ranks[np.isfinite(ranks)]
        n_bins = int(np.clip(len(ranks) // 20, 4, 20))
        band = stats.binom.interval(1 - 0.01 / n_bins, len(ranks), 1 / n_bins)
        ax.axhspan(*band, color="0.88", linewidth=0)
        ax.hist(ranks, np.linspace(0, 1, n_bins + 1), color="C0", alpha=0.75, edgecolor="white")
        ax.axhline(len(ranks) / n_bins, color="0.3", linewidth=1)
        ax.set(xlabel=f"rank of {literal(name)}", xlim=(0, 1))
        ax.set_title(verdicts[name], fontsize="medium")
    axes[0].set_ylabel("data sets")
    return axes


def plot_predictive_check(
    check: "PredictiveCheck", names: str | Sequence[str] | None = None, *, axes: Any = None
) -> NDArray:
    """Draw the simulated values of each statistic, and mark the observed one.

    Parameters
    ----------
    check : PredictiveCheck
        From `skcbp.diagnostics.posterior_predictive_check`.
    names : str or sequence of str, optional
    axes : array of Axes, optional

    Returns
    -------
    ndarray of Axes, one for each name
    """
    wanted = chosen(names, check.names, check.names)
    axes = panels(axes, len(wanted))
    for ax, name in zip(axes, wanted, strict=True):
        k = check.names.index(name)
        observed, values = check.observed[k], check.simulated[:, k]
        values = values[np.isfinite(values)]
        ax.set(xlabel=literal(name), yticks=[])
        if not values.size or not np.isfinite(observed):
            ax.set_title("undefined", fontsize="medium")
            continue
        low, high = np.quantile(values, [0.005, 0.99])
        least, most = min(low, observed), max(high, observed)
        if low > 0 and least > 0 and most > _LOG_SCALE_FROM * least:
            ax.set_xscale("log")
            edges = np.geomspace(least, most, 61)
        elif most - least < 60 and not (values % 1).any():
            edges = np.arange(np.floor(least) - 0.5, most + 1)
        else:
            edges = np.histogram_bin_edges([least, most], 40)
        bars = ax.hist(values, edges, color="C0", alpha=0.6)[2]
        line = ax.axvline(observed, color="C3", linewidth=2)
        ax.set_title(f"tail probability {check.tail_probabilities[k]:.2g}", fontsize="medium")
        if ax is axes[0]:
            legend(ax, [(bars[0], "simulated"), (line, "observed")])
    return axes
