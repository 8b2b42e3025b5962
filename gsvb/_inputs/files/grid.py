"""From a CSV, TSV or xlsx file to rows of trimmed text cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from gsvb._inputs.files.layout import Layout, note
from gsvb._inputs.files.text import decode
from gsvb._inputs.wording import listed

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DELIMITERS = ",;\t|"
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Grid:
    """A file's rows that are not blank. A workbook has no delimiter."""

    name: str
    rows: list[Row]
    delimiter: str | None


def read_grid(path: Path, layout: Layout) -> Grid:
    """Read a file by its content, whatever its extension."""
    name = str(path)
    if path.is_dir():
        raise ValueError(f"{name} is a folder, not a file.")
    if not path.exists():
        raise ValueError(f"{name} does not exist.")
    content = path.read_bytes()
    if content.startswith(_OLD_EXCEL):
        raise ValueError(f"{name} is an xls or password-protected workbook; save it as xlsx.")
    if content.startswith(_ZIP):
        grid = Grid(name, _workbook_rows(content, name, layout), None)
    else:
        grid = _text_grid(decode(content, name, layout.encoding), name, layout.delimiter)
    if not grid.rows:
        raise ValueError(f"{name} is empty.")
    return grid


def _text_grid(text: str, name: str, delimiter: str | None) -> Grid:
    lines = io.StringIO(_INVISIBLE.sub("", text), newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _detect_delimiter(lines)
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    # The strict parser reports a quote left open, but also a space after a closing quote.
    closing = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    lines = [closing.sub('"', line) if delimiter != " " else line for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, line {line}: a quotation mark is unmatched ({error}).") from None
    return Grid(name, [row for row in rows if row.filled], delimiter)


def _detect_delimiter(lines: Iterable[str]) -> str:
    sample = list(islice((line for line in lines if line.strip()), 30))
    unquoted = [re.sub(r'"[^"]*"', "q", line) for line in sample]
    # A delimiter is in most lines; a title or a note may hold any punctuation.
    present = [d for d in _DELIMITERS if 2 * sum(d in line for line in unquoted) >= len(sample)]
    if not present:
        spaced = len(sample) > 1 and all(len(line.split()) > 1 for line in unquoted)
        return " " if spaced else max(_DELIMITERS, key="".join(unquoted).count)
    if len(present) == 1:
        return present[0]
    for mark in "\t;":
        # Decimal commas can line up as well as a delimiter does; tabs and semicolons do not.
        if mark in present and len({line.count(mark) for line in unquoted}) == 1:
            return mark
    import clevercsv

    start = "".join(line[:2000].rstrip("\n") + "\n" for line in unquoted)
    dialect = clevercsv.Detector().detect(start, delimiters=present)
    return dialect.delimiter if dialect and dialect.delimiter else present[-1]


def _workbook_rows(content: bytes, name: str, layout: Layout) -> list[Row]:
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
    import openpyxl

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                rows = [
                    Row(line, [_cell_text(value, decimal) for value in values])
                    for line, values in enumerate(sheet.iter_rows(values_only=True), 1)
                ]
                sheets[sheet.title] = (_padded(rows), sheet.sheet_state == "visible")
    except Exception as error:  # damage surfaces as any error of the zip and XML parsers
        raise ValueError(f"{name} is not a readable xlsx workbook ({error}).") from None
    return sheets


def _padded(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if row.filled]
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else _INVISIBLE.sub("", str(value)).strip()
