"""Plain versions of the filter over hidden sizes, written from the definitions in the manual."""

from functools import cache

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr

from skcbp.branching import (
    GeometricOffspring,
    LogNormalCounting,
    NegativeBinomialOffspring,
    PoissonOffspring,
    Trajectory,
)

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
    values, step = stepper(model, params, top, n_factors)
    return step(capacity=values.get("capacity")), *level_chain(model, values)[1:]


def stepper(model, params, top, n_factors):
    """The environment's parameters, and a function from a step's inputs to its matrices."""
    laws, parts = model.all_laws, model.split_all(np.asarray(params, dtype=float))
    sizes, values = np.arange(top + 1.0), {}
    if laws.environment is not None:
        values = dict(zip(laws.environment.names, parts.environment, strict=True))
    mean = laws.offspring.mean(parts.offspring)
    parents = np.arange(np.ceil(2.5 * top / min(mean, 1)) + 30)

    def totals(counts):
        return np.exp(laws.offspring.log_pmf_total(sizes, counts[:, None], parts.offspring))

    def of_real(scaled):
        if type(laws.offspring) in DIVISIBLE:
            return totals(scaled)
        below, above = np.floor(scaled).astype(int), (scaled % 1)[:, None]
        return (1 - above) * whole[below] + above * whole[below + 1]

    whole, family = np.zeros((len(parents), top + 1)), totals(np.ones(1))[0]
    whole[0, 0] = 1
    for k in range(1, len(parents)):
        whole[k] = np.convolve(whole[k - 1], family)[: top + 1]
    logs = np.linspace(-12, np.log(parents[-1] - 1), n_factors)
    given = of_real(np.exp(logs)) if values else None

    @cache
    def step(removed=0, added=0, effect=0.0, capacity=None, previous=None):
        breeders = np.maximum(sizes - removed * before, 0) + added * before
        control = np.exp(laws.control.log_pmf(parents, breeders[:, None], parts.control, mean))
        used = np.flatnonzero(control[:, 1:].any(axis=0)) + 1
        if values:
            own, matrices = parents[used, None], []
            if capacity:  # only without control, where the parents are the size
                effect = effect + values["pull"] * np.log(capacity / own)
            if previous and "delay" in values:
                effect = effect + values["delay"] * np.log(own / previous)
            sd, shocks = values["environment_sd"], laws.environment.shocks
            for shift in level_chain(model, values)[0]:
                gaps = (logs - np.log(own) - shift - effect) / sd
                density = (1 - shocks) * np.exp(-(gaps**2) / 2) + shocks * np.exp(
                    -(gaps**2) / 50
                ) / 5
                matrix = density @ given * (logs[1] - logs[0]) / (sd * np.sqrt(2 * np.pi))
                lowest = gaps[:, 0] - (logs[1] - logs[0]) / sd / 2
                matrix[:, 0] += (1 - shocks) * ndtr(lowest) + shocks * ndtr(lowest / 5)
                matrix *= 1 - laws.environment.desertions
                matrix[:, 0] += laws.environment.desertions
                matrices.append(matrix)
        elif effect:
            matrices = [of_real(np.minimum(parents[used] * np.exp(effect), parents[-2]))]
        else:
            matrices = [whole[used]]
        matrices = np.array([control[:, used] @ matrix for matrix in matrices])
        matrices[:, :, 0] += control[:, 0]
        if laws.immigration is not None:
            matrices = matrices @ stats.poisson.pmf(sizes - sizes[:, None], parts.immigration[0])
        if not before:
            matrices = matrices @ (np.maximum(sizes[:, None] - removed, 0) + added == sizes)
        return matrices

    before = model.timing == "before"
    return values, step


def count_chances(model, params, data, sizes):
    """P(count | size) at each time."""
    law, own = model.counting, model.split_all(np.asarray(params, dtype=float)).counting
    effort = np.ones(len(data.sizes)) if data.effort is None else data.effort
    effort = effort / stats.gmean(effort[np.isfinite(data.sizes)])
    se, latest = np.zeros(len(effort)) if data.se is None else np.nan_to_num(data.se), None
    for count, share, error in zip(data.sizes, effort, se, strict=True):
        if np.isnan(count):
            yield np.ones(len(sizes))
            continue
        if type(law) is not LogNormalCounting:
            yield np.exp(law.log_pmf(count, share * sizes, own)) if law else 1.0 * (sizes == count)
            continue
        variance, absence = np.log1p((error / max(count, 1)) ** 2), 0
        if law.flock and latest is not None:
            absence = own[2] if latest == 0 else own[1]
        latest = count
        if law.flock and not absence and count == 0:
            count, variance = law.flock, 1
        chance = (1.0 * (count == 0)) * (sizes == 0)
        for weight, sd in ((1 - law.outliers, own[0]), (law.outliers, 5 * own[0])):
            errors = stats.lognorm(np.sqrt(sd**2 + variance), scale=share * sizes[1:])
            below = errors.cdf(count + 0.5) - errors.cdf(count - 0.5)
            above = errors.sf(count - 0.5) - errors.sf(count + 0.5)
            chance[1:] += weight * np.where(count < share * sizes[1:], below, above)
        yield (1 - absence) * chance + absence * (count == 0)


def plain_sum(model, params, data, top, n_factors=2501):
    """The log-likelihood by a sum over all sizes up to ``top``, and the posterior of each size."""
    data = data if isinstance(data, Trajectory) else Trajectory(data)
    values, step = stepper(model, params, top, n_factors)
    (_, moves, first), sizes = level_chain(model, values), np.arange(top + 1.0)
    chances, none = list(count_chances(model, params, data, sizes)), np.zeros(len(data.sizes))
    removed, added = (none if column is None else column for column in (data.removed, data.added))
    effects, capacity, steps = none.copy(), values.get("capacity"), []
    for name in model.covariates:
        effects[:-1] += params[model.prior.names.index(f"effect_{name}")] * stats.zscore(
            data.covariates[name][:-1]
        )
    for t, count in enumerate(data.sizes[:-1]):
        if count > 0 and "drift" in values:
            capacity *= (count / capacity) ** values["drift"]
        previous = data.sizes[t - 1] if t and data.sizes[t - 1] > 0 and "delay" in values else None
        steps.append(step(removed[t], added[t], effects[t], capacity, previous))

    weights = np.outer(first, chances[0] / (1 + sizes))
    forward, total = [weights / weights.sum()], 0.0
    for matrices, chance in zip(steps, chances[1:], strict=True):
        weights = moves.T @ np.einsum("si,sij->sj", forward[-1], matrices) * chance
        if not weights.sum() > 0:
            return -np.inf, None
        total += np.log(weights.sum())
        forward.append(weights / weights.sum())
    backward, posteriors = np.ones(weights.shape), []
    for t in range(len(steps), -1, -1):
        posteriors.append((forward[t] * backward).sum(axis=0) / (forward[t] * backward).sum())
        backward = np.einsum("sij,sj->si", steps[t - 1], moves @ (backward * chances[t]))
        backward /= max(backward.max(), 1e-300)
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
