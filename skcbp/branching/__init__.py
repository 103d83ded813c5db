"""Controlled branching processes: laws, simulation, data and summary statistics."""

from skcbp.branching.control import (
    BinomialControl,
    DensityDependentControl,
    DeterministicControl,
    NegativeBinomialControl,
    PoissonControl,
    log_immigration,
)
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
    "GeometricOffspring",
    "NegativeBinomialControl",
    "NegativeBinomialOffspring",
    "OffspringLaw",
    "PoissonControl",
    "PoissonOffspring",
    "Trajectory",
    "log_immigration",
]
