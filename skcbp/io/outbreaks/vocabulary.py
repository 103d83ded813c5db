"""The usual names of the columns of outbreak files, and the usual words in their cells."""

import re

AT_LEAST = re.compile(r"(?P<sign>>=|≥|>) ?(?P<after>.+)|(?P<before>.+?) ?(\+|or more)", re.I)
ONGOING = frozenset(("ongoing", "active", "open", "censored", "continuing", "incomplete"))
ENDED = frozenset(("ended", "over", "closed", "complete", "completed", "finished", "extinct"))
YES = frozenset(("1", "true", "t", "yes", "y", "x", "oui", "ja", "si", "vrai", "wahr"))
NO = frozenset(("0", "false", "f", "no", "n", "non", "nein", "faux", "falsch"))

OUTBREAK = "(outbreak|cluster|chain|household|foyer|ausbruch|brote)"
NUMBER = "(n|no|nb|num|number|count|total|(no|num|number|count)of)"
ID = "(id|no|nr|number|name|code|label)"
CASE = "(case|patient|person|individual)"
# For each role, patterns for the key of a column's name. Earlier patterns are surer.
PATTERNS = {
    "infector": [
        f"(infector|infectedby|parent|ancestor|transmitter|donor|(source|parent){CASE}){ID}?"
        f"|infector{CASE}{ID}?|sourceid|(likely|probable|putative)infector|idofinfector"
    ],
    "secondary": [
        f"{NUMBER}?(secondary(cases|infections|transmissions)?|seccases|offspring|children"
        f"|infectees|onward(cases|infections|transmissions))(count|per{CASE}|caused)?|familysize"
    ],
    "size": [
        f"(final|total|observed)?({OUTBREAK}|transmissionchain)?(final|total)?sizes?"
        f"|sizeof(the)?{OUTBREAK}|casesper{OUTBREAK}|taille|grosse|tamano",
        f"{NUMBER}?(of)?(cases|illnesses|ill|infected|infections|cas|falle|casos)"
        f"(in(the)?{OUTBREAK}|total)?|casecount",
    ],
    "frequency": [
        f"freq|frequency|frequencies|haufigkeit|frecuencia|frequence|{NUMBER}?{OUTBREAK}s"
        f"|{OUTBREAK}count|(n|num){OUTBREAK}"
    ],
    "index_cases": [
        f"{NUMBER}?((index|primary|initial|imported|seed)cases|seeds|introductions|primaries)"
        f"|{NUMBER}(index|primary)"
    ],
    "censored": [f"(is|still|right)?({'|'.join(ONGOING | ENDED)})"],
    "min_size": ["(min|minimum|least)(recorded)?size"],
    "outbreak": [f"{OUTBREAK}{ID}?"],
}
# These names mean something else beside a column of sizes.
LOOSE_INFECTOR = (
    f"(source|from|origin|sourceofinfection|infectionsource|contactof|exposedby|acquiredfrom"
    f"|(index|primary){CASE}?){ID}?"
)
LOOSE_INDEX_CASES = "(index|primary)(case)?"
INFECTEE = [
    f"(infectee{CASE}?|to|target|recipient|child|secondary{CASE}){ID}?",
    f"{CASE}{ID}?|id",
    f"(infected|secondary|contact|offspring|name){ID}?",
]
LOOSE_FREQUENCY = f"{NUMBER}|counts|observed|weight"
CASE_FREQUENCY = f"{NUMBER}?(index|primary)?({CASE}s|people|parents|infectors)"
SIZE = re.compile(r"[1-9][\d, ]*(\.0)?\+?")
REMARKED = re.compile(rf"{AT_LEAST.pattern}|(c\.|ca\.?|[~<]) ?\d+|\d\d? ?- ?\d\d?", re.I)
OF_OUTBREAKS_TOO = "id|name|.*onset.*|outcome|record.*"
COUNTED = ("size", "secondary", "frequency", "index_cases", "min_size")

USUAL_NAMES = (
    *("size", "cluster_size", "outbreak_size", "chain_size", "secondary_cases", "offspring"),
    *("infector", "infectee", "infected_by", "source", "from", "to", "case_id", "case", "id"),
    *("cluster", "cluster_id", "outbreak", "outbreak_id", "parent", "child", "index_case"),
)
