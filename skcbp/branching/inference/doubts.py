"""The warnings of `AveragedCBP`."""

from collections.abc import Sequence

import numpy as np

from skcbp.branching.data.slips import suspect_counts
from skcbp.branching.data.times import format_time
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.likelihood.filtering.series import DOUBTFUL_FILTER
from skcbp.core.posterior import Posterior
from skcbp.core.remedies import either
from skcbp.core.typing import Mask
from skcbp.exceptions import ConvergenceWarning, PosteriorWarning

_LEAST_ESS = 0.1  # per draw asked for
_MOST_DOUBTFUL = 0.05  # of the posterior; less cannot move a 90% interval by much
_FEW_CHANGES = 5  # between counts that are not both 0; with fewer, the priors outweigh them
_MOSTLY_GAPS = 0.5


def doubts_of_draws(posterior: Posterior, is_doubtful: Mask, n_draws: int) -> list[Warning]:
    """Whether too few draws carry the weight, or the filter could not vouch for them."""
    messages = []
    if posterior.ess < _LEAST_ESS * n_draws:
        messages.append(
            f"The {len(posterior.weights):,} draws are worth only {posterior.ess:.0f} "
            "independent ones, so the intervals are rough. That happens when the counts are far "
            f"from what the models expect. Check the counts{either(', or raise n_draws', '')}."
        )
    if posterior.weights @ is_doubtful > _MOST_DOUBTFUL:
        messages.append(DOUBTFUL_FILTER)
    return [ConvergenceWarning(message) for message in messages]


def doubts_of_counts(observed: Sequence[Trajectory]) -> list[Warning]:
    """Whether a count looks like a slip, the priors decide, or a total's trend may be misread."""
    messages = [*map(_slips, observed), _priors_decide(observed)]
    if len(observed) > 1:
        messages.append(
            f"The {len(observed)} populations are fitted as replicates of one process, in which a "
            "small one counts as much as a large one. So this trend is not that of their total, "
            "or of the species, and may even have the other sign. Use PopulationIndex for that."
        )
    return [PosteriorWarning(message) for message in messages if message]


def _slips(data: Trajectory) -> str:
    if not len(suspects := suspect_counts(data)[:5]):
        return ""
    listed = ", ".join(
        f"{data.sizes[k]:.15g} at time {format_time(data.times[k])}" for k in suspects
    )
    return (
        f"Check the count of {listed}: it is far from the counts beside it, like a slip of the "
        "pen. It was kept. If it is wrong, correct it or mark it as missing."
    )


def _priors_decide(observed: Sequence[Trajectory]) -> str:
    counts = [data.sizes[np.isfinite(data.sizes)] for data in observed]
    n_changes = sum(int(np.count_nonzero(own[1:] + own[:-1])) for own in counts)
    n_counts, n_times = sum(map(len, counts)), sum(len(data.sizes) for data in observed)
    if not any(own.any() for own in counts):
        cause = "Every count is 0, so little is known but that the population is very small or gone"
    elif n_changes < _FEW_CHANGES:
        cause = f"The counts show only {n_changes} change{'s' * (n_changes != 1)} in size"
    elif all(np.ptp(own) == 0 for own in counts):
        cause = "Every count is the same, as if it were copied and not made anew"
    elif n_counts < _MOSTLY_GAPS * n_times and n_changes < 2 * _FEW_CHANGES:
        cause = f"Only {n_counts} of the {n_times} times have a count"
    else:
        return ""
    return f"{cause}. The priors decide much of the trend and the forecast."
