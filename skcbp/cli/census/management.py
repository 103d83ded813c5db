"""The options for a managed population: how management acts, and what it may do next."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

from skcbp.cli.values import share, typed_name

if TYPE_CHECKING:  # too slow to import for `--help`
    from skcbp.branching import Trajectory

_MAX_SCENARIOS = 12  # that one table and one picture can tell apart
_WHOLE = r"(?:0|[1-9]\d{0,14})"  # no leading zero, so that 1,000 is not taken for 1 and 0
_OF_THE_FUTURE = ("future_removed", "future_added", "future_covariate", "safe_removal")


@dataclass(frozen=True)
class HarvestRule:
    """Take a share of what the latest count has above a floor."""

    share: float
    floor: int

    def __call__(self, counts: Any) -> Any:
        return self.share * (counts - self.floor).clip(0)

    def __str__(self) -> str:
        return f"{100 * self.share:g}%" + f" over {self.floor:,}" * bool(self.floor)


Plan = int | list[int] | HarvestRule


def add_management_options(parser: ArgumentParser) -> None:
    text = (
        "A PLAN is a number for each step (100), a schedule whose last number goes on (100/80/0), "
        "a share of the latest count (10%), or a share of what it has over a floor (20%over500). "
        "Several, with commas between them, are compared."
    )
    add = parser.add_argument_group("management", text).add_argument
    add(
        "--timing",
        type=str.lower,
        choices=["before", "after"],
        help="whether removals and releases come before breeding (the default) or after it",
    )
    add("--closed", action="store_true", help="rule out immigration")
    plans: dict[str, Any] = {"metavar": "PLAN,PLAN", "type": _plans, "action": "extend"}
    add("--future-removed", **plans, help="individuals to take (default: as of late)")
    add("--future-added", **plans, help="individuals to release (default: none)")
    add(
        "--future-covariate",
        metavar="NAME=X",
        type=_covariate,
        action="append",
        help="a covariate's future value, or a schedule (default: drawn from the past)",
    )
    add(
        "--safe-removal",
        metavar="RISK",
        type=_risk,
        nargs="?",
        const=0.05,
        help="find the largest steady removal with at most this risk (default: 5%%) of falling "
        "under --threshold within the forecast",
    )


def check_management(options: Namespace) -> None:
    """Refuse options that would have no effect, or that contradict each other."""
    asked = [f"--{name.replace('_', '-')}" for name in _OF_THE_FUTURE if getattr(options, name)]
    if asked and not options.forecast:
        raise ValueError(f"{asked[0]} needs a forecast. Leave out --forecast 0.")
    if options.safe_removal and options.threshold is None:
        raise ValueError("--safe-removal needs --threshold, the size not to fall under.")
    if options.closed and options.immigration not in (None, "none"):
        raise ValueError("--closed rules out --immigration. Leave out one of them.")
    of_individuals = [flag for flag in asked if flag != "--future-covariate"]
    if of_individuals and options.is_index:
        raise ValueError(
            f"{of_individuals[0]} counts individuals, and an --index has none. Leave one out."
        )
    if options.timing and not (of_individuals or options.removed or options.added):
        raise ValueError(
            "--timing says when removals and releases happen, but there are none. Give --removed, "
            "--added, --future-removed or --future-added."
        )
    if (n := len(_scenarios(options))) > _MAX_SCENARIOS:
        raise ValueError(f"That makes {n:,} scenarios. Compare at most {_MAX_SCENARIOS} at once.")


def management_questions(options: Namespace, data: "Trajectory") -> dict[str, Any]:
    """What the options ask of the report on these data."""
    covariates, known = {}, list(data.covariates or ())
    for typed, values in options.future_covariate or ():
        name = next((name for name in known if name.casefold() == typed.casefold()), None)
        if name is None:
            remedy = f"Choose from {', '.join(known)}" if known else "Name it with --covariate too"
            raise ValueError(f"--future-covariate: {typed!r} is no covariate. {remedy}.")
        if name in covariates:
            raise ValueError(f"--future-covariate gives {name!r} twice. Give one future for each.")
        covariates[name] = values
    scenarios = _scenarios(options)
    return {
        "scenarios": scenarios or None,
        "covariates": covariates or None,
        "risk": options.safe_removal,
    }


def _scenarios(options: Namespace) -> dict[str, dict[str, Plan]]:
    """Each plan of removals with each of releases, by label."""
    kinds = {"removed": options.future_removed, "added": options.future_added}
    choices = [[(kind, plan) for plan in plans] for kind, plans in kinds.items() if plans]
    chosen = map(dict, product(*choices)) if choices else []
    return {", ".join(map(_label, scenario.items())): scenario for scenario in chosen}


def _label(choice: tuple[str, Plan]) -> str:
    kind, plan = choice
    text = "/".join(map(str, plan)) if isinstance(plan, list) else str(plan)
    return f"{'remove' if kind == 'removed' else 'release'} {text}"


def _plans(text: str) -> list[Plan]:
    return [_plan(part.strip()) for part in text.split(",")]


def _plan(text: str) -> Plan:
    if re.fullmatch(rf"{_WHOLE}(/{_WHOLE})*", text):
        steps = [int(number) for number in text.split("/")]
        return steps if len(steps) > 1 else steps[0]
    rule = re.fullmatch(rf"(\d{{1,3}}(?:\.\d+)?)%(?: ?over ?({_WHOLE}))?", text.lower())
    if rule and float(rule[1]) <= 100:
        return HarvestRule(float(rule[1]) / 100, int(rule[2] or 0))
    raise ArgumentTypeError(
        f"{text!r} is no plan such as 1000, 100/80/0, 10% or 20%over500; commas separate plans"
    )


def _covariate(text: str) -> tuple[str, float | list[float]]:
    name, _, values = typed_name(text).rpartition("=")
    number = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)?"
    if not name.strip() or not re.fullmatch(rf"{number}(/{number})*", values.strip().lower()):
        raise ArgumentTypeError(f"{text!r} is not of the form rain=0.8 or rain=0.8/1.2/1")
    steps = [float(value) for value in values.split("/")]
    # `--covariate rain:1` gives the covariate this name.
    return re.sub(r":(\d+)$", r"_lag\1", name.strip()), steps if len(steps) > 1 else steps[0]


def _risk(text: str) -> float:
    try:
        if (risk := share(text)) < 1:
            return risk
    except ArgumentTypeError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a risk such as 0.05 or 5%; put FILE first")
