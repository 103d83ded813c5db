"""Approximate Bayesian Computation and inference for controlled branching processes."""

import sys

import lazy_loader

from skcbp.moved import MovedModules

__version__ = "0.3.0"

sys.meta_path.append(MovedModules())

# Each name is listed in __init__.pyi, and imported when it is first used.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)

# A star import would otherwise hide the standard library's `io`, or a user's `summaries`.
__all__ = [
    name for name in _names if name not in ("core", "io", "reports", "samplers", "summaries")
]
