"""The warnings and errors that skcbp raises."""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "CheckpointError",
    "CheckpointWarning",
    "ConvergenceWarning",
    "FileFormatError",
    "FileFormatWarning",
    "IdentifiabilityWarning",
    "ModelFitWarning",
    "PosteriorWarning",
    "SimulationError",
    "SimulationWarning",
]


class FileFormatWarning(UserWarning):
    """A file was read, but it may not mean what it was taken to mean."""


class IdentifiabilityWarning(UserWarning):
    """The data cannot tell some parameters apart."""


class ModelFitWarning(UserWarning):
    """The observation lies outside what the model simulates."""


class PosteriorWarning(UserWarning):
    """A posterior was computed, but there is a reason to doubt it."""


class SimulationWarning(UserWarning):
    """Some simulations failed and were dropped."""


class CheckpointWarning(UserWarning):
    """A run goes on, although its checkpoint could not be checked in full or brought up to date."""


class SimulationError(RuntimeError, ValueError):
    """The simulator raised an exception, or none of its output was usable."""


class FileFormatError(ValueError):
    """A file is damaged, or is not one that this version of skcbp can read."""


class CheckpointError(ValueError):
    """A checkpoint belongs to another run."""
