"""Indices from draws of totals: of one species, and the geometric mean of many."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcbp.branching.data.times import format_time, position
from skcbp.core.checks import check_number
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Indices
from skcbp.sites.times import even_grid


def base_position(times: NDArray, base: Any) -> int:
    """The place of the time at which an index is 1; by default the first."""
    if base is None:
        return 0
    place = position(times, base, "base")
    if not 0 <= place < len(times) or place > position(times, base, "base", last=True):
        raise ValueError(
            f"base is {format_time(base)}, which is not among the times. Choose one from "
            f"{format_time(times[0])} to {format_time(times[-1])}."
        )
    return place


def intervals(name: str, draws: Floats, prob: float) -> dict[str, Floats]:
    """The median at each time, and the ends of the central interval, as named columns."""
    tail = (1 - check_number(prob, "prob", 0, 1)) / 2
    names = (name, f"{name}_low", f"{name}_high")
    return dict(zip(names, np.quantile(draws, [0.5, tail, 1 - tail], axis=0), strict=True))


def index_columns(totals: Floats, times: NDArray, base: Any, prob: float) -> dict[str, Floats]:
    return intervals("index", totals / totals[:, [base_position(times, base)]], prob)


@dataclass(frozen=True, eq=False)
class Indicator:
    """The geometric mean of several species' indices. `past_trend` takes it.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
    totals_ : ndarray of shape (n_draws, n_times)
        Draws of the indicator, which is 1 at the first time.
    n_species_ : ndarray of shape (n_times,)

    Examples
    --------
    >>> from skcbp.sites import PopulationIndex
    >>> tables = [[[100, 200, 400], [300, 600, 1200]], [[800, 400, 200], [400, 200, 100]]]
    >>> fits = [PopulationIndex(random_state=0).fit(table) for table in tables]
    >>> Indicator.of(fits).summary()["index"].round(1).tolist()
    [1.0, 1.0, 1.0]
    """

    times_: NDArray
    totals_: Floats
    n_species_: Indices

    @classmethod
    def of(cls, indices: Iterable[Any] | Mapping[Any, Any]) -> "Indicator":
        """Combine fitted indices, whose errors are taken as independent.

        Each step is the mean log change of the species whose indices span it, so a species that
        joins late or leaves early makes no jump.
        """
        fits = list(indices.values() if isinstance(indices, Mapping) else indices)
        if not fits:
            raise ValueError("An indicator needs the index of at least one species.")
        times, places = even_grid(np.concatenate([fit.times_ for fit in fits]))
        n_draws = min(len(fit.totals_) for fit in fits)
        changes = np.zeros((n_draws, len(times)))
        n_changes, n_species = np.zeros((2, len(times)), dtype=np.intp)
        ends = np.cumsum([len(fit.times_) for fit in fits])
        for k, (fit, own) in enumerate(zip(fits, np.split(places, ends[:-1]), strict=True)):
            # Fits with one seed share their random numbers, which would tie their errors together.
            logs = np.log(stream(0, k).permutation(fit.totals_)[:n_draws])
            steps, lengths = slice(own[0] + 1, own[-1] + 1), np.diff(own)
            changes[:, steps] += np.repeat(np.diff(logs) / lengths, lengths, axis=1)
            n_changes[steps] += 1
            n_species[own[0] : own[-1] + 1] += 1
        if not n_changes[1:].all():
            gap = format_time(times[1 + n_changes[1:].argmin()])
            raise ValueError(
                f"No species spans the step to {gap}. Make an indicator for each side of it."
            )
        return cls(times, np.exp(np.cumsum(changes / np.maximum(n_changes, 1), axis=1)), n_species)

    def summary(self, base: Any = None, *, prob: float = 0.95) -> pd.DataFrame:
        """By time: the indicator over its value at ``base``, its interval, and its species."""
        columns = index_columns(self.totals_, self.times_, base, prob)
        frame = pd.DataFrame(columns, index=pd.Index(self.times_, name="time"))
        return frame.assign(n_species=self.n_species_)
