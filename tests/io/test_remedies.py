"""No refusal is a dead end: each command that it offers leads to a table."""

import json
import re
import shlex
from pathlib import Path

import pytest

from skcbp.cli import main

FILES = Path(__file__).parents[1] / "data" / "awkward"
MENDED_BY_HAND = {"uncalculated_formula.xlsx": "recalculate"}

# A word of the sentence after a flag is not its value.
_VALUE = r'(?!(?:to|if|and|or|takes|of)\b|--)(?:"[^"]*"|[^\s";]*[^\s";,.])(?:"[^"]*")?'
_REMEDY = re.compile(rf"`skcbp (\w+) FILE(.*?)`|((?:--[a-z-]+(?: {_VALUE})? ?)+)")


@pytest.fixture
def show(capsys):
    def show(verb, name, *flags):
        return main([verb, str(FILES / name), *flags, "--show"]), *capsys.readouterr()

    return show


def dead_ends(show, verb, name, flags=(), tried=()):
    """The commands that are refused with nothing new to try."""
    status, _, error = show(verb, name, *flags)
    if status != 1:  # 2 is for a flag that is named without a value
        return [] if status == 0 else None
    assert "Unexpected" not in error and not re.search(r"(?<![\w\"] )\b[a-z_]+=(?![\w\"])", error)
    tried = [*tried, (verb, flags)]
    offers = [
        (other, tuple(shlex.split(its))) if other else (verb, (*flags, *shlex.split(more)))
        for other, its, more in _REMEDY.findall(error)
    ]
    new = [offer for offer in dict.fromkeys(offers) if offer not in tried and len(tried) < 5]
    ends = [dead_ends(show, other, name, more, tried) for other, more in new]
    if all(end is None for end in ends):
        return [f"{verb} {name} {shlex.join(flags)}: {error}"]
    return [command for end in ends for command in end or []]


@pytest.mark.parametrize("verb", ["fit", "outbreaks"])
@pytest.mark.parametrize("name", sorted(path.name for path in FILES.iterdir()))
def test_every_remedy_works(show, verb, name):
    ends = dead_ends(show, verb, name)
    assert [end for end in ends if MENDED_BY_HAND.get(name, "\0") not in end] == []


def test_a_dead_end_would_be_found(show):
    assert "recalculate" in dead_ends(show, "fit", "uncalculated_formula.xlsx")[0]


def test_show_prints_a_row_for_each_time(show):
    status, out, _ = show("fit", "with_se.csv", "--se", "se", "--where", "year>=2018")
    assert (status, out.split()[-9:]) == (
        0,
        ["year", "estimate", "se", "2018", "4600", "150", "2019", "2300", "2100"],
    )


def test_show_gives_json_and_a_tidy_file(show, tmp_path):
    flags = "--by", "--where", "year!=2017,year<2018", "--count", "coot,grebe", "--json"
    _, out, _ = show("fit", "sites_by_species.csv", *flags, "--output", str(tmp_path / "tidy.csv"))
    rows = json.loads(out)["rows"]
    assert [(row["site"], row["column"], row["year"]) for row in rows] == [
        (site, bird, year)
        for bird in ("coot", "grebe")
        for site in ("North", "South")
        for year in (2015, 2016)
    ]
    assert (tmp_path / "tidy.csv").read_text().split()[0] == "site,column,year,count"


def test_show_lists_the_cases_of_an_outbreak_file(show):
    _, out, _ = show("outbreaks", "self_infector.csv", "--not-people", "self", "--json")
    assert [row["secondary_cases"] for row in json.loads(out)["rows"]] == [1, 1, 0, 0, 0, 0]


def test_a_label_that_looks_like_an_argument_is_left_alone(capsys, tmp_path):
    (tmp_path / "a.csv").write_text("year,count= a,tally=day\n2001,1,2\n2002,3,4\n")
    assert main(["fit", str(tmp_path / "a.csv")]) == 1
    assert "'count= a', 'tally=day'" in capsys.readouterr().err
