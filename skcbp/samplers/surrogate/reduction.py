"""Narrow wide data for a density: drop the columns that are noise, and compress the others.

Either step gives a statistic of the data, so it can widen a posterior but not bias it.

References
----------
Fearnhead and Prangle (2012), Constructing summary statistics for approximate Bayesian computation.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special, stats

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.samplers.surrogate.columns import Encoder, draw_in, robust_spread
from skcbp.samplers.surrogate.learned import LearnedSummary
from skcbp.summaries.automatic import FeatureBank, Plain

_UNSCREENED_WIDTH = 10  # So few columns cost less to model than a wrong test would.
_SCREENING_ROWS = 10_000
_FAMILY_LEVEL = 1e-3  # the chance that a test of all columns, or of all pairs, finds one wrongly
_DISCOVERY_RATE = 0.02
_MAX_PAIRED_COLUMNS = 300  # The pairs' cost grows as the square.
_LINEAR_RANGE = 8.0  # spreads, beyond which a regressor is drawn in
_MAX_REGRESSORS = 400  # Past it, columns are used only if no structure was found in them.
_PENALTIES = np.logspace(-5, 2, 15)  # of the ridge, per row
_LEAST_GAIN = 0.03  # in R², for the estimate of a squared parameter to be kept


@dataclass(frozen=True)
class Features:
    """The columns that matter, and statistics that the data's structure suggests."""

    columns: Indices
    structure: FeatureBank | None
    learned: LearnedSummary | None = None  # for the rows of one fit

    @classmethod
    def fit(cls, inputs: Floats, data: Floats, blocks: Sequence[Indices] | None) -> Self:
        """Learn from data of shape (n, p), simulated at standardised parameters (n, d)."""
        columns, structure = np.arange(data.shape[1]), None
        if data.shape[1] > inputs.shape[1] + 2:
            bank = FeatureBank.fit(data, inputs, blocks=blocks)
            found = [k for k, family in enumerate(bank.families) if not isinstance(family, Plain)]
            families = tuple(bank.families[k] for k in found)
            widths = tuple(bank.widths[k] for k in found)
            structure = replace(bank, families=families, widths=widths) if found else None
            if data.shape[1] > _UNSCREENED_WIDTH:
                columns = informative_columns(inputs, data)
        return cls(columns, structure)

    def plain(self, data: Floats) -> Floats:
        """The columns that matter."""
        return data[:, self.columns]

    def n_varying(self, data: Floats) -> int:
        """How many of them are not constant in these rows."""
        return int(np.count_nonzero((data != data[0]).any(axis=0)[self.columns]))


def informative_columns(inputs: Floats, data: Floats) -> Indices:
    """The columns that depend on the parameters: alone, in pairs, or through one that does.

    All tests are on normal scores, of levels and of squares. If none succeeds, all are returned.
    """
    step = -(-len(data) // _SCREENING_ROWS)
    varying = np.flatnonzero((data[::step] != data[0]).any(axis=0))
    scores, effects = _normal_scores(data[::step, varying]), _normal_scores(inputs[::step])
    basis = np.linalg.qr(_standardized(np.hstack([effects, effects**2])))[0]
    levels, squares = _standardized(scores), _standardized(scores**2)
    chances = np.minimum(_chance(basis, levels), _chance(basis, squares))
    chances = np.minimum(2 * chances, 1)
    sure = chances < _FAMILY_LEVEL / max(len(varying), 1)
    if len(varying) <= _MAX_PAIRED_COLUMNS:
        sure |= _in_dependent_pairs(basis, levels, ~sure)
    if not sure.any():
        return np.arange(data.shape[1])
    kept = sure | (stats.false_discovery_control(chances) < _DISCOVERY_RATE)
    # A column free of the parameters still matters if it explains the noise of one that is not.
    for others in (levels, squares):
        for targets in (levels[:, sure], squares[:, sure]):
            noise = targets - basis @ (basis.T @ targets)
            kept |= _is_significant(_z_scores(others, noise)).any(axis=1)
    return varying[kept]


def _normal_scores(values: Floats) -> Floats:
    return special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values))


def _standardized(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 1e-9, spread, np.inf)


def _z_scores(first: Floats, second: Floats) -> Floats:
    """Each cross-product of columns over its own standard error, which heavy tails cannot fool."""
    return first.T @ second / np.sqrt(np.square(first).T @ np.square(second) + 1e-30)


def _is_significant(z_scores: Floats, n_repeats: int = 4) -> Mask:
    return np.abs(z_scores) > -special.ndtri(_FAMILY_LEVEL / (2 * n_repeats * z_scores.size))


def _chance(basis: Floats, columns: Floats) -> Floats:
    """For each column, the p-value of having nothing to do with the basis."""
    return stats.chi2.sf(np.square(_z_scores(basis, columns)).sum(axis=0), basis.shape[1])


def _in_dependent_pairs(basis: Floats, levels: Floats, tested: Mask) -> Mask:
    """Which of the tested columns has a correlation with another that the parameters change."""
    found = np.zeros(len(tested), bool)
    levels = levels.astype(np.float32)
    for effect in basis.T.astype(np.float32) if tested.any() else ():
        z_scores = _z_scores(levels[:, tested] * effect[:, None], levels)
        found[tested] |= _is_significant(z_scores, basis.shape[1]).any(axis=1)
    return found


