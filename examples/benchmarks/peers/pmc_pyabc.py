"""Population Monte Carlo on the published trajectory, beside pyABC on two cores.

python examples/benchmarks/peers/pmc_pyabc.py [--peer-python PYTHON] [--quick]
"""

from harness import TOLERANCES, cbp_job, compare_pmc, make_parser, parse, run_peer


def main():
    options = parse(make_parser(__doc__), "pyabc")
    tolerances, n_particles = (TOLERANCES[:4], 100) if options.quick else (TOLERANCES[:-1], 500)
    job = cbp_job(tolerances=tolerances, n_particles=n_particles, n_jobs=2)
    theirs = {"pyABC": lambda seed: run_peer(options, "pyabc", job)[0]}
    compare_pmc(options, theirs, tolerances, n_particles, 200)


if __name__ == "__main__":
    main()
