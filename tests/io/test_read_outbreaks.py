from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skcbp import read_outbreaks
from skcbp.branching import FamilySizes, Outbreaks
from skcbp.exceptions import FileFormatError, FileFormatWarning

pytestmark = pytest.mark.filterwarnings("error::skcbp.exceptions.FileFormatWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("outbreaks") / "data.csv"

    def read(text, encoding="utf-8", **options):
        path.write_text(text.replace("|", "\n"), encoding)
        return read_outbreaks(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "cluster_size|1|1|4|7",
        "1|7|1|4",
        "people|1|1|4|7|",
        "Outbreak,Year,Number of cases,Deaths|A,2001,1,0|B,2001,7,2|C,2004,4,0|D,2009,1,1",
        "cluster_id,count|11,1|12,1|13,4|14,7",
        ",size|0,1|1,1|2,4|3,7",
        "index,size|0,1|1,1|2,4|3,7",
        "size,n_chains|1,2|2,0|4,1|7,1|Total,4",
        "Cases,Number of outbreaks|1,2|4,1|7,1",
        "chain length,n|1,2|2,0|3,0|4,1|5,0|6,0|7,1",
        "x,Freq|1,2|2,0|3,0|4,1|5,0|6,0|7,1",
        "size,count|7,1|4,1|1,2",
        "primary cases,secondary cases|1,0|1,3|1,0|1,6",
        "case_id,cluster|1,a|2,b|" + "3,C|4,c|5,c|6,c|" + "|".join(f"{k},d" for k in range(7, 14)),
        "cluster,cluster_size|a,1|b,1|" + "c,4|" * 4 + "d,7|" * 7,
    ],
)
def test_outbreak_sizes_in_their_usual_shapes(read, text):
    data = read(text)
    assert isinstance(data, Outbreaks)
    assert sorted(data.sizes) == [1, 1, 4, 7]
    assert (data.index_cases == 1).all()


@pytest.mark.parametrize(
    "text",
    [
        "case_id,secondary_cases|1,2|2,1|3,0|4,0",
        "parent,offspring|a,2|b,1|c,0|d,0",
        "index_case,secondary_cases|17,2|18,1|19,0|20,0",
        "Secondary cases,Number of cases|0,2|1,1|2,1",
        "infector,infectee|Ann,Bo|Ann,Cy|cy,Di",
        "from,to,exposure|0,1,home|0,2,work|2,3,home|2,3,work",
        "infector.case,infectee.case,cluster.size|7,8,4|7,9,4|9,10,4",
        "index_case,secondary_case|7,8|7,9|9,10",
        "id,age,infected_by|1,30,|2,41,1.0|3,8,1.0|4,62,3.0",
        "case,source|1,0|2,1|3,1|4,3",
        "case_id,source,ill|1,,1|2,1,1|3,1,1|4,3,1",
        "from,to|Ann,Ann 1|Ann,Ann 2|Ann 2,Ann 3",
        "secondary,source,case|0.0,0.0,1.0|1.0,1.0,2.0|1.0,1.0,3.0|1.0,3.0,4.0",
        "Case ID,Source of infection|P1,imported|P2,P1|P3,P1|P4,P3|Source: a made-up registry",
    ],
)
def test_secondary_cases_in_their_usual_shapes(read, text):
    data = read(text)
    assert isinstance(data, FamilySizes)
    assert sorted(data.counts) == [0, 0, 1, 2]


@pytest.mark.parametrize("table", ["size,frequency|1,2|4,1|7,1", "infector,infectee|é,b|é,c|c,d"])
def test_the_way_of_saving_does_not_matter(read, table):
    expected = read(table).sizes.tolist()
    for text, encoding in [
        (table.replace(",", ";").upper(), "cp1252"),
        (table.replace(",", "\t"), "utf-16"),
        ("Outbreaks of 2024, by size||" + table.replace("|", "||"), "utf-8-sig"),
    ]:
        assert read(text, encoding).sizes.tolist() == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("size|1|3|10+", {}),
        ("size|1|3|>9", {}),
        ("size|1|3|≥ 10", {}),
        ("size|1|3|5009", {"censor_at": 10}),
        ("size|1|3|Inf", {"censor_at": 10}),
        ('name,size|a,1|b,3|c,"5,009"', {"censor_at": 10}),
        ("size,ongoing|1,|3,no|10,yes", {}),
        ("size,Ended|1,TRUE|3,TRUE|10,FALSE", {}),
        ("size,status|1,over|3,closed|10,Ongoing", {}),
    ],
)
def test_censoring(read, text, options):
    assert repr(read(text, **options)) == "Outbreaks([1, 3, 10+], n=3)"


