"""ABC, Gibbs sampling, EM and a random forest in one cross_validate loop.

All four are regressors from a branching process's data to its parameters, so scikit-learn
compares them as it would any others. ABC and the forest learn from the training rows; GibbsCBP
and EMCBP need none, and work from the likelihood of each held-out row.

Run: python examples/compare_estimators.py [--quick]
"""

import argparse

import pandas as pd
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import cross_validate

from skcbp import EMCBP, GibbsCBP, RegressionAdjustedABC, RejectionABC, make_pipeline, simulate
from skcbp.branching import CBP, BinomialControl, PoissonOffspring
from skcbp.model_selection import PseudoObservationSplit

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a tiny table; the figures are noise")
quick = parser.parse_args().quick
n_rows, n_observations = (3_000, 2) if quick else (20_000, 20)
chains = {"n_chains": 2, "n_draws": 100, "n_warmup": 20} if quick else {}
starts = {"n_init": 1} if quick else {}

model = CBP(
    PoissonOffspring(prior=stats.uniform(1.2, 0.8)),
    BinomialControl(prior=stats.uniform(0.55, 0.25)),
    n_generations=10,
    z0=30,
    observe="last_progenitors",
)
X, y = simulate(model, n_rows, random_state=0)

forest = RandomForestRegressor(30, min_samples_leaf=10, max_features=0.5, random_state=0)
estimators = {
    "rejection ABC": RejectionABC(model, random_state=0),
    "adjusted ABC": RegressionAdjustedABC(RejectionABC(model, quantile=0.05, random_state=0)),
    "GibbsCBP": GibbsCBP(model, random_state=0, **chains),
    "EMCBP": EMCBP(model, random_state=0, **starts),
    "random forest": make_pipeline(model.default_summary(), forest),
}
cv = PseudoObservationSplit(n_observations, n_splits=2, random_state=0)

rows = {}
for name, estimator in estimators.items():
    scores = cross_validate(estimator, X, y, cv=cv, scoring=["r2", "neg_mean_absolute_error"])
    rows[name] = {
        "R²": scores["test_r2"].mean(),
        "mean absolute error": -scores["test_neg_mean_absolute_error"].mean(),
        "seconds to fit": scores["fit_time"].mean(),
        "seconds per data set": scores["score_time"].mean() / n_observations,
    }
print(pd.DataFrame(rows).T.to_string(float_format="{:.3f}".format))
