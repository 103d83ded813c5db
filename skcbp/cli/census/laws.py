"""The options that name the laws of a model, and how they may be spelled."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from skcbp.cli.values import positive

MAX_CATEGORIES = 30
DENSITY_DEPENDENT = ("beverton-holt", "ricker", "gompertz")

_NEGATIVE_BINOMIAL = "negative-binomial negbin negbinom negbinomial nbinom nbinomial nb"
_OFFSPRING = (
    "poisson",
    "geometric geom",
    "binomial binom",
    _NEGATIVE_BINOMIAL,
    "categorical",
    "survival",
)
_CONTROLS = (
    "none deterministic identity",
    "binomial binom",
    "poisson",
    _NEGATIVE_BINOMIAL,
    "beverton-holt density-dependent density densitydependence bh",
    "ricker",
    "gompertz",
)
_FURTHER_LAWS = {
    "environment": ("lognormal normal", "heavy-tailed heavy", "wandering", "cyclic cycle", "none"),
    "counting": ("lognormal normal", "poisson", "binomial binom", "none exact"),
    "immigration": ("poisson", "none"),
}
_DEFAULT_MODEL = (
    "By default several models with good and bad years, errors of counting and immigration are "
    "averaged. Any of these options, or --progenitors, fits one model instead."
)
_BOUNDED = {"binomial": 10**6, "categorical": MAX_CATEGORIES}


class OffspringChoice(NamedTuple):
    """An offspring law, and for a bounded one the most children, if the user gave that."""

    name: str
    most: int | None = None

    def __str__(self) -> str:
        return self.name if self.most is None else f"{self.name}:{self.most}"


def add_model_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the model", _DEFAULT_MODEL).add_argument
    add(
        "--offspring",
        metavar="LAW",
        type=_offspring,
        help="negative-binomial, poisson, survival, geometric, binomial[:N] or categorical[:N]; "
        "N is the most children of one parent, by default the fewest that the counts allow "
        "(default: negative-binomial; with --environment or --counting, poisson)",
    )
    add(
        "--control",
        metavar="LAW",
        type=_control,
        help="none, binomial, poisson, negative-binomial, density-dependent (beverton-holt), "
        "ricker or gompertz (default: none; with --progenitors binomial, or poisson if they "
        "outnumber a count)",
    )
    helps = {
        "environment": "good and bad years: lognormal, heavy-tailed, wandering, cyclic or none",
        "counting": "errors of counting: lognormal, poisson, binomial[:P] or none; P is the known "
        "share that is seen",
        "immigration": "arrivals in each step: poisson or none",
    }
    for name, text in helps.items():
        alone = _FURTHER_LAWS[name][0].split()[0]
        convert, text = partial(_further_law, name), f"{text} (without LAW: {alone})"
        add(f"--{name}", metavar="LAW", type=convert, nargs="?", const=alone, help=text)
    add(
        "--method",
        type=str.lower,
        choices=["auto", "exact", "gibbs", "em", "abc"],
        help="auto (the default once a law is named) takes the most exact one that applies",
    )


def _letters(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())


def _spellings(laws: tuple[str, ...]) -> Mapping[str, str]:
    return {_letters(word): law.split()[0] for law in laws for word in law.split()}


def _offspring(text: str) -> OffspringChoice:
    match = re.fullmatch(r"([a-z _-]*[a-z])(?:[:=( _]?(\d{1,9})\)?)?", text.strip().lower())
    name = match and _spellings(_OFFSPRING).get(_letters(match[1]).removesuffix("offspring"))
    if not match or not name:
        raise ArgumentTypeError(
            f"unknown law {text!r}; choose negative-binomial, poisson, survival, geometric, "
            "binomial[:N] or categorical[:N]"
        )
    if match[2] is None:
        return OffspringChoice(name)
    if name not in _BOUNDED:
        raise ArgumentTypeError(f"{name} takes no number")
    if not 1 <= int(match[2]) <= _BOUNDED[name]:
        raise ArgumentTypeError(f"N in {name}:N must be from 1 to {_BOUNDED[name]:,}")
    return OffspringChoice(name, int(match[2]))


def _control(text: str) -> str:
    if name := _spellings(_CONTROLS).get(_letters(text).removesuffix("control")):
        return name
    raise ArgumentTypeError(
        f"unknown law {text!r}; choose none, binomial, poisson, negative-binomial, "
        "density-dependent, beverton-holt, ricker or gompertz"
    )


def _further_law(kind: str, text: str) -> str:
    """The name of a law of environment, counting or immigration; binomial counting may add :P."""
    spelled, colon, share = text.partition(":")
    name = _spellings(_FURTHER_LAWS[kind]).get(_letters(spelled).removesuffix(kind))
    if name is None:
        choices = ", ".join(law.split()[0] for law in _FURTHER_LAWS[kind])
        raise ArgumentTypeError(f"unknown law {text!r}; choose {choices}, and put FILE first")
    if colon and (name != "binomial" or positive(share) > 1):
        raise ArgumentTypeError("only binomial takes a number: the share that is seen, up to 1")
    return name + colon + share.strip()
