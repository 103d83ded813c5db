"""The columns beside the counts: removals, releases, causes of growth, and precision.

Each is found by `find_inputs`, laid on the grid of times by `place_inputs`, and cut to its
population's counts by `with_inputs`. `_ROLES` holds what tells them apart.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from skcbp.branching.data.times import position
from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.counts.options import Options
from skcbp.io.tables.faults import Faults, screenful, warn
from skcbp.io.tables.numbers import read_numbers
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import in_individuals, stated_units
from skcbp.io.times.grids import Grids

_NAME_FACTOR_LAG = re.compile(r"(.+?)(?:\*(\d*\.?\d+(?:e-?\d)?))?(?::([+-]?\d{1,4}))?", re.DOTALL)
_TABLE_UNITS = (1e2, 1e3, 1e6, 1e9)  # hold for a whole table, unlike the animals in one family
_Z = ndtri(0.975)
_LARGEST_CV = 3  # past this, they are surely per cent


class _Role(NamedTuple):
    of_step: bool  # or else of its row's count, and then it has no lag
    signed: bool
    pooled: str | None  # how a tally joins its rows


_ROLES = {
    "removed": _Role(True, False, "sum"),
    "added": _Role(True, False, "sum"),
    "covariates": _Role(True, True, "mean"),
    "effort": _Role(False, False, "sum"),
    "se": _Role(False, False, "squares"),
    "cv": _Role(False, False, None),
    "limits": _Role(False, True, None),
}


class Input(NamedTuple):
    """A column in a role. Its numbers are multiplied by ``factor``, and act ``lag`` steps later."""

    role: str
    column: int
    label: str
    factor: float | None
    lag: int

    @property
    def name(self) -> str:
        return self.label + (
            f"_{'lag' if self.lag > 0 else 'lead'}{abs(self.lag)}" * bool(self.lag)
        )


def input_names(options: Options) -> list[str]:
    """The names that the inputs could have in the file."""
    given = (getattr(options, role) or [] for role in _ROLES)
    texts = (text for texts in given for text in ([texts] if isinstance(texts, str) else texts))
    return [_parts(part)[0] for text in texts for part in text.split(",")]


def find_inputs(table: Table, options: Options) -> list[Input]:
    found: list[Input] = []
    for role in _ROLES:
        texts = getattr(options, role) or []
        texts = [texts] if isinstance(texts, str) else texts
        own = list(
            dict.fromkeys(_find(table, role, part) for t in texts for part in table.split(t))
        )
        if role == "limits" and len(own) not in (0, 2):
            raise FileFormatError(f"{option(role)} takes two columns, the lower and the upper.")
        if role in ("se", "cv", "effort") and len(own) > 1:
            raise FileFormatError(f"{option(role)} takes one column.")
        if own and options.tally and _ROLES[role].pooled is None:
            raise FileFormatError(
                f"{option(role)} cannot be added up by {option('tally')}. Give standard errors."
            )
        found += own
    return found


def place_inputs(
    table: Table, inputs: list[Input], grids: Grids, options: Options, faults: Faults
) -> dict[Input, Floats]:
    """The number of each input at each place of the grids."""
    placed = {}
    for one in inputs:
        role, fill = _ROLES[one.role], options.fill_for(table, one.column)
        values = read_numbers(
            table,
            one.column,
            options.notation,
            faults,
            signed=role.signed,
            expects_fractions=one.role in ("covariates", "cv"),
        )
        values = np.where(np.isnan(values), fill, values)
        if np.isnan(values).all() and not faults.messages:
            raise _no_numbers(one)
        if not (one.role == "se" and isinstance(options.units, str)):
            values = _scaled(values, table, one, options)
        if options.tally is None:
            values = grids.spread(values)
        elif role.pooled == "squares":
            values = np.sqrt(grids.add_up(values**2))
        else:
            values = grids.add_up(values) / (
                np.fmax(grids.add_up(), 1) if role.pooled == "mean" else 1
            )
        placed[one] = np.where(grids.add_up() > 0, values, fill * (one.factor or 1))
    return placed


def with_inputs(
    sizes: Floats,
    parents: Floats | None,
    times: NDArray,
    placed: Mapping[Input, Floats],
    options: Options,
    time_name: str | None,
) -> Trajectory:
    """One population, from its first count to its last. The arrays span all of its rows."""
    rows = _usable_rows(sizes, [one.lag for one in placed])
    sizes, times = sizes[rows], times[rows]
    columns = {one: _lagged(values, one.lag)[rows] for one, values in placed.items()}
    given: dict[str, Any] = {"covariates": _changes(times, options), "is_index": options.is_index}
    for one, values in columns.items():
        if _ROLES[one.role].of_step:
            is_gap = np.append(np.isnan(values[:-1]), False)
            _refuse_gaps(one, values, is_gap, times, options, time_name)
        if one.role == "covariates":
            given["covariates"][one.name] = values
        elif one.role in ("removed", "added"):
            given[one.role] = given.get(one.role, 0) + values
        elif one.role == "effort":
            given["effort"] = _checked_effort(one, values, sizes, times)
    given["se"] = _standard_errors(columns, sizes, times, options)
    try:
        return Trajectory(sizes, None if parents is None else parents[rows], times=times, **given)
    except ValueError as error:
        raise FileFormatError(str(error)) from None


def _parts(text: str) -> tuple[str, float | None, int]:
    match = _NAME_FACTOR_LAG.fullmatch(text.strip())
    if match is None:
        return text, None, 0
    return match[1], float(match[2]) if match[2] else None, int(match[3] or 0)


def _find(table: Table, role: str, text: str) -> Input:
    """``N:1`` is the first of two columns named N if there are two, and else N with a lag."""
    is_label = text.casefold() in map(str.casefold, table.labels)
    name, factor, lag = (text, None, 0) if is_label else _parts(text)
    if lag and not _ROLES[role].of_step:
        raise FileFormatError(f"{option(role)} describes its own row's count, and takes no lag.")
    column = table.column(name, role)
    return Input(role, column, table.labels[column], factor, lag)


def _scaled(values: Floats, table: Table, one: Input, options: Options) -> Floats:
    """Errors and limits share the units of the counts. Removals and releases need not."""
    units = options.units
    if one.factor is not None:
        return values * one.factor
    if one.role in ("se", "limits"):
        return in_individuals(values, units)
    if one.role not in ("removed", "added"):
        return values
    factor = units if isinstance(units, float) and units in _TABLE_UNITS else 1.0
    if units not in (None, 1) or stated_units(table, one.column):
        taken = "single individuals" if factor == 1 else f"in units of {factor:,.0f}, as the counts"
        other = f"{one.label}*{1000 if factor == 1 else 1}{f':{one.lag}' * bool(one.lag)}"
        warn(
            f"Column {one.label!r} is taken as {taken}. If it has other units, give the "
            f"individuals in one, as in {option(one.role, other)}."
        )
    return values * factor


def _usable_rows(sizes: Floats, lags: list[int]) -> slice:
    """From the first count to the last, but for the steps that a lag leaves without an input."""
    counted = np.flatnonzero(np.isfinite(sizes))
    usable = counted[(counted >= max([0, *lags])) & (counted <= len(sizes) + min([0, *lags]))]
    if len(usable) < 2:
        raise FileFormatError("The lag leaves fewer than two counts. Choose a shorter one.")
    if n_lost := len(counted) - len(usable):
        warn(
            f"The lag reaches past the rows of the file, so {n_lost} count{'s' * (n_lost > 1)} at "
            f"its {'start' if usable[0] > counted[0] else 'end'} cannot be used. A row with the "
            "input and no count would avoid that."
        )
    return slice(usable[0], usable[-1] + 1)


def _lagged(values: Floats, lag: int) -> Floats:
    source = np.arange(len(values)) - lag
    is_inside = (source >= 0) & (source < len(values))
    return np.where(is_inside, values.take(source, mode="clip"), np.nan)


def _changes(times: NDArray, options: Options) -> dict[str, Floats]:
    """For each change, a covariate that is 1 in the steps from its time on."""
    changes = {}
    for time in options.changes:
        first = position(times, time, option("change_at"))
        if not 0 < first < len(times) - 1:
            raise FileFormatError(
                f"A change at {time} needs a step before it and one after it, but the counts run "
                f"from {times[0]} to {times[-1]}. Choose another time for {option('change_at')}."
            )
        changes[f"after_{time}"] = (np.arange(len(times)) >= first).astype(float)
    return changes


def _no_numbers(one: Input) -> FileFormatError:
    return FileFormatError(f"Column {one.label!r} has no numbers. Leave out {option(one.role)}.")


def _refuse_gaps(
    one: Input, values: Floats, is_gap: Mask, times: NDArray, options: Options, time: str | None
) -> None:
    if not is_gap.any():
        return
    if is_gap[:-1].all():
        raise _no_numbers(one)
    gaps = np.flatnonzero(is_gap)
    if one.role == "covariates":
        mean = float(f"{np.nanmean(values) / (one.factor or 1):.4g}")
        remedy = f"To take its mean there, pass {option('fill', {one.label: mean})}."
    else:
        remedy = f"If none were {one.role} then, pass {option('fill', {one.label: 0})}."
    stamps = times[0] + (times[1] - times[0]) * (gaps - one.lag)  # as the file has them
    if gaps[-1] < len(times) / 2 and time and "," not in time and not options.tally:
        later = {f"{time}>": str(stamps[-1])}
        remedy += f" To begin after the gap, pass {option('where', later)}."
    raise FileFormatError(
        f"Column {one.label!r} is missing at {screenful(stamps)}, but each step between the "
        f"counts needs a number. {remedy}"
    )


def _checked_effort(one: Input, effort: Floats, sizes: Floats, times: NDArray) -> Floats:
    if (is_bad := np.isfinite(sizes) & ~(effort > 0)).any():
        raise FileFormatError(
            f"The effort in column {one.label!r} is zero or missing beside the count of "
            f"{screenful(times[is_bad])}. Correct it, or leave out such rows with "
            f"{option('where', {one.label + '>': 0})}."
        )
    return effort


def _standard_errors(
    columns: Mapping[Input, Floats], sizes: Floats, times: NDArray, options: Options
) -> Floats | None:
    """From any of the ways to state precision. Limits are 95% ones, on the log scale."""
    stated = [one for one in columns if one.role in ("se", "cv", "limits")]
    if not stated:
        return None
    first, values = stated[0], columns[stated[0]]
    if first.role == "cv":
        if first.factor is None and (values > _LARGEST_CV).any():
            raise FileFormatError(
                f"Column {first.label!r} reaches {np.nanmax(values):g}. If it is in per cent, pass "
                f"{option('cv', first.label + '*0.01')}; if not, "
                f"{option('cv', first.label + '*1')}."
            )
        return values * sizes
    if first.role == "limits":
        log_sd = _log_sd(
            stated, values, columns[stated[1]], sizes, times, 0.5 * (not options.is_index)
        )
    elif isinstance(options.units, str):  # the error of a logarithm
        log_sd = values * np.log(in_individuals(np.ones(1), options.units))
    else:
        return values
    return sizes * np.sqrt(np.expm1(log_sd**2))


def _log_sd(
    limits: list[Input], low: Floats, high: Floats, sizes: Floats, times: NDArray, rounding: float
) -> Floats:
    if (is_outside := (low > sizes + rounding) | (high < sizes - rounding)).any():
        names = [one.label for one in limits]
        is_reversed = not (low < high).any()
        raise FileFormatError(
            f"The count lies outside the limits {names[0]!r} and {names[1]!r} at "
            f"{screenful(times[is_outside])}. "
            + (
                f"Give the lower first: {option('limits', names[::-1])}."
                if is_reversed
                else "Correct them, or check that they are in the units of the count."
            )
        )
    log_low, log_size, log_high = (np.log(np.where(v > 0, v, np.nan)) for v in (low, sizes, high))
    # Where one limit is missing, or is not above 0, the other stands for both.
    one_sided = np.abs(np.fmax(log_high - log_size, log_size - log_low))
    width = (log_high - log_low) / 2
    return np.where(np.isnan(width), one_sided, width) / _Z
