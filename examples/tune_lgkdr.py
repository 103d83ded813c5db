"""Tune LGKDR's two bandwidths and the tolerance in one GridSearchCV, on the M/G/1 queue.

The search sees only pseudo-observations held out of the table. Every point of the grid is then
scored on fresh observations, to show what the choice was worth.

Run: python examples/tune_lgkdr.py [--quick]
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skcbp import LGKDRSummary, RejectionABC, make_pipeline, simulate
from skcbp.metrics import crps, make_posterior_scorer
from skcbp.model_selection import PseudoObservationSplit
from skcbp.models import MG1Queue

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a tiny table; the figures are noise")
n_rows, n_observations = (2_000, 2) if parser.parse_args().quick else (30_000, 40)

model = MG1Queue()
quantiles = model.default_summary()
X, y = simulate(model, n_rows, random_state=0)
X = quantiles(X)

pipe = make_pipeline(LGKDRSummary(4, max_samples=500), RejectionABC(random_state=0))
grid = {
    "lgkdrsummary__bandwidth": [0.3, 1, 3],
    "lgkdrsummary__target_bandwidth": [0.3, 3],
    "rejectionabc__quantile": [0.002, 0.01, 0.05],
}
# CRPS is least for the true posterior. The scale puts the three parameters on one footing.
scorer = make_posterior_scorer(crps, scale=y.std(axis=0))
cv = PseudoObservationSplit(n_observations, random_state=0)
search = GridSearchCV(pipe, grid, scoring=scorer, cv=cv).fit(X, y)

fresh_X, fresh_y = simulate(model, n_observations, random_state=1)
candidates = search.cv_results_["params"]
fresh = [
    -scorer(clone(pipe).set_params(**settings).fit(X, y), quantiles(fresh_X), fresh_y)
    for settings in candidates
]

results = pd.DataFrame(candidates).rename(columns=lambda name: name.partition("__")[2])
results = results.assign(held_out=-search.cv_results_["mean_test_score"], fresh=fresh)
print(results.sort_values("held_out").to_string(index=False, float_format="{:.4g}".format))
print(
    f"\nCRPS on {n_observations} fresh observations: {fresh[search.best_index_]:.4f} for the "
    f"choice, {np.median(fresh):.4f} for the grid's median, {min(fresh):.4f} for its best."
)
