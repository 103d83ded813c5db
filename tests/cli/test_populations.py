import csv
import os
from pathlib import Path

import pytest

FILES = Path(__file__).parents[1] / "data" / "awkward"
QUICK = ("--offspring", "poisson", "--forecast", 3)
COUNTS = [30, 36, 33, 41, 50, 47, 58, 52]


@pytest.fixture
def table(tmp_path):
    def table(*sites, extra=""):
        rows = (
            f'"{site}",{2001 + k},{count + 7 * k * at}\n'
            for at, site in enumerate(sites)
            for k, count in enumerate(COUNTS)
        )
        (tmp_path / "long.csv").write_text("site,year,count\n" + "".join(rows) + extra, "utf-8")
        return tmp_path / "long.csv"

    return table


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_each_row_is_that_populations_own_fit(report, table, tmp_path):
    path, options = table("A", "B"), ("--threshold", 40, "--seed", 3)
    many = report(path, "--by", "site", "--jobs", 1, "--output", tmp_path / "out.csv", *options)
    own = report(path, "--where", "site=b", *options)
    assert [one["population"] for one in many["populations"]] == [{"site": "A"}, {"site": "B"}]
    assert {key: many["populations"][1][key] for key in own} == own
    row = read_csv(tmp_path / "out.csv")[1]
    assert (row["site"], row["n_counts"], row["last_count"], row["error"]) == ("B", "8", "101", "")
    assert float(row["probability_of_growth"]) == own["probability_of_growth"]
    assert float(row["probability_below"]) == own["forecast"]["probability_below"][-1]
    trend = [float(row[f"trend_{end}"]) for end in ("low", "percent", "high")]
    assert trend == list(own["status"]["trend_percent"].values())
    assert trend[0] < 19 < trend[2]  # from 30 to 101 in seven years is 19% a year


def test_the_table_and_its_tally_tell_of_the_period_and_not_the_whole(run, table, tmp_path):
    peak = [10, 20, 40, 80, 160, 320, 160, 80]
    rows = "".join(f"P,{2001 + k},{count}\n" for k, count in enumerate(peak))
    late = "L,2007,50\nL,2008,50\n"
    arguments = (table("B", extra=rows + late), "--by", "--jobs", 1, *QUICK, "--details")
    out = run(*arguments, "--since", 2006, "--output", tmp_path / "out.csv")[1]
    _, fallen, short = read_csv(tmp_path / "out.csv")
    assert "1 declining, 1 growing and 1 stable" in out
    assert (fallen["since"], fallen["verdict"], short["since"]) == (
        "2006",
        "strong decline",
        "2007",
    )
    assert float(fallen["percent"]) == pytest.approx(-50)
    assert (float(fallen["trend_percent"]) > 0, fallen["red_list_years"]) == (True, "10")
    assert "skcbp index FILE --site site." in " ".join(out.split())
    assert "offspring_mean" in out


def test_two_processes_give_what_one_does(report, table):
    arguments = (table("A", "B", "C"), "--by", *QUICK)
    assert report(*arguments, "--jobs", 2) == report(*arguments, "--jobs", 1)


