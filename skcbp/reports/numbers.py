"""Numbers in words, with the digits that their intervals support. None stands for infinity."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcbp.branching.data.times import format_time

Interval = Mapping[str, Any]  # with "estimate", "low" and "high"
_ENDS = ("estimate", "low", "high")
_WILD = 1_000  # percent; of a larger rise, two digits say all that a reader takes in
_LARGEST = 1e12  # that is written out


def interval_of(draws: ArrayLike, prob: float = 0.95) -> dict[str, float]:
    """The median of equally likely draws, and their central interval."""
    # Unrounded, 0.025 gains a last bit and takes another draw than a verdict does.
    levels = np.round([0.5, (1 - prob) / 2, (1 + prob) / 2], 12)
    ends = np.quantile(np.asarray(draws, dtype=float), levels, method="inverted_cdf")
    return dict(zip(_ENDS, ends.tolist(), strict=True))


def numbers(interval: Interval, finest: float = 0.0) -> tuple[str, str, str]:
    """The estimate and the two ends, to about a tenth of the interval's width.

    Each keeps two significant digits, since a wide interval is often known better at its low end.

    Examples
    --------
    >>> numbers({"estimate": 1.08341, "low": 1.0512, "high": 1.1177})
    ('1.083', '1.051', '1.118')
    """
    width = _width(interval)
    estimate, low, high = (
        _write(value, max(min(width, abs(value) or 1) / 10, finest))
        if _is_finite(value)
        else "infinity"
        for value in (interval[end] for end in _ENDS)
    )
    return estimate, low, high


def sizes(interval: Interval) -> tuple[str, str, str]:
    """As `numbers`, for individuals or cases.

    Examples
    --------
    >>> sizes({"estimate": 1_823_097, "low": 412, "high": 9_120_345})
    ('1,800,000', '410', '9,100,000')
    """
    return numbers(interval, finest=1)


def percents(interval: Interval) -> tuple[str, str, str]:
    """As `numbers`, for changes in percent. None is rounded to no change, or to a total loss.

    Examples
    --------
    >>> percents({"estimate": 12.34, "low": -99.62, "high": 299_512})
    ('+12%', '-99.6%', '+300,000%')
    """
    width = _width(interval)
    estimate, low, high = (_percent(interval[end], width) for end in _ENDS)
    return estimate, low, high


def with_interval(
    interval: Interval,
    form: Callable[[Interval], tuple[str, str, str]] = numbers,
    unit: str = "",
    prob: float = 0.95,
) -> str:
    """An estimate with its interval, as it stands in a sentence.

    Examples
    --------
    >>> with_interval({"estimate": -14.21, "low": -17.9, "high": -10.33}, percents, " a year")
    '-14.2% a year (95% interval -17.9% to -10.3%)'
    """
    estimate, low, high = form(interval)
    return estimate + unit + ("" if low == high else f" ({prob:.0%} interval {low} to {high})")


def format_number(value: float | None, digits: int) -> str:
    """A number without an interval, to so many significant digits."""
    if value is None:
        return "infinity"
    if 10 ** (digits - 1) <= abs(value) < _LARGEST:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def format_size(value: float) -> str:
    """A count as it was made, or the value of an index."""
    if not value < _LARGEST:
        return f"{value:.2g}"
    return f"{value:,.0f}" if value >= 1000 or float(value).is_integer() else f"{value:.4g}"


def format_chance(probability: float) -> str:
    """A chance, which is never called certain."""
    if not 0.001 <= probability <= 0.999:
        return "under 0.1%" if probability < 0.5 else "over 99.9%"
    return f"{probability:.0%}" if 0.1 <= probability <= 0.9 else f"{probability:.1%}"


def plain(value: Any) -> Any:
    """Python's own types, with None for what is missing or infinite."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float | np.floating):
        value = float(value)
        is_count = value.is_integer() and abs(value) < 1e15
        return None if not math.isfinite(value) else int(value) if is_count else value
    if isinstance(value, np.number | np.bool_ | np.str_) and not isinstance(value, np.timedelta64):
        return value.item()
    return value if value is None or isinstance(value, str | int) else format_time(value)


def _is_finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _width(interval: Interval) -> float:
    """Infinite where it says nothing of the digits, which leaves two of them."""
    low, high = interval["low"], interval["high"]
    if not (_is_finite(low) and _is_finite(high) and low < high):
        return math.inf
    return max(high - low, 1e-6 * abs(high))


def _percent(value: float | None, width: float) -> str:
    if value is None or not abs(value) < _LARGEST:
        return "any increase"
    if value in (0, -100):
        return f"{value + 0:.0f}%"
    step = max(min(width, abs(value)) / 10, 0.1 if width >= 0.2 or value >= 10 else 0.01)
    step = value / 10 if value >= _WILD else step
    step = max(min(step, abs(value), value + 100), 0.01)
    return f"{_write(max(value, -99.99), step, '+')}%"


def _write(value: float, step: float, sign: str = "") -> str:
    """Round to the largest power of ten that is at most ``step``."""
    if abs(value) >= _LARGEST or 0 < abs(value) < 1e-6 > step:
        return f"{value:{sign}.2g}"
    decimals = -math.floor(math.log10(step) + 1e-9) if value else 0
    return f"{round(value, decimals):{sign},.{max(decimals, 0)}f}"
