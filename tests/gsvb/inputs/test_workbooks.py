"""Workbooks as libraries and spreadsheets leave them: formulas, merged cells and dates."""

import io
import re
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
import xlsxwriter

from gsvb._inputs.files import read_dataset, read_new_rows

pytestmark = pytest.mark.filterwarnings("ignore::gsvb._inputs.files.FileNote")

ROWS = [["y", "a", "b"], [1.5, 2, 3], [0.5, 0, 4], [2.5, 5, 2], [1.0, 7, 1]]
PRODUCTS = [6, 0, 10, 7]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.xlsx"


def write(path, finish, rows=ROWS, mode="auto"):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        finish(sheet)
    return path


def products(results):
    def finish(sheet):
        sheet.write("D1", "product")
        for i, result in enumerate(results, 2):
            sheet.write_formula(f"D{i}", f"=B{i}*C{i}", None, result)

    return finish


def array_formula(sheet):
    sheet.write("D1", "product")
    sheet.write_array_formula("D2:D5", "{=B2:B5*C2:C5}")


def edit(path, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return path


def as_excel_saves(path):
    return edit(path, rb' fullCalcOnLoad="1"', b"")


def saved_by_openpyxl(path):
    openpyxl.load_workbook(write(path, products(PRODUCTS))).save(path)  # it drops the results
    return path


UNCALCULATED = {
    "zeros": lambda path: write(path, products([0] * 4)),
    "blanks": lambda path: write(path, products([""] * 4)),
    "manual calculation": lambda path: write(path, products([0] * 4), mode="manual"),
    "array formula": lambda path: write(path, array_formula),
    "no addresses": lambda path: edit(write(path, products([0] * 4)), rb' r="[A-D]?\d"', b""),
    "openpyxl": saved_by_openpyxl,
}


@pytest.mark.parametrize("make", UNCALCULATED.values(), ids=UNCALCULATED)
def test_formulas_without_results_are_refused_where_they_are_used(path, make):
    message = r"line 2, column 'product': the formula '=B2.*never calculated.*recalculate"
    make(path)
    with pytest.raises(ValueError, match=message):
        read_dataset(path, response="y", drop_missing=True)
    with pytest.raises(ValueError, match=message):
        read_new_rows(path, {"a": True}, labels="product")
    assert read_dataset(path, response="y", ignore=["product"]).groups == ["a", "b"]


def test_one_formula_among_values_or_in_a_header_is_refused(path):
    with pytest.raises(ValueError, match=r"line 4, column 'a': the formula '=2\+3'"):
        read_dataset(write(path, lambda sheet: sheet.write("B4", "=2+3")))
    with pytest.raises(ValueError, match="line 1, column 2: the formula"):
        read_dataset(write(path, lambda sheet: sheet.write("B1", '=LOWER("A")')))


def test_a_groups_file_needs_its_results_too(path, tmp_path):
    rows = [["a", '=LEFT("first")'], ["b", '=LEFT("second")']]
    groups = write(tmp_path / "groups.xlsx", lambda sheet: None, rows)
    with pytest.raises(ValueError, match=r"groups.xlsx, line 1, column 2: the formula"):
        read_dataset(write(path, lambda sheet: None), response="y", groups=groups)


def test_stored_results_are_read_even_if_zero_or_empty(path):
    assert read_dataset(write(path, products(PRODUCTS))).X[:, 3].tolist() == PRODUCTS
    assert read_dataset(as_excel_saves(write(path, products([0] * 4)))).X[:, 3].tolist() == [0] * 4
    as_excel_saves(write(path, products([6, "blank", 10, 7])))
    assert read_dataset(edit(path, b"blank", b""), drop_missing=True).X[:, 3].tolist() == [6, 10, 7]


def test_a_formulas_error_is_no_level(path):
    with pytest.raises(ValueError, match="line 2, column 'product': '#NAME\\?' is the error"):
        read_dataset(write(path, products(["#NAME?"] * 4)))


def test_a_merged_cell_gives_its_value_to_all_its_rows(path):
    def merge(sheet):
        sheet.write_row("D1", ["site", "dose"])
        for cells, value in [("D2:D3", "north"), ("D4:D5", "south"), ("E2:E4", 2.5)]:
            sheet.merge_range(cells, value)
        sheet.write("E5", 1)

    frame = read_dataset(write(path, merge)).frame
    assert frame["site"].tolist() == ["north", "north", "south", "south"]
    assert frame["dose"].tolist() == [2.5, 2.5, 2.5, 1]


@pytest.mark.parametrize(
    ("top", "merged"),
    [
        ([[], [], ROWS[0]], {"A1:C2": "The trial"}),
        ([[], []], {"A1:A2": "y", "B1:B2": "a", "C1:C2": "b"}),
        ([[], [None, "a", "b"]], {"A1:A2": "y", "B1:C1": "Assays"}),
    ],
    ids=["title", "tall header", "two-row header"],
)
def test_merged_titles_and_headers_are_not_data(path, top, merged):
    def merge(sheet):
        for cells, value in merged.items():
            sheet.merge_range(cells, value)

    data = read_dataset(write(path, merge, [*top, *ROWS[1:]]))
    assert [data.groups, *data.X.tolist()] == ROWS


def test_dates_read_as_a_csv_file_writes_them(path):
    days = [date(2024, 1, 5), datetime(2024, 1, 5), datetime(2024, 1, 5, 9, 30), date(2024, 2, 1)]
    write(path, lambda sheet: sheet.write_column("D1", ["day", *days]))
    levels = read_dataset(path, factors=["day"]).frame["day"].tolist()
    assert levels == ["2024-01-05", "2024-01-05", "2024-01-05 09:30:00", "2024-02-01"]
