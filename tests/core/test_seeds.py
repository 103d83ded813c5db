import pytest
from numpy.testing import assert_array_equal
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_union
from sklearn.preprocessing import FunctionTransformer

from skcbp import LGKDRSummary, MarginalABC, RejectionABC, make_pipeline, simulate
from skcbp.core.seeds import seeded_clone
from tests.runs.jobs import OBSERVED, model

FITTED = PCA(2).fit(simulate(model(), 5, random_state=0)[0])


def test_a_frozen_part_is_left_alone_and_the_others_are_seeded():
    frozen, fresh = dict(
        seeded_clone(make_union(FrozenEstimator(FITTED), PCA()), 7).transformer_list
    ).values()
    assert frozen.estimator is FITTED and FITTED.random_state is None
    assert fresh.random_state == 7


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("is_marginal", [False, True])
def test_a_frozen_step_acts_as_its_function(is_marginal):
    def posterior(first):
        sampler = RejectionABC(model(), n_simulations=2000, random_state=0)
        last = [LGKDRSummary(1), MarginalABC(sampler)] if is_marginal else [sampler]
        return make_pipeline(first, *last).fit(OBSERVED).posterior_.samples

    expected = posterior(FunctionTransformer(lambda X: FITTED.transform(X)))
    assert_array_equal(posterior(FrozenEstimator(FITTED)), expected)
