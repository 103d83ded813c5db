"""How complete the last counts are, given the wait until a case is reported.

A reporting triangle is fitted by the hazard of being reported, whose logit adds effects of the
delay, of the day of report and of the day of onset. These follow weekends, batches, and reporting
that quickens as a response gets going. Hazards in reverse time are simpler, but fix the delay:
on the HUS outbreak of 2011 they overstated the first nowcast 300-fold.

References
----------
Höhle and an der Heiden (2014). Bayesian nowcasting during the STEC O104:H4 outbreak in Germany,
2011. Biometrics 70.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import expit, xlogy

from skcbp.core.typing import Floats
from skcbp.epidemics.incidence import Incidence
from skcbp.epidemics.intervals import as_pmfs

_N_DRAWS = 400
_LONGEST = 42  # steps; later reports count as made then
_COMPLETE_TIMES = 14  # that are fitted beside the incomplete ones, to show the long delays
_SIZE = 30.0  # of each cell's negative binomial, so that large counts do not claim too much
# Prior sds of a level, of a step to the next delay, and of one to the next time's log cases.
_LEVEL_SD, _DELAY_STEP, _CASES_STEP = 1.0, 0.4, 1.0
# Of the daily drift of the hazards' logits and of one day's own effect: for a steady system, and
# for one like that of the HUS outbreak. The evidence chooses.
_DRIFTS, _DAY_SDS = (0.02, 0.17), (0.1, 0.4)


def completeness(data: Incidence, delay: Any, rng: np.random.Generator) -> Floats:
    """Equally likely shares of each time's cases that are in by now, of shape (n, n_times)."""
    if delay is not None:
        by_age = np.cumsum(as_pmfs(delay, "delay"), axis=1)
        ages = np.minimum(np.arange(len(data) * data.step)[::-1], by_age.shape[1] - 1)
        shares = (by_age / by_age[:, -1:])[:, ages]
        return shares.reshape(len(shares), len(data), data.step).mean(axis=2)
    if data.reported is None or not data.reported[:, 1:].any():
        return np.ones((1, len(data)))
    models = [_Triangle(data.reported, drift, sd) for drift in _DRIFTS for sd in _DAY_SDS]
    shares = max(models, key=lambda model: model.log_evidence).draw_shares(rng)
    return np.pad(shares, ((0, 0), (len(data) - shares.shape[1], 0)), constant_values=1)


class _Triangle:
    """The last rows of a reporting triangle, as a function of standard normal variables."""

    def __init__(self, reported: Floats, drift: float, day_sd: float) -> None:
        self.drift, self.day_sd = drift, day_sd
        self.longest = min(int(np.flatnonzero(reported.any(axis=0))[-1]), _LONGEST)
        recent = reported[-(self.longest + _COMPLETE_TIMES) :]
        cells = np.c_[recent[:, : self.longest], recent[:, self.longest :].sum(axis=1)]
        self.n = len(cells)
        self.days = np.add.outer(np.arange(self.n), np.arange(self.longest + 1))
        self.counts = cells[self.days < self.n]
        self.log_level = np.log((cells.sum() + 0.5) / self.n)
        start = np.zeros(4 * self.n + self.longest)
        found = least_squares(self.residuals, start, self.jacobian, ftol=1e-4, max_nfev=50)
        self.mode, self.root = found.x, np.linalg.cholesky(found.jac.T @ found.jac).T
        self.log_evidence = -found.cost - np.log(self.root.diagonal()).sum()

    def log_waiting(self, normals: Floats) -> Floats:
        """The log share not yet reported after each delay but the last: (..., n, longest)."""
        _, cohorts, walk, own, delays = np.split(normals, self.n * np.arange(1, 5), axis=-1)
        # sinh gives heavy tails: a system that starts, or a day off, is no small step.
        by_day = np.cumsum(self.drift * np.sinh(walk), axis=-1) + self.day_sd * np.sinh(own)
        steps = np.where(np.arange(self.longest) < 2, _LEVEL_SD, _DELAY_STEP)
        by_delay = np.cumsum(steps * delays, axis=-1) - np.log(self.longest + 1)
        logits = by_delay[..., None, :] + by_day[..., np.minimum(self.days[:, :-1], self.n - 1)]
        logits += np.cumsum(self.drift * cohorts, axis=-1)[..., None]
        return -np.cumsum(np.logaddexp(0, logits), axis=-1)

    def residuals(self, normals: Floats) -> Floats:
        """Signed roots of the deviance, then the normals: their squares are −2 log posterior."""
        steps = np.where(np.arange(self.n), _CASES_STEP, 5.0)
        cases = np.exp(self.log_level + np.cumsum(steps * normals[..., : self.n], axis=-1))
        shares = -np.diff(np.exp(self.log_waiting(normals)), prepend=1, append=0)
        means, counts = (cases[..., None] * shares)[..., self.days < self.n] + 1e-9, self.counts
        half = xlogy(counts, counts / means)
        half -= (counts + _SIZE) * np.log1p((counts - means) / (means + _SIZE))
        roots = np.sign(counts - means) * np.sqrt(2 * np.maximum(half, 0))
        return np.concatenate([roots, normals], axis=-1)

    def jacobian(self, normals: Floats, step: float = 1e-4) -> Floats:
        moved = self.residuals(normals + step * np.eye(len(normals)))
        return (moved - self.residuals(normals)).T / step

    def draw_shares(self, rng: np.random.Generator) -> Floats:
        """The share that is in by now, for each of these rows, by Laplace's approximation."""
        errors = solve_triangular(self.root, rng.standard_normal((len(self.mode), _N_DRAWS)))

        def log_odds(normals: Floats) -> Floats:
            ages = np.arange(self.longest)[::-1]
            waiting = np.minimum(self.log_waiting(normals)[..., self.n - 1 - ages, ages], -1e-12)
            return np.log(-np.expm1(waiting)) - waiting

        # The normals trade off along curves, so their errors are carried over linearly.
        centre = log_odds(self.mode)
        slopes = (log_odds(self.mode + 1e-5 * np.eye(len(self.mode))) - centre) / 1e-5
        return expit(centre + errors.T @ slopes)
