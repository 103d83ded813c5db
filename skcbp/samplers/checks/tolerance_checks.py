"""The self-check of the samplers that keep the nearest of their draws with no regression."""

from dataclasses import replace

from skcbp.core.priors.prior import Prior
from skcbp.samplers.checks.self_checks import WIDE_TOLERANCE, Check
from skcbp.samplers.likelihood.tolerance import tolerance_error
from skcbp.samplers.matching.accepted import Accepted

_MAX_BLUR, _MAX_SHIFT = 0.2, 0.2  # of `tolerance_error`: 12% on an sd, or 0.2 sds on a mean


def with_tolerance_checks(accepted: Accepted, prior: Prior) -> Accepted:
    """Add checks of a wide tolerance, which a regression adjustment around the sampler skips."""
    gaps = accepted.summaries - accepted.observed_summary
    blur, shift = tolerance_error(prior.support.to_free(accepted.params), gaps, accepted.weights)
    doubt = replace(WIDE_TOLERANCE, remedy="Wrap the sampler in RegressionAdjustedABC.")
    checks = (
        Check("blur", blur, _MAX_BLUR, doubt, f"it makes up {blur:.0%} of a parameter's variance"),
        Check("shift", shift, _MAX_SHIFT, doubt, f"it moves a mean by {shift:.1f} sds or more"),
    )
    return replace(accepted, unadjusted_checks=(*accepted.unadjusted_checks, *checks))
