"""Match the names of columns and sheets, and know the usual ones."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from skcbp.io.files.cells import Cell, clean, key, spell

_MAX_LISTED = 60
_KEPT_NAMES = 2**14  # the columns of the widest worksheet
_LONGEST_NAME = 1_000  # longer than any that a user could be asked to type


def _keys(words: str) -> frozenset[str]:
    return frozenset(map(key, words.split()))


_UNIT_WORDS = {
    "year": _keys(
        "year years yr yrs yyyy an année années año anno ano any jahr jaar år vuosi rok év yıl год "
        "рік έτος 年 年份 年度 연도 년도"
    ),
    "season": _keys("season winter saison temporada stagione seizoen"),
    "date": _keys("date dates datum fecha datetime timestamp дата 日期 日付 날짜"),
    "generation": _keys("generation generations gen generación generazione step"),
    "week": _keys("week weeks wk ww kw woche semaine semana settimana vecka uke uge неделя 週 周"),
    "month": _keys("month months mon mm mois monat mes mese maand måned månad месяц 月"),
    "quarter": _keys("quarter qtr quartal trimestre kwartaal kvartal"),
    "half": _keys("half semester semestre halbjahr"),
    "day": _keys("day days dd doy yday jour tag día dag giorno 日"),
    "time": _keys("time t period période periodo zeitraum hour hours"),
}
TIME_UNITS = tuple(_UNIT_WORDS)  # by preference
TIME_WORDS = frozenset().union(*_UNIT_WORDS.values())
_UNITS = {word: unit for unit, group in _UNIT_WORDS.items() for word in group}
_QUALIFIED_TIME = re.compile(
    "(?:iso|epi|epidemiological|mmwr|cdc|calendar|kalender|melde|report|reporting|survey|census"
    "|count|sample|sampling|onset|flu|fiscal|financial|water|julian|year|yyyy|time)*"
    "(year|yr|jahr|season|week|wk|ww|woche|semana|month|mm|monat|quarter|day|period)"
    "(?:number|num|no|nr|code|name|label|iso|of[a-z]+|ending|starting|end|start|epi[a-z]*)*"
)
COUNT_NAMES = _keys("count counts size sizes abundance population_size")
EVENT_WORDS = _keys(
    "cases confirmed deaths infections infected positive positives admissions notifications "
    "incidence reported cas casos casi fälle fallzahl décès muertes"
)
INDEX_NAMES = _keys("id index row rowid unnamed:0")
NUMBERING_NAMES = _keys("no nr num")  # of rows, or else of animals
# Columns with these names tell populations apart, even if they hold numbers.
PLACE_NAMES = _keys("site series plot station route transect replicate location locality")
# These do so if they hold text; their numbers could be counts.
GROUP_WORDS = PLACE_NAMES | _keys(
    "species taxon population pop colony region country countries state province county "
    "district area city island river lake stock herd group sex treatment "
    "disease pathogen espèce especie art soort"
)
_TRAIT_WORDS = _keys("flag quality age edad alter lat latitude lon long lng longitude")
_CODE_WORDS = _keys("id code uid fips")
SUMMARY_WORDS = _keys(
    "total totals totaal totale totalt subtotal sum summe summa somme suma gesamt mean average avg "
    "moyenne mittelwert media promedio median min minimum max maximum sd"
    " stdev итого всего 合計 合计"
)


@lru_cache(maxsize=_KEPT_NAMES)
def words(name: Cell) -> frozenset[str]:
    """The words of a name such as ``Survey year``, ``survey_year`` or ``SurveyYear``."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", spell(name))
    return frozenset(map(key, re.findall(r"[^\W_]+", spaced)))


@lru_cache(maxsize=_KEPT_NAMES)
def bare(name: Cell) -> str:
    """The key of a name without the units that follow it in brackets."""
    return key(re.sub(r"(?<=.)[(\[].*", "", spell(name)))


def time_unit(name: Cell) -> str | None:
    """What a column of this name counts time in: one of `TIME_UNITS`, or None."""
    qualified = _QUALIFIED_TIME.fullmatch(bare(name))
    return _UNITS.get(qualified[1] if qualified else bare(name))


def units_mentioned(name: Cell) -> set[str]:
    """The units of time among the words of a name such as ``date of onset``."""
    return {_UNITS[word] for word in words(name) | {bare(name)} if word in _UNITS} | (
        {unit} if (unit := time_unit(name)) else set()
    )


def is_time_name(name: Cell) -> bool:
    return time_unit(name) is not None


def is_code_name(name: Cell) -> bool:
    """Whether a column of this name holds identifiers, such as ``site`` or ``case_id``."""
    stem = re.sub("(id|code|no|nr|number)$", "", bare(name))
    return stem in PLACE_NAMES or (len(words(name)) > 1 and bool(words(name) & _CODE_WORDS))


def is_trait_name(name: Cell) -> bool:
    """Whether a column of this name describes a person, a place or a record, such as ``age``."""
    return bare(name).removesuffix("years") in _TRAIT_WORDS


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
    quoted = [repr(name[:_LONGEST_NAME]) for name in names]
    extra = len(quoted) - _MAX_LISTED
    return ", ".join(quoted[:_MAX_LISTED]) + (f" and {extra:,} more" if extra > 0 else "")
