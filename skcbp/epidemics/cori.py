"""R held constant in a sliding window, as EpiEstim estimates it.

References
----------
Cori, Ferguson, Fraser and Cauchemez (2013). A new framework and software to estimate time-varying
reproduction numbers during epidemics. American Journal of Epidemiology 178.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PchipInterpolator

from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Mask
from skcbp.epidemics.incidence import Incidence
from skcbp.epidemics.intervals import moments

_PRIOR_SHAPE, _PRIOR_RATE = 1.0, 1 / 5  # EpiEstim's: a mean and an sd of 5
_LEAST_CASES = 5  # in a window; they give R to about two fifths


def infectiousness(cases: Floats, pmf: Floats) -> Floats:
    """Λ_t = Σ w_s·I_{t−s}: the cases to expect on each day if R were 1."""
    return np.convolve(cases, pmf)[: len(cases)]


@dataclass(frozen=True, eq=False)
class Windows:
    """R's gamma posterior in the window that ends at each time, for each interval.

    It is NaN where EpiEstim gives none: the first day is in no window, and no window ends within
    one mean interval of the start.
    """

    shapes: Floats  # (n_intervals, n_times)
    rates: Floats

    @classmethod
    def of(cls, data: Incidence, complete: Floats, pmfs: Floats, window: int) -> "Windows":
        """Unknown and negative counts are in no window, and infect as their neighbours do."""
        if window >= len(data) * data.step:
            raise ValueError(
                f"{option('window', window)} needs more than {window} days, and there are "
                f"{len(data) * data.step}. Shorten the window, or leave it out."
            )
        is_seen = (data.cases >= 0) & (complete > 0)
        seen = np.flatnonzero(is_seen)
        if not len(seen):
            raise ValueError("No count is known yet. Check the counts and the delay.")
        local = np.interp(np.arange(len(data)), seen, data.cases[seen] / complete[seen])
        local, imported = _by_day(local, data.step), _by_day(data.imported, data.step)
        shares = np.repeat(is_seen * complete, data.step)
        shapes, rates = np.full((2, len(pmfs), len(local)), np.nan)
        for shape, rate, pmf in zip(shapes, rates, pmfs, strict=True):
            exposure = infectiousness(local + imported, pmf)
            for total, prior, daily in (
                (shape, _PRIOR_SHAPE, local),
                (rate, _PRIOR_RATE, exposure),
            ):
                total[window:] = prior + sliding_window_view((shares * daily)[1:], window).sum(
                    axis=1
                )
                total[: int(moments(pmfs.mean(axis=0))[0])] = np.nan
        ends = slice(data.step - 1, None, data.step)
        return cls(shapes[:, ends], rates[:, ends])

    @property
    def is_known(self) -> Mask:
        """Where the window's cases, or those that it should have had, outweigh the prior."""
        exposure = self.rates.mean(axis=0) - _PRIOR_RATE
        return (np.maximum(self.shapes[0] - _PRIOR_SHAPE, exposure) >= _LEAST_CASES) & (
            exposure > 1
        )

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Draws of shape (n, n_times). Those of different windows are independent."""
        rows = np.arange(n) % len(self.shapes)
        return rng.standard_gamma(np.nan_to_num(self.shapes[rows], nan=1)) / self.rates[rows]


def _by_day(counts: Floats, step: int) -> Floats:
    """Days that add up to each count, along a smooth curve through the running total."""
    if step == 1:
        return counts
    total = PchipInterpolator(np.arange(len(counts) + 1), np.cumsum(np.append(0, counts)))
    return np.maximum(np.diff(total(np.arange(len(counts) * step + 1) / step)), 0)
