import numpy as np
import pytest
from scipy import stats

from skcbp import FunctionSimulator, Prior, RejectionABC, simulate
from skcbp.exceptions import PosteriorWarning

pytestmark = pytest.mark.filterwarnings("error::skcbp.exceptions.PosteriorWarning")

PRIOR = Prior({"a": stats.norm(), "b": stats.poisson(3)})
MODEL = FunctionSimulator(lambda params, rng: rng.normal(params), PRIOR)
X, Y = simulate(MODEL, 5000, random_state=0)


@pytest.mark.parametrize(
    ("y", "named"),
    [
        (np.c_[np.linspace(-5, 5, 5000), Y[:, 1]], ": a has"),
        (np.c_[np.linspace(-1, 1, 5000), Y[:, 1]], ": a has"),
        (np.sort(Y, axis=0), "the pair a, b"),
    ],
)
def test_a_table_from_another_design_is_named(y, named):
    table = MODEL.simulate(y, np.random.default_rng(0))
    with pytest.warns(PosteriorWarning, match=f"not drawn from the simulator's prior.*{named[2:]}"):
        RejectionABC(MODEL).fit(table, y)


@pytest.mark.filterwarnings("ignore::skcbp.exceptions.SimulationWarning")
def test_rows_left_out_for_their_data_are_not_another_design():
    RejectionABC(MODEL).fit(X, Y)
    RejectionABC(MODEL).fit(X[X[:, 0] > 0], Y[X[:, 0] > 0])
    failing = FunctionSimulator(lambda t, rng: np.where(t[:, :1] > 0, np.nan, rng.normal(t)), PRIOR)
    fitted = RejectionABC(failing).fit(*simulate(failing, 5000, random_state=0))
    assert fitted.predict([[0.0, 3]])[0, 0] < 0
