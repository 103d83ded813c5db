"""Find the columns that hold the counts, by their names or else by their cells."""

import re
from collections.abc import Sequence

from skcbp.core.remedies import either, option
from skcbp.exceptions import FileFormatError
from skcbp.io.files import names
from skcbp.io.files.cells import (
    is_date,
    is_missing,
    is_number,
    is_uncalculated,
    key,
    spell,
)
from skcbp.io.files.names import SUMMARY_WORDS, listing, words
from skcbp.io.tables.faults import SCREENFUL
from skcbp.io.tables.labels import (
    MANY_REPEATS,
)
from skcbp.io.tables.people import case_columns
from skcbp.io.tables.table import SAMPLE_ROWS, Table
from skcbp.io.times.columns import holds_years, is_part, whole_numbers

# The names of columns that say something about the counts, by the option that takes them.
_SIDE = (
    "(?:count|estimate|est|n|abundance|index|pop[a-z]*|ci|cl|cri|conf[a-z]*|limit|bound|[0-9]+)*"
)
_LOWER = re.compile(f"{_SIDE}(lower|low|lo|lcl|lci|lwr|ll){_SIDE}")
_UPPER = re.compile(f"{_SIDE}(upper|high|hi|ucl|uci|upr|ul){_SIDE}")
_ERROR = re.compile(f"{_SIDE}(se|sd|sem|(std|standard)(err|error|dev|deviation)?){_SIDE}")
_INPUT_WORDS = {
    "se": "stderr",
    "cv": "cv",
    "effort": "effort hours hrs nights trapnights visits observers traps checklists aufwand",
    "removed": "harvest harvested cull culls culled catch removed removals killed shot hunted bag",
    "added": "release releases released stocked added introduced reintroduced translocated",
    "covariates": "temp temperature rain rainfall precip precipitation snow wind habitat weight "
    "area elevation altitude depth length cover",
}
_INPUT_ROLES = {word: role for role, group in _INPUT_WORDS.items() for word in group.split()}
_REMARKED = re.compile(r"(c|ca|about|approx)?[<>~≤≥≈. ]*\d[\d., ±+*?-]*")
_PRESENT = {"x", "+", "p", "present", "seen", "heard", "few", "several", "many", "common"}
_OF_PRECISION = ("se", "cv", "lower", "upper", "effort")
_ESTIMATE_WORDS = names.COUNT_NAMES | {"estimate", "estimates", "index", "n", "number"}


def count_columns(table: Table, taken: Sequence[int], several: bool, is_long: bool) -> list[int]:
    """The column that is named as the count, or the only one of numbers, or one for each species.

    The list is empty if several fit, or none.
    """
    if named := named_counts(table, taken):
        return named
    numeric = numeric_columns(table, taken) or _doubtful_columns(table, taken)
    roles = {j: input_role(table.names[j]) for j in numeric}
    others = [j for j in numeric if roles[j] not in _OF_PRECISION]
    estimates = [j for j in others if words(table.names[j]) & _ESTIMATE_WORDS]
    # Among the names of sites, SE is the south-east, ID is Idaho, and <5 is a count to ask about.
    if len(others) == 1 and (is_long or estimates or not several):
        return others
    if several and numeric and not (is_long and (estimates or any(roles.values()))):
        used = {*taken, *(j for j in roles if is_long and key(table.names[j]) in SUMMARY_WORDS)}
        later = (j for j in range(numeric[0], len(table.names)) if j not in used)
        return [j for j in later if j in roles or _is_another_site(table, j, len(numeric))]
    if len(numeric) == 1:
        return numeric
    return [j for j in estimates if key(table.names[j]) == "estimate"]


def no_count_error(
    table: Table, taken: Sequence[int], several: bool, is_tally: bool
) -> FileFormatError:
    labels = [table.labels[j] for j in numeric_columns(table, taken)]
    rows = f" If each row is one case, pass {option('count_rows', True)}." * is_tally
    if not labels:
        return FileFormatError(
            f"No column holds counts. The columns are {listing(table.labels)}; name one with "
            f"{option('count')} to see what is wrong with it.{rows}"
            + " If it lists cases and their infectors, use `skcbp outbreaks FILE`."
            * bool(case_columns(table))
        )
    every = either("read_populations", "--by")
    every = option("count", labels[:SCREENFUL]) if several else every
    return FileFormatError(
        f"Several columns could hold the counts: {listing(labels)}. Choose one, as with "
        f"{option('count', labels[0])}. If each is a population, {every} takes them all.{rows}"
    )