def test_a_dask_cluster_gives_what_one_process_does(report, table):
    distributed = pytest.importorskip("distributed")
    arguments = (table("A", "B"), "--by", *QUICK)
    settings = {"n_workers": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **settings) as cluster:
        on_dask = report(*arguments, "--dask", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    assert on_dask == report(*arguments, "--jobs", 1)


def test_a_population_that_fails_gets_a_row_and_the_rest_go_on(run, table, tmp_path):
    extra = "C,2001,4\nC,2002,5\nC,2002,6\nD,2001,0\nD,2002,0\nE,2001,3\nE,2002,4\n"
    arguments = ("--by", "site", "--jobs", 1, "--output", tmp_path / "out.csv", *QUICK)
    status, out, err = run(table("A", extra=extra), *arguments)
    rows = {row["site"]: row for row in read_csv(tmp_path / "out.csv")}
    assert (status, list(rows)) == (0, ["A", "C", "D", "E"])
    assert "2 of 4 populations could not be fitted" in err
    assert "repeated in column 'year', in rows 11 and 12" in rows["C"]["error"]
    assert f"not fitted: {rows['D']['error']}" in out
    assert f"C: Not fitted. {rows['C']['error']}" in " ".join(out.split())
    assert (rows["A"]["error"], rows["C"]["trend_percent"]) == ("", "")
    note = rows["A"]["warnings"]  # only the one that a verdict on exact counts needs
    assert note.startswith("The model takes the counts as exact") and note.count(".") == 2
    assert "only 1 change" in rows["E"]["warnings"]
    assert f"{float(rows['A']['percent']):+.1f}%" in out


def test_labels_stay_text(run, table, tmp_path):
    labels = ["=1+1", "@x", "a;=1", r"$\oops^$ <b>é"]
    outputs = ("--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png", "--json")
    page = ("--report", tmp_path / "out.html")
    status, _, _ = run(table(*labels), "--by", "--jobs", 1, *outputs, *page, *QUICK)
    html = (tmp_path / "out.html").read_text("utf-8")
    assert "<b>" not in html and "&lt;b&gt;" in html
    assert html.index("<table") < html.index("<img") and html.count("<img") == len(labels)
    written = [row["site"] for row in read_csv(tmp_path / "out.csv")]
    assert (status, written) == (0, ["'=1+1", "'@x", "a;'=1", labels[3]])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_pdf_of_weekly_counts(run, tmp_path):
    arguments = ("--by", "--plot", tmp_path / "out.pdf", *QUICK)
    status, out, _ = run(FILES / "week_codes.csv", *arguments)
    assert (status, "a week" in out) == (0, True)
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")


def test_output_alone_writes_one_row_beside_the_full_report(run, table, tmp_path):
    _, out, _ = run(table("A", "B"), "--where", "site=A", "--output", tmp_path / "out.csv", *QUICK)
    assert "(--where site=A)" in out and "Where will it be?" in out
    assert [row["last_count"] for row in read_csv(tmp_path / "out.csv")] == ["52"]


@pytest.mark.parametrize("arguments", ["--by --output", "--by --plot", "--plot"])
def test_no_output_replaces_the_input(run, table, tmp_path, arguments):
    path, link = table("A"), tmp_path / ("link.png" if "plot" in arguments else "link.csv")
    before = path.read_bytes()
    os.link(path, link)
    status, _, err = run(path, *arguments.split(), link)
    assert (status, path.read_bytes()) == (1, before)
    assert "would replace the input file" in err


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        (
            "long.csv",
            "",
            '--where site="North marsh" --where species=heron, or take them all with --by '
            "site,species.",
        ),
        ("long.csv", "--where site=East", "No row has 'East' in column 'site'. Choose from"),
        ("long.csv", "--where East", "not of the form"),
        ("long.csv", "--by place", "No column is named 'place'"),
        ("long.csv", "--by --output absent/out.csv", "no folder"),
        ("long.csv", "--by --output out.xlsx", "ends in .csv"),
        ("long.csv", "--by --jobs 0", "from 1 to 999"),
        ("in_millions.csv", "", "pass --units millions; if not, --units 1."),
        ("in_millions.csv", "--by", "No population could be fitted"),
        ("line_list.csv", "", "--tally day or --tally week"),
        ("cluster_sizes.csv", "", "skcbp outbreaks"),
    ],
)
def test_errors_name_the_options(run, name, arguments, message):
    status, out, err = run(FILES / name, *arguments.split())
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("name", "arguments", "first"),
    [
        ("long.csv", ["--where", "site=North marsh,species=egret"], 245),
        ("in_millions.csv", ["--units", "millions"], 310_000),
        ("line_list.csv", ["--tally", "week"], 3),
        ("cumulative.csv", ["--cumulative"], 6),
    ],
)
def test_the_reading_options_reach_the_reader(report, name, arguments, first):
    assert report(FILES / name, *arguments, *QUICK)["data"]["sizes"][0] == first
