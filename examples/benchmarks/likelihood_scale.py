"""Time and memory of the likelihood methods as counts and generations grow tenfold.

python examples/benchmarks/likelihood_scale.py [--quick]
"""

import argparse
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from skcbp import EMCBP, ExactCBP, GibbsCBP
from skcbp.branching import (
    CBP,
    BinomialControl,
    CategoricalOffspring,
    GeometricOffspring,
    NegativeBinomialOffspring,
    Trajectory,
)

FIELD = Path(__file__).resolve().parents[3] / "shared" / "data" / "field"


def estimators(model):
    yield EMCBP(model, n_init=1, random_state=0)
    yield GibbsCBP(model, n_chains=2, n_draws=180, n_warmup=20, random_state=0)
    if len(model.prior.support.free_columns) <= 3:
        yield ExactCBP(model)


def seconds(estimator, data):
    started = time.process_time()
    estimator.fit(data)
    return time.process_time() - started


def scale(label, model, params, z0, n_generations):
    def simulated(z0, n):
        shaped = model.set_params(z0=z0, n_generations=n)
        rows = shaped.simulate([params] * 8, np.random.default_rng(0))
        return [shaped.trajectory(row) for row in rows]

    shapes = [(z0, n_generations), (10 * z0, n_generations), (z0, 10 * n_generations)]
    data_sets = [simulated(*shape) for shape in shapes]
    print(f"{label}, {n_generations} generations near {z0:,}")
    for estimator in estimators(model):
        estimator.fit(Trajectory(data_sets[0][0].sizes[:5]))  # compile
        n = 8 if isinstance(estimator, EMCBP) else 1  # its iterations vary with the data
        base, more_counts, longer = (
            np.mean([seconds(estimator, data) for data in alike[:n]]) for alike in data_sets
        )
        print(
            f"  {type(estimator).__name__:9}{base:6.2f} s; 10 times the counts "
            f"{more_counts / base:.1f}x, the generations {longer / base:.1f}x (target 10x or less)"
        )


def chinook():
    path = FIELD / "central_valley_fall_chinook.csv"
    if not path.exists():
        print("Chinook: skipped, since ../shared/data is not distributed")
        return
    data = Trajectory(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1])
    for model in (CBP(NegativeBinomialOffspring()), CBP(GeometricOffspring(), BinomialControl())):
        print("Chinook,", " with ".join(type(law).__name__ for law in model.laws))
        for estimator in estimators(model):
            took, posterior = seconds(estimator, data), estimator.posterior_
            print(
                f"  {type(estimator).__name__:9}{took:6.2f} s; growth rate "
                f"{posterior.mean('growth_rate'):.3f} ± {posterior.std('growth_rate'):.3f}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer generations and no field data")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", UserWarning)  # the ridges and short chains are deliberate
    n = 4 if quick else 30
    geometric = CBP(GeometricOffspring(), BinomialControl())
    scale("Geometric offspring, sizes alone", geometric, [0.6, 2 / 3], 100_000, n)
    if not quick:
        params = [0.1, 0.3, 0.3, 0.3, 1 / 1.8]
        for observe in ("sizes", "progenitors"):
            model = CBP(CategoricalOffspring(3), BinomialControl(), observe=observe)
            scale(f"Categorical offspring, observing {observe}", model, params, 100_000, n)
        chinook()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB (target 1,000)")
