"""Approximate Bayesian Computation and inference for controlled branching processes."""

from skcbp._lazy import lazy_getattr

__version__ = "0.1.0"

_HOMES = {
    "FunctionSimulator": ".core",
    "Posterior": ".core",
    "Prior": ".core",
    "Simulator": ".core",
    "simulate": ".core",
    "RejectionABC": ".samplers.rejection",
    "SMCABC": ".samplers.smc",
    "RegressionAdjustedABC": ".samplers.adjustment",
    "ABCModelChoice": ".samplers.model_choice",
    "BootstrapLikelihoodABC": ".samplers.likelihood",
    "CoupledABC": ".samplers.likelihood",
    "EmpiricalLikelihoodABC": ".samplers.likelihood",
    "MCMCABC": ".samplers.likelihood",
    "SyntheticLikelihoodABC": ".samplers.likelihood",
    "LGKDRSummary": ".summaries",
    "SemiAutomaticSummary": ".summaries",
    "EMCBP": ".branching.inference",
    "ExactCBP": ".branching.inference",
    "GibbsCBP": ".branching.inference",
    "make_pipeline": ".pipeline",
    "predict_posterior": ".pipeline",
    "read_counts": ".io",
}
__all__ = list(_HOMES)
__getattr__ = lazy_getattr(__name__, _HOMES)
