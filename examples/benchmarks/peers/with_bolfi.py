"""ELFI's BOLFI: its log-likelihood at given points, from a process on the log distance."""

import time

import elfi
import numpy as np
import remote

job, started = remote.receive(), time.process_time()
bounds = {f"p{k}": tuple(ends) for k, ends in enumerate(job["bounds"])}
model = elfi.ElfiModel()
priors = [elfi.Prior("uniform", a, b - a, model=model, name=n) for n, (a, b) in bounds.items()]
data = elfi.Simulator(
    lambda *params, batch_size, random_state: remote.simulate(np.column_stack(params)),
    *priors,
    observed=np.array([job["observed"]]),
)
discrepancy = elfi.Operation(np.log, elfi.Distance("euclidean", data), name="discrepancy")
bolfi = elfi.BOLFI(
    discrepancy,
    initial_evidence=job["budget"] // 5,
    update_interval=10,
    bounds=bounds,
    acq_noise_var={name: (0.02 * (b - a)) ** 2 for name, (a, b) in bounds.items()},
    seed=job["seed"],
)
posterior = bolfi.fit(n_evidence=job["budget"], bar=False)
logs = posterior.logpdf(np.array(job["points"])).ravel()
remote.send(seconds=time.process_time() - started, logs=logs.tolist())
