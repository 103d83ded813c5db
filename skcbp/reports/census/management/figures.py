"""The numbers on management, causes, precision, immigration and scenarios."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skcbp.branching import Forecast, PastTrend, Trajectory
from skcbp.branching.data.columns import fitted_steps
from skcbp.branching.data.doubts import trending_covariates
from skcbp.branching.data.inputs import (
    ADDED,
    REMOVED,
    manage,
    relative_errors,
    step_inputs,
    typical_effort,
)
from skcbp.branching.forecasts.decisions import largest_removal
from skcbp.branching.forecasts.outlook import Outlook
from skcbp.branching.forecasts.scenario import lasting_value, recent_level
from skcbp.core.checks import check_number
from skcbp.core.typing import Floats
from skcbp.reports.census.management.plans import Plan, inputs_of
from skcbp.reports.census.results import Results
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import interval_of
from skcbp.reports.trend import in_percent, trend_results

UNCHANGED = "as now"
# What a reader would call another answer: in a chance, and in the ratio of two medians.
_OTHER_CHANCE, _OTHER_SIZE = 0.03, 1.15
_LOST_IN_INTERVAL = 0.02  # of its width: a smaller move of a median is noise beside it


class Asked(NamedTuple):
    """What is asked about the future. A lone plan is the main forecast's."""

    horizon: int
    threshold: float | None
    plans: Mapping[str, Plan]
    covariates: Mapping[str, Any] | None
    risk: float | None

    @property
    def main(self) -> str | None:
        return next(iter(self.plans)) if len(self.plans) == 1 else None

    def inputs(self, label: str | None, n_steps: int) -> dict[str, Any]:
        plan = {} if label is None else self.plans[label]
        return inputs_of(plan, self.covariates, n_steps)


def results(
    outlook: Outlook,
    sizes: Floats,
    trend: Results,
    future: Forecast | None,
    asked: Asked,
    clock: Clock,
) -> Results:
    """``sizes`` are draws of the true sizes, and ``future`` is the main forecast."""
    data, timing = outlook.data, outlook.starts[0].model.timing
    if future is None and (asked.plans or asked.risk is not None):
        raise ValueError("Scenarios and a safe removal need a forecast of at least one step.")
    return {
        "timing": timing,
        **_net_flows(data, trend, future, clock),
        "record": _record(data, sizes, trend, timing, clock),
        "effects": {name: _effect(outlook, name) for name in outlook.scales},
        "precision": _precision(data),
        "assumed": _assumed(outlook, asked),
        "without_immigration": future and _without_immigration(outlook, future, asked),
        "scenarios": future and _scenarios(outlook, future, asked),
        "safe_removal": None if asked.risk is None else _safe_removal(outlook, asked),
    }


def _period(data: Trajectory, trend: Results, clock: Clock) -> tuple[int, int]:
    labels = list(map(clock.time, data.times))
    return labels.index(clock.time(trend["since"])), labels.index(clock.time(trend["until"]))


def _net_flows(data: Trajectory, trend: Results, future: Forecast | None, clock: Clock) -> Results:
    """Those added less those removed in a mean step: of the recent trend, and of the forecast."""
    net_future = 0.0
    recent = step_inputs(data, {})[slice(*_period(data, trend, clock))].mean(axis=0)
    if future is not None and future.removed is not None and future.added is not None:
        net_future = (future.added - future.removed).mean()
    return {"net_recent": recent[ADDED] - recent[REMOVED], "net_future": net_future}


def _record(
    data: Trajectory, sizes: Floats, trend: Results, timing: str, clock: Clock
) -> Results | None:
    """The trend with and without management: in the headline's period, if there was any then."""
    steps, inputs = fitted_steps(data.sizes), step_inputs(data, {})
    is_known = np.isfinite(sizes).all(axis=0)
    managed = steps.start + np.flatnonzero(inputs[steps, [REMOVED, ADDED]].any(axis=1))
    if not len(managed):
        return None
    first, last = _period(data, trend, clock)
    known = np.flatnonzero(is_known)
    if not np.any((managed >= first) & (managed < last)):
        first = known[max(np.searchsorted(known, managed[0], "right") - 1, 0)]
        last = known[min(np.searchsorted(known, managed[-1] + 1), len(known) - 1)]
    # Where a size is unknown, the steps on either side of it count as one.
    known = known[(known >= first) & (known <= last)]
    removed, added = np.add.reduceat(inputs[:last, [REMOVED, ADDED]], known[:-1]).T
    before, after = sizes[:, known[:-1]], sizes[:, known[1:]]
    if timing == "before":
        exposed, left, bred = before, manage(before, removed, added), after
    else:
        left, bred = before, manage(after, added, removed)
        exposed = bred
    steps_up = np.log(np.maximum(bred, 0.5) / np.maximum(left, 0.5))
    unmanaged = np.full(sizes.shape, np.nan)
    logs = np.cumsum(np.insert(steps_up, 0, 0, axis=1), axis=1)
    unmanaged[:, known] = np.exp(np.minimum(logs - logs.min(axis=1, keepdims=True), 700))
    period = data.times, data.times[first], data.times[last], clock.name
    return {
        "removed": removed.sum(),
        "added": added.sum(),
        "percent_removed": 100 * np.median(removed.sum() / np.maximum(exposed.sum(axis=1), 1)),
        "net_trend": trend_results(PastTrend.through(sizes, *period), clock),
        "own_trend": trend_results(PastTrend.through(unmanaged, *period), clock),
    }


