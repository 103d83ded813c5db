"""The sbi package's side: sequential NLE or NPE, on one thread, until a limit of CPU time."""

import os
import signal
import tempfile
import time

import remote
import torch
from sbi.inference import NLE, NPE
from sbi.inference.posteriors import MCMCPosteriorParameters
from sbi.utils import BoxUniform

job, rounds_done = remote.receive(), 0
os.chdir(tempfile.gettempdir())  # sbi writes its logs to the working folder.
torch.set_num_threads(1)
torch.manual_seed(job["seed"])
if "covariance" in job:
    covariance = torch.tensor(job["covariance"])
    prior = torch.distributions.MultivariateNormal(torch.zeros(len(covariance)), covariance)
else:
    prior = BoxUniform(*torch.tensor(job["bounds"]).T)
observed, started = torch.tensor([job["observed"]]), time.process_time()


def give_up(*_):
    remote.send(seconds=time.process_time() - started, rounds=rounds_done)
    os._exit(0)


signal.signal(signal.SIGPROF, give_up)
signal.setitimer(signal.ITIMER_PROF, job["limit"])
quiet, is_nle = {"show_progress_bars": False}, job["method"] == "NLE"
inference = NLE(prior, "maf", **quiet) if is_nle else NPE(prior, "nsf", **quiet)
size = job["budget"] // job["rounds"]
proposal, params = prior, prior.sample((size,))
while rounds_done < job["rounds"]:
    data = torch.tensor(remote.simulate(params.numpy()), dtype=torch.float32)
    inference.append_simulations(params, data, **({} if is_nle else {"proposal": proposal})).train()
    chains = MCMCPosteriorParameters(method="slice_np_vectorized", num_chains=100, thin=1)
    proposal = inference.build_posterior(posterior_parameters=chains if is_nle else None)
    proposal.set_default_x(observed)
    params = proposal.sample((10_000 if rounds_done + 1 == job["rounds"] else size,), **quiet)
    rounds_done += 1
signal.setitimer(signal.ITIMER_PROF, 0)
remote.send(seconds=time.process_time() - started, rounds=rounds_done, draws=params.tolist())
