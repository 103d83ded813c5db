import json
import re
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from skcbp.plotting.axes import literal
from skcbp.reports import Figure, Methods, Report, Section, Table

LABEL = '<script>alert("x")</script> $a_{$ & {{ 7*7 }} 東京\x1b[2J'


def labelled_report(drawn=None):
    def draw(figure):
        figure.subplots().set_ylabel(literal(LABEL))
        (drawn if drawn is not None else []).append(figure)

    table = Table([LABEL, "a", "b"], [[LABEL, "1", LABEL], ["short", LABEL]])
    sections = [
        Section(LABEL, [LABEL, table, Figure(LABEL, draw), Figure(LABEL, draw, is_small=True)]),
        Section("Nothing", [""]),
        Section("Parameters", ["theta"], is_detail=True),
    ]
    results = {"x": np.array([1.0, np.inf, 0.5]), "t": np.datetime64("2020-01-05T00:00:00")}
    return Report(LABEL, sections, results, LABEL, [LABEL], Methods(LABEL, 7, [LABEL]), LABEL)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_label_stays_text_in_the_page_and_its_pictures_and_nothing_is_fetched():
    page = Tags(labelled_report().to_html())
    assert not page.tags & {"script", "link", "iframe"}
    assert page.text.count(LABEL) == 15 and "seed 7" in page.text and "Nothing" not in page.text
    assert len(page.sources) == 2 and not re.search(r"url\(|@import", page.text)
    for source in page.sources:
        picture = ElementTree.fromstring(
            b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        )
        assert LABEL.replace("\x1b", " ") in picture.itertext()


def test_text_draws_nothing_obeys_no_label_and_keeps_details_for_those_who_ask():
    drawn = []
    document = labelled_report(drawn)
    brief, full = str(document), document.to_text(details=True, warnings=False)
    assert "\x1b" not in brief + full and "Nothing" not in full and not drawn
    assert "Warnings" in brief and "theta" not in brief
    assert "Warnings" not in full and "theta" in full and "seed 7" in full


def test_a_table_is_aligned_past_a_remark_and_wide_characters():
    table = Table(["site", "n", "trend"], [["東京", "100", "+1%"], ["b", "not fitted at all"]])
    assert str(Report("T", [Section("", [table])])).splitlines()[2:] == [
        "  site     n   trend",
        "  東京   100     +1%",
        "  b      not fitted at all",
    ]


def test_saving_follows_the_suffix_and_a_failed_drawing_leaves_the_old_file(tmp_path):
    document = labelled_report()
    document.save(tmp_path / "a.json")
    saved = json.loads((tmp_path / "a.json").read_text())
    assert saved == {"x": [1, None, 0.5], "t": "2020-01-05", "warnings": [LABEL]}
    with pytest.raises(ValueError, match="end it in"):
        document.save(tmp_path / "a.docx")
    (page := tmp_path / "a.html").write_text("old")
    with pytest.raises(ZeroDivisionError):
        Report("T", [Section("S", [Figure("F", lambda figure: 1 / 0)])]).save(page)
    assert page.read_text() == "old"


def test_a_notebook_gets_no_style_that_reaches_past_the_report():
    style = re.search("<style>(.*)</style>", Report("T", [])._repr_html_(), re.S)[1]
    selectors = re.findall(r"([^{}]+)\{", re.sub(r"/\*.*?\*/|@media[^{]*\{", "", style))
    assert all(one.strip().startswith(".skcbp-report") for s in selectors for one in s.split(","))
