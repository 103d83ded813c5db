"""``skcbp index``: one index from many sites, or one for each species and their indicator."""

from argparse import ArgumentParser, Namespace
from functools import partial

from skcbp.cli.many.options import add_worker_options
from skcbp.cli.outlook import add_outlook_options
from skcbp.cli.outputs import Results, add_output_options
from skcbp.cli.reading import add_count_options
from skcbp.cli.values import positive, typed_name

SUMMARY = "Make one index and one trend from counts at many sites, with missed visits."


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="counts by site and time, long or wide")

    add = parser.add_argument_group("the sites").add_argument
    column = partial(add, metavar="COL", type=typed_name)
    column("--site", help="the column of sites, or several as a,b (default: detected)")
    column("--weight", help="how many times each site counts in the total")
    column("--group", help="such as a habitat: each gets an index of its own too")
    column(
        "--each",
        nargs="?",
        const="",
        help="an index for each species in this column, and their geometric mean; without COL, "
        "each column of counts is a species",
    )
    add(
        "--unlisted",
        choices=["zero", "missing"],
        help="with --each: what it means that a visit has no count of a species",
    )
    add_worker_options(add)
    add_count_options(
        parser.add_argument_group("reading the file").add_argument, show, of_steps=False
    )

    add = parser.add_argument_group("the questions").add_argument
    add("--base", metavar="TIME", help="where the index is 1 (default: the first time)")
    add("--since", metavar="TIME", help="where the trend starts")
    add("--until", metavar="TIME", help="where it ends (default: the last time)")
    add_outlook_options(add, positive, "the chance of a total under this")

    add = parser.add_argument_group("the output").add_argument
    add_output_options(add, plot="the index", output="the index and the total at each time")


def run(options: Namespace) -> Results:
    from skcbp.cli.sites.analysis import index_each, index_one

    return index_one(options) if options.each is None else index_each(options)


def show(options: Namespace) -> Results:
    from skcbp.cli.showing import shown_populations
    from skcbp.cli.sites.reading import read_sites

    return shown_populations(options.file, read_sites(options)[0])
