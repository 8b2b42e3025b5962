"""The rows of text that every kind of file is read into."""

import re
from typing import NamedTuple

INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class Uncalculated(str):
    """A workbook's formula that has no result. It is an error only in a cell that is used."""

    def error(self, place: str) -> ValueError:
        return ValueError(
            f"{place}: the formula {str(self)!r} was never calculated, so the workbook holds no "
            "value for it. Open the workbook in a spreadsheet, recalculate all (Ctrl+Alt+F9 in "
            "Excel, Ctrl+Shift+F9 in LibreOffice) and save it, or write values instead."
        )


def check_calculated(name: str, row: Row) -> None:
    """Refuse a row in which any formula lacks its result."""
    for position, cell in enumerate(row.cells, 1):
        if isinstance(cell, Uncalculated):
            raise cell.error(f"{name}, line {row.line}, column {position}")
