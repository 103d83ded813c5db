"""The ``skcbp`` command, also run as ``python -m skcbp``."""

import atexit
import gc
import sys
from collections.abc import Sequence

from skcbp import cli

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if argv is None:
        # The process is ours. Its imports make many objects and no garbage, and searching
        # them, as they come and again at exit, would take a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    return cli.main(argv)


if __name__ == "__main__":
    sys.exit(main())
