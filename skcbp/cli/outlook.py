"""The options about a population's future, which a census and an index share."""

from collections.abc import Callable
from typing import Any

from skcbp.cli.values import MAX_HORIZON, positive, whole


def add_outlook_options(add: Callable[..., Any], size: Callable[[str], float], risk: str) -> None:
    """``size`` is the type of ``--threshold``, and ``risk`` its help."""
    add(
        "--forecast",
        metavar="N",
        type=whole(0, MAX_HORIZON),
        default=10,
        help="steps to look ahead (default: 10; 0 for none)",
    )
    add("--threshold", metavar="SIZE", type=size, help=risk)
    add(
        "--generation-length",
        metavar="YEARS",
        type=positive,
        help="for the Red List's window: three generations, if that is over ten years",
    )
