"""From a CSV, TSV or xlsx file to rows of trimmed text cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from gsvb._inputs.files.cells import INVISIBLE, Row, Rows
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.files.packed import ZIP, check_cells, unpack
from gsvb._inputs.files.text import decode
from gsvb._inputs.files.workbook import workbook_rows

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Grid:
    """A file's rows that are not blank. A workbook has no delimiter."""

    name: str
    rows: Rows
    delimiter: str | None


def read_grid(path: Path, layout: Layout, plain: bool = False) -> Grid:
    """Read a file by its content, whatever its extension. `plain` text is only split at tabs."""
    name = str(path)
    if path.is_dir():
        raise ValueError(f"{name} is a folder, not a file.")
    if not path.exists():
        raise ValueError(f"{name} does not exist.")
    content = unpack(path.read_bytes(), name)
    if len(content) > path.stat().st_size and not content.startswith(ZIP):
        check_cells(content, name)
    if content.startswith(_OLD_EXCEL):
        raise ValueError(f"{name} is an xls or password-protected workbook; save it as xlsx.")
    if content.startswith(ZIP):
        grid = Grid(name, Rows.of(workbook_rows(content, name, layout)), None)
    elif plain:
        lines = re.split("\r\n?|\n", INVISIBLE.sub("", decode(content, name, layout.encoding)))
        cells = enumerate(([cell.strip() for cell in line.split("\t")] for line in lines), 1)
        grid = Grid(name, Rows.of(Row(line, own) for line, own in cells if any(own)), "\t")
    else:
        grid = _text_grid(decode(content, name, layout.encoding), name, layout.delimiter)
    if not grid.rows:
        raise ValueError(f"{name} is empty.")
    return grid


def _text_grid(text: str, name: str, delimiter: str | None) -> Grid:
    text = INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=([^\n])"?[^\S\n]*(?=\n|$)', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _detect_delimiter(_lines(text))
    lines = _lines(_without_padding(text, delimiter))
    return Grid(name, Rows.of(_parse(lines, delimiter, name)), delimiter)


def _parse(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    shared = lru_cache(maxsize=1 << 16)(str.strip)  # so that equal cells are one string
    line = 1
    try:
        for written in reader:
            if any(cells := list(map(shared, written))):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, line {line}: a quotation mark is unmatched ({error}).") from None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _without_padding(text: str, delimiter: str) -> str:
    """Drop the spaces that would mislead the parser, and none that are inside quotes.

    The strict parser reports a quote left open, but also a space after a closing quote. Where
    spaces are the delimiter, those that end a line would add a cell.
    """
    mark = re.escape(delimiter)
    quoted = rf'(?<![^{mark}\n])( *+"(?:[^"]|"")*+")'
    if delimiter == " ":
        return re.sub(rf"{quoted}|^[ \t]+|[ \t]+$", r"\1", text, flags=re.MULTILINE)
    return re.sub(rf"{quoted} *", r"\1", text) if '" ' in text else text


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
