"""The ``skcbp`` command, also run as ``python -m skcbp``."""

import sys

from skcbp.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    sys.exit(main())
