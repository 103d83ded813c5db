"""The change of a population over a window, as the IUCN Red List's criterion A measures it."""

import math
from dataclasses import dataclass

import numpy as np

from skcbp.core.checks import check_number
from skcbp.core.typing import Floats

# The least declines under criteria A2 to A4 (IUCN Red List Categories and Criteria, version 3.1).
RED_LIST_DECLINES = {"vulnerable": 0.3, "endangered": 0.5, "critically_endangered": 0.8}
_SHORTEST_WINDOW, _GENERATIONS = 10, 3


def red_list_window(generation_length: float | None = None) -> int:
    """The longer of ten years and three generations, in whole years.

    Examples
    --------
    >>> red_list_window(), red_list_window(6.5)
    (10, 20)
    """
    if generation_length is None:
        return _SHORTEST_WINDOW
    years = _GENERATIONS * check_number(generation_length, "generation_length", 0, 1e6)
    return max(_SHORTEST_WINDOW, math.ceil(years - 1e-9))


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
        ratios = np.where(start + end > 0, end / np.maximum(start, 1), 1.0)
        with np.errstate(over="ignore"):
            return cls(ratios ** (window / (n_observed or window)), window, n_observed)

    def probability_of_decline(self, share: float = 0.0) -> float:
        """The chance that the population falls, and by at least this share."""
        share = check_number(share, "share", 0, 1, allow_low=True)
        return float(np.mean((self.ratios < 1) & (self.ratios <= 1 - share + 1e-12)))

    def red_list(self) -> dict[str, float]:
        """The chance of a decline of at least 30%, 50% and 80%, by the category that it marks."""
        return {name: self.probability_of_decline(d) for name, d in RED_LIST_DECLINES.items()}