def input_role(name: str) -> str | None:
    """The option that a column of this name seems to be for; limits are "lower" and "upper"."""
    for role, pattern in (("se", _ERROR), ("lower", _LOWER), ("upper", _UPPER)):
        if pattern.fullmatch(names.bare(name)[:100]):
            return role
    found = words(name)
    if len(found) == 2 and re.search("[_.](se|sd)$|^(se|sd)[_.]", name):  # as in wolves_se
        return "se"
    return min((_INPUT_ROLES[word] for word in found if word in _INPUT_ROLES), default=None)


def named_counts(table: Table, taken: Sequence[int]) -> list[int]:
    free = [j for j in range(len(table.names)) if j not in taken]
    named = [j for j in free if key(table.names[j]) in names.COUNT_NAMES]
    named = named or [j for j in free if names.bare(table.names[j]) == "count"]
    return named if len(named) == 1 else []


def numeric_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """The columns of numbers, but for those that number rows, or say when, where or who."""
    free = (j for j in range(len(table.names)) if j not in taken)
    numeric = [j for j in free if holds_numbers(table, j) and not _is_index(table, j)]
    return [j for j in numeric if not _says_when_or_where(table, j)]


def numbered_groups(table: Table, times: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Columns such as ``colony``, whose numbers are no counts since they explain repeated times."""
    stamps = list(zip(*(table.samples[j] for j in times), strict=True))
    numeric = numeric_columns(table, taken)
    if len(numeric) < 2 or len(set(stamps)) >= (1 - MANY_REPEATS) * len(stamps):
        return []
    return [
        j
        for j in numeric
        if words(table.names[j]) & names.GROUP_WORDS
        and 2 * len(set(cells := table.samples[j])) <= len(cells)
        and len(set(zip(stamps, cells, strict=True))) == len(cells)
    ]


def numbers_the_rows(table: Table, column: int) -> bool:
    numbers = whole_numbers(table.samples[column][:SAMPLE_ROWS])
    n_numbers = sum(map(is_number, table.samples[column][:SAMPLE_ROWS]))
    return numbers == list(range(1, n_numbers + 1))


def _says_when_or_where(table: Table, column: int) -> bool:
    name = table.names[column]
    is_when = is_part(table, column) or holds_years(table, column)
    is_when |= len(words(name)) > 1 and words(name) <= names.TIME_WORDS
    return is_when or names.is_code_name(name) or names.is_trait_name(name)


def _is_another_site(table: Table, column: int, n_sites: int) -> bool:
    return n_sites > 1 and not _says_when_or_where(table, column) and _holds_remarks(table, column)


def _holds_remarks(table: Table, column: int) -> bool:
    """Whether the cells are numbers, numbers with a remark such as ``c. 200``, or ``X``."""
    cells = [spell(cell) for cell in table.samples[column] if not is_missing(cell)]
    n_numbers = sum(bool(_REMARKED.fullmatch(cell)) for cell in cells)
    if 2 * sum(map(is_date, cells)) > len(cells):
        return False
    return n_numbers > 0 and n_numbers + sum(cell.casefold() in _PRESENT for cell in cells) == len(
        cells
    )


def _doubtful_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """For want of others: a column named index, or one in which most numbers have a remark."""
    return [
        j
        for j, name in enumerate(table.names)
        if j not in taken
        and (_holds_remarks(table, j) or holds_numbers(table, j))
        and not _says_when_or_where(table, j)
        and (not _is_index(table, j) or (key(name) == "index" and not numbers_the_rows(table, j)))
    ]


def holds_numbers(table: Table, column: int) -> bool:
    cells = [cell for cell in table.samples[column] if not is_missing(cell)]
    if not cells and len(table) > SAMPLE_ROWS:
        whole = table[column]
        cells = [whole.cells[at] for at in whole.used() if not is_missing(whole.cells[at])]
    n_numbers = sum((is_number(c) and not is_date(c)) or is_uncalculated(c) for c in cells)
    return n_numbers > 0 and 2 * n_numbers >= len(cells)


def _is_index(table: Table, column: int) -> bool:
    name = key(table.names[column])
    if name in names.NUMBERING_NAMES:
        return numbers_the_rows(table, column)
    return name in names.INDEX_NAMES or (not name and column == 0 and any(table.names))
