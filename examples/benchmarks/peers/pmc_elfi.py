"""Population Monte Carlo on the published trajectory, beside ELFI.

python examples/benchmarks/peers/pmc_elfi.py [--peer-python PYTHON] [--cpu-time] [--quick]

The whole job takes about ten minutes, and `--particles 400 --peer-jobs 2` about one.
"""

from harness import add_pmc_options, cbp_job, compare_pmc, make_parser, parse, pmc_size, run_peer


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--batch-size", type=int, default=50_000, help="ELFI's")
    parser.add_argument("--peer-jobs", type=int, nargs="+", default=[1, 2], help="cores to try")
    add_pmc_options(parser, 2250, 0.2)
    options = parse(parser, "elfi")
    tolerances, n_particles = pmc_size(options)
    job = cbp_job(tolerances=tolerances, n_particles=n_particles, batch_size=options.batch_size)

    def elfi(n_jobs):
        return lambda seed: run_peer(options, "elfi", job | {"n_jobs": n_jobs, "seed": seed})[0]

    theirs = {f"ELFI, n_jobs={n_jobs}": elfi(n_jobs) for n_jobs in options.peer_jobs}
    set_ups = {"skcbp": {}, "skcbp, mixture": {"proposal": "mixture"}}
    compare_pmc(options, theirs, set_ups, "10, at equal ESS")


if __name__ == "__main__":
    main()
