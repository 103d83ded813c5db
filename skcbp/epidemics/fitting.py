"""Fit the renewal model to one stretch: search its variances, then average over them."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skcbp.core.typing import Floats, Mask
from skcbp.engines.latent import Approximation, Optimum, approximate, search
from skcbp.epidemics.jumps import sample_jumps
from skcbp.epidemics.renewal import Draws, Linearised, Stretch, first_guess
from skcbp.epidemics.variation import BOUNDS, START, log_prior

_GAINS = (0.5, 0.05)  # nats at which the search ends, before and after linearising again
_TOL, _LAST_TOL = 1e-3, 3e-2  # of Newton's last step in log μ, which leaves about its square
_MAX_REFITS = 4
_N_VARIATIONS = 32  # with fewer, the seed shows in the second digit of an interval
_NODES = 5  # of the variational last step; draws around the mode would overstate small counts
_N_JUMP_SETS = 48
# The last days, from and to so many, keep the smooth curve. There a step cannot be told from noise,
# and allowing one made the last day's error an eighth larger.
_SMOOTH_END = (2, 9)
# Steps explain what the curve did, so beside them it may be calmer: these are the factors on the
# smooth sd, the span and the rough sd.
_CALMER = np.log(list(product((1, 0.45, 0.2), (1, 2.5), (1, 0.3, 0.09))))


class StretchFit(NamedTuple):
    """``log_R`` allows for steps. The ``parts``, which forecasts go on from, have none: a step
    would last for ever, and real epidemics turn back."""

    log_R: Floats
    parts: list[Draws]
    is_wild: Mask
    converged: bool


class _Member(NamedTuple):
    model: Linearised
    point: Floats
    found: Approximation
    n_draws: int


def fit_stretch(data: Stretch, pmfs: Floats, n_draws: int, rng: Generator) -> StretchFit:
    """Draws over the plausible variations and ``pmfs``."""
    model, optimum, converged = _search(data)
    members = _members(model, optimum, pmfs, n_draws, rng)
    parts = [one.model.draw(one.point, one.found, one.n_draws, rng) for one in members]
    log_R = np.vstack([part.log_R for part in parts])

    owners = np.repeat(np.arange(len(members)), [one.n_draws for one in members])
    groups = np.array_split(np.arange(n_draws), _N_JUMP_SETS)
    for rows, (kernel, days) in zip(groups, _jumps(model, optimum, rng), strict=True):
        if len(days):
            member = members[owners[rows[len(rows) // 2]]]
            stepped, point = replace(member.model, jumps=days), np.r_[kernel, member.point[3:]]
            found = _refined(stepped, point, member.found)
            drawn = stepped.draw(point, found, len(rows), rng).log_R
            stop = max(0, drawn.shape[1] - rng.integers(*_SMOOTH_END))
            log_R[rows, :stop] = drawn[:, :stop]
    model, is_settled = model.settled(optimum.point)
    return StretchFit(rng.permutation(log_R), parts, model.trust < 0.5, converged and is_settled)


def _search(data: Stretch) -> tuple[Linearised, Optimum, bool]:
    """Search, and start again while a turn of the epidemic passes for outliers."""
    is_plain = np.zeros(len(data.counts), dtype=bool)
    for _ in range(_MAX_REFITS):
        model, point = first_guess(data, is_plain), START
        for gain in _GAINS:
            model, _ = model.settled(point)
            optimum = search(model.build, log_prior, point, BOUNDS, gain=gain, tol=_TOL)
            point = optimum.point
        if not (is_turn := model.turns(point, optimum.approximation)).any():
            return model, optimum, optimum.converged
        is_plain = is_plain | is_turn
    return model, optimum, False


def _members(
    model: Linearised, optimum: Optimum, pmfs: Floats, n_draws: int, rng: Generator
) -> list[_Member]:
    members = [_Member(model, *part) for part in optimum.spread(n_draws, rng, _N_VARIATIONS)]
    if len(pmfs) > 1:
        # The cases say next to nothing of the interval, so each keeps its equal share.
        owners = np.repeat(np.arange(len(members)), [one.n_draws for one in members])
        members = [
            members[rows[len(rows) // 2]]._replace(
                model=replace(model, data=replace(model.data, pmf=pmf)), n_draws=len(rows)
            )
            for pmf, rows in zip(
                rng.permutation(pmfs), np.array_split(owners, len(pmfs)), strict=True
            )
            if len(rows)
        ]
    return [one._replace(found=_refined(one.model, one.point, one.found)) for one in members]


def _refined(model: Linearised, point: Floats, start: Approximation) -> Approximation:
    field, law = model.build(point)
    return approximate(field, law, start, nodes=_NODES, tol=_LAST_TOL)


def _jumps(
    model: Linearised, optimum: Optimum, rng: Generator
) -> list[tuple[Floats, tuple[int, ...]]]:
    """Draws of the first three coordinates of a point, and of the days on which R steps."""
    found, n = optimum.approximation, len(model.log_mean)
    points = optimum.point + np.pad(_CALMER, ((0, 0), (0, 3)))
    fields = (model.build(point)[0] for point in points)
    candidates = [field.condition(found.weight, found.information) for field in fields]
    effects = replace(model, jumps=range(n)).build(optimum.point)[0].loadings[:, n : 2 * n]
    log_priors = np.array([log_prior(point) for point in points])
    draws = sample_jumps(candidates, log_priors, effects, _N_JUMP_SETS, rng)
    return [(points[draws[k][0], :3], draws[k][1]) for k in rng.permutation(len(draws))]
