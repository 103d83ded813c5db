"""Population Monte Carlo on the published trajectory, beside pyABC on two cores.

python examples/benchmarks/peers/pmc_pyabc.py [--peer-python PYTHON] [--cpu-time] [--quick]

skcbp runs with its compiled simulator, and with the Python loop that pyABC gets. The whole job
takes over ten minutes, and `--particles 150 --tolerance 0.8` about one.
"""

import plain
from harness import (
    MODEL,
    add_pmc_options,
    cbp_job,
    compare_pmc,
    make_parser,
    parse,
    pmc_size,
    run_peer,
)

from skcbp import FunctionSimulator

SAME_SIMULATOR = {
    "simulator": FunctionSimulator(plain.simulate_one_row, MODEL.prior, vectorized=False),
    "summary": plain.published_summary,
}


def main():
    parser = make_parser(__doc__)
    add_pmc_options(parser, 500, 0.4)
    options = parse(parser, "pyabc")
    tolerances, n_particles = pmc_size(options)
    job = cbp_job(tolerances=tolerances, n_particles=n_particles, n_jobs=options.n_jobs)
    theirs = {"pyABC": lambda seed: run_peer(options, "pyabc", job)[0]}
    set_ups = {"skcbp, compiled CBP": {}, "skcbp, same simulator": SAME_SIMULATOR}
    compare_pmc(options, theirs, set_ups, "200 when compiled")


if __name__ == "__main__":
    main()
