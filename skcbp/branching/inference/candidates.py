"""The models that `AveragedCBP` fits by default, and the reasons for their priors.

All share what real censuses show: animals that outlive a year, good and bad years with some
extreme ones, a few arrivals, and errors of counting with some gross ones. They differ in what
the population does over the long run.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.counting import LogNormalCounting
from skcbp.branching.laws.environment import LogNormalEnvironment
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.laws.offspring import SurvivalOffspring
from skcbp.branching.model import CBP

_EXTREMES = 0.04
_SURVIVAL = stats.beta(8, 1.5)
_TREND = stats.fisk(30)
_ENVIRONMENT_SD = stats.lognorm(1.0, scale=0.17)
_COUNTING_SD = stats.lognorm(1.0, scale=0.14)
_IMMIGRATION = stats.lognorm(1.3, scale=0.3)
_CAPACITY_SD = 1.0


def default_models(populations: Sequence[Trajectory]) -> dict[str, CBP]:
    """The models by name. The counts only place the prior of the capacity."""
    counts = np.concatenate([data.sizes for data in populations])
    capacity = stats.lognorm(_CAPACITY_SD, scale=np.exp(np.nanmean(np.log1p(counts))))

    def model(trend: object, wandering: bool, regulated: bool) -> CBP:
        years = {"environment_sd": _ENVIRONMENT_SD} | ({"capacity": capacity} if regulated else {})
        return CBP(
            SurvivalOffspring({"theta": trend, "survival": _SURVIVAL}),
            environment=LogNormalEnvironment(
                years, shocks=_EXTREMES, wandering=wandering, regulated=regulated
            ),
            immigration=PoissonImmigration(_IMMIGRATION),
            counting=LogNormalCounting(_COUNTING_SD, outliers=_EXTREMES),
        )

    return {
        "steady trend": model(_TREND, False, False),
        "wandering trend": model(_TREND, True, False),
        "regulated": model(1.0, False, True),
    }
