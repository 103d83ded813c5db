"""The base of the variants that keep the nearest of their draws from the prior."""

import warnings

from skcbp.core.base import Inference
from skcbp.core.typing import Floats
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.accepted import DistanceSampler
from skcbp.samplers.likelihood.tolerance import tolerance_error

_MAX_BLUR, _MAX_SHIFT = 0.2, 0.2  # of `tolerance_error`: 12% on an sd, or 0.2 sds on a mean


class OnePassSampler(DistanceSampler):
    """Warns of a wide tolerance, unless a regression adjustment around it is to correct that."""

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        accepted = self._accept(observed, fitting=fitting)
        points = self._model().prior.support.to_free(accepted.params)
        gaps = accepted.summaries - accepted.observed_summary
        blur, shift = tolerance_error(points, gaps, accepted.weights)
        if blur > _MAX_BLUR or shift > _MAX_SHIFT:
            warnings.warn(
                f"The tolerance is wide: it accounts for about {max(blur, 0):.0%} of a parameter's "
                f"variance, and moves a mean by {max(shift, 0):.1f} standard deviations or more. "
                "Wrap the sampler in RegressionAdjustedABC, or keep fewer draws.",
                PosteriorWarning,
                stacklevel=2,
            )
        return self._conclude(accepted)
