"""``skcbp fit``: one census, or each of many."""

from argparse import ArgumentParser, Namespace

from skcbp.cli.census.laws import add_model_options
from skcbp.cli.census.management import add_management_options, check_management
from skcbp.cli.many.options import add_worker_options
from skcbp.cli.outlook import add_outlook_options
from skcbp.cli.outputs import Results, add_output_options
from skcbp.cli.reading import add_count_options, read_one
from skcbp.cli.values import typed_name, whole

SUMMARY = "Estimate the growth of a population, check the model, and forecast."


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a text file or a workbook of counts")
    add_count_options(parser.add_argument_group("reading the file").add_argument)

    add = parser.add_argument_group("many populations").add_argument
    add(
        "--by",
        metavar="COL,COL",
        nargs="?",
        const="",
        action="append",
        type=typed_name,
        help="fit each population that these columns tell apart; without COL they are detected, "
        "or each column of counts is one",
    )
    add_worker_options(add)
    add_model_options(parser)
    add_management_options(parser)

    add = parser.add_argument_group("the questions").add_argument
    add(
        "--since", metavar="TIME", help="where the trend starts (default: ten steps before its end)"
    )
    add("--until", metavar="TIME", help="where it ends (default: the last count)")
    add_outlook_options(add, whole(1, 10**15), "also give the chance of falling under this size")

    add = parser.add_argument_group("the output").add_argument
    add_output_options(add, plot="counts and forecast", output="one row for each population")


def run(options: Namespace) -> Results:
    from skcbp.cli.census.analysis import analyse
    from skcbp.cli.census.populations import fit_populations, fit_with_row

    check_management(options)
    if options.by is not None:
        return fit_populations(options)
    if options.output is not None:
        return fit_with_row(options)
    return Results(analyse(read_one(options), options))
