import numpy as np
import pytest
from scipy import special, stats

from skcbp import Prior
from skcbp.engines import Cubature, Target, find_modes
from tests.engines.targets import LOG_EVIDENCE, matches_skewed, skewed


def test_the_evidence_and_the_quantiles_match_closed_forms():
    target = skewed()
    cubature = Cubature(target, find_modes(target))
    params, log_weights = cubature.nodes(2**15)
    assert cubature.log_integral == pytest.approx(LOG_EVIDENCE, abs=1e-4)
    assert matches_skewed(params, special.softmax(log_weights), 10**6)


def test_too_many_dimensions_are_refused():
    target = Target(Prior({"x": stats.norm(np.zeros(4))}), lambda params: params[:, 0])
    with pytest.raises(ValueError, match="importance_sample"):
        Cubature(target, find_modes(target))
