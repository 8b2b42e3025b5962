"""From an xlsx workbook to rows of text, as a person sees them in a spreadsheet."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple
from xml.etree import ElementTree

from gsvb._inputs.files.cells import INVISIBLE, Row, Uncalculated
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.wording import listed, note

_FORMULA_OR_MERGE = re.compile(rb"<(\w+:)?(f|mergeCell)[\s/>]")


class _Range(NamedTuple):
    """A rectangle of cells, counted from 1, with both ends included."""

    left: int
    top: int
    right: int
    bottom: int

    def rows(self, rows: list[Row]) -> list[Row]:
        return rows[self.top - 1 : self.bottom]


class _Formula(NamedTuple):
    text: str
    cells: _Range
    has_result: bool


def workbook_rows(content: bytes, name: str, layout: Layout) -> list[Row]:
    """The rows of the sheet that was asked for, or of the only one that holds a table."""
    sheets = _read_sheets(content, name, layout.decimal or ".")
    if layout.sheet is not None:
        for title, (rows, _) in sheets.items():
            if title.strip().casefold() == layout.sheet.strip().casefold():
                return rows
        raise ValueError(f"{name} has no sheet {layout.sheet!r}; it has {listed(sheets)}.")
    used = {title: rows for title, (rows, visible) in sheets.items() if rows and visible}
    tables = [title for title, rows in used.items() if sum(row.filled > 1 for row in rows) > 1]
    if len(used) > 1 and len(tables) == 1:
        note(f"{name}: read the sheet {tables[0]!r}, the only one that holds a table.")
        return used[tables[0]]
    if len(used) > 1:
        raise ValueError(
            f"{name} has several sheets ({listed(used)}); choose the data's with --sheet, "
            "and keep groups in a file with one sheet."
        )
    return next(iter(used.values()), [])


def _read_sheets(content: bytes, name: str, decimal: str) -> dict[str, tuple[list[Row], bool]]:
    """Each sheet's rows, and whether it is visible."""
    from openpyxl.reader.excel import ExcelReader

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that it cannot keep
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            # openpyxl's quick mode gives values alone, so the rest is read from the XML.
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            calculated = _was_calculated(reader.archive.read(reader.parser.workbook_part_name))
            for sheet in reader.wb.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                rows = [
                    Row(line, [_cell_text(value, decimal) for value in values])
                    for line, values in enumerate(sheet.iter_rows(values_only=True), 1)
                ]
                formulas, merged = _structure(reader.archive.read(parts[sheet.title]))
                _mark_uncalculated(rows, formulas, calculated)
                sheets[sheet.title] = (_as_seen(rows, merged), sheet.sheet_state == "visible")
    except MemoryError:
        raise
    except Exception as error:  # damage surfaces as any error of the zip and XML parsers
        raise ValueError(f"{name} is not a readable xlsx workbook ({error}).") from None
    return sheets


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime):  # a workbook stores a date as its midnight
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else INVISIBLE.sub("", str(value)).strip()


def _was_calculated(xml: bytes) -> bool:
    """A library that cannot calculate leaves that to the spreadsheet that opens its file."""
    settings = ElementTree.fromstring(xml).find("{*}calcPr")
    return (
        settings is not None
        and settings.get("fullCalcOnLoad") not in ("1", "true")
        and settings.get("calcMode") != "manual"
    )


def _structure(xml: bytes) -> tuple[list[_Formula], list[_Range]]:
    """A sheet's formulas and its merged ranges."""
    from openpyxl.utils import range_boundaries

    formulas: list[_Formula] = []
    merged: list[_Range] = []
    if not _FORMULA_OR_MERGE.search(xml):
        return formulas, merged
    line = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(_Range(*range_boundaries(element.attrib["ref"])))
        elif tag == "row":
            line = int(element.get("r", line + 1))
            formulas.extend(_formulas(element, line))
            element.clear()
    return formulas, merged


def _formulas(row: ElementTree.Element, line: int) -> Iterator[_Formula]:
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    column = 0
    for cell in row.iterfind("{*}c"):
        column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
        if (formula := cell.find("{*}f")) is None:
            continue
        cells = _Range(column, line, column, line)
        if formula.get("t") == "array":  # it is stored in the first of its cells alone
            cells = _Range(*range_boundaries(formula.attrib["ref"]))
        result = cell.findtext("{*}v")
        # Empty text is a result, as in IF(A2 > 0, A2, "").
        has_result = bool(result) or (result == "" and cell.get("t") == "str")
        yield _Formula(f"={formula.text or '...'}", cells, has_result)


def _mark_uncalculated(rows: list[Row], formulas: list[_Formula], calculated: bool) -> None:
    """Libraries store nothing for a formula's result, or else a zero.

    Some let their user supply results, so a zero is believed if another formula in its column
    has another value.
    """
    places = [
        (formula, row.cells, at)
        for formula in formulas
        for row in formula.cells.rows(rows)
        for at in range(formula.cells.left - 1, min(formula.cells.right, len(row.cells)))
    ]
    supplied = {at for _, cells, at in places if cells[at] not in ("", "0")}
    for formula, cells, at in places:
        if not formula.has_result or not (calculated or at in supplied):
            cells[at] = Uncalculated(formula.text)


def _as_seen(rows: list[Row], merged: list[_Range]) -> list[Row]:
    """Rows of one width, in which a merged cell's value stands in each of its rows.

    It is not repeated sideways, or into a row that holds nothing else: a title merged across the
    table would become a header, and a header two rows tall would become data.
    """
    used = [row for row in rows if row.filled]
    width = max((len(row.cells) for row in used), default=0)
    for row in used:
        row.cells.extend([""] * (width - len(row.cells)))
    for cells in merged:
        covered, at = cells.rows(rows), cells.left - 1
        if covered and at < len(covered[0].cells):
            for row in covered[1:]:
                if row.filled:
                    row.cells[at] = covered[0].cells[at]
    return used
