import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from skcbp import EMCBP, ExactCBP, GibbsCBP, simulate
from skcbp.branching import CBP, PoissonOffspring, Trajectory
from skcbp.branching.inference import IntractableError
from skcbp.exceptions import PosteriorWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
MODEL = CBP(PoissonOffspring(), n_generations=3, z0=30)
ROWS = np.array([[30.0, 33, 41, 38], [30, 25, 20, 22]])


@pytest.fixture(params=["em", "exact", "gibbs"])
def estimator(request):
    return {
        "em": EMCBP(MODEL, random_state=0),
        "exact": ExactCBP(MODEL, n_nodes=4096),
        "gibbs": GibbsCBP(MODEL, n_chains=1, n_draws=190, n_warmup=10, random_state=0),
    }[request.param]


def test_every_form_of_data_gives_the_same_fit(estimator):
    populations = [Trajectory(row) for row in ROWS]
    expected = clone(estimator).fit(populations).posterior_.samples
    pieces = Trajectory([30, 33, 41, np.nan, 41, 38, np.nan, 30, 25, 20, 22]).segments()
    for data in (ROWS, ROWS.tolist(), pd.DataFrame(ROWS, columns=MODEL.layout.names), pieces):
        np.testing.assert_array_equal(estimator.fit(data).posterior_.samples, expected)
        assert all(isinstance(item, Trajectory) for item in estimator.observed_)
    assert estimator.posterior_.mean("theta") == pytest.approx(1, abs=0.03)


def test_rows_are_independent_and_survive_pickling(estimator):
    fitted = pickle.loads(pickle.dumps(estimator.fit(ROWS[1])))
    both = fitted.transform(ROWS)
    np.testing.assert_array_equal(both[1:], fitted.transform(Trajectory(ROWS[1])))
    np.testing.assert_array_equal(both[:1, :1], fitted.predict(ROWS[0]))
    np.testing.assert_array_equal(
        fitted.predict_posterior(ROWS)[1].samples, fitted.posterior_.samples
    )


def test_held_out_log_likelihood(estimator):
    score = estimator.fit(ROWS[0]).score(ROWS)
    if isinstance(estimator, EMCBP):
        assert score == pytest.approx(MODEL.log_likelihood(estimator.params_, ROWS) / 2)
    else:
        evidence = [ExactCBP(MODEL).fit(ROWS[rows]).log_evidence_ for rows in ([0], [0, 0], [0, 1])]
        assert score == pytest.approx(np.mean(evidence[1:]) - evidence[0], abs=0.15)
    with pytest.raises(NotFittedError, match=r"fit\(observed\)"):
        estimator.fit(ROWS, [1.0, 0.9]).score(ROWS)
    assert not hasattr(estimator, "posterior_")


def test_cross_validation_meets_extinct_and_exploding_rows(estimator):
    model = clone(MODEL).set_params(n_generations=40)
    X, y = simulate(model, 16, random_state=0)
    assert X[:, -1].min() == 0
    assert X[:, -1].max() > 1e9
    with pytest.warns(PosteriorWarning, match="limits"):
        scores = cross_val_score(estimator.set_params(simulator=model), X, y, cv=2)
    assert scores.min() > 0.8
    with pytest.raises(IntractableError, match="ABC"):
        estimator.fit(X[X[:, -1].argmax()])


def test_bad_input(estimator):
    with pytest.raises(ValueError, match="no trajectories"):
        estimator.fit(Trajectory([3, np.nan, 4]).segments())
    with pytest.raises(ValueError, match=r"generation 2.*immigration"):
        estimator.fit(Trajectory([3, 0, 4]))
    for y in (None, [1.0, 1.0]):
        with pytest.raises(ValueError, match="4 columns"):
            estimator.fit(ROWS[:, :3], y)
    with pytest.raises(TypeError, match="CBP"):
        estimator.set_params(simulator="poisson").fit(ROWS)
