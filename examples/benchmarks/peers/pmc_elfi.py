"""Population Monte Carlo on the published trajectory, beside ELFI.

python examples/benchmarks/peers/pmc_elfi.py [--peer-python PYTHON] [--quick]
"""

from harness import TOLERANCES, cbp_job, compare_pmc, make_parser, parse, run_peer


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--batch-size", type=int, default=50_000, help="ELFI's")
    parser.add_argument("--peer-jobs", type=int, nargs="+", default=[1, 2], help="cores to try")
    options = parse(parser, "elfi")
    tolerances, n_particles = (TOLERANCES[:-1], 500) if options.quick else (TOLERANCES, 2250)
    job = cbp_job(tolerances=tolerances, n_particles=n_particles, batch_size=options.batch_size)

    def elfi(n_jobs):
        return lambda seed: run_peer(options, "elfi", job | {"n_jobs": n_jobs, "seed": seed})[0]

    theirs = {f"ELFI, n_jobs={n_jobs}": elfi(n_jobs) for n_jobs in options.peer_jobs}
    compare_pmc(options, theirs, tolerances, n_particles, "6, at equal ESS or better")


if __name__ == "__main__":
    main()