def _effect(outlook: Outlook, name: str) -> Results:
    """A covariate's effect on the ratio of growth: per unit, and per a round step near its sd."""
    data, (mean, sd), parameter = outlook.data, outlook.scales[name], f"effect_{name}"
    draws = [  # A model that leaves the covariate out says that it has no effect.
        start.model.split_all(start.params).effects[:, names.index(name)]
        if name in (names := start.model.all_laws.covariates)
        else np.zeros(len(start.params))
        for start in outlook.starts
    ]
    slopes, values = np.concatenate(draws) / sd, (data.covariates or {})[name]
    is_change = not np.isnan(lasting_value(values))
    step, changed_at = 10.0 ** np.floor(np.log10(2 * sd)), None
    if is_change and len(jumps := np.flatnonzero(np.nan_to_num(np.diff(values)))):
        step, changed_at = np.diff(values)[jumps[0]], data.times[jumps[0] + 1]
    ends = interval_of(slopes)
    return {
        "parameter": parameter,
        "mean": mean,
        "sd": sd,
        "log_growth_per_unit": ends,
        "step": step,
        "percent": in_percent(np.exp(slopes * step)),
        "changed_at": changed_at,
        "probability_positive": np.mean(slopes > 0),
        "is_clear": ends["low"] > 0 or ends["high"] < 0,
        "follows_time": name in trending_covariates(data),
    }


def _precision(data: Trajectory) -> Results:
    is_seen, found = np.isfinite(data.sizes), dict.fromkeys(("se", "effort"))
    if data.se is not None and (is_given := is_seen & np.isfinite(data.se)).any():
        errors, last = 100 * relative_errors(data), fitted_steps(data.sizes).stop
        found["se"] = {
            "median_percent": np.median(errors[is_given]),
            "last_percent": errors[last] if is_given[last] else None,
            "n_missing": np.sum(is_seen & ~is_given),
        }
    if data.effort is not None:
        efforts = data.effort[is_seen]
        found["effort"] = {
            "first": efforts[0],
            "last": efforts[-1],
            "typical": typical_effort(data),
        }
    return found


def _assumed(outlook: Outlook, asked: Asked) -> Results:
    """What the main forecast takes from the record, where nothing else was given."""
    data, given = outlook.data, asked.inputs(asked.main, asked.horizon)
    found: Results = {"scenario": asked.main}
    for name in ("removed", "added"):
        is_default = given[name] is None and np.nansum(data.inputs.get(name, 0)) > 0
        found[name] = None
        if is_default:
            ahead = data.inputs[name][outlook.last :]
            level = recent_level(data.inputs[name]) if name == "removed" else 0
            found[name] = {"listed": ahead[np.isfinite(ahead)], "level": level}
    found["covariates"] = {
        name: "given"
        if given["covariates"].get(name) is not None
        else "drawn"
        if np.isnan(lasting_value((data.covariates or {})[name]))
        else "lasting"
        for name in outlook.scales
    }
    return found


def _without_immigration(outlook: Outlook, future: Forecast, asked: Asked) -> Results | None:
    """The main forecast with no more arrivals, if that is another answer."""
    arrivals = outlook.mean_arrivals()
    smallest = np.quantile(future.paths.min(axis=1), _OTHER_CHANCE)
    if not arrivals * asked.horizon > (_OTHER_SIZE - 1) * smallest / 3:  # far too few to matter
        return None
    closed = outlook.closed().forecast(asked.horizon, **asked.inputs(asked.main, asked.horizon))
    was, now = (_outcome(one, asked.threshold) for one in (future, closed))
    chances = [name for name in ("extinction_probability", "probability_below") if was[name]]
    moves = [now[name] - was[name] for name in ("extinction_probability", *chances)]
    size, noise = now["median"][-1], _LOST_IN_INTERVAL * (was["high"][-1] - was["low"][-1])
    is_larger = was["median"][-1] > max(_OTHER_SIZE * size + 1, size + noise)
    is_other = is_larger or max(moves) > _OTHER_CHANCE
    return now | {"arrivals": arrivals} if is_other else None


def _scenarios(outlook: Outlook, future: Forecast, asked: Asked) -> list[Results] | None:
    """Each plan's outcome, after that of going on as now unless a plan is the same."""
    if not asked.plans:
        return None

    def run(label: str | None) -> Forecast:
        inputs = asked.inputs(label, asked.horizon)
        return future if label == asked.main else outlook.forecast(asked.horizon, **inputs)

    rows = [{"label": label} | _outcome(run(label), asked.threshold) for label in asked.plans]
    usual = _outcome(run(None), asked.threshold)
    keys = ("median", "mean_removed")
    is_listed = any(all(np.array_equal(row[k], usual[k]) for k in keys) for row in rows)
    return rows if is_listed else [{"label": UNCHANGED} | usual, *rows]


def _outcome(future: Forecast, threshold: float | None) -> Results:
    """Sizes at each step, and chances at the last."""
    low, median, high = future.quantile([0.05, 0.5, 0.95])
    return {
        "median": median,
        "low": low,
        "high": high,
        "probability_larger": np.mean(future.paths[:, -1] > future.present),
        "extinction_probability": None if future.is_index else future.extinction_probability()[-1],
        "probability_below": None if threshold is None else future.probability_below(threshold)[-1],
        "mean_removed": 0 if future.removed is None else future.removed.mean(),
    }


def _safe_removal(outlook: Outlook, asked: Asked) -> Results:
    risk, threshold = check_number(asked.risk, "risk", 0, 1), asked.threshold or 1
    inputs = asked.inputs(asked.main, asked.horizon)
    del inputs["removed"]
    removal = largest_removal(outlook, asked.horizon, threshold, risk, **inputs)
    after = outlook.forecast(asked.horizon, removed=removal or 0, **inputs)
    return {"removal": removal, "risk": risk, "threshold": threshold} | _outcome(after, threshold)
