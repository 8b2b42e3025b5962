"""Groups files: one line for each column of the data, giving its name and its group."""

import re
import unicodedata
from pathlib import Path

from gsvb._inputs.files.cells import Row, check_calculated
from gsvb._inputs.files.gene_sets import is_gmt, read_gmt
from gsvb._inputs.files.grid import Grid, read_grid
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.files.table import Table
from gsvb._inputs.files.values import MISSING
from gsvb._inputs.names import fold
from gsvb._inputs.sets import Sets, measured
from gsvb._inputs.wording import counted, listed, note

_GROUP_WORDS = ("group", "groups", "grp", "block", "label")
_COLUMN_WORDS = ("column", "columns", "variable", "feature", "predictor", "name")
_SET_WORDS = ("gene", "symbol", "member", "set", "pathway", "term")


def read_groups(
    path: Path, table: Table, encoding: str | None, predictors: list[str], overlap: bool
) -> Sets:
    """Each group's columns of `table`. Gene sets, and groups that may overlap, can name others."""
    lenient = overlap or is_gmt(path)
    sets = (
        read_gmt(path, table, encoding) if is_gmt(path) else _pairs(path, table, encoding, overlap)
    )
    sets = measured(sets, predictors, str(path), table.name) if lenient else sets
    owners: dict[str, str] = {}
    for group, columns in () if overlap else sets.items():
        for column in columns:
            _claim(owners, column, group, str(path))
    return sets


def _claim(owners: dict[str, str], column: str, group: str, place: str) -> None:
    if (other := owners.setdefault(column, group)) != group:
        raise ValueError(
            f"{place}: groups must not overlap, but column {column!r} is in both "
            f"{other!r} and {group!r}. To let a fit allow that, pass --overlap."
        )


def _pairs(path: Path, table: Table, encoding: str | None, overlap: bool) -> Sets:
    """Read lines that each give a column and a group.

    The names may come first or second, under a header or none: they are recognised by
    matching the data.
    """
    grid = read_grid(path, Layout(encoding=encoding))
    for row in grid.rows:
        check_calculated(grid.name, row)
    names_at = _names_position(grid, table)
    start = next(i for i, row in enumerate(grid.rows) if _is_entry(row, names_at, table))
    header, absent = _above(grid, start, names_at)
    entries = list(grid.rows.part(start))
    groups_at = _groups_position(grid.name, header, entries, names_at)
    width = max(names_at, groups_at, len(header.cells) - 1 if header else 0) + 1
    sets: Sets = {}
    owners: dict[str, str] = {}
    spelling: dict[str, str] = {}
    for row in absent + entries:
        place = f"{grid.name}, line {row.line}"
        name, group = _cell(row, names_at), _cell(row, groups_at)
        if not name or group in MISSING or any(row.cells[width:]):
            raise ValueError(f"{place}: expected a column and its group; got {listed(row.cells)}.")
        try:
            column = name if overlap else table.find(name)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if (other := spelling.setdefault(fold(group).rstrip(".,;"), group)) != group:
            raise ValueError(
                f"{place}: the groups {group!r} and {other!r} differ only in case or "
                "punctuation; spell them alike, or rename one."
            )
        if not overlap:
            _claim(owners, column, group, place)
        sets.setdefault(group, []).append(column)
    return sets


def _above(grid: Grid, start: int, names_at: int) -> tuple[Row | None, list[Row]]:
    """The header, and the lines between it and the first whose column the data have."""
    labels = {cell for row in grid.rows.part(start) for cell in row.cells if cell}
    rows: list[Row] = []
    for row in reversed(list(grid.rows.part(0, start))):
        if row.filled < 2 or not _cell(row, names_at) or _is_header(row, labels):
            return row, rows
        rows.insert(0, row)
    if rows and labels.isdisjoint(rows[0].cells):
        note(f"{grid.name}, line {rows[0].line} was read as a header: {listed(rows[0].cells)}.")
        return rows[0], rows[1:]
    return None, rows


def _is_header(row: Row, labels: set[str]) -> bool:
    words = {word for cell in row.cells for word in re.findall("[a-z]+", fold(cell))}
    known = words.intersection(_GROUP_WORDS + _COLUMN_WORDS + _SET_WORDS)
    is_numbered = any(re.search(r"\d", cell) for cell in row.cells)  # as in gene7,set2
    return len(known) + labels.isdisjoint(row.cells) > 1 and not is_numbered


def _cell(row: Row, position: int) -> str:
    cell = row.cells[position] if position < len(row.cells) else ""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _is_entry(row: Row, names_at: int, table: Table) -> bool:
    # The data may have a column called "name", so a header is also known by its words.
    words = {fold(cell) for cell in row.cells}
    header = words.intersection(_GROUP_WORDS) and words.intersection(_COLUMN_WORDS)
    return bool(table.matches(_cell(row, names_at))) and not header


def _names_position(grid: Grid, table: Table) -> int:
    """The position that names the most columns: a group may be named after one of its own."""
    positions = range(min(max(len(row.cells) for row in grid.rows), 20))
    counts = [
        len({_cell(row, at) for row in grid.rows if _is_entry(row, at, table)}) for at in positions
    ]
    if max(counts) == 0:
        raise ValueError(
            f"{grid.name} names no column of {table.name}. Each line should give a column and "
            f"its group, such as '{list(table.columns)[-1]},first'."
        )
    return counts.index(max(counts))


def _groups_position(name: str, header: Row | None, entries: list[Row], names_at: int) -> int:
    others = [at for at, cell in enumerate(entries[0].cells) if cell and at != names_at]
    if len(others) > 1 and header is not None:
        titled = [at for at in others if _cell(header, at)]  # not R's row names
        others = [at for at in titled if fold(_cell(header, at)) in _GROUP_WORDS] or titled
    if len(others) != 1:
        raise ValueError(
            f"{name}, line {entries[0].line} has {counted(entries[0].filled, 'value')}. A groups "
            "file has two: a column and its group. If it has more, head one of them 'group'."
        )
    return others[0]
