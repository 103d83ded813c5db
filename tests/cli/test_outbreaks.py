from importlib.resources import files

import pytest

from skcbp.__main__ import main

MEASLES = files("skcbp.datasets") / "measles_outbreaks.csv"


@pytest.fixture
def run(capsys, tmp_path):
    def run(*arguments, text=None):
        if text is not None:
            (path := tmp_path / "data.csv").write_text(text.replace("|", "\n"))
            arguments = (path, *arguments)
        return main(["outbreaks", *map(str, arguments)]), *capsys.readouterr()

    return run


def test_measles(report, tmp_path):
    picture = tmp_path / "measles.svg"
    result = report(MEASLES, "--threshold", 2, "--plot", picture)
    R, k = result["estimates"].values()
    alone = R["maximum_likelihood"]
    assert list(alone.values()) == pytest.approx([0.50893, 0.398, 0.654], abs=5e-4)
    assert (R["estimate"], k["estimate"]) == pytest.approx((0.50893, 0.31993), rel=0.1)
    assert R["set_by_prior"] == k["set_by_prior"] == []
    assert result["probability_R_above_1"] < 1e-3
    assert result["extinction_probability"]["estimate"] == 1
    # 43 of the 165 introductions spread.
    assert result["probability_of_reaching"][0]["mean"] == pytest.approx(43 / 165, abs=0.01)
    assert 0.1 < result["share_of_cases_behind_80_percent"]["estimate"] < 0.2
    laws = [row["offspring"] for row in result["comparison"]]
    assert laws == ["negative-binomial", "geometric", "poisson"]
    check = result["data"][0]["check"]
    assert check["passed"]
    assert sum(row["expected"] for row in check["classes"]) == pytest.approx(165)
    assert "cases in the outbreak" in picture.read_text()


def test_two_files_and_a_law_that_does_not_fit(run):
    status, out, _ = run(MEASLES, "--offspring", "Poisson", text="offspring,n|0,60|1,9|2,3|19,1")
    assert status == 0
    assert out.count("Data: ") == 2
    assert "No. The chance" in out
    assert "The largest, 19, is unlike the others" in " ".join(out.split())


def test_single_cases_leave_k_to_its_prior(run):
    status, out, err = run(text="size" + "|1" * 7)
    assert (status, err) == (0, "")
    assert "k is set by its prior: the data alone allow 0 to infinity" in out


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("size|3|1", ["--index-cases", 2], "Row 3 has an outbreak of size 1"),
        ("size|3|0", [], "--secondary size; if those of whole outbreaks, also --index-cases 1"),
        ("from,to|a,b|b,a", [], "circle, in rows 2, 3"),
        ("disease,size|a,1|b,2", [], "--where disease=a"),
        ("size|3+|4+", [], "Every size is censored"),
        ("size|3|1", ["--detection", 50], "such as 0.5 or 50%"),
        ("size|3|1", ["--offspring", "binomial"], "choose negative-binomial, geometric, poisson"),
    ],
)
def test_bad_input_gets_one_line(run, text, arguments, message):
    status, out, err = run(*arguments, text=text)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_the_plot_does_not_replace_the_input(run, tmp_path):
    (path := tmp_path / "sizes.svg").write_text("size\n1\n2\n")
    assert "would replace the input" in run(path, "--plot", path)[2]
    assert path.read_text() == "size\n1\n2\n"
