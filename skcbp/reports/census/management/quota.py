"""What a fixed quota, which the forecast assumes by default, does to its figures."""

from skcbp.core.remedies import either
from skcbp.reports.census.results import Results, clock_of
from skcbp.reports.numbers import format_size, percents
from skcbp.reports.trend import quoted_rate

_STARTLING_RISK = 0.05


def quota(results: Results) -> float:
    """The removal of each step that the forecast takes from the record; 0 if it takes none."""
    return (results["management"]["assumed"]["removed"] or {}).get("level", 0)


def quota_in_words(results: Results) -> str:
    level = quota(results)
    return format_size(round(level, 1 if level < 10 else 0)) + clock_of(results).per_step


def outrun_growth(results: Results) -> str:
    """The sum that shows why the forecast falls, if the quota is more than growth replaces."""
    typical, managed = results["status"]["trend_percent"], results["management"]
    growth, clock = (typical["estimate"] or 0) / 100, clock_of(results)
    replaced = growth / (1 + growth) if growth > 0 and managed["timing"] == "before" else growth
    if not 0 < replaced < _share(results):
        return ""
    text = (
        f"The removals that it assumes outrun the growth: {quota_in_words(results)} is "
        f"{_share(results):.1%} of the present size, and the model's own growth in a typical "
        f"{clock.step} of the whole record, {percents(typical)[0]}, replaces only {replaced:.1%}. "
        "The further it falls, the larger that share."
    )
    own = (managed["record"] or {}).get("own_trend")
    if own and (own["low"] or 0) > typical["estimate"]:
        rate, unit = quoted_rate(own, clock)
        text += (
            f" It does not expect the faster growth of {clock.between(own['since'], own['until'])} "
            f"({percents(rate)[0]}{unit}) to last."
        )
    return text


def risk_caveat(results: Results) -> str:
    """A risk must not be quoted without the quota that makes it."""
    future = results["forecast"] or {}
    chances = (future.get(name) or [0] for name in ("extinction_probability", "probability_below"))
    if not 0 < _share(results) < 1 or max(own[-1] for own in chances) < _STARTLING_RISK:
        return ""
    share = f"{100 * _share(results):.2g}"
    advice = either(
        f"scenarios=[lambda counts: {float(share) / 100:g} * counts]", f"--future-removed {share}%"
    )
    return (
        f"That risk holds if removals stay at {quota_in_words(results)}, however few are left. "
        f"For the same share of each count instead, use {advice}."
    )


def red_list_caveat(results: Results) -> str:
    if not _share(results) or results["status"]["future"]["window"] is None:
        return ""
    return f"The figures for the future suppose that removals stay at {quota_in_words(results)}."


def _share(results: Results) -> float:
    now = results["present"]["estimate"]
    return quota(results) / now if now else 0
