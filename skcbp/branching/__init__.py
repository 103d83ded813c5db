"""Controlled branching processes: laws, simulation, data, summary statistics and forecasts."""

import sys
from typing import TYPE_CHECKING

import lazy_loader

from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.forecasts.decisions import safe_removal
from skcbp.branching.forecasts.outbreaks import (
    extinction_probability,
    probability_of_reaching,
    share_of_cases,
)
from skcbp.branching.forecasts.paths import forecast
from skcbp.branching.forecasts.result import Forecast
from skcbp.branching.forecasts.status import Change, red_list_window
from skcbp.branching.forecasts.trend import PastTrend, past_trend
from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.branching.laws.control import (
    BinomialControl,
    DensityDependentControl,
    DeterministicControl,
    NegativeBinomialControl,
    PoissonControl,
    log_immigration,
)
from skcbp.branching.laws.counting import (
    BinomialCounting,
    CountingLaw,
    LogNormalCounting,
    PoissonCounting,
)
from skcbp.branching.laws.environment import EnvironmentLaw, LogNormalEnvironment
from skcbp.branching.laws.immigration import ImmigrationLaw, PoissonImmigration
from skcbp.branching.laws.offspring import (
    BinomialOffspring,
    CategoricalOffspring,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonOffspring,
    SurvivalOffspring,
)
from skcbp.branching.model import CBP
from skcbp.branching.summaries.published import CBPSummary

__all__ = [
    "CBP",
    "BinomialControl",
    "BinomialCounting",
    "BinomialOffspring",
    "CBPSummary",
    "CategoricalOffspring",
    "Change",
    "ControlLaw",
    "CountingLaw",
    "DensityDependentControl",
    "DeterministicControl",
    "EnvironmentLaw",
    "FamilySizes",
    "Forecast",
    "GeometricOffspring",
    "ImmigrationLaw",
    "LogNormalCounting",
    "LogNormalEnvironment",
    "NegativeBinomialControl",
    "NegativeBinomialOffspring",
    "OffspringLaw",
    "Outbreaks",
    "PastTrend",
    "PoissonControl",
    "PoissonCounting",
    "PoissonImmigration",
    "PoissonOffspring",
    "SurvivalOffspring",
    "Trajectory",
    "extinction_probability",
    "forecast",
    "log_immigration",
    "past_trend",
    "probability_of_reaching",
    "red_list_window",
    "safe_removal",
    "share_of_cases",
]

if not TYPE_CHECKING:  # or any misspelt name would pass
    __getattr__ = lazy_loader.attach(__name__, ["inference"])[0]

# Pickles of version 0.1 name the modules in which their classes stood.
_MOVED = {
    "control": "laws.control",
    "forecast": "forecasts.paths",
    "law": "laws.base",
    "moments": "summaries.moments",
    "offspring": "laws.offspring",
    "summary": "summaries.published",
    "trajectory": "data.trajectory",
}
sys.modules |= {f"{__name__}.{k}": sys.modules[f"{__name__}.{v}"] for k, v in _MOVED.items()}
