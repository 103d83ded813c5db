"""The renewal model on one stretch of days, as counts on a latent Gaussian field.

A day's expected cases are μ_t = R_t·Λ_t, with Λ_t = Σ w_s·I_{t−s}. A report holds the μ of its
days, each times a weekday's effect and the share that is in so far. The cases I that go on to
infect lie between μ and the report: at the report where counts are small, as in a branching
process, and near μ where the scatter is that of the reporting. So a surprise in a report is not
mistaken for one in R a generation later, and days that share a report need no other mechanism.

log μ is nearly linear in log R. It is linearised about the fit so far, and the fit is repeated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack, toeplitz
from scipy.ndimage import convolve1d, gaussian_filter1d, maximum_filter1d

from skcbp.core.typing import Floats, Mask
from skcbp.engines.latent import Approximation, approximate
from skcbp.engines.latent.dense import DenseField
from skcbp.epidemics.jumps import JUMP_SD
from skcbp.epidemics.variation import HeavyTailedCounts, Variation

BACKGROUND = 0.02  # unseen infectors a day, without whom a case after a long lull is impossible
_HISTORY_SD = 0.7  # relative error of the infectiousness from before the stretch
_MAX_ROUNDS = 8  # of linearising
_SETTLED = 0.02  # largest move of log μ in a round; its square is the error of the linearisation
_LONGEST_MOVE = 1.0
_SHORTEST_TURN = 3  # reports; a slip and its catching up, or a long weekend, are two


@dataclass(frozen=True, eq=False)
class Stretch:
    """The data of ``n`` days, in ``m`` reports."""

    counts: Floats  # (m,)
    covers: Mask  # (m, n): the days of each report
    complete: Floats  # (n,): the share of each day's cases that is in
    complete_error: Floats  # (n, any): loadings of the error in its log
    imported: Floats  # (n,)
    history: Floats  # all the cases of the days before, as far back as the interval reaches
    pmf: Floats
    has_weekdays: bool
    day: float  # the length of a day here, in real days: more than 1 for counts by generation

    @cached_property
    def lags(self) -> np.ndarray:
        return toeplitz(np.arange(len(self.complete)))

    @cached_property
    def transmission(self) -> tuple[Floats, Floats]:
        """w_{t−s} for days t and s; and the same where s is in an earlier report than t."""
        n = len(self.complete)
        weights = np.tril(np.pad(self.pmf, (0, n))[self.lags])
        return weights, weights * (1 - self.covers.T.astype(float) @ self.covers)

    @cached_property
    def outside(self) -> tuple[Floats, Floats]:
        """The part of Λ from before the stretch, and all that is not from its local cases."""
        cases = np.pad(self.history, (0, len(self.complete)))
        earlier = np.convolve(cases, self.pmf)[len(self.history) : len(cases)]
        return earlier, earlier + self.transmission[0] @ self.imported + BACKGROUND

    @cached_property
    def weekdays(self) -> Floats:
        """Loadings of seven effects that add up to 0, or of none."""
        effects = (np.eye(7) - 1 / 7)[np.arange(len(self.complete)) % 7]
        return effects if self.has_weekdays else effects[:, :0]


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of a stretch under one `Variation` and one interval, each of shape (n_draws, n)."""

    variation: Variation
    data: Stretch
    log_R: Floats
    expected: Floats  # μ
    infectors: Floats  # I
    weekday: Floats  # the factor on each day's reports
    complete: Floats


