"""EMCBP and GibbsCBP against their plain twins, on the published family tree.

Run from a checkout: python examples/benchmarks/likelihood_speed.py [--quick]
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))  # the twins live with the tests

from skcbp import EMCBP, GibbsCBP
from skcbp.branching.inference.complete import CompleteData
from skcbp.branching.inference.latent import draw_latent
from skcbp.branching.likelihood import Likelihood
from skcbp.core.stats.chains import bulk_ess
from skcbp.datasets import load_family_tree
from skcbp.exceptions import ConvergenceWarning, IdentifiabilityWarning
from tests.branching.inference import naive
from tests.branching.inference.cases import CATEGORICAL


def timed(function, *args, repeats=1):
    """The result, and the least processor time of ``repeats`` calls."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = function(*args)
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def compiled_two_block(data, n_sweeps, rng):
    """The plain sampler on skcbp's own kernels, which shows what the added moves are worth."""
    likelihood = Likelihood(CATEGORICAL, [data])
    complete, draws = CompleteData(likelihood), [np.array([0.25, 0.25, 0.25, 0.25, 0.7])]
    for _ in range(n_sweeps):
        draws.append(complete.draw(draws[-1], draw_latent(likelihood, draws[-1], rng), rng))
    return np.array(draws[1:])


def compare_em(observe, repeats):
    data = load_family_tree(observe)
    em, seconds = timed(EMCBP(CATEGORICAL, n_init=1, tol=1e-6).fit, data, repeats=5 * repeats)
    (params, n_iter), plain = timed(naive.plain_em, data, np.full(4, 0.25), 0.5, repeats=repeats)
    print(
        f"EM from {observe}: {1e3 * seconds:.1f} ms ({em.n_iter_} iterations, log-likelihood "
        f"{em.log_likelihood_:.5f}); plain {1e3 * plain:.0f} ms ({n_iter}, "
        f"{CATEGORICAL.log_likelihood(params, data):.5f}); {plain / seconds:.0f} times (target 30)"
    )


def compare_gibbs(quick):
    data, rng = load_family_tree("sizes"), np.random.default_rng(0)
    GibbsCBP(CATEGORICAL, n_chains=1, n_draws=10, n_warmup=0).fit(data)  # compile
    settings = {"n_draws": 100} if quick else {}
    gibbs, seconds = timed(GibbsCBP(CATEGORICAL, random_state=0, **settings).fit, data)
    ess = gibbs.posterior_.ess
    print(
        f"Gibbs from sizes: least ESS {ess:.0f} (target 1,000), largest R-hat "
        f"{max(gibbs.rhat_.values()):.4f} (target 1.01), {seconds:.1f} s, {ess / seconds:.0f} ESS/s"
    )
    for label, sampler, args in [
        ("in NumPy", naive.plain_gibbs, (data, 4, 100 if quick else 8_000, rng)),
        ("compiled", compiled_two_block, (data, 2_000 if quick else 150_000, rng)),
    ]:
        draws, plain = timed(sampler, *args)
        plain_ess = min(bulk_ess(column[None]) for column in draws.T)
        print(
            f"  two-block sampler {label}: ESS {plain_ess:.0f} from {len(draws):,} sweeps in "
            f"{plain:.1f} s; GibbsCBP has {ess / seconds / (plain_ess / plain):,.0f} times the "
            "ESS per second (target 20)"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs; the figures mean little")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", IdentifiabilityWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for observe in ["progenitors"] if quick else ["progenitors", "sizes"]:
        compare_em(observe, 1 if quick else 3)
    compare_gibbs(quick)
