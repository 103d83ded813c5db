"""The pictures of a report on outbreaks."""

from functools import partial
from typing import Any

from skcbp.reports.outbreaks.results import Analysis
from skcbp.reports.parts import Figure

_MEANINGS = {"R": "R, secondary cases per case", "k": "k, dispersion", "detection": "share seen"}


def overview(analysis: Analysis) -> Figure:
    """R and k, over the observed and expected sizes of each data set."""
    title = "What the data say of the spread, and how well the model matches them"
    return Figure(title, partial(_draw, analysis), size=(6, 2.4 + 2.8 * len(analysis.checks)))


def _draw(analysis: Analysis, figure: Any) -> None:
    from skcbp.plotting import plot_marginals, plot_outbreaks
    from skcbp.plotting.axes import literal

    quantities, checks = analysis.quantities, analysis.checks
    grid = figure.add_gridspec(
        1 + len(checks), len(quantities), height_ratios=[2, *[3] * len(checks)]
    )
    axes = [figure.add_subplot(grid[0, k]) for k in range(len(quantities))]
    names = list(quantities.values())
    plot_marginals({"posterior": analysis.posterior}, names, prior=analysis.model, axes=axes)
    for ax, symbol in zip(axes, quantities, strict=True):
        ax.set_xlabel(_MEANINGS[symbol])
    for k, (check, data) in enumerate(zip(checks, analysis.results["data"], strict=True), 1):
        ax = plot_outbreaks(check, ax=figure.add_subplot(grid[k, :]))
        if len(checks) > 1:
            ax.set_title(literal(data["file"] or f"data set {k}"), fontsize="small", loc="left")
