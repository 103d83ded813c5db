"""ELFI's side of the comparisons. It reads jobs as JSON from standard input."""

import elfi
import numpy as np
import plain


class UnitUniform:
    """The prior, without the argument checks that make scipy's slow."""

    @staticmethod
    def rvs(size, random_state):
        return random_state.random_sample(size)

    @staticmethod
    def logpdf(x):
        return np.where((x > 0) & (x < 1), 0.0, -np.inf)

    @staticmethod
    def pdf(x):
        return ((x > 0) & (x < 1)).astype(float)


def simulator(theta, gamma, batch_size, random_state):
    rng = np.random.default_rng(random_state.randint(2**31, size=4))  # quicker than RandomState
    return plain.simulate(np.column_stack([theta, gamma]), rng)


class WideAdjustment(elfi.methods.post_processing.LinearAdjustment):
    """ELFI's linear adjustment, reading all summaries from one node, which is quicker."""

    def _input_variables(self, model, sample, summary_names):
        return sample.outputs["summary"] - model["summary"].observed


def build(observed, summary, distance):
    model = elfi.ElfiModel()
    priors = [elfi.Prior(UnitUniform, model=model, name=name) for name in ("theta", "gamma")]
    rows = elfi.Simulator(simulator, *priors, observed=np.array([observed]), name="rows")
    elfi.Distance(distance, elfi.Summary(summary, rows, name="summary"), name="distance")
    return model


def report(job, seconds, sample, weights, n_simulations):
    params = np.column_stack([sample.outputs["theta"], sample.outputs["gamma"]])
    weights = np.ones(len(params)) if weights is None else weights
    return plain.report(seconds, params, weights, n_simulations, job["exact"])


def fixed_run(job, options):
    model = build(job["observed"], plain.published_summary, plain.relative_l1)
    if "tolerances" in job:
        method, goal = elfi.SMC, {"thresholds": job["tolerances"]}
    else:
        method, goal = elfi.Rejection, {"n_sim": job["n_simulations"]}
    start = plain.now()
    sample = method(model["distance"], **options).sample(job["n_particles"], bar=False, **goal)
    plain.send(report(job, plain.now() - start, sample, sample.weights, sample.n_sim))


def run_to_error(job, options):
    model = build(job["observed"], *plain.SUMMARIES[job["summary"]])
    smc = elfi.SMC(model["distance"], output_names=["summary"], **options)
    elapsed, error = 0.0, np.inf
    while error > job["error"] and elapsed < job["limit"]:
        start = plain.now()
        sample = smc.sample(job["n_particles"], quantiles=[job["quantile"]], bar=False)
        sampled = plain.now()
        adjusted = elfi.adjust_posterior(sample, model, ["summary"], adjustment=WideAdjustment())
        # Only the last adjustment counts. It drops the importance weights, so they are put back.
        figures = report(job, elapsed + plain.now() - start, adjusted, sample.weights, 0)
        plain.send(figures | {"simulations": sample.n_sim})
        elapsed, error = elapsed + sampled - start, figures["error"]


def run(job):
    if job["n_jobs"] > 1 and elfi.get_client().num_cores == 1:  # Starting workers is not timed.
        elfi.set_client("multiprocessing", num_processes=job["n_jobs"])
    options = {"batch_size": job["batch_size"], "seed": job["seed"]}
    (run_to_error if "error" in job else fixed_run)(job, options)


if __name__ == "__main__":
    plain.serve(run)
