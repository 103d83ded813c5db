import openpyxl
import pytest

from skcbp import read_counts, read_populations


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_counts(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            page = book.create_sheet(name)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "counts.xlsx")
        return tmp_path / "counts.xlsx"

    return workbook


@pytest.fixture
def read_all(tmp_path):
    def read_all(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_text(text, encoding)
        return read_populations(tmp_path / "table.csv", **options)

    return read_all
