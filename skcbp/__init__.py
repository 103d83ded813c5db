"""Approximate Bayesian Computation and inference for controlled branching processes."""

from skcbp import (
    branching,
    datasets,
    diagnostics,
    exceptions,
    metrics,
    model_selection,
    models,
    pipeline,
    plotting,
)
from skcbp.branching import forecast
from skcbp.branching.inference import EMCBP, ExactCBP, GibbsCBP, compare_models
from skcbp.core import FunctionSimulator, Posterior, Prior, Simulator, simulate
from skcbp.io import read_counts
from skcbp.pipeline import make_pipeline, predict_posterior
from skcbp.samplers.adjustment import RegressionAdjustedABC
from skcbp.samplers.likelihood import (
    MCMCABC,
    BootstrapLikelihoodABC,
    CoupledABC,
    CoupledFunctionSimulator,
    EmpiricalLikelihoodABC,
    SyntheticLikelihoodABC,
)
from skcbp.samplers.marginal import MarginalABC
from skcbp.samplers.model_choice import ABCModelChoice
from skcbp.samplers.rejection import RejectionABC
from skcbp.samplers.smc import SMCABC
from skcbp.summaries import LGKDRSummary, SemiAutomaticSummary

__version__ = "0.1.0"

__all__ = [
    "EMCBP",
    "MCMCABC",
    "SMCABC",
    "ABCModelChoice",
    "BootstrapLikelihoodABC",
    "CoupledABC",
    "CoupledFunctionSimulator",
    "EmpiricalLikelihoodABC",
    "ExactCBP",
    "FunctionSimulator",
    "GibbsCBP",
    "LGKDRSummary",
    "MarginalABC",
    "Posterior",
    "Prior",
    "RegressionAdjustedABC",
    "RejectionABC",
    "SemiAutomaticSummary",
    "Simulator",
    "SyntheticLikelihoodABC",
    "branching",
    "compare_models",
    "datasets",
    "diagnostics",
    "exceptions",
    "forecast",
    "make_pipeline",
    "metrics",
    "model_selection",
    "models",
    "pipeline",
    "plotting",
    "predict_posterior",
    "read_counts",
    "simulate",
]
