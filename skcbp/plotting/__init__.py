"""Pictures of data, posteriors and checks.

Each function draws on the axes that it is given, or on a new figure, and returns the axes.
"""

from skcbp.plotting.checks import plot_history, plot_predictive_check, plot_ranks
from skcbp.plotting.hidden import plot_hidden
from skcbp.plotting.outbreaks import plot_outbreaks
from skcbp.plotting.posteriors import plot_marginals, plot_pairs, plot_traces
from skcbp.plotting.trajectory import plot_trajectory

__all__ = [
    "plot_hidden",
    "plot_history",
    "plot_marginals",
    "plot_outbreaks",
    "plot_pairs",
    "plot_predictive_check",
    "plot_ranks",
    "plot_traces",
    "plot_trajectory",
]
