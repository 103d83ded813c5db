"""The options of ``skcbp outbreaks``."""

import re
from argparse import ArgumentParser, ArgumentTypeError

from skcbp.cli.reading import add_file_options, typed_name, whole

LAWS = ("negative-binomial", "geometric", "poisson")
_COLUMNS = {
    "size": "the final size of each outbreak, index cases included",
    "secondary": "the secondary cases of each case",
    "infector": "who infected the case in --infectee",
    "infectee": "the case that was infected",
    "outbreak": "in a list of cases, the outbreak of each",
    "censored": "marks the outbreaks that had not ended",
}
_COLUMNS_OR_NUMBERS = {
    "frequency": "how often each size occurred",
    "index_cases": "the cases that began each outbreak (default: 1)",
    "min_size": "the least size that was recorded",
}
ROLES = (*_COLUMNS, *_COLUMNS_OR_NUMBERS)


def add_outbreak_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="outbreak sizes, secondary cases, a frequency table of either, or who infected whom; "
        "several files are fitted together",
    )
    add = parser.add_argument_group("reading the file (usual names are detected)").add_argument
    for role, meaning in _COLUMNS.items():
        add(_flag(role), metavar="COL", type=typed_name, help=meaning)
    for role, meaning in _COLUMNS_OR_NUMBERS.items():
        add(_flag(role), metavar="COL|N", type=_column_or_number, help=meaning)
    size = whole(1, 10**9)
    add("--censor-at", metavar="N", type=size, help="take sizes from N on as 'N or more'")
    add_file_options(add)

    add = parser.add_argument_group("the model").add_argument
    add(
        "--offspring",
        metavar="LAW",
        type=_law,
        default=LAWS[0],
        help="the law to report on: negative-binomial (default), geometric or poisson",
    )
    add("--detection", metavar="P", type=_share, default=1.0, help="the share of cases seen")

    add = parser.add_argument_group("the output").add_argument
    add(
        "--threshold",
        metavar="SIZE",
        type=size,
        action="append",
        help="give the chance that an introduction reaches this size (default: 10 and 100)",
    )
    add("--plot", metavar="OUT.png", help="draw the fit, R and k (PNG, PDF, SVG or JPEG)")
    add("--json", action="store_true", help="print the results as JSON")
    add("--seed", metavar="N", type=whole(0, 2**64), default=0, help="random seed (default: 0)")


def in_terms_of_outbreak_flags(message: str) -> str:
    """Reword the remedies of the reader, which name Python arguments."""
    argument = rf'\b({"|".join(ROLES)}|censor_at)=(?=(["\d])?)'
    return re.sub(argument, lambda match: _flag(match[1]) + " " * bool(match[2]), message)


def _flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def _column_or_number(text: str) -> str | int:
    return whole(1, 10**9)(text) if re.fullmatch(r"-?[\d.]+", text) else typed_name(text)


def _law(text: str) -> str:
    letters = re.sub("[^a-z]", "", text.lower())
    for law, beginnings in zip(LAWS, [("neg", "nb"), ("geom",), ("pois",)], strict=True):
        if letters.startswith(beginnings):
            return law
    raise ArgumentTypeError(f"unknown law {text!r}; choose {', '.join(LAWS)}")


def _share(text: str) -> float:
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+)(%?)", text.replace(",", ".")):
        share = float(match[1]) / (100 if match[2] else 1)
        if 0 < share <= 1:
            return share
    raise ArgumentTypeError(f"{text!r} is not a share above 0 and up to 1, such as 0.5 or 50%")