def test_names_may_start_anew_in_each_outbreak(read):
    data = read("chain,infector,infectee|1,,1|1,1,2|2,,1|3,,1|3,1,2|3,1,3")
    assert data.counts.tolist() == [1, 0, 0, 2, 0, 0]


def test_pairs_without_lone_cases_can_be_taken_as_such(read):
    text = "from,to|a,b|c,d|d,e"
    with pytest.warns(FileFormatWarning, match="R is overstated"):
        read(text)
    assert read(text, min_size=2).min_size.tolist() == [1, 0, 1, 0, 0]


@given(st.lists(st.floats(0, 1, exclude_max=True), min_size=2, max_size=30), st.randoms())
def test_any_tree_in_any_order_gives_its_families(read, places, random):
    parents = {child: int(place * child) for child, place in enumerate(places, 1)}
    rows = [f"c{parent},c{child}" for child, parent in parents.items()]
    random.shuffle(rows)
    counts = Counter(parents.values())
    found = read("|".join(["infector,infectee", *rows])).counts
    assert sorted(found) == sorted(counts[case] for case in range(len(places) + 1))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("size,index_cases|3,1|1,2", {}, r"Row 3 .* size 1, smaller than its index cases \(2\)"),
        ("size|3|0|1", {}, 'Row 3 .* secondary="size"'),
        ("size|3|1|2", {"min_size": 2}, "Row 3 has size 1.*lower min_size"),
        ("size|3|Inf", {}, "Row 3 has no final size.*censor_at="),
        ("size|3|-1|2", {}, "row 3 .* negative"),
        ("size|3|1.5|2", {}, "fractional.*row 3"),
        ("size,n|1,5|2-4,3", {}, "Row 3 has a range"),
        ("size,index_cases|3,1|2,", {}, "Row 3 needs a number"),
        ("size,censored|3,no|2,maybe", {}, "Row 3 has 'maybe'"),
        ("size,n|1,99999999999", {}, "must hold 1 to"),
        ("size,measles,mers|1,9,4|2,3,2|3,1,1", {}, "frequency table.*'measles', 'mers'"),
        ("a,b|5,7|3,9|4,4", {}, "Cannot tell which column"),
        ("disease,size|mers,1|mpox,2", {}, 'where={"disease": "mers"}'),
        ("disease,size|mers,1|mpox,2", {"where": {"disease": "flu"}}, "No row.*'mers', 'mpox'"),
        ("a,b|5,7|3,9", {"size": "a", "secondary": "b"}, "do not go together"),
        ("from,to|x,y|a,b|b,c|c,a", {}, "circle, in rows 3, 4, 5: 'b' infected 'c' infected 'a'"),
        ("from,to|a,b|c,c", {}, "circle, in row 3.*Correct"),
        ("from,to|a,c|b,c", {}, "two infectors: 'a' in row 2 and 'b' in row 3"),
        ("id,infector|1,|2,1|3,1 or 2", {}, "Row 4 names several cases"),
    ],
)
def test_bad_files_are_refused(read, text, options, message):
    with pytest.raises(FileFormatError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outbreak,size|a,NA|b,3|c,1", "left out: 1, from row 2"),
        ("year,cases|2001,4|2002,9|2003,1|2004,5|2005,2", "time series"),
        ("date,cases|" + "|".join(f"2023-03-0{k},{k}" for k in range(1, 7)), "time series"),
        ("case_id,secondary_case,source|1,0,|2,1,1|3,1,1", "Every row is taken as a case"),
        ("case_id,source,hiv|1,,positive|2,1,negative", 'is_case="hiv"'),
        ("id,cluster|1,0|2,0|3,0|4,1|5,1", "largest outbreak is number 0"),
        ("cluster,secondary_cases|a,0|b,4|c,0", "pass index_cases=1"),
        ("outbreak,day,cases|a,1,3|a,2,5|b,1,1", "'a' in several rows"),
        ("id,infector|p0,|p1,|p2,p1|p3,market", "'market', with no row"),
    ],
)
def test_doubtful_files_bring_a_warning(read, text, message):
    with pytest.warns(FileFormatWarning, match=message):
        read(text)


