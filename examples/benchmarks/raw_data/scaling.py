"""How the default recipe's own time and peak memory grow with the columns and the budget."""

import argparse
import resource

import numpy as np
from problem import Problem, normal_sample
from run import fit
from scipy.stats import norm, uniform


def sample(width):
    return normal_sample(width, (3, 0.5), mu=norm(0, 5), sd=uniform(0, 5))


def curve(width):
    shape = np.sin(np.linspace(0, 20, width))

    def simulate(params, rng):
        return params[:, :1] * shape + params[:, 1:] * rng.standard_normal((len(params), width))

    return Problem(simulate, None, {"height": norm(0, 5), "sd": uniform(0, 5)}, (3, 0.5))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    sizes = [(100, 2_000), (100, 20_000), (100, 200_000), (1_000, 20_000), (10_000, 20_000)]
    sizes = sizes[:1] if parser.parse_args().quick else sizes
    fit(sample(10), 500, 0)  # loads what the first fit needs
    for width, budget in sizes:
        for make in (sample, curve):
            estimator, doubts, seconds = fit(make(width), budget, 0)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            errors = (estimator.posterior_.mean() - (3, 0.5)) / estimator.posterior_.std()
            print(
                f"{make.__name__:6} {width:6,} columns {budget:7,} simulations {seconds:5.2f} s, "
                f"peak so far {peak:.2f} GB, {np.abs(errors).max():.1f} sds from the truth",
                *doubts,
                flush=True,
            )


if __name__ == "__main__":
    main()
