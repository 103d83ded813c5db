"""Fit the logistic regression behind the `risk` self-check, on a --csv of run.py.

The coefficients in use are from the sets "development" and "further": 2,132 fits at budgets of 300,
1,000 and 3,000, half of them on parameters drawn from the prior.
"""

import argparse

import pandas as pd
from sklearn.linear_model import LogisticRegression

from skcbp.samplers.checks.self_checks import RISK_SLOPES, risk_input


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv")
    fits = pd.read_csv(parser.parse_args().csv)
    inputs = pd.DataFrame(
        {name: [risk_input(name, value) for value in fits[name]] for name in RISK_SLOPES}
    ).fillna(0)
    model = LogisticRegression(solver="newton-cholesky").fit(100 * inputs, ~fits["right"])
    print(pd.DataFrame({"in use": RISK_SLOPES}).assign(fitted=100 * model.coef_[0]).round(1))
    print(f"intercept {model.intercept_[0]:.1f}")
    bands = pd.cut(fits["risk"], [0, 0.03, 0.08, 0.17, 0.4, 1])
    print((~fits["right"]).groupby(bands, observed=True).agg(wrong="mean", fits="size").round(2))


if __name__ == "__main__":
    main()
