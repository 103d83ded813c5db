"""Simulation-based calibration of GibbsCBP, and coverage of the intervals of EMCBP.

Run from a checkout: python examples/benchmarks/likelihood_calibration.py [--quick]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import clone

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))  # the studies live with the tests

from tests.branching.inference import cases, studies


def report_calibration(n):
    runs = {name: (model, None) for name, model in cases.talk_examples().items()}
    model = runs["binomial"][0]
    runs["wrong prior"] = (model, clone(model).set_params(control__prior=stats.beta(8, 1)))
    sizes = {"deterministic": n, "binomial": n, "wrong prior": max(n // 5, 2)}
    print("Calibration over 40 generations: least Kolmogorov–Smirnov p-value of the ranks")
    for name, (model, fitted) in runs.items():
        tasks = (
            delayed(studies.calibration_ranks)(model, sizes[name] // 2, k, fitted) for k in (1, 2)
        )
        first, second = Parallel(n_jobs=2)(tasks)
        p_values = studies.uniformity({key: np.append(first[key], second[key]) for key in first})
        worst, bar = min(p_values, key=p_values.get), 0.05 / len(p_values)
        aim = f"must be {'under' if fitted else 'over'} {bar:.3f}"
        print(f"  {name}, {sizes[name]} data sets: {p_values[worst]:.2g} for {worst} ({aim})")


def report_coverage(n):
    model = clone(cases.CATEGORICAL).set_params(observe="tree", n_generations=30, z0=1)
    rates = studies.coverage(model, np.array([0.1, 0.27, 0.34, 0.29, 0.7]), n, seed=0)
    print(f"Coverage over {n} surviving trees (target 0.95 ± {2 * np.sqrt(0.95 * 0.05 / n):.3f})")
    print("  " + ", ".join(f"{name} {rate:.3f}" for name, rate in rates.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few data sets, too few to judge")
    quick = parser.parse_args().quick
    report_coverage(20 if quick else 500)
    report_calibration(4 if quick else 80)
