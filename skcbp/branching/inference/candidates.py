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

EXTREMES = 0.025  # of years, and of counts: a long series has about one of each
# Most counted animals live for years. This puts the demographic variance near 0.25, with 95%
# from 0.03 to 0.7, as individual records of birds and mammals do. Poisson offspring have 1.
_SURVIVAL = stats.beta(8, 1.5)
# A log-logistic law: 95% within 13% a year, and exponential tails for invasions and collapses.
# Trends seldom last, so a forecast gains more from shrinking them than from anything else.
_TREND = stats.fisk(30)
# Each spans a factor of 50, from large mammals and full censuses to insects and rough indices.
_ENVIRONMENT_SD = stats.lognorm(1.0, scale=0.15)
_COUNTING_SD = stats.lognorm(1.0, scale=0.13)
# Enough to bring a site back from 0 in a few years, and nothing to a population of hundreds.
_IMMIGRATION = stats.lognorm(1.3, scale=0.3)
_CAPACITY_SD = 1.0  # on the log scale, around the typical count


def default_models(populations: Sequence[Trajectory]) -> dict[str, CBP]:
    """The models by name. The counts only place the prior of the capacity."""
    counts = np.concatenate([data.sizes for data in populations])
    capacity = stats.lognorm(_CAPACITY_SD, scale=np.exp(np.nanmean(np.log1p(counts))))

    def model(trend: object, wandering: bool, regulated: bool) -> CBP:
        years = {"environment_sd": _ENVIRONMENT_SD} | ({"capacity": capacity} if regulated else {})
        return CBP(
            SurvivalOffspring({"theta": trend, "survival": _SURVIVAL}),
            environment=LogNormalEnvironment(
                years, shocks=EXTREMES, wandering=wandering, regulated=regulated
            ),
            immigration=PoissonImmigration(_IMMIGRATION),
            counting=LogNormalCounting(_COUNTING_SD, outliers=EXTREMES),
        )

    return {
        "steady trend": model(_TREND, False, False),
        "wandering trend": model(_TREND, True, False),
        "regulated": model(1.0, False, True),
    }