@dataclass(frozen=True, eq=False)
class Linearised:
    """The model about given values of log μ and of the log factors on each day's reports."""

    data: Stretch
    log_mean: Floats
    log_factor: Floats
    trust: Floats  # the chance that each report is not a wild one
    is_plain: Mask  # the reports that are known to be no outliers
    jumps: Sequence[int] = ()  # the days on which R may step

    @cached_property
    def _reports(self) -> tuple[Floats, Floats, Floats]:
        """Each report's mean, each day's share in it, and each day's cases if it were exact."""
        parts = self.data.covers * (self.data.complete * np.exp(self.log_mean + self.log_factor))
        expected = parts.sum(axis=1)
        exact = (self.data.counts / expected) @ self.data.covers * np.exp(self.log_mean)
        return expected, parts / expected[:, None], exact

    def _pull(self, variation: Variation) -> Floats:
        """How far each day's infectors lie from μ towards its report."""
        credibility = self.trust * variation.credibility(self._reports[0])
        return credibility @ self.data.covers * self.data.complete

    def _terms(self, variation: Variation) -> tuple[Floats, Floats, Floats]:
        """The root of log R's covariance, and the mean and loadings of the move of log μ."""
        data, mean, pull = self.data, np.exp(self.log_mean), self._pull(variation)
        weights, from_earlier = data.transmission
        slopes = (weights - from_earlier * pull) * mean
        pressure = slopes.sum(axis=1) + from_earlier @ (pull * self._reports[2]) + data.outside[1]
        root = np.linalg.cholesky(variation.covariance(data.day * data.lags[0])[data.lags])
        root = np.hstack([root, JUMP_SD * (data.lags[:, :1] >= np.array(self.jumps))])
        history = _HISTORY_SD * data.outside[0] / pressure
        causes = np.column_stack([np.log(pressure) - self.log_mean, root, history])
        jacobian = slopes / -pressure[:, None]
        moves = lapack.dtrtrs(jacobian.T, causes, trans=True, unitdiag=True)[0]
        return root, moves[:, 0], moves[:, 1:]

    def build(self, point: Floats) -> tuple[DenseField, HeavyTailedCounts]:
        """The field of the reports' log means, less their present values, and the reports' law."""
        data, variation, (expected, shares, _) = self.data, Variation.at(point), self._reports
        _, shift, moves = self._terms(variation)
        loadings = np.hstack([moves, variation.weekday_sd * data.weekdays, data.complete_error])
        field = DenseField(shares @ (shift - self.log_factor), shares @ loadings)
        return field, HeavyTailedCounts(
            data.counts, variation.scatter, np.log(expected), self.is_plain
        )

    def _read(self, variation: Variation, normals: Floats) -> tuple[Floats, ...]:
        """log R, the move of log μ, the log weekday effects and the error of log completeness."""
        data, (root, shift, moves) = self.data, self._terms(variation)
        ends = np.cumsum([moves.shape[1], data.weekdays.shape[1]])
        renewal, weekdays, errors = np.split(normals, ends, axis=-1)
        weekdays = variation.weekday_sd * weekdays @ data.weekdays.T
        log_R = renewal[..., :-1] @ root.T
        return log_R, shift + renewal @ moves.T, weekdays, errors @ data.complete_error.T

    def settled(self, point: Floats) -> tuple["Linearised", bool]:
        """The model about its own mode at this point, and whether it got there."""
        model = self
        for _ in range(_MAX_ROUNDS):
            field, law = model.build(point)
            found = approximate(field, law, tol=_SETTLED / 10)
            _, move, weekdays, errors = model._read(Variation.at(point), found.gaussian.normals)
            log_mean = model.log_mean + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
            trust = 1 - law.chances(found.gaussian.mean)[-1]
            model = replace(model, log_mean=log_mean, log_factor=weekdays + errors, trust=trust)
            # What is left of a move matters as far as the cases that it moves stand out.
            distance = np.max(np.abs(move) / (1 + 3 * np.exp(-log_mean / 2)))
            if distance < _SETTLED:
                break
        return model, distance < 10 * _SETTLED

    def turns(self, point: Floats, found: Approximation) -> Mask:
        """The reports in and beside runs of outliers on one side, which are a turn and no slips."""
        eta, law = found.gaussian.mean, self.build(point)[1]
        sides = np.sign(self.data.counts - self._reports[0] * np.exp(eta))
        sides *= law.chances(eta)[0] < 0.1
        run = np.ones(_SHORTEST_TURN)
        is_run = np.abs(convolve1d(sides, run, mode="constant")) == _SHORTEST_TURN
        return maximum_filter1d(is_run, 3 * _SHORTEST_TURN)

    def draw(self, point: Floats, found: Approximation, n: int, rng: Generator) -> Draws:
        variation = Variation.at(point)
        log_R, move, weekdays, errors = self._read(variation, found.gaussian.draw(n, rng))
        expected, pull = np.exp(self.log_mean + move), self._pull(variation)
        infectors = (1 - pull) * expected + pull * self._reports[2]
        complete = np.minimum(self.data.complete * np.exp(errors), 1)
        return Draws(variation, self.data, log_R, expected, infectors, np.exp(weekdays), complete)


def first_guess(data: Stretch, is_plain: Mask) -> Linearised:
    """About the reports, shared among their days and smoothed over a week."""
    seen = data.covers.any(axis=0) * data.complete
    cases = (data.counts / data.covers.sum(axis=1)) @ data.covers
    cases, seen = (gaussian_filter1d(each, 3.0, mode="nearest") for each in (cases, seen))
    days = np.flatnonzero(seen > 0.1 * seen.max())
    log_mean = np.interp(np.arange(len(seen)), days, np.log(cases[days] / seen[days] + BACKGROUND))
    return Linearised(data, log_mean, np.zeros(len(seen)), np.ones(len(data.counts)), is_plain)
