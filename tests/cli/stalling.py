"""The command, with fits that cost nothing: "quick" ones end at once, and the others never."""

import sys
import time
from pathlib import Path

from skcbp import cli
from skcbp.cli.commands import fit
from skcbp.cli.many.runner import fit_each


def stall(name, options):
    if name != "quick":
        Path(f"{name}.started").touch()
        time.sleep(120)
    return name


def run(options):
    from tests.cli.stalling import stall  # by the name under which a worker finds it

    fit_each(stall, {name: name for name in options.file.split(",")}, options)


if __name__ == "__main__":
    fit.run = run
    sys.exit(cli.main())
