"""Axes, labels and legends, shared by all the pictures."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MAX_PANELS = 100  # more are slow to lay out, and too small to read
_MAX_COLUMNS = 4  # panels of the usual size, which then span 13 inches


def new_axes(rows: int, columns: int, size: tuple[float, float]) -> NDArray:
    """A grid of axes on a new figure; ``size`` is that of one panel, in inches."""
    if rows * columns > _MAX_PANELS:
        raise ValueError(f"That is more than {_MAX_PANELS} panels. Choose a few with names=.")
    from matplotlib import pyplot  # slow to import, and it chooses a back end

    figsize = (size[0] * columns, size[1] * rows)
    axes = pyplot.subplots(rows, columns, figsize=figsize, squeeze=False, layout="constrained")[1]
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def panels(axes: Any, n: int, size: tuple[float, float] = (3.3, 2.7), columns: int = 0) -> NDArray:
    """A flat array of ``n`` axes: the given ones, or new ones in a grid."""
    if axes is None:
        columns = columns or -(-n // -(-n // _MAX_COLUMNS))
        axes = new_axes(-(-n // columns), columns, size).ravel()
        for spare in axes[n:]:
            spare.remove()
    given = np.ravel(np.asarray(axes, dtype=object))
    if len(given) < n:
        raise ValueError(f"This picture needs {n} axes, but {len(given)} were given.")
    return given[:n]


def chosen(
    names: str | Sequence[str] | None, default: Sequence[str], known: Sequence[str]
) -> list[str]:
    """The quantities to draw, after checking them."""
    wanted = list(default) if names is None else [names] if isinstance(names, str) else list(names)
    if not wanted or not set(wanted) <= set(known):
        raise ValueError(f"names must be one or more of {list(known)}, got {names!r}.")
    return wanted


def literal(name: object) -> str:
    """A name that matplotlib shows as it is, and does not parse as mathematics."""
    # Control characters have no glyph, and an SVG file cannot hold them.
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", str(name)).replace("$", r"\$")


def time_axis(ax: Any, times: NDArray, n_ticks: int = 7) -> None:
    """Ticks on the x axis that do not run into each other: short dates, or round numbers."""
    from matplotlib import dates, ticker

    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2 + (n_ticks > 5), maxticks=n_ticks + 1)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        is_whole = bool(np.all(times % 1 == 0))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(n_ticks, integer=is_whole, steps=[1, 2, 5]))
        ax.xaxis.set_major_formatter("{x:.10g}")


def number_axis(ax: Any, log: bool, n_ticks: int = 7, is_short: bool = False) -> None:
    """A y axis of sizes in plain numbers: from 0, or logarithmic and linear under 1."""
    from matplotlib import ticker

    low, high = ax.dataLim.intervaly
    if log:
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        ax.set_ylim(low / 2 if low >= 2 else 0, 2 * max(high, 1))
        is_narrow = high < 10 ** (n_ticks / 3) * max(low, 1)
        ax.yaxis.get_major_locator().set_params([1, 3] if is_narrow else [1], n_ticks + 1)
        ax.yaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_locator(ticker.MaxNLocator(n_ticks, integer=high > 3, steps=[1, 2, 5]))
    if high >= 1e9:
        ax.yaxis.set_major_formatter("{x:.3g}")
    else:
        ax.yaxis.set_major_formatter(ticker.EngFormatter(sep="") if is_short else "{x:,.10g}")


def legend(ax: Any, entries: Sequence[tuple[Any, object]], **options: Any) -> None:
    """Label the given artists, also with names that start with an underscore."""
    blanks = [" "] * len(entries)
    box = ax.legend([handle for handle, _ in entries], blanks, frameon=False, **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(literal(label))
        text.set_fontsize("small")
