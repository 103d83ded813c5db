"""Match the names of columns and sheets, and know the usual ones."""

import re
from collections.abc import Callable, Iterable, Sequence

from skcbp.io.cells import Cell, clean, key, spell

_MAX_LISTED = 60


def _keys(words: str) -> frozenset[str]:
    return frozenset(map(key, words.split()))


YEAR_WORDS = _keys(
    "year years yr yrs yyyy an année années año anno ano any jahr jaar år vuosi rok év yıl год рік "
    "έτος 年 年份 年度 연도 년도 season winter"
)
DATE_WORDS = _keys("date dates datum fecha datetime timestamp дата 日期 日付 날짜")
GENERATION_WORDS = _keys("generation generations gen generación generazione step")
_OTHER_TIME_WORDS = _keys("time t period day days week weeks month months hour hours jour tag día")
TIME_WORDS = (YEAR_WORDS, DATE_WORDS, GENERATION_WORDS, _OTHER_TIME_WORDS)  # by preference
COUNT_NAMES = _keys("count counts size sizes abundance population_size")
INDEX_NAMES = _keys("id index row rowid unnamed:0")
NUMBERING_NAMES = _keys("no nr num")  # of rows, or else of animals
SUMMARY_WORDS = _keys(
    "total totals totaal totale totalt subtotal sum summe summa somme suma gesamt mean average avg "
    "moyenne mittelwert media promedio median min minimum max maximum sd"
    " stdev итого всего 合計 合计"
)


def words(name: Cell) -> set[str]:
    """The words of a name such as ``Survey year``, ``survey_year`` or ``SurveyYear``."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", spell(name))
    return set(map(key, re.findall(r"[^\W_]+", spaced)))


def bare(name: Cell) -> str:
    """The key of a name without the units that follow it in brackets."""
    return key(re.sub(r"(?<=.)[(\[].*", "", spell(name)))


def is_time_name(name: Cell) -> bool:
    return any(bare(name) in group for group in TIME_WORDS)


def find_name(name: str, names: Sequence[str]) -> list[int]:
    """Where ``name`` occurs, under the strictest comparison that finds it."""
    name = clean(name)
    # Names that differ only in letter case are repeats, unless one of them is spelled exactly.
    comparisons: list[Callable[[str], bool]] = [
        lambda other: other == name,
        lambda other: other.casefold() == name.casefold(),
        lambda other: key(other) == key(name) != "",
        lambda other: bare(other) == key(name) != "",
    ]
    for matches in comparisons:
        if found := [index for index, other in enumerate(names) if matches(other)]:
            return found
    return []


def listing(names: Iterable[str]) -> str:
    quoted = [repr(name[:60]) for name in names]
    extra = len(quoted) - _MAX_LISTED
    return ", ".join(quoted[:_MAX_LISTED]) + (f" and {extra:,} more" if extra > 0 else "")
