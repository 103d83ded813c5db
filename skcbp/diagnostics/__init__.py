"""Checks of a method against its model, and of a model against the data."""

from skcbp.diagnostics.backtesting import Backtest, backtest
from skcbp.diagnostics.calibration import CalibrationResult, simulation_based_calibration
from skcbp.diagnostics.epidemics import backtest_epidemic
from skcbp.diagnostics.fit import GoodnessOfFit, goodness_of_fit
from skcbp.diagnostics.outbreaks import OutbreakCheck, check_outbreaks
from skcbp.diagnostics.predictive import PredictiveCheck, posterior_predictive_check
from skcbp.diagnostics.steps import StepCheck, check_steps

__all__ = [
    "Backtest",
    "CalibrationResult",
    "GoodnessOfFit",
    "OutbreakCheck",
    "PredictiveCheck",
    "StepCheck",
    "backtest",
    "backtest_epidemic",
    "check_outbreaks",
    "check_steps",
    "goodness_of_fit",
    "posterior_predictive_check",
    "simulation_based_calibration",
]
