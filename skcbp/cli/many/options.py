"""The options that say where many fits run."""

import re
from argparse import Action, ArgumentTypeError
from collections.abc import Callable


def add_worker_options(add: Callable[..., Action]) -> None:
    add("--jobs", metavar="N", type=_n_jobs, default=-1, help="processes (default: one a core)")
    add("--dask", metavar="ADDRESS", help="fit on the Dask cluster with this scheduler")


def _n_jobs(text: str) -> int:
    if not re.fullmatch("-1|[1-9][0-9]{0,2}", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 to 999, or -1 for all")
    return int(text)