def test_the_shared_files(shared_data):
    folder = shared_data / "outbreaks"
    mers = read_outbreaks(folder / "chain_sizes.csv", where={"dataset": "mers"})
    mpox = read_outbreaks(folder / "mpox_clusters.csv")
    ebola = read_outbreaks(folder / "ebola_secondary_cases.csv", where={"group": "non_index"})
    assert (len(mers), mers.sizes.sum()) == (55, 104)
    assert 1 - mpox.index_cases.sum() / mpox.sizes.sum() == pytest.approx(0.29665, abs=5e-6)
    assert np.mean(ebola.counts) == pytest.approx(0.66207, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "options", "n_cases", "n_infected"),
    [
        ("age_as_size", {"not_people": "market"}, 12, 5),
        ("row_numbers_as_size", {"infector": "exposure", "not_people": ["market"]}, 12, 5),
        ("secondary_flag", {}, 12, 6),
        ("contacts_not_all_cases", {}, 20, 5),
        ("contacts_not_all_cases", {"is_case": "was_case=y"}, 20, 5),
        ("source_is_a_place", {"not_people": "abroad,market"}, 12, 3),
        ("source_is_a_place", {"not_people": "none", "min_size": 2}, 14, 12),
        ("self_infector", {"not_people": "self"}, 6, 2),
    ],
)
def test_lists_of_cases_and_contacts(name, options, n_cases, n_infected):
    data = read_outbreaks(Path(__file__).parents[1] / "data/awkward" / f"{name}.csv", **options)
    assert (len(data), data.counts.sum()) == (n_cases, n_infected)


@pytest.mark.parametrize(
    ("text", "question", "answer", "counts"),
    [
        (
            "from,to,PCR result|a,b,pos|a,c,neg",
            'is_case="PCR result"',
            {"is_case": "PCR result"},
            [1, 0],
        ),
        ("from,to,ill|a,b,1|a,c,0", 'is_case="all"', {"is_case": "all"}, [2, 0, 0]),
        ("from,to,x|a,b,sick|a,c,not a case", "is_case=", {"is_case": "x=sick"}, [1, 0]),
        ("from,to|Market,p1|p1,p2", 'not_people=."Market".', {"not_people": "market"}, [1, 0]),
        ("id,by|p1,|p2,p1", 'infector="by", infectee="id"', {"infector": "by"}, [1, 0]),
        ("case_id,contacts|p1,2|p2,3", 'secondary="contacts"', {"secondary": "contacts"}, [2, 3]),
        (
            "cluster,secondary|a,0|a,1|b,0",
            'outbreak="cluster"',
            {"secondary": "secondary"},
            [0, 1, 0],
        ),
    ],
)
def test_a_table_with_two_readings_brings_a_question(read, text, question, answer, counts):
    with pytest.raises(FileFormatError, match=question):
        read(text)
    assert read(text, **answer).counts.tolist() == counts


@pytest.mark.parametrize(
    "text",
    [
        "case_id,age|p1,30|p2,41|p3,30",
        "sex,age|f,30|m,41",
        ",who|4,a|1,b|9,c",
        "case,household_size|a,3|b,3",
    ],
)
def test_ages_and_row_numbers_are_no_sizes(read, text):
    with pytest.raises(FileFormatError, match="Cannot tell"):
        read(text)


def test_cases_that_each_give_the_size_of_their_outbreak(read):
    text = "case_id,cluster_size|1,3|2,2|3,3|4,1|5,2|6,3|7,1"
    with pytest.warns(FileFormatWarning, match="n rows of size n"):
        assert sorted(read(text).sizes) == [1, 1, 2, 3]
    assert len(read(text, frequency=1)) == 7


def test_places_in_a_list_of_cases_are_no_superspreaders(read):
    with pytest.warns(FileFormatWarning, match="'Abroad'.*taken as places"):
        assert read("case,source|P1,Abroad|P2,Abroad|P3,P1").counts.tolist() == [1, 0, 0]


def test_rows_for_those_who_infected_nobody_bring_no_warning(read):
    assert read("from,to|A1,B1|A2,B2|,A3").counts.tolist() == [1, 0, 1, 0, 0]


def test_every_fault_of_a_tree_is_named(read):
    with pytest.raises(
        FileFormatError, match=r"'a' is its own.*'b' in row 3.*'e' has two.*rows 6, 7"
    ):
        read("from,to|a,a|b,b|c,e|d,e|f,g|g,f")


def test_codes_and_remarks_among_sizes_and_infectors(read):
    assert read("size|3|c. 12|2-4", inexact="number").sizes.tolist() == [3, 12, 3]
    assert read("id,infector|1,999|2,1|3,999", missing=999).counts.tolist() == [1, 0, 0]
