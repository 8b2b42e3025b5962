"""From rows of cells to named columns of text."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median_high

from gsvb._inputs.files.cells import Row, Rows, Uncalculated, check_calculated
from gsvb._inputs.files.grid import Grid, read_grid
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.names import fold
from gsvb._inputs.wording import counted, listed, no_such_column, note

# What R, pandas and readr call a column of row names once it has been read and saved again.
_ROW_NAME_HEADERS = ("", "Unnamed: 0", "...1")
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Columns of text, with the line of the file that each row came from."""

    name: str
    columns: Mapping[str, Sequence[str]]
    lines: Sequence[int]
    row_names: Sequence[str] | None
    delimiter: str | None

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.columns:
            names.setdefault(fold(name), []).append(name)
        return names

    def matches(self, name: str) -> list[str]:
        """The column spelt exactly so, or else those that differ only in case and spacing."""
        return [name] if name in self.columns else self._by_folded_name.get(fold(name), [])

    def find(self, name: str) -> str:
        """The one column that `name` stands for."""
        matches = self.matches(name)
        if not matches:
            raise ValueError(no_such_column(self.name, name, self.columns))
        if len(matches) > 1:
            raise ValueError(f"{name!r} could mean any of {listed(matches)} in {self.name}.")
        return matches[0]

    def check_calculated(self, names: Iterable[str]) -> None:
        """Refuse the columns in which a workbook's formula lacks its result."""
        for name in names if self.delimiter is None else ():
            for row, cell in enumerate(self.columns[name]):
                if isinstance(cell, Uncalculated):
                    raise cell.error(self.place(row, name))

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, line {self.lines[row]}, column {column!r}"


def read_table(path: Path, layout: Layout) -> Table:
    """Read a table that has a header, and perhaps a title above it and row names beside it."""
    grid = read_grid(path, layout)
    at = _find_header(grid, layout.header_line)
    header, body = grid.rows[at], grid.rows.part(at + 1)
    if not body:
        raise ValueError(f"{grid.name} has a header on line {header.line}, but no rows below it.")
    check_calculated(grid.name, header)
    names = _names(header, body)
    _check_widths(grid.name, len(names), header, body)
    columns = map(body.column, range(len(names)))
    used = [
        (position, name, cells)
        for position, (name, cells) in enumerate(zip(names, columns, strict=False), 1)
        if name or any(cells)
    ]
    row_names = None
    if used[0][1] in _ROW_NAME_HEADERS and _could_name_rows(used[0][2]):
        row_names = used.pop(0)[2]
        note(f"{grid.name}: the unnamed first column was taken as row names.")
    _check_names(f"{grid.name}, line {header.line}", (column[:2] for column in used))
    _check_last_row(grid.name, body)
    if at and layout.header_line is None:
        note(f"{grid.name}: the header is on line {header.line}; the text above it was skipped.")
    named = {name: cells for _, name, cells in used}
    return Table(grid.name, named, body.lines, row_names, grid.delimiter)


def _find_header(grid: Grid, line: int | None) -> int:
    """The first row that is about as full as the rest; a title is shorter."""
    if line is not None:
        for at, row in enumerate(grid.rows):
            if row.line == line:
                return at
        raise ValueError(f"--header-line is {line}, but that line of {grid.name} is blank.")
    typical = median_high(row.filled for row in grid.rows.part(0, 200))
    at, header = next((i, row) for i, row in enumerate(grid.rows) if _is_full(row, typical))
    below = grid.rows.part(at + 1, at + 3)
    names_follow = len(below) == 2 and not _numbers(below[0]) and _numbers(below[1])
    if names_follow and header.filled < below[0].filled:
        at, header = at + 1, below[0]
    numbers = _numbers(header)
    # pandas and R number the columns of a matrix that has no names.
    counts = [[str(first + j) for j in range(len(numbers))] for first in (0, 1)]
    counting = len(numbers) > 2 and numbers in counts
    if 2 * len(numbers) > header.filled and not counting:
        raise ValueError(
            f"{grid.name}, line {header.line}: expected a header of column names, but found "
            f"{listed(header.cells, 3)}. Add a header, or point to it with --header-line."
        )
    return at


def _is_full(row: Row, typical: int) -> bool:
    lone_title = row.filled == 1 and row.cells[0] != "" and typical > 1
    comment = row.cells[0].startswith("#") and row.filled < typical
    return row.filled >= typical - 1 and not lone_title and not comment


def _numbers(row: Row) -> list[str]:
    return [cell for cell in row.cells if _NUMBER.fullmatch(cell)]


def _names(header: Row, body: Rows) -> list[str]:
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in header.cells]
    # R's write.table gives the row names no header cell at all.
    one_short = all(len(row.cells) == len(names) + 1 for row in body)
    if one_short and any(row.cells[-1] for row in body):
        return ["", *names]
    return names


def _could_name_rows(cells: Sequence[str]) -> bool:
    """Tell row names from a measurement that has lost its header."""
    distinct = len(set(cells)) == len(cells)
    return distinct and not all(_FRACTION.fullmatch(cell) for cell in cells[:2])


def _check_widths(name: str, width: int, header: Row, body: Rows) -> None:
    least = width
    for cell in reversed(header.cells):  # a delimiter may end every line, or only some
        if cell:
            break
        least -= 1
    for line, cells in body:
        if len(cells) < least or any(cells[width:]):
            raise ValueError(
                f"{name}, line {line} has {counted(len(cells), 'cell')} ({listed(cells, 3)}), but "
                f"the header on line {header.line} has {least}. Mend the line, or check "
                "--delimiter and --header-line."
            )


def _check_names(place: str, columns: Iterable[tuple[int, str]]) -> None:
    first: dict[str, int] = {}
    for position, name in columns:
        if not name:
            raise ValueError(f"{place}: column {position} holds values but has no name.")
        if first.setdefault(name, position) != position:
            raise ValueError(
                f"{place}: the name {name!r} is a duplicate, in columns {first[name]} and "
                f"{position}; rename one."
            )


def _check_last_row(name: str, body: Rows) -> None:
    others, (line, cells) = body.part(0, -1), body[-1]
    if _TOTAL.fullmatch(cells[0]) and others and cells[0] not in others.column(0):
        raise ValueError(
            f"{name}, line {line}: {cells[0]!r} looks like a row of totals, not an observation; "
            "delete or rename it."
        )
