"""What the samplers themselves cost: skcbp and ELFI on one core, with one NumPy simulator.

python examples/benchmarks/peers/overhead.py [--peer-python PYTHON] [--quick]
"""

import harness
import plain
from harness import MODEL, TOLERANCES, cbp_job, run_peer, time_fit

from skcbp import SMCABC, RejectionABC
from skcbp.branching import CBPSummary

SET_UPS = {
    "skcbp": (plain.simulate, plain.published_summary),
    "skcbp, compiled CBP": (MODEL.simulate, CBPSummary(MODEL)),
}


class Stopwatch:
    """A simulator that adds up the time spent inside another."""

    def __init__(self, function):
        self.function, self.prior, self.seconds = function, MODEL.prior, 0.0

    def simulate(self, params, rng):
        start = plain.now()
        rows = self.function(params, rng)
        self.seconds += plain.now() - start
        return rows

    def __deepcopy__(self, memo):
        return self


def ours(method, function, summary, settings):
    def run(seed):
        simulator = Stopwatch(function)
        sampler = method(simulator, summary=summary, distance="relative_l1")
        figures = time_fit(sampler.set_params(random_state=seed, **settings))
        return figures | {"in simulator": simulator.seconds / figures["seconds"]}

    return run


def measure(options, method, settings, job):
    def elfi(batch_size):
        full = cbp_job(batch_size=batch_size, n_jobs=1, **job)
        return lambda seed: run_peer(options, "elfi", full | {"seed": seed})[0]

    jobs = {label: ours(method, *parts, settings) for label, parts in SET_UPS.items()}
    theirs = {f"ELFI, batches of {size}": elfi(size) for size in options.batch_sizes}
    table = harness.take_turns(options, jobs, theirs)
    table["ns each"] = 1e9 * table["seconds"] / table["simulations"]
    print(f"\n{method.__name__}: {job}")
    harness.show(table)
    harness.compare(table, "skcbp", table.loc[list(theirs), "seconds"].idxmin(), 1.5)
    each = table.loc[list(theirs), "ns each"].min() / table.loc["skcbp", "ns each"]
    print(f"Per simulation, {each:.2f} times as fast.")
    for label in jobs:
        print(f"{label}: {table.loc[label, 'in simulator']:.0%} inside the simulator (target 75%)")


def main():
    parser = harness.make_parser(__doc__)
    parser.add_argument("--batch-sizes", type=int, nargs="+", default=[20_000, 50_000])
    options = harness.parse(parser, "elfi")
    n, n_kept = (200_000, 200) if options.quick else (5_000_000, 2250)
    if options.quick:
        options.batch_sizes = options.batch_sizes[:1]
    harness.exact_quantiles()
    harness.warm_up(
        lambda: ours(SMCABC, *SET_UPS["skcbp, compiled CBP"], {"max_simulations": 20_000})(0)
    )
    rejection = {"n_simulations": n, "quantile": n_kept / n}
    measure(options, RejectionABC, rejection, {"n_simulations": n, "n_particles": n_kept})
    smc = {"tolerances": TOLERANCES[:-1], "n_particles": n_kept}
    measure(options, SMCABC, smc, smc)


if __name__ == "__main__":
    main()
