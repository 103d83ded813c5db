"""Long sums of positive terms over whole numbers, from a few hundred of their terms.

This is adaptive quadrature for sums. A range is cut into blocks that double in length. A block
is summed through the polynomial on 16 of its terms, and is halved until that polynomial fits.
The terms are asked for at whole numbers only, which is all that a user's law promises, and a law
that skips some counts ends up summed term by term. ``scipy.integrate.nsum`` needs real arguments,
and terms that only fall.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import Legendre

from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.core.typing import Floats, Indices, Mask

LogTerms = Callable[[Indices, Floats], Floats]

_ORDER = 16
_LOBATTO = (
    np.concatenate([[-1], np.sort(Legendre.basis(_ORDER - 1).deriv().roots()), [1]]) + 1
) / 2
_NEGLIGIBLE = 32.0  # a block under exp(-32) of its sum is dropped
# The polynomial's last coefficients overstate its error, since the rule is nearly Gaussian.
_TOLERANCE = 1e-9
_ROUNDING = 1e-14  # of a log-probability, per unit of its count or of its size
_LARGEST = 2.0**52  # float64 has every whole number up to twice this
_MAX_BLOCKS = 2**13  # open at once in one sum
_MAX_PASSES = 200  # a block is halved, or a range grows eightfold, 52 times at most
_SUMS_PER_CALL = 512  # bounds memory


def log_sums(log_terms: LogTerms, start: Floats, stop: Floats, *, endless: bool = False) -> Floats:
    """The logs of many sums, each over ``start <= j < stop``.

    Parameters
    ----------
    log_terms : callable
        ``log_terms(which, j)`` gives the log of term ``j`` of sum number ``which``, for flat
        arrays. The terms of a sum may have one peak, besides one at the start.
    start, stop : ndarray of shape (n,)
    endless : bool, default=False
        Go on past ``stop``, for as long as the terms matter.
    """
    result = np.empty(len(start))
    for first in range(0, len(start), _SUMS_PER_CALL):
        part = slice(first, first + _SUMS_PER_CALL)
        result[part] = _adapt(log_terms, first, start[part], stop[part], endless)
    return result


def _adapt(log_terms: LogTerms, offset: int, start: Floats, stop: Floats, endless: bool) -> Floats:
    totals, highest, peak = np.full((3, len(start)), -np.inf)
    skips = np.zeros(len(start), dtype=bool)
    owner, low, length, is_last = _first_blocks(start, np.minimum(stop, _LARGEST), endless)
    for _ in range(_MAX_PASSES):
        if not owner.size:
            return totals
        if np.bincount(owner).max() > _MAX_BLOCKS:
            break
        top, top_at, sums, errors, is_zero = _evaluate(log_terms, owner + offset, low, length)
        np.maximum.at(highest, owner, top)
        is_highest = (top == highest[owner]) & (top > -np.inf)
        peak[owner[is_highest]] = top_at[is_highest]
        skips[owner[np.diff(is_zero, axis=1).sum(axis=1) > 1]] = True

        # Sixteen terms can miss a narrow peak, or all those that a law does not skip.
        hides = (low <= peak[owner]) & (peak[owner] < low + length) & (top < highest[owner] - 1)
        hides |= skips[owner] & (top == -np.inf) & (length > _ORDER)
        with np.errstate(invalid="ignore"):
            height = np.fmax(top - np.maximum(totals, highest)[owner], -100)
        matters = (height + np.log(length) > -_NEGLIGIBLE) | hides
        noise = _ROUNDING * (low + length + np.minimum(np.abs(top), 1e100))
        fits = errors <= _TOLERANCE * np.exp(-height) + (_TOLERANCE + noise) * sums
        fits &= (sums > 0) & ~is_zero.any(axis=1) & ~hides
        done = matters & (fits | (length <= _ORDER))
        np.logaddexp.at(totals, owner[done], top[done] + np.log(sums[done]))

        split, grow = matters & ~done, matters & is_last & (low + 15 * length < _LARGEST)
        half = np.floor(length[split] / 2)
        blocks = [(split, low[split], half), (split, low[split] + half, length[split] - half)]
        blocks += [(grow, low[grow] + (k - 1) * length[grow], k * length[grow]) for k in (2, 4, 8)]
        owner = np.concatenate([owner[which] for which, _, _ in blocks])
        low, length = (np.concatenate([block[k] for block in blocks]) for k in (1, 2))
        is_last = np.arange(len(owner)) >= len(owner) - grow.sum()
    raise IntractableError(
        f"The offspring law all but skips some counts, so a sum over outbreak sizes needs more "
        f"than {_ORDER * _MAX_BLOCKS:,} terms. Censor at a smaller size. Otherwise: {USE_ABC}"
    )


def _first_blocks(
    start: Floats, stop: Floats, endless: bool
) -> tuple[Indices, Floats, Floats, Mask]:
    """For blocks of 16, 16, 32, 64, … terms: the sum, the start, the length, and if more follow."""
    span = np.maximum(stop - start, 2 * _ORDER if endless else 0)
    n_doublings = int(np.ceil(np.log2(max(span.max() / _ORDER, 1))))
    edges = np.append(0, _ORDER * 2.0 ** np.arange(n_doublings + 1))
    owner, block = np.nonzero(edges[:-1] < span[:, None])
    ends = edges[block + 1] if endless else np.minimum(edges[block + 1], span[owner])
    return owner, start[owner] + edges[block], ends - edges[block], endless & (ends >= span[owner])


def _evaluate(
    log_terms: LogTerms, owner: Indices, low: Floats, length: Floats
) -> tuple[Floats, Floats, Floats, Floats, Mask]:
    """Each block's highest log term and its place, its sum and error over that, and its zeros."""
    lengths, kind = np.unique(length, return_inverse=True)
    rules = np.array([_rule(value) for value in lengths.tolist()])[kind]
    used = np.arange(_ORDER) < length[:, None]
    logs = np.full(used.shape, -np.inf)
    places = low[:, None] + rules[:, 0]
    logs[used] = log_terms(owner[np.nonzero(used)[0]], places[used])
    logs = np.fmax(logs, -np.inf)
    best = np.arange(len(logs)), logs.argmax(axis=1)
    top = logs[best]
    terms = np.exp(logs - np.where(top > -np.inf, top, 0)[:, None])
    sums, *last = np.einsum("brk,bk->rb", rules[:, 1:], terms)
    return top, places[best], sums, np.abs(last).sum(axis=0), logs == -np.inf


@lru_cache(maxsize=4096)
def _rule(length: float) -> Floats:
    """Rows of offsets, of weights, and of the weights of the last two coefficients."""
    ranks = np.arange(_ORDER, dtype=float)
    if length <= _ORDER:
        return np.array([ranks, ranks < length, 0 * ranks, 0 * ranks])
    offsets = ranks + np.rint((length - _ORDER) * _LOBATTO)
    # Gram's polynomials are orthonormal on the block, so all but the first sum to zero.
    x = (2 * offsets + 1) / length - 1
    slopes = ranks * np.sqrt((1 - (ranks / length) ** 2) / np.abs(4 * ranks**2 - 1))
    values = [0 * x, 1 + 0 * x]
    for degree in range(1, _ORDER):
        values.append((x * values[-1] - slopes[degree - 1] * values[-2]) / slopes[degree])
    coefficients = np.linalg.inv(np.column_stack(values[1:]))
    return np.vstack([offsets, length * coefficients[[0, -2, -1]]])
