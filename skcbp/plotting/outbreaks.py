"""The picture of outbreak sizes or family sizes against a fitted model."""

from typing import Any

import numpy as np

from skcbp.diagnostics.outbreaks import OutbreakCheck
from skcbp.plotting.axes import legend, literal, panels


def plot_outbreaks(check: OutbreakCheck, *, ax: Any = None, xlabel: str | None = None) -> Any:
    """Draw the observed number in each class of size, over the range that the model expects.

    Parameters
    ----------
    check : OutbreakCheck
        From `skcbp.diagnostics.check_outbreaks`.
    ax : Axes, optional
    xlabel : str, optional

    Returns
    -------
    Axes
    """
    ax, table = panels(ax, 1, (5.5, 3.5))[0], check.table
    places = np.arange(len(table))
    band = ax.bar(places, table["high"] - table["low"], 0.7, table["low"], color="C0", alpha=0.25)
    expected = ax.hlines(table["expected"], places - 0.35, places + 0.35, color="C0")
    (observed,) = ax.plot(places, table["observed"], "o", color="black", clip_on=False)
    ax.set_yscale("symlog", linthresh=2, linscale=0.6)  # classes may be empty
    top = 3 * table.to_numpy().max()  # room for the legend
    ticks = np.outer(10 ** np.arange(8), [1, 2, 5] if top < 1_000 else [1]).ravel()
    ax.set(yticks=[0, *ticks[ticks < top]], ylim=(0, top))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(table) > 8 else {}
    ax.set_xticks(places, table.index, **slant)
    usual = "secondary cases" if check.is_families else "cases in the outbreak"
    ax.set(xlabel=literal(xlabel or usual), ylabel="cases" if check.is_families else "outbreaks")
    legend(ax, [(observed, "observed"), (expected, "expected"), (band, "95% range")], ncols=3)
    return ax