@dataclass(frozen=True)
class _Regressors:
    """Some features of the data, standardised; perhaps also with their squares."""

    source: Callable[[Floats], Floats]
    centre: Floats
    spread: Floats
    with_squares: bool = False

    def of_values(self, values: Floats) -> Floats:
        scaled = draw_in((values - self.centre) / self.spread, _LINEAR_RANGE)
        # The hyperbola is a square near zero, but no steeper than a line in a heavy tail.
        return np.hstack([scaled, 2 * np.hypot(1, scaled)]) if self.with_squares else scaled


@dataclass(frozen=True)
class Compression:
    """Ridge estimates of the parameters, and of their squares where those say more."""

    regressors: tuple[_Regressors, ...]
    centre: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, inputs: Floats, data: Floats, features: Features) -> tuple[Self, Floats]:
        """Also return the rows' own estimates, each from a fit that left the row out.

        A row's fitted value is closer to its parameters than a new row's would be, so a density
        learned from fitted values would be too sure.
        """
        d, targets = inputs.shape[1], _standardized(np.hstack([inputs, inputs**2]))
        options = []
        for regressors, values in _regressor_sets(inputs, data, features):
            centre = values.mean(axis=0)
            coefficients, estimates = _ridge(values - centre, targets)
            # The product of the errors is the volume that the estimates leave.
            error = np.log(np.square(estimates - targets).mean(axis=0) + 1e-12).sum()
            kept = np.append(np.arange(d), d + _useful_squares(estimates, targets, d))
            fitted = cls(regressors, centre, coefficients[:, kept])
            options.append((error, fitted, estimates[:, kept]))
        return min(options, key=lambda option: option[0])[1:]

    def __call__(self, data: Floats) -> Floats:
        values = np.hstack([part.of_values(part.source(data)) for part in self.regressors])
        return (values - self.centre) @ self.coefficients


def _regressor_sets(
    inputs: Floats, data: Floats, features: Features
) -> Iterator[tuple[tuple[_Regressors, ...], Floats]]:
    """The sets of regressors to try, each with its values on these rows."""
    encoded = partial(_encoded, features, Encoder.fit(inputs, features.plain(data)))
    values = encoded(data)
    plain = _Regressors(encoded, np.zeros(1), np.ones(1))
    if features.structure is not None and (structural := features.structure(data)).size:
        spread = np.array([robust_spread(column) for column in structural.T])
        found = _Regressors(features.structure, np.median(structural, axis=0), spread)
        yield (found,), found.of_values(structural)
        if values.shape[1] > _MAX_REGRESSORS:
            return
        yield (found, plain), np.hstack([found.of_values(structural), plain.of_values(values)])
    yield (plain,), plain.of_values(values)
    is_binary = np.all((values == values.min(axis=0)) | (values == values.max(axis=0)))
    if 2 * values.shape[1] <= _MAX_REGRESSORS and not is_binary:
        squared = replace(plain, with_squares=True)
        yield (squared,), squared.of_values(values)


def _encoded(features: Features, encoder: Encoder, data: Floats) -> Floats:
    return encoder(features.plain(data)).values


def _ridge(features: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Coefficients and leave-one-out estimates for centred arrays, at each target's best ridge."""
    n = len(features)
    if features.shape[1] > n:
        left, singular, right = np.linalg.svd(features, full_matrices=False)
    else:  # several times as quick, and the ridge hides the digits that it loses
        variances, axes = np.linalg.eigh(features.T @ features)
        singular, right = np.sqrt(np.maximum(variances, 1e-12 * n)), axes.T
        left = features @ (axes / singular)
    projected, squared = left.T @ targets, np.square(left)
    coefficients = np.zeros((features.shape[1], targets.shape[1]))
    estimates, least = np.zeros(targets.shape), np.full(targets.shape[1], np.inf)
    for penalty in n * _PENALTIES:
        kept = singular**2 / (singular**2 + penalty)
        leverage = (squared @ kept)[:, None] + 1 / n
        left_out = (left @ (kept[:, None] * projected) - leverage * targets) / (1 - leverage)
        left_out += targets / (n - 1)  # The other rows' mean would give this row's target away.
        errors = np.square(targets - left_out).mean(axis=0)
        better = errors < least
        gains = singular / (singular**2 + penalty)
        coefficients[:, better] = right.T @ (gains[:, None] * projected[:, better])
        estimates[:, better], least[better] = left_out[:, better], errors[better]
    return coefficients, estimates


def _useful_squares(estimates: Floats, targets: Floats, d: int) -> Indices:
    """The parameters whose squares are better estimated directly than from the means."""
    means = _standardized(estimates[:, :d])
    basis = np.linalg.qr(np.column_stack([np.ones(len(means)), means, means**2]))[0]
    rest, missed = (part[:, d:] - basis @ (basis.T @ part[:, d:]) for part in (estimates, targets))
    gains = np.maximum((_standardized(rest) * missed).mean(axis=0), 0) ** 2
    return np.flatnonzero(gains > _LEAST_GAIN)
