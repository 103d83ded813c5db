"""Marginals, pairs and traces of posteriors. All of them respect the weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from skcbp.core import Posterior, Prior
from skcbp.core.simulators.simulator import derived_quantities
from skcbp.core.stats.weights import effective_size, weighted_quantile
from skcbp.core.typing import Floats
from skcbp.plotting.axes import chosen, legend, literal, new_axes, panels

_BINS = 256  # about one for each pixel across a panel
_PAIR_BINS = 80
_MAX_LEVELS = 40  # whole values, whose markers still stand apart in a panel
_PRIOR_DRAWS = 200_000  # many, since few may fall within a narrow posterior's range
_TAIL = 0.002  # of the weight at each end, left out so that outliers do not set the range
_LOG_SCALE_FROM = 200  # the ratio of the ends of a range, where its median is also near 0


def plot_marginals(
    posteriors: Any,
    names: str | Sequence[str] | None = None,
    *,
    prior: Any = "auto",
    truth: Mapping[str, float] | None = None,
    axes: Any = None,
) -> NDArray:
    """Overlay the marginal densities of one or more posteriors, with the prior behind them.

    Parameters
    ----------
    posteriors : Posterior or fitted estimator, or a list of them, or a dict of them by label
    names : str or sequence of str, optional
        Parameters or derived quantities, one panel each. By default the first one's parameters.
    prior : "auto", Prior, simulator or None, default="auto"
        "auto" is the first posterior's own. A simulator also gives that of derived quantities.
    truth : mapping of str to float, optional
        Values to mark.
    axes : array of Axes, optional

    Returns
    -------
    ndarray of Axes, one for each name

    Notes
    -----
    Densities stop at the ends of the draws, so none spills over a bound. A quantity with few whole
    values shows its masses. One that spans orders of magnitude gets a logarithmic axis, with the
    density of its logarithm.
    """
    labelled = _labelled(posteriors)
    first = labelled[0][1]
    known = dict.fromkeys(name for _, p in labelled for name in (*p.names, *p.derived))
    wanted = chosen(names, first.names, list(known))
    prior_draws = _prior_draws(first.prior if isinstance(prior, str) else prior)
    axes, entries = panels(axes, len(wanted)), {}
    for ax, name in zip(axes, wanted, strict=True):
        scale = _Scale.of([p for _, p in labelled if name in p], name)
        for k, (label, posterior) in enumerate(labelled):
            if name in posterior:
                line = scale.draw(ax, posterior[name], posterior.weights, color=f"C{k}")
                entries[k] = (line, label)
        top = ax.get_ylim()[1]
        if name in prior_draws:
            weights = np.full(_PRIOR_DRAWS, 1 / _PRIOR_DRAWS)
            line = scale.draw(ax, prior_draws[name], weights, color="0.5", linestyle="--")
            entries[len(labelled)] = (line, "prior")
        if truth is not None and name in truth:
            entries[len(labelled) + 1] = (ax.axvline(truth[name], color="k", lw=1), "truth")
        ax.set(xlabel=literal(name), ylim=(0, 1.1 * top), yticks=[])
    if len(entries) > 1:
        legend(axes[0], [entries[k] for k in sorted(entries)])
    return axes


def plot_pairs(posteriors: Any, names: Sequence[str] | None = None, *, axes: Any = None) -> NDArray:
    """Draw marginals on a diagonal, and under it the 50% and 90% regions of each pair.

    Parameters
    ----------
    posteriors : Posterior or fitted estimator, or a list of them, or a dict of them by label
    names : sequence of str, optional
        By default the first one's parameters.
    axes : array of Axes of shape (len(names), len(names)), optional

    Returns
    -------
    ndarray of Axes of that shape
    """
    labelled = _labelled(posteriors)
    fits = [posterior for _, posterior in labelled]
    known = [n for n in (*fits[0].names, *fits[0].derived) if all(n in p for p in fits)]
    wanted = chosen(names, fits[0].names, known)
    n = len(wanted)
    axes = new_axes(n, n, (2.5, 2.4)) if axes is None else panels(axes, n * n).reshape(n, n)
    scales = [_Scale.of(fits, name) for name in wanted]
    entries = []
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
            continue
        x, y = wanted[column], wanted[row]
        for k, (label, p) in enumerate(labelled):
            if row == column:
                line = scales[row].draw(ax, p[x], p.weights, color=f"C{k}")
                entries += [(line, label)] if row == 0 else []
                ax.set_yticks([])
            else:
                _draw_regions(ax, (scales[column], scales[row]), (p[x], p[y]), p.weights, f"C{k}")
        if row == column:
            ax.set_ylim(bottom=0)
        ax.set_xlabel(literal(x) if row == n - 1 else "")
        ax.set_ylabel(literal(y) if column == 0 < row else "")
    if len(entries) > 1:
        legend(axes[0, -1], entries)
    return axes


def plot_traces(
    posterior: Any, names: str | Sequence[str] | None = None, *, axes: Any = None
) -> NDArray:
    """Draw each Markov chain against its draw number.

    Parameters
    ----------
    posterior : Posterior or fitted estimator
        From `GibbsCBP`, `MCMCABC` or another method that runs chains.
    names : str or sequence of str, optional
    axes : array of Axes, optional

    Returns
    -------
    ndarray of Axes, one for each name
    """
    draws = _as_posterior(posterior)
    if draws.n_chains is None:
        raise ValueError("This posterior holds weighted draws, not chains. Use plot_marginals.")
    wanted = chosen(names, draws.names, [*draws.names, *draws.derived])
    axes = panels(axes, len(wanted), (7.5, 1.7), columns=1)
    for ax, name in zip(axes, wanted, strict=True):
        ax.plot(draws[name].reshape(draws.n_chains, -1).T, linewidth=0.5, alpha=0.7)
        ax.set(ylabel=literal(name), yscale="log" if _Scale.of([draws], name).log else "linear")
    axes[-1].set_xlabel("draw")
    return axes


@dataclass(frozen=True)
class _Scale:
    """The range to show of one quantity, in logs if it spans orders of magnitude."""

    low: float
    high: float
    log: bool
    discrete: bool

    @classmethod
    def of(cls, posteriors: Sequence[Posterior], name: str) -> Self:
        ends = np.array([p.quantile(name, [_TAIL, 0.5, 1 - _TAIL]) for p in posteriors])
        values = np.concatenate([p[name] for p in posteriors])
        values = values[np.isfinite(values)]
        if not values.size:
            raise ValueError(f"{name} has no finite values to draw.")
        ends = np.clip(ends, values.min(), values.max())
        low, high = ends[:, 0].min(), ends[:, 2].max()
        if low == high or (high - low < _MAX_LEVELS and not (values % 1).any()):
            return cls(low - 0.5, low + np.round(high - low) + 0.5, False, True)
        least, most = values.min(), values.max()
        log = bool(least > 0 and high > _LOG_SCALE_FROM * low and high > 10 * ends[:, 1].max())
        if log:
            low, high, least, most = np.log([low, high, least, most])
        margin = 0.1 * (high - low)
        return cls(max(low - margin, least), min(high + margin, most), log, False)

    def edges(self, n_bins: int) -> Floats:
        n_bins = round(self.high - self.low) if self.discrete else n_bins
        return np.linspace(self.low, self.high, n_bins + 1)

    def centres(self, n_bins: int) -> Floats:
        edges = self.edges(n_bins)
        centres = (edges[:-1] + edges[1:]) / 2
        return np.exp(centres) if self.log else centres

    def forward(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, np.finfo(float).tiny)) if self.log else values

    def bandwidth(self, values: Floats, weights: Floats, n_bins: int, power: float) -> float:
        """Silverman's rule, in bins, and narrow enough to keep distant modes apart."""
        inside = (values >= self.low) & (values <= self.high) & (weights > 0)
        if self.discrete or not inside.any():
            return 0.0
        deciles = weighted_quantile(values[inside], weights[inside], np.linspace(0.05, 0.95, 10))
        spread = min((deciles[7] - deciles[2]) / 1.35, 4 * np.median(np.diff(deciles)))
        width = 1.1 * spread * min(effective_size(weights[inside]), 20_000) ** -power
        return max(width * n_bins / (self.high - self.low), 0.7)

    def draw(self, ax: Any, values: Floats, weights: Floats, **style: Any) -> Any:
        """Draw a density, reflected at the ends of the range, or the masses of whole values."""
        values, edges = self.forward(values), self.edges(_BINS)
        heights = np.histogram(values, edges, weights=weights)[0] / np.diff(edges)
        if self.discrete:
            ax.locator_params(axis="x", integer=True)
            style |= {"marker": "o", "linestyle": style.get("linestyle", ":")}
        heights = gaussian_filter(heights, self.bandwidth(values, weights, _BINS, 1 / 5))
        if self.log:
            ax.set_xscale("log")
        elif not self.discrete:
            ax.locator_params(axis="x", nbins=5)
        return ax.plot(self.centres(_BINS), heights, **style)[0]


