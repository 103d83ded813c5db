"""Epidemics in calendar time: the reproduction number and short forecasts, from counts of cases.

It may use branching's forecasts, the engines and core.
"""

from skcbp.epidemics.estimator import ReproductionNumber
from skcbp.epidemics.incidence import Incidence
from skcbp.epidemics.intervals import gamma_interval

__all__ = ["Incidence", "ReproductionNumber", "gamma_interval"]
