"""What management did, what drove growth, and how precise the counts are."""

from skcbp.reports.census.results import Results, clock_of
from skcbp.reports.numbers import format_number, format_size, percents, with_interval
from skcbp.reports.parts import Section
from skcbp.reports.trend import quoted_rate
from skcbp.reports.words import listed

_ROUGHER = 2  # times the usual relative error, from which the last count is worth a remark


def sections(results: Results) -> list[Section]:
    effects = results["management"]["effects"]
    return [
        Section("What did management do?", _record(results)),
        Section("What drives it?", [_effect(results, name) for name in effects]),
    ]


def precision_sentences(results: Results) -> list[str]:
    """How the counts were weighed, which the trend rests on."""
    se, effort = (results["management"]["precision"][key] for key in ("se", "effort"))
    found = []
    if effort:
        first, last, typical = (format_size(effort[key]) for key in ("first", "last", "typical"))
        found.append(
            f"The counts are corrected for effort, which was {first} at first and {last} at last. "
            f"Sizes are what the typical effort, {typical}, would count."
        )
    if se:
        usual, last = se["median_percent"], se["last_percent"]
        text = f"Each count is weighed by its standard error, typically {_share(usual)} of it."
        if last is not None and last > _ROUGHER * usual:
            text += f" The last is rough ({_share(last)}), so it moves the answer little."
        if n := se["n_missing"]:
            text += f" The {n:,} without one are taken to be the most precise."
        found.append(text)
    return found


def _record(results: Results) -> list[str]:
    if (record := results["management"]["record"]) is None:
        return []
    clock, net = clock_of(results), record["net_trend"]
    removed, added = record["removed"], record["added"]
    share = f" ({_share(record['percent_removed'])} of the population{clock.per_step})"
    deeds = [f"{format_size(removed)} were removed{share}"] * (removed > 0)
    deeds += [f"{format_size(added)} were added"] * (added > 0)
    what = listed(["removals"] * (removed > 0) + ["releases"] * (added > 0))
    own, unit = quoted_rate(record["own_trend"], clock)
    when = {
        "before": "just after each count, before breeding",
        "after": "just before the next count",
    }
    return [
        f"From {clock.between(net['since'], net['until'])}, {listed(deeds)}. The population's own "
        f"growth, before {what}, was {with_interval(own, percents, unit)}. After them it was "
        f"{with_interval(quoted_rate(net, clock)[0], percents, unit)}.",
        f"The {what} are taken to come {when[results['management']['timing']]}. The own growth is "
        "that at the sizes which management left. Where crowding matters, it would have differed "
        "at others.",
    ]


def _effect(results: Results, name: str) -> str:
    effect, clock = results["management"]["effects"][name], clock_of(results)
    change = with_interval(effect["percent"], percents, clock.per_step)
    if effect["changed_at"] is None:
        step, sd = format_size(effect["step"]), format_number(effect["sd"], 2)
        text = f"A rise of {step} in '{name}' (whose sd is {sd}) changes growth by {change}."
    else:
        text = (
            f"From {clock.label(effect['changed_at'])} on ('{name}'), growth differs by {change}."
        )
    if not effect["is_clear"]:
        return f"{text} The counts do not show an effect: the interval holds 0."
    if effect["follows_time"]:
        return (
            f"{text} But it rises or falls with time, so that cannot be told from a change of "
            "trend with any other cause."
        )
    if effect["changed_at"] is not None:
        return (
            f"{text} That is a clear change, though anything else that changed then shares in it."
        )
    return f"{text} That is a clear link, though no proof of a cause."


def _share(percent: float) -> str:
    return f"{percent:.2g}%" if percent < 10 else f"{percent:,.0f}%"
