"""Controlled branching processes: laws, simulation, data, summary statistics and forecasts."""

from skcbp.branching.control import (
    BinomialControl,
    DensityDependentControl,
    DeterministicControl,
    NegativeBinomialControl,
    PoissonControl,
    log_immigration,
)
from skcbp.branching.forecast import Forecast, forecast
from skcbp.branching.law import ControlLaw, OffspringLaw
from skcbp.branching.model import CBP
from skcbp.branching.offspring import (
    BinomialOffspring,
    CategoricalOffspring,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonOffspring,
)
from skcbp.branching.summary import CBPSummary
from skcbp.branching.trajectory import Trajectory

__all__ = [
    "CBP",
    "BinomialControl",
    "BinomialOffspring",
    "CBPSummary",
    "CategoricalOffspring",
    "ControlLaw",
    "DensityDependentControl",
    "DeterministicControl",
    "Forecast",
    "GeometricOffspring",
    "NegativeBinomialControl",
    "NegativeBinomialOffspring",
    "OffspringLaw",
    "PoissonControl",
    "PoissonOffspring",
    "Trajectory",
    "forecast",
    "log_immigration",
]
