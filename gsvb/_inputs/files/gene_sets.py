"""GMT files of gene sets: plain text with tabs, in which nothing is quoted or a comment."""

import re
from itertools import count
from pathlib import Path

from gsvb._inputs.files.cells import check_calculated
from gsvb._inputs.files.grid import read_grid
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.files.table import Table
from gsvb._inputs.files.values import MISSING
from gsvb._inputs.sets import Sets
from gsvb._inputs.wording import counted, listed, note

_WEIGHT = re.compile(r", ?[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")  # as Enrichr writes them
_ENCLOSED = re.compile(r'^"([^"]*)"$')  # as R or a spreadsheet may leave a value


def is_gmt(path: Path) -> bool:
    return ".gmt" in (suffix.lower() for suffix in path.suffixes)


def read_gmt(path: Path, table: Table, encoding: str | None) -> Sets:
    """Each line has a set's name, a description that may be empty, and then its members."""
    grid = read_grid(path, Layout(encoding=encoding), plain=True)
    if all(row.filled == 1 for row in grid.rows):  # a spreadsheet has saved it with other marks
        grid = read_grid(path, Layout(encoding=encoding))
    rows = [row for row in grid.rows if row.filled > 1]
    if 2 * sum(bool(table.matches(row.cells[1])) for row in rows) > len(rows):
        note(
            f"{grid.name}: each line's second value names a column, but was read as the set's "
            "description. If it is a member, put another tab before it."
        )
    sets: Sets = {}
    renamed = []
    for row in rows:
        check_calculated(grid.name, row)
        name, _, *members = (_ENCLOSED.sub(r"\1", cell) for cell in row.cells)
        if not (name := " ".join(name.split())):
            raise ValueError(f"{grid.name}, line {row.line}: the set has no name.")
        members = [_WEIGHT.sub("", member) for member in members if member not in MISSING]
        labels = (f"{name} ({copy})" if copy > 1 else name for copy in count(1))
        label = next(each for each in labels if sets.setdefault(each, members) == members)
        renamed += [label] * (label != name)
    if renamed:
        repeats = counted(len(renamed), "set")
        note(f"{grid.name}: numbered {repeats} whose name was taken: {listed(renamed)}.")
    return sets
