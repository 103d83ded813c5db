"""Small pieces of sentences."""

from collections.abc import Iterable


def counted(n: float, noun: str) -> str:
    """A number with its noun, such as "1 year" or "1,200 sites"."""
    return f"{round(n, 1):,.10g} {noun}{'s' * (round(n, 1) != 1)}"


def listed(items: Iterable[object], last: str = "and") -> str:
    """Items as "a, b and c"."""
    *others, final = [*map(str, items)] or [""]
    return f"{', '.join(others)} {last} {final}" if others else final
