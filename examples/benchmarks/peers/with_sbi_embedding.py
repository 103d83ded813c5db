"""The sbi package's side of many_data_sets.py: NPE with a permutation-invariant embedding."""

import time

import numpy as np
import torch
from sbi.inference import NPE
from sbi.neural_nets import posterior_nn
from sbi.neural_nets.embedding_nets import FCEmbedding, PermutationInvariantEmbedding

torch.set_num_threads(1)
torch.manual_seed(0)
job = {name: torch.tensor(values).float() for name, values in np.load("job.npz").items()}
started = time.process_time()
# It learns the log of sigma, whose posterior is nearer to normal and has no bound.
params = torch.column_stack([job["y"][:, 0], job["y"][:, 1].log()])
of_one_draw = FCEmbedding(1, 16, num_layers=2, num_hiddens=40)
embedding = PermutationInvariantEmbedding(of_one_draw, 16, aggregation_fn="mean", output_dim=16)
network = posterior_nn("mdn", embedding_net=embedding, z_score_x="structured")
inference = NPE(density_estimator=network, show_progress_bars=False)
density = inference.append_simulations(params, job["X"][:, :, None]).train()
with torch.no_grad():
    draws = density.sample((1_000,), job["samples"][:, :, None]).numpy()
draws[..., 1] = np.exp(draws[..., 1])
moments = np.stack([draws.mean(axis=0), draws.std(axis=0)], axis=1)
np.savez("answer.npz", moments=moments, seconds=time.process_time() - started)