def _draw_regions(
    ax: Any, scales: Sequence[_Scale], values: Sequence[Floats], weights: Floats, color: str
) -> None:
    points = [scale.forward(v) for scale, v in zip(scales, values, strict=True)]
    edges = [scale.edges(_PAIR_BINS) for scale in scales]
    mass = np.histogramdd(np.column_stack(points), edges, weights=weights)[0]
    x, y = (scale.centres(_PAIR_BINS) for scale in scales)
    ax.set(xscale="log" if scales[0].log else "linear", yscale="log" if scales[1].log else "linear")
    if any(scale.discrete for scale in scales):
        columns, rows = np.nonzero(mass)
        sizes = 120 * mass[columns, rows] / mass.max()
        ax.scatter(x[columns], y[rows], sizes, color=color, alpha=0.5, linewidths=0)
        return
    # A kernel along the axes would fatten a ridge, so it shrinks with the correlation.
    share = mass / mass.sum()
    i, j = (index - (share * index).sum() for index in np.indices(mass.shape))
    r2 = (share * i * j).sum() ** 2 / max((share * i**2).sum() * (share * j**2).sum(), 1e-12)
    widths = [
        s.bandwidth(p, weights, _PAIR_BINS, 1 / 6) for s, p in zip(scales, points, strict=True)
    ]
    mass = gaussian_filter(mass, np.maximum(np.multiply(widths, np.sqrt(max(1 - r2, 0))), 0.7))
    levels = np.unique(weighted_quantile(mass.ravel(), mass.ravel(), [0.1, 0.5]))
    for level in levels:
        ax.contourf(x, y, mass.T, [level, 2 * mass.max()], colors=[color], alpha=0.2)
    ax.contour(x, y, mass.T, levels, colors=[color], linewidths=1)
    if not scales[0].log:
        ax.locator_params(axis="x", nbins=5)


