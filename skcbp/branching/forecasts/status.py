"""Declines and chances of extinction, as criteria A and E of the IUCN Red List measure them."""

import math
from dataclasses import dataclass

import numpy as np

from skcbp.core.checks import check_number
from skcbp.core.typing import Floats

# The least declines under criteria A2 to A4 (IUCN Red List Categories and Criteria, version 3.1).
RED_LIST_DECLINES = {"vulnerable": 0.3, "endangered": 0.5, "critically_endangered": 0.8}
# Criterion E: the least chance of extinction, within the longer of so many years and generations.
RED_LIST_RISKS = {
    "vulnerable": (0.1, 100, 0),
    "endangered": (0.2, 20, 5),
    "critically_endangered": (0.5, 10, 3),
}
LONGEST_FUTURE = 100  # years; the past has no limit
_SHORTEST_WINDOW, _GENERATIONS = 10, 3


def red_list_window(generation_length: float | None = None) -> int:
    """The longer of ten years and three generations, in whole years.

    Examples
    --------
    >>> red_list_window(), red_list_window(6.5)
    (10, 20)
    """
    return _longer(_SHORTEST_WINDOW, _GENERATIONS, generation_length)


def extinction_windows(generation_length: float | None = None) -> dict[str, int]:
    """The years within which criterion E asks for the chance of extinction, by category.

    Examples
    --------
    >>> list(extinction_windows(6.5).values()), list(extinction_windows(60).values())
    ([100, 33, 20], [100, 100, 100])
    """
    return {
        name: min(_longer(years, generations, generation_length), LONGEST_FUTURE)
        for name, (_, years, generations) in RED_LIST_RISKS.items()
    }


def size_ratios(start: Floats, end: Floats) -> Floats:
    """Sizes over earlier ones. A start of 0 counts as 1, and from 0 to 0 is no change."""
    return np.where(start + end > 0, end / np.where(start > 0, start, 1), 1.0)


def _longer(years: int, generations: int, generation_length: float | None) -> int:
    if generation_length is None:
        return years
    length = check_number(generation_length, "generation_length", 0, 1e6)
    return max(years, math.ceil(generations * length - 1e-9))


@dataclass(frozen=True, eq=False)
class Change:
    """Equally likely draws of the true size at the end of a window over that at its start.

    Attributes
    ----------
    ratios : ndarray of shape (n_draws,)
        A size of 0 at the start counts as 1, and from 0 to 0 is no change.
    window : int
    n_observed : int
        The steps over which the change was taken. Where they are not the window, it was carried
        over to the window at the same rate. It is 0 for a window in the future.
    """

    ratios: Floats
    window: int
    n_observed: int

    @classmethod
    def between(cls, start: Floats, end: Floats, window: int, n_observed: int = 0) -> "Change":
        """Compare draws of the size at two times."""
        ratios = size_ratios(start, end)
        with np.errstate(over="ignore"):
            return cls(ratios ** (window / (n_observed or window)), window, n_observed)

    @classmethod
    def up_to_now(cls, sizes: Floats, window: int) -> "Change":
        """The change over the last ``window`` steps of draws of sizes, (n_draws, n_times).

        Where no size is known that far back, it is taken from the nearest time with one.
        """
        known = np.flatnonzero(np.isfinite(sizes).all(axis=0))
        if len(known) < 2:
            raise ValueError("A past change needs sizes at two times. Give more counts as data=.")
        lags = known[-1] - known[-2::-1]
        lag = int(lags[np.argmin(np.abs(lags - window))])
        return cls.between(sizes[:, known[-1] - lag], sizes[:, known[-1]], window, lag)

    def probability_of_decline(self, share: float = 0.0) -> float:
        """The chance that the population falls, and by at least this share."""
        share = check_number(share, "share", 0, 1, allow_low=True)
        return float(np.mean((self.ratios < 1) & (self.ratios <= 1 - share + 1e-12)))

    def red_list(self) -> dict[str, float]:
        """The chance of a decline of at least 30%, 50% and 80%, by the category that it marks."""
        return {name: self.probability_of_decline(d) for name, d in RED_LIST_DECLINES.items()}
