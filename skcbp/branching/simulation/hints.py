"""Hints that no longer do anything."""

from skcbp.core.compiling import kernel


@kernel(cache=False)
def never_inline() -> None:
    pass


never_unroll = never_inline