def _as_posterior(fit: Any) -> Posterior:
    posterior = getattr(fit, "posterior_", fit)
    if not isinstance(posterior, Posterior):
        raise TypeError(
            f"Expected a Posterior, or an estimator after fit(observed); got {type(fit).__name__}."
        )
    return posterior


def _labelled(fits: Any) -> list[tuple[object, Posterior]]:
    if isinstance(fits, Mapping):
        pairs = list(fits.items())
    elif isinstance(fits, list | tuple):
        names = ["posterior" if isinstance(fit, Posterior) else type(fit).__name__ for fit in fits]
        if len(set(names)) < len(names):
            names = [f"{name} {k}" for k, name in enumerate(names, 1)]
        pairs = list(zip(names, fits, strict=True))
    else:
        pairs = [("posterior", fits)]
    if not pairs:
        raise ValueError("There is no posterior to draw.")
    return [(label, _as_posterior(fit)) for label, fit in pairs]


def _prior_draws(source: Any) -> dict[str, Floats]:
    if source is None:
        return {}
    prior = source if isinstance(source, Prior) else source.prior
    params = prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))
    derived = {} if prior is source else derived_quantities(source, params)
    draws = {name: np.broadcast_to(values, _PRIOR_DRAWS) for name, values in derived.items()}
    return draws | dict(zip(prior.names, params.T, strict=True))
