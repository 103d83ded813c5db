import datetime
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp import read_counts, read_populations
from skcbp.exceptions import FileFormatError

ROWS = [["year", "count"], [2001, 980], [2002, 1204], [2004, 13500]]


def assert_read(data):
    assert_array_equal(data.sizes, [980, 1204, nan, 13500])
    assert data.times[0] == 2001


def rewrite(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for old, new in changes:
                part = part.replace(old, new)
            archive.writestr(name, part)
    return path


def open_document(path, last=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    rows = ["".join(f"{cell(value)}</table:table-cell>" for value in row) for row in ROWS]
    rows.append(f"{cell(2005)}</table:table-cell>{last}")
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="A">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


@pytest.mark.parametrize("time", ["date", "serial date"])
def test_old_excel_with_dates_from_1904(time):
    path = Path(__file__).parents[1] / "data" / "awkward" / "from_1904.xls"
    assert_read(read_counts(path, time=time))


def test_unformatted_dates_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    book.active.append(["date", "count"])
    for year, count in ROWS[1:]:
        book.active.append([(datetime.datetime(year, 5, 1) - book.epoch).days, count])
    book.save(tmp_path / "counts.xlsx")
    assert_read(read_counts(tmp_path / "counts.xlsx"))


def test_open_document(tmp_path):
    assert_read(read_counts(open_document(tmp_path / "counts.ods")))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ('<table:table-cell table:formula="of:=25+22"/>', "formula.*cell B5"),
        (
            '<table:table-cell table:formula="of:=1/0" office:value-type="string" '
            'office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'
            "</table:table-cell>",
            "'#DIV/0!' in row 5",
        ),
    ],
)
def test_a_failed_formula_in_an_open_document_is_not_a_gap(tmp_path, cell, message):
    with pytest.raises(FileFormatError, match=message):
        read_counts(open_document(tmp_path / "counts.ods", cell))


def test_strict_open_xml(workbook):
    old, new = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    changes = [
        (f"{old}/spreadsheetml/2006/main", f"{new}/spreadsheetml/main"),
        (f"{old}/officeDocument/2006/relationships", f"{new}/officeDocument/relationships"),
    ]
    assert_read(read_counts(rewrite(workbook(Data=ROWS), *changes)))


def test_times_of_day_are_kept(workbook):
    start, step = datetime.datetime(2020, 5, 1, 8), datetime.timedelta(hours=36)
    data = read_counts(
        workbook(Data=[["time", "count"], *([start + k * step, 5] for k in range(6))])
    )
    assert data.times.tolist() == [start + k * step for k in range(6)]


def test_a_calculated_zero_is_a_count(workbook):
    path = workbook(Data=[*ROWS, [2005, "=1-1"]])
    rewrite(path, ("<v />", "<v>0</v>"), ("<v></v>", "<v>0</v>"), ('fullCalcOnLoad="1"', ""))
    assert read_counts(path).sizes[-1] == 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*ROWS, [2005, "#DIV/0!"]], "'#DIV/0!' in row 5"),
        ([*ROWS, ["=A4+1", 7]], "formula.*cell A5"),
        ([["count"], [3], [4], ["=A3+1"]], "formula.*cell A4"),
        ([*ROWS, *[[]] * 2000, {"XFD": 1}], "size limit"),
    ],
)
def test_refuses(workbook, rows, message):
    with pytest.raises(FileFormatError, match=message):
        read_counts(workbook(Data=rows))


def test_only_some_labels_are_merged(tmp_path):
    book = openpyxl.Workbook()
    rows = [["A", 2001, 1], ["A", 2002, 2], ["B", 2001, 3], [None, 2002, 4], ["C", 2001, 5]]
    for row in [["site", "year", "count"], *rows, ["C", 2002, 6]]:
        book.active.append(row)
    book.active.merge_cells("A4:A5")
    book.save(tmp_path / "counts.xlsx")
    found = read_populations(tmp_path / "counts.xlsx")
    assert {site: data.sizes[1] for site, data in found.items()} == {"A": 2, "B": 4, "C": 6}
    assert read_counts(tmp_path / "counts.xlsx", where={"site": "B"}).sizes.tolist() == [3, 4]


@pytest.mark.parametrize("from_1904", [False, True])
def test_unformatted_dates_of_a_binary_workbook(tmp_path, from_1904):
    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def text(string):
        return struct.pack("<I", len(string)) + string.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        if isinstance(value, str):
            return record(6, place + text(value))
        return record(5, place + struct.pack("<d", value))

    epoch = datetime.date(1904, 1, 1) if from_1904 else datetime.date(1899, 12, 30)
    rows = [["date", "count"], *([(datetime.date(y, 5, 1) - epoch).days, n] for y, n in ROWS[1:])]
    cells = b"".join(
        record(0, struct.pack("<I", k) + bytes(21)) + cell(0, row[0]) + cell(1, row[1])
        for k, row in enumerate(rows)
    )
    book = [(131,), (128, b"\x99\x01" * 25), (153, bytes([32 + from_1904, *[0] * 11])), (143,)]
    book += [(156, struct.pack("<II", 0, 1) + text("r") + text("A")), (144,), (132,)]
    with zipfile.ZipFile(tmp_path / "counts.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", b"".join(record(*parts) for parts in book))
        archive.writestr(
            "xl/_rels/workbook.bin.rels",
            '<Relationships><Relationship Id="r" Target="worksheets/sheet1.bin"/></Relationships>',
        )
        head = record(129) + record(148, struct.pack("<4I", 0, 3, 0, 1)) + record(145)
        archive.writestr("xl/worksheets/sheet1.bin", head + cells + record(146) + record(130))
    assert_read(read_counts(tmp_path / "counts.xlsb"))
