"""Choose the control law of a branching process by ABC, beside the exact answer.

Run: python examples/choose_control_law.py [--quick]
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special, stats

from skcbp import ABCModelChoice, ExactCBP, simulate
from skcbp.branching import (
    CBP,
    BinomialControl,
    NegativeBinomialControl,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
)

GENERATIONS = 10
LAWS = {
    "binomial": BinomialControl,
    "negative binomial": NegativeBinomialControl,
    "poisson": PoissonControl,
}


def control_summary(X):
    """The laws differ only in variance, so the scatter of the progenitors is the clue."""
    sizes, progenitors = X[:, :GENERATIONS], X[:, GENERATIONS + 1 :]
    rate = progenitors.sum(axis=1) / sizes.sum(axis=1)
    expected = rate[:, None] * sizes
    pearson = (progenitors - expected) ** 2 / np.maximum(expected, 1e-9)
    alive = (sizes > 0).sum(axis=1)
    scatter = np.log(pearson.sum(axis=1) / alive + 0.01)
    largest_share = (progenitors / np.maximum(sizes, 1)).max(axis=1)
    return np.column_stack([rate, scatter, largest_share, np.log(sizes.sum(axis=1)), alive])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_each = 600 if parser.parse_args().quick else 60_000

    offspring = PoissonOffspring(prior=stats.uniform(1.5, 1))
    models = {
        name: CBP(
            offspring,
            law(prior=stats.uniform(0.3, 0.4)),
            n_generations=GENERATIONS,
            z0=30,
            observe="progenitors",
        )
        for name, law in LAWS.items()
    }
    tables = [simulate(m, n_each, random_state=k)[0] for k, m in enumerate(models.values())]
    choice = ABCModelChoice(summary=control_summary, random_state=0)
    choice.fit(np.concatenate(tables), np.repeat(list(models), n_each))
    print(f"Out-of-bag error of the forest: {choice.oob_error_:.1%}")

    rng = np.random.default_rng(0)
    for name, source in models.items():
        row = source.simulate(np.array([[2.1, 0.5]]), rng)[0]
        data = Trajectory(row[: GENERATIONS + 1], progenitors=row[GENERATIONS + 1 :])
        evidences = [ExactCBP(model).fit(data).log_evidence_ for model in models.values()]
        columns = {
            "exact log evidence": evidences,
            "exact probability": special.softmax(evidences),
            "ABC probability": choice.predict_proba([row])[0],
        }
        print(f"\nData made under {name} control")
        print(pd.DataFrame(columns, index=list(models)).round(3))


if __name__ == "__main__":
    main()
