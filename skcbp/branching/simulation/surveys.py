"""The counts that surveys give of simulated populations, one time after another."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.data.inputs import EFFORT, VARIANCE
from skcbp.branching.laws.counting import CountingLaw
from skcbp.branching.simulation.checks import checked_counts


class Surveys:
    """Counts of one population for each row of ``params``; exact ones if there is no law.

    Attributes
    ----------
    latest : ndarray
        The counts last made.
    """

    def __init__(
        self, law: CountingLaw | None, params: NDArray, latest: ArrayLike, rng: Generator
    ) -> None:
        self.law, self.params, self.latest, self.rng = law, params, np.asarray(latest), rng
        self._n_made = 0

    def count(self, sizes: NDArray, inputs: NDArray) -> NDArray:
        """Count these true sizes, with the effort and the error in a row of inputs."""
        law, effort, variance = self.law, inputs[EFFORT], inputs[VARIANCE]
        if law is not None:
            if not is_built_in(law) and (effort != 1 or variance):
                sizes, effort, variance = disturbed(sizes, effort, variance, self.rng), 1.0, 0.0
            conditions = {"effort": effort, "variance": variance, "previous": self.latest}
            drawn = law.survey(sizes, self.params, self.rng, **conditions)
            sizes = checked_counts(drawn, law, "sample", len(sizes), self._n_made)
        self.latest, self._n_made = sizes, self._n_made + 1
        return sizes

    def estimates(self, counts: NDArray, inputs: NDArray) -> NDArray:
        """The sizes that counts suggest, as (n, len(inputs)): the counts over the share seen."""
        shares = np.ones(1) if self.law is None else self.law.detection(self.params)
        return counts / np.maximum(np.outer(shares, inputs[:, EFFORT]), 1 / MAX_COUNT)


def is_built_in(law: CountingLaw) -> bool:
    """Tell whether the law knows of effort and standard errors, or else refuses them."""
    return type(law).__module__ == CountingLaw.__module__


def disturbed(sizes: NDArray, factor: float, variance: float, rng: Generator) -> NDArray:
    """Whole sizes times a factor and a log-normal error: all that a user's law need know."""
    errors = rng.lognormal(0, np.sqrt(variance), len(sizes))
    return np.floor(sizes * factor * errors + rng.random(len(sizes)))
