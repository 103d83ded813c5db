"""``skcbp outbreaks``: R and k from the sizes of outbreaks, or from secondary cases."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from skcbp.cli.outbreak_reading import add_outbreak_options, read_outbreak_file
from skcbp.cli.outputs import Results, add_output_options
from skcbp.cli.values import share, whole

SUMMARY = "Estimate R and k from outbreak sizes, secondary cases, or who infected whom."

_LAWS = {"negative-binomial": ("neg", "nb"), "geometric": ("geom",), "poisson": ("pois",)}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="outbreak sizes, secondary cases, a frequency table of either, or who infected whom; "
        "several files are fitted together",
    )
    reading = parser.add_argument_group("reading the file (usual names are detected)")
    add_outbreak_options(reading.add_argument)

    add = parser.add_argument_group("the model").add_argument
    add(
        "--offspring",
        metavar="LAW",
        type=_law,
        default="negative-binomial",
        help="the law to report on: negative-binomial (default), geometric or poisson",
    )
    add("--detection", metavar="P", type=share, default=1.0, help="the share of cases seen")

    add = parser.add_argument_group("the output").add_argument
    add(
        "--threshold",
        metavar="SIZE",
        type=whole(1, 10**9),
        action="append",
        help="give the chance that an introduction reaches this size (default: 10 and 100)",
    )
    add_output_options(add, plot="the fit, R and k")


def run(options: Namespace) -> Results:
    from skcbp.branching.inference import ExactCBP
    from skcbp.reports.outbreaks import report
    from skcbp.reports.outbreaks.laws import standard_model

    records = [read_outbreak_file(file, options) for file in options.files]
    if all(part.data.censored.all() for part in records):
        raise ValueError("Every size is censored, so nothing bounds R. Some must have ended.")
    model = standard_model(options.offspring, options.detection)
    fit = ExactCBP(model).fit([part.data for part in records])
    sources = [
        {"file": file, "form": part.form, "columns": part.columns}
        for file, part in zip(options.files, records, strict=True)
    ]
    document = report(fit, threshold=options.threshold, sources=sources, random_state=options.seed)
    document.results["plot"] = options.plot
    return Results(document)


def _law(text: str) -> str:
    letters = re.sub("[^a-z]", "", text.lower())
    for law, beginnings in _LAWS.items():
        if letters.startswith(beginnings):
            return law
    raise ArgumentTypeError(f"unknown law {text!r}; choose {', '.join(_LAWS)}")
