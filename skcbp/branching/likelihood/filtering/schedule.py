"""A series with its inputs, as one record for each row of parameters and each time.

The hidden state of a time is the size that breeding left. Removals and releases act on it before
the next breeding, and under ``timing="after"`` the count sees what they leave. That is all the
difference between the two timings.
"""

from typing import Any

import numpy as np

from skcbp.branching.data.inputs import ADDED, EFFORT, REMOVED, VARIANCE, manage
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.control import DensityDependentControl
from skcbp.branching.laws.counting import LogNormalCounting, check_precision
from skcbp.branching.laws.effects import log_factors
from skcbp.branching.laws.environment import LogNormalEnvironment
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.likelihood.filtering.settings import LARGEST_LOG
from skcbp.branching.likelihood.steps import ImpossibleDataError
from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Indices

STEP = np.dtype(
    [
        (name, "f8")
        for name in (
            "count",
            "seen",  # the x = log(1 + state) that the count points to
            "error",  # its variance after an ordinary count
            "gross_error",  # and after a gross miscount
            "cell",  # counts in one unit of x
            "absence",  # the chance of a 0 because the animals are away
            "removed",
            "added",
            "intercept",  # the log of the next step's median factor is intercept − pull·log(size)
            "pull",
        )
    ]
)

_TOP_OF_INDEX = 1e12  # individuals, among whom chance no longer shows
_CENSORED_SD = 0.5  # of x, where a count says only that all were removed


class Schedule:
    """The counts and inputs of a series, in individuals.

    Attributes
    ----------
    counts : ndarray of shape (n_times,)
    scale : float
        Individuals to one unit of the data: huge for an index, and else 1.
    log_jacobians : ndarray of shape (n_times,)
        What turns the log-probability of each count into the log density of an index.
    removed, added : ndarray of shape (n_times,)
        What acts on the state of each time.
    is_counted_after : bool
        Whether the counts see the managed states.
    is_censored : ndarray of shape (n_times,)
        Where a count says only that the state was at most the number removed.
    """

    def __init__(self, laws: Laws, data: Trajectory) -> None:
        self.laws, self.inputs = laws, laws.inputs(data)
        self.effort, self.variance = self.inputs[:, EFFORT], self.inputs[:, VARIANCE]
        check_precision(laws.counting, self.effort, self.variance)
        self.scale = _index_scale(laws, data) if data.is_index else 1.0
        self.counts = np.rint(data.sizes * self.scale)
        self.log_jacobians = np.log(self.scale) * np.append(0, self.counts[1:] > 0)
        self.removed, self.added = self.inputs[:, REMOVED], self.inputs[:, ADDED]
        self.is_counted_after = laws.timing == "after" and self.inputs[:, [REMOVED, ADDED]].any()
        if self.is_counted_after:
            self.removed, self.added = (
                np.append(0, self.removed[:-1]),
                np.append(0, self.added[:-1]),
            )
        self.is_censored = (self.removed > 0) & (self.counts <= self.added) & self.is_counted_after
        self.is_log_normal = isinstance(laws.counting, LogNormalCounting)
        self._flock = getattr(laws.counting, "flock", None)
        self.may_be_deserted = bool(self._flock or getattr(laws.environment, "desertions", 0))
        if laws.counting is not None:
            self.variance[0] = laws.counting.first_survey(self.counts[0], self.variance[0])[1]

    def counted(self, states: Floats, times: Indices | slice) -> Floats:
        """The sizes that the counts of these times see."""
        if not self.is_counted_after:
            return states
        return manage(states, self.removed[times], self.added[times])

    def steps(self, parts: LawParams, counts: Floats | None = None) -> Any:
        """The records (rows, times), of the series' own counts or of others (rows or 1, times)."""
        law, own = self.laws.counting, parts.counting[:, None]
        counts = self.counts[None] if counts is None else np.rint(counts * self.scale)
        steps = np.zeros((len(own), counts.shape[1]), STEP)
        steps["removed"], steps["added"] = self.removed, self.added
        per_individual = self.effort * (np.maximum(law.detection(own), 1e-30) if law else 1.0)
        steps["intercept"], steps["pull"] = self._regulation(parts, counts / per_individual)
        if law is not None and self._flock:
            steps["absence"][:, 1:] = law.absence(_latest(counts)[:, :-1], own)
            counts = counts.copy()
            counts[counts[:, 0] == 0, 0] = np.ceil(self._flock * self.scale)
        errors = [np.zeros(1)] * 2
        if law is not None:
            errors = [part + self.variance for part in law.log_variances(counts, own)]
        sizes, least_error = counts / per_individual, 0.0
        states = sizes
        if self.is_counted_after:
            blur = np.minimum(np.sqrt(errors[0]) * sizes / 2, self.added)
            states = np.maximum(sizes - self.added, blur) + self.removed
            least_error = _CENSORED_SD**2 * self.is_censored
        # To the scale of x. A log-normal count of 0 stands for those that round to it.
        factor = (sizes + (0.5 if self.is_log_normal else 1)) / (states + 1)
        steps["count"], steps["seen"] = counts, np.minimum(np.log1p(states), LARGEST_LOG)
        steps["error"], steps["gross_error"] = (
            np.clip(error * factor**2, least_error, LARGEST_LOG**2) for error in errors
        )
        steps["cell"] = np.where(self.is_censored, 1, (states + 1) * per_individual)
        return steps

    def _regulation(self, parts: LawParams, estimates: Floats) -> tuple[Any, Any]:
        intercept = pull = np.zeros(1)
        law = self.laws.environment
        if isinstance(law, LogNormalEnvironment) and law.regulated:
            intercept, pull = law.regulation(parts.environment, estimates / self.scale)
            intercept = intercept + pull * np.log(self.scale)
        if self.laws.covariates:
            intercept = intercept + log_factors(parts.effects, self.inputs)
        return intercept, pull


def _latest(counts: Floats) -> Floats:
    """At each time, the latest count that was made."""
    times = np.where(np.isnan(counts), 0, np.arange(counts.shape[1]))
    return np.take_along_axis(counts, np.maximum.accumulate(times, axis=1), axis=1)


def _index_scale(laws: Laws, data: Trajectory) -> float:
    """An index is a population so large that it has no demographic noise, whatever its unit."""
    misfits = {
        "immigration": laws.immigration is not None,
        "a size function": laws.control.size is not None,
        "DensityDependentControl": isinstance(laws.control, DensityDependentControl),
        "desertions": getattr(laws.environment, "desertions", 0) > 0,
        type(laws.counting).__name__: not isinstance(laws.counting, LogNormalCounting | None),
    }
    if found := [name for name, is_there in misfits.items() if is_there]:
        raise ValueError(
            f"An index counts no individuals, so it does not go with {found[0]}. Leave that out."
        )
    if laws.environment is None and laws.counting is None:
        raise ValueError(
            "An index has no demographic noise, so this model leaves it none at all. Give it good "
            f"and bad years with {option('environment')}, or errors with {option('counting')}."
        )
    if not np.any(data.sizes > 0) or (0 in data.sizes and not getattr(laws.counting, "flock", 0)):
        raise ImpossibleDataError(
            "The index is 0, but an index cannot die out. Mark its zeros as missing, or give a "
            "small value for those under the limit of detection."
        )
    return _TOP_OF_INDEX / float(np.nanmax(data.sizes))
