"""Find out from simulations which columns are alike, which form series, and which form tables.

The tests rest on signs and bounded transforms, so they hold for counts and heavy tails. A false
find only adds candidate features, which are then not chosen.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import chdtri

from skcbp.core.stats.columns import (
    TINY,
    centred,
    mean_product,
    orthonormal,
    polynomial,
    row_means,
    uniform_scores,
)
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic.tables import MAX_VARIABLES

_FALSE_ALARM_RATE = 1e-3
_LEAST_GROUP = 3
_MAX_SEEDS = 12
_MAX_MISSES = 3  # seeds in a row that find no group
_SIGNIFICANT = 4.5  # standard errors
_MAX_SEASONS = 3
_LEAST_SEASON = 7  # Shorter lags are features of every series.
_MAX_RECORD = 100
_COLUMNS_PER_CURVE = 10  # With fewer, taking the curves out would hide the noise's own pattern.


def parameter_basis(params: Floats) -> Floats:
    """Orthonormal functions of the parameters, a constant among them, that tests regress on."""
    n = len(params)
    terms = orthonormal(polynomial(uniform_scores(params), min(2 * params.shape[1], n / 8)))
    return np.column_stack([np.full(n, n**-0.5), terms])


def alike_groups(values: Floats, basis: Floats) -> list[Indices]:
    """Groups of columns that have one distribution, whatever the parameters.

    Each grows from a seed: the free column that says most about the parameters. Seeds that say
    nothing come last, so that useless columns cannot use up the search.
    """
    signs = np.sign(values - _medians(values.T).T)
    free = np.argsort(-np.sum((basis[:, 1:].T @ signs) ** 2, axis=0), kind="stable")
    limit = chdtri(basis.shape[1], _FALSE_ALARM_RATE / values.shape[1])
    groups, misses = [], 0
    for _ in range(_MAX_SEEDS):
        if len(free) < _LEAST_GROUP or misses == _MAX_MISSES:
            break
        seed, others = values[:, free[:1]], values[:, free]
        is_member = _sign_statistic(others - seed, basis) < limit
        for _ in range(2):  # The second time, fewer strangers blur the middle.
            middle = _medians(others[:, is_member])
            spreads = np.abs(others - middle) - np.abs(seed - middle)
            is_member[is_member] = _sign_statistic(spreads[:, is_member], basis) < limit
        is_member[is_member] = _against_the_rest(others[:, is_member], basis).max(axis=0) < limit
        is_member[0] = True
        members, free = np.sort(free[is_member]), free[~is_member]
        if len(members) >= _LEAST_GROUP and not _drifts(values[:, members], basis):
            groups.append(members)
            misses = 0
        else:
            misses += 1
    return groups


def are_all_alike(values: Floats, basis: Floats) -> bool:
    """Whether the columns differ no more than by chance, when all the evidence is pooled."""
    freedom = basis.shape[1] * values.shape[1]
    totals = _against_the_rest(values, basis).sum(axis=1)
    return bool(totals.max() < 1.1 * chdtri(freedom, _FALSE_ALARM_RATE))


def _against_the_rest(values: Floats, basis: Floats) -> Floats:
    """Statistics (2, p) for each column's level and spread, against the median column's."""
    levels = values - _medians(values)
    spreads = np.abs(levels) - _medians(np.abs(levels))
    # Ties can leave the signs lopsided, but in all the columns alike.
    return np.array([_sign_statistic(part, basis, centre=True) for part in (levels, spreads)])


def _sign_statistic(differences: Floats, basis: Floats, *, centre: bool = False) -> Floats:
    """For each column, about χ² if its signs are fair coins whatever the parameters."""
    signs = centred(np.sign(differences)) if centre else np.sign(differences)
    # The rows without a tie may be those of high leverage.
    leverage = np.sum(basis**2, axis=1) / basis.shape[1]
    return np.sum((basis.T @ signs) ** 2, axis=0) / (leverage @ (signs * signs) + TINY)


def _drifts(values: Floats, basis: Floats) -> bool:
    """Whether the two halves differ, as in a stretch of a curve whose neighbours look alike."""
    half, bounded = values.shape[1] // 2, _bounded(values)
    gaps = [
        row_means(part[:, :half]) - row_means(part[:, -half:])
        for part in (bounded, np.abs(bounded))
    ]
    statistics = _sign_statistic(np.column_stack(gaps).round(12), basis)
    return bool(statistics.max() > chdtri(basis.shape[1], _FALSE_ALARM_RATE / 100))


def _bounded(values: Floats) -> Floats:
    """Each row centred, scaled, and squeezed between -1 and 1."""
    deviations = values - _medians(values)
    sizes = np.abs(deviations)
    scale = row_means(np.sqrt(sizes))[:, None] ** 2
    return centred(deviations / (sizes + 2 * scale + TINY))


def standardized(values: Floats, groups: Sequence[Indices]) -> Floats:
    """Bounded values, in which the groups no longer differ in level or scale."""
    bounded = _bounded(values)
    for group in groups:
        if len(group) < values.shape[1]:
            bounded[:, group] = _bounded(values[:, group])
    return bounded


def serial_lags(bounded: Floats) -> Indices | None:
    """None if the order of the columns says nothing. Otherwise any long lags that stand out."""
    n, length = bounded.shape
    size, excess = next_fast_len(2 * length), []
    lags = np.arange(1, length // 2 + 1)
    for part in (bounded, centred(np.abs(bounded))):
        sums = irfft(np.abs(rfft(part, size, axis=1)) ** 2, size, axis=1)
        varies = sums[:, 0] > 1e-12
        correlations = sums[varies, 1 : len(lags) + 1] / sums[varies, :1]
        # Standardised by their mean and variance under random permutations.
        z = (correlations + (length - lags) / length**2) * length / np.sqrt(length - lags)
        squares = np.minimum(z**2, 25).sum(axis=0)
        excess += [(squares - len(z)) / np.sqrt(3 * n), np.abs(z.sum(axis=0)) / np.sqrt(n)]
        if len(excess) == 2:
            strength = np.sum(z**2, axis=0)
    if np.max(excess) < _SIGNIFICANT + np.log10(length) / 2:
        return None
    prominence = strength[1:-1] / (np.maximum(strength[:-2], strength[2:]) + TINY)
    is_peak = (prominence > 1.2) & (excess[0][1:-1] > _SIGNIFICANT) & (lags[1:-1] >= _LEAST_SEASON)
    return lags[1:-1][is_peak][:_MAX_SEASONS]


def is_curve_with_white_noise(values: Floats, basis: Floats) -> bool:
    """Whether the rows look like series only because they follow a mean curve."""
    if values.shape[1] < _COLUMNS_PER_CURVE * basis.shape[1]:
        return False
    curves = np.linalg.qr(values.T @ basis)[0]
    return serial_lags(_bounded(values - values @ curves @ curves.T)) is None


def hidden_table(values: Floats, bounded: Floats, is_alike: bool) -> Indices | None:
    """The positions of a table that was flattened into these columns, if there is one."""
    n, length = values.shape
    positions = np.arange(length)
    found: list[tuple[float, Indices | None]] = [(_SIGNIFICANT, None)]
    for width in range(2, min(length // 3, _MAX_RECORD) + 1):
        if length % width or (width > MAX_VARIABLES and not is_alike):
            continue
        by_record = positions.reshape(-1, width)
        if is_alike:
            inside = _association(bounded, by_record[:-1, 0], by_record[:-1, 1], width)
            across = _association(bounded, by_record[:-1, -1], by_record[1:, 0], width)
            found.append((np.sign(inside - across).sum() / np.sqrt(n), by_record))
        if width <= MAX_VARIABLES:
            by_variable = positions.reshape(width, -1).T
            paired = _association(bounded, by_variable[:-1, 0], by_variable[:-1, 1], width)
            shifted = _association(bounded, by_variable[:-1, 0], by_variable[1:, 1], width)
            found.append((is_alike * np.sign(paired - shifted).sum() / np.sqrt(n), by_variable))
            # Interleaved series: a value is far closer to that one record on than to the next.
            near, next_ = (row_means(np.abs(values[:, k:] - values[:, :-k])) for k in (width, 1))
            if np.mean(near < next_ / 2) > 0.6:
                return by_record
    return max(found, key=lambda pair: pair[0])[1]


def _association(bounded: Floats, first: Indices, second: Indices, width: int) -> Floats:
    """The size of each row's correlation between two lists of columns."""
    x, y = bounded[:, first], bounded[:, second]
    if width <= MAX_VARIABLES:
        x, y = centred(x), centred(y)
    scale = np.sqrt(mean_product(x, x) * mean_product(y, y)) + TINY
    return np.round(np.abs(mean_product(x, y)) / scale, 12)


def _medians(values: Floats) -> Floats:
    """Of each row, as a column. Sorting is several times quicker than ``np.median``."""
    ordered, width = np.sort(np.ascontiguousarray(values), axis=1), values.shape[1]
    return (ordered[:, width // 2, None] + ordered[:, (width - 1) // 2, None]) / 2
