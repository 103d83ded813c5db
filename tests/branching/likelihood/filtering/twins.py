"""Plain versions of the filter over hidden sizes, written from the definitions in the manual."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from skcbp.branching import GeometricOffspring, NegativeBinomialOffspring, PoissonOffspring

DIVISIBLE = (PoissonOffspring, GeometricOffspring, NegativeBinomialOffspring)


def level_chain(model, values):
    """The log factor of each level of the trend, the chances of its moves, and its first law."""
    if "wander" not in values:
        return np.zeros(1), np.ones((1, 1)), np.ones(1)
    stay = (1 + values["persistence"]) / 2
    up, down = [1 - stay, stay], [stay, 1 - stay]
    moves = np.array([np.convolve(*coins) for coins in ((down, down), (up, down), (up, up))])
    shifts = np.sqrt(2) * values["wander"] * values["environment_sd"] * np.arange(-1, 2)
    return shifts, moves, np.array([0.25, 0.5, 0.25])


def transitions(model, params, top, n_factors=2501):
    """P(next size | size) on 0 … top for each level of the trend, and `level_chain`."""
    laws, parts = model.all_laws, model.split_all(np.asarray(params, dtype=float))
    sizes, values = np.arange(top + 1.0), {}
    if laws.environment is not None:
        values = dict(zip(laws.environment.names, parts.environment, strict=True))
    shifts, moves, first = level_chain(model, values)
    mean = laws.offspring.mean(parts.offspring)
    parents = np.arange(np.ceil(2.5 * top / min(mean, 1)) + 30)
    control = np.exp(laws.control.log_pmf(parents, sizes[:, None], parts.control, mean))

    def totals(counts):
        return np.exp(laws.offspring.log_pmf_total(sizes, counts[:, None], parts.offspring))

    whole, family = np.zeros((len(parents), top + 1)), totals(np.ones(1))[0]
    whole[0, 0] = 1
    for k in range(1, len(parents)):
        whole[k] = np.convolve(whole[k - 1], family)[: top + 1]
    matrices = [control @ whole]
    if values:
        logs = np.linspace(-9, np.log(parents[-1] - 1), n_factors)
        scaled = np.exp(logs)
        if type(laws.offspring) in DIVISIBLE:
            given = totals(scaled)
        else:
            below, above = np.floor(scaled).astype(int), (scaled % 1)[:, None]
            given = (1 - above) * whole[below] + above * whole[below + 1]
        sd, shocks = values["environment_sd"], laws.environment.shocks
        matrices = []
        for shift in shifts:
            if "pull" in values:  # only without control, where the parents are the size
                shift = shift + values["pull"] * np.log(values["capacity"] / parents[1:, None])
            gaps = logs - np.log(parents[1:, None]) - shift
            density = (1 - shocks) * np.exp(-((gaps / sd) ** 2) / 2)
            density += shocks * np.exp(-((gaps / sd) ** 2) / 50) / 5
            density *= (logs[1] - logs[0]) / (sd * np.sqrt(2 * np.pi))
            matrices.append(control @ np.vstack([sizes == 0, density @ given]))
    if laws.immigration is not None:
        arrivals = stats.poisson.pmf(sizes - sizes[:, None], parts.immigration[0])
        matrices = [matrix @ arrivals for matrix in matrices]
    return np.array(matrices), moves, first


def plain_sum(model, params, counts, top):
    """The log-likelihood by a sum over all sizes up to ``top``, and the posterior of each size."""
    matrices, moves, first = transitions(model, params, top)
    sizes, own = np.arange(top + 1.0), model.split_all(np.asarray(params, dtype=float)).counting

    def chance(count):
        if np.isnan(count):
            return np.ones(top + 1)
        if model.counting is None:
            return 1.0 * (sizes == count)
        return np.exp(model.counting.log_pmf(count, sizes, own))

    weights = np.outer(first, chance(counts[0]) / (1 + sizes))
    forward, total = [weights / weights.sum()], 0.0
    for count in counts[1:]:
        weights = moves.T @ np.einsum("si,sij->sj", forward[-1], matrices) * chance(count)
        total += np.log(weights.sum())
        forward.append(weights / weights.sum())
    backward, posteriors = np.ones(weights.shape), []
    for count, weights in zip(counts[::-1], forward[::-1], strict=True):
        posteriors.append((weights * backward).sum(axis=0) / (weights * backward).sum())
        backward = np.einsum("sij,sj->si", matrices, moves @ (backward * chance(count)))
        backward /= backward.max()
    return total, np.array(posteriors[::-1])


def particle_filter(model, params, counts, n, rng):
    """A bootstrap filter on the model's own simulator, for a model without a wandering trend."""
    rows = np.tile(params, (n, 1))
    own = model.split_all(rows[0]).counting
    guess = counts[0] / model.counting.detection(own)
    sizes = np.floor(rng.uniform(0, 4 * guess + 20, n))
    logs = model.counting.log_pmf(counts[0], sizes, own) - np.log1p(sizes)
    total = 0.0
    for count in counts[1:]:
        weights = np.cumsum(np.exp(logs - logs.max()))
        sizes = sizes[np.searchsorted(weights, (rng.random() + np.arange(n)) / n * weights[-1])]
        sizes = model.simulate_sizes(rows, rng, start=sizes, n_generations=1)[:, 1]
        logs = np.zeros(n) if np.isnan(count) else model.counting.log_pmf(count, sizes, own)
        total += logsumexp(logs) - np.log(n)
    return total
