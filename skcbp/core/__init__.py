"""Simulators, priors, posteriors, and the base that every estimator shares."""

from skcbp.core.base import PosteriorEstimator
from skcbp.core.posterior import Posterior
from skcbp.core.priors.prior import Prior
from skcbp.core.simulators.pieces import HasFactors, HasStages, StagedSimulator, StepSimulator
from skcbp.core.simulators.simulator import (
    FunctionSimulator,
    HasDefaultSummary,
    HasDerived,
    ReadsObservations,
    Simulator,
)
from skcbp.core.table import simulate

__all__ = [
    "FunctionSimulator",
    "HasDefaultSummary",
    "HasDerived",
    "HasFactors",
    "HasStages",
    "Posterior",
    "PosteriorEstimator",
    "Prior",
    "ReadsObservations",
    "Simulator",
    "StagedSimulator",
    "StepSimulator",
    "simulate",
]
