"""From columns of text to numbers and factors. A column that could be either is refused."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from gsvb._inputs.files.bands import are_bands, is_band
from gsvb._inputs.files.table import Table
from gsvb._inputs.names import fold
from gsvb._inputs.wording import counted, listed, note
from gsvb._numerics.types import FloatArray

MISSING = frozenset(["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"])
# Among words these could be levels, so they count as missing only among numbers.
_MISSING_NUMBER = frozenset(["na", "n/a", "n.a.", "nan", "null", "none", ".", "-", "?", "\u2013"])
_SPREADSHEET_ERRORS = frozenset(["#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"])
_TRUTH = {"true": 1.0, "false": 0.0}
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019'", "--     ")
_OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in _OTHER_MARK.items()
}
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# A number with a currency, a percent sign, brackets or the like, or a decimal with a unit.
_DECORATED = re.compile(r"[^\w]*[0-9][0-9.,]*[^\w]*|[-+]?[0-9]*[.,][0-9]+ ?[^0-9]+")


def read_columns(
    table: Table,
    names: Sequence[str],
    *,
    decimal: str | None,
    factors: Collection[str] = (),
    numbers: Collection[str] = (),
    either: Collection[Hashable] = (),
) -> pd.DataFrame:
    """Type the named columns, with NaN where a value is missing and the lines as the index.

    `factors` and `numbers` list the columns whose type is already known. One in `either` is
    numeric if it can be, and otherwise a factor.
    """
    table.check_calculated(names)
    factors = {*factors, *(name for name in names if name in either and _has_words(table, name))}
    mark = decimal or _decimal_mark(table, [name for name in names if name not in factors])
    columns: dict[str, FloatArray | pd.Categorical] = {}
    for name in names:
        values = None
        if name not in factors:
            values = _numbers(table, name, mark, stated=bool(decimal), required=name in numbers)
        columns[name] = _text(table, name, stated=name in factors) if values is None else values
    return pd.DataFrame(columns, index=pd.Index(np.asarray(table.lines), name="line"), copy=False)


def complete_rows(table: Table, frame: pd.DataFrame, drop_missing: bool) -> pd.DataFrame:
    """Refuse missing values with their place, or drop their rows and report the count."""
    missing = frame.isna().to_numpy()
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return frame
    if missing.all(axis=0).any():
        name = frame.columns[np.argmax(missing.all(axis=0))]
        raise ValueError(f"{table.name}: every value of column {name!r} is missing.")
    count = counted(int(incomplete.sum()), "row")
    if not drop_missing:
        row, column = np.argwhere(missing)[0]
        name = frame.columns[column]
        raise ValueError(
            f"{table.place(row, name)}: missing value {table.columns[name][row]!r}. "
            f"Fill it in, or pass --drop-missing to drop the {count} with missing values. "
            "A fit also takes --missing mean."
        )
    if incomplete.all():
        raise ValueError(f"{table.name}: every row has a missing value.")
    lines = listed(table.lines[row] for row in np.flatnonzero(incomplete).tolist())
    note(f"{table.name}: dropped {count} of {len(frame):,} with missing values (line {lines}).")
    return frame[~incomplete]


def _reads_with(mark: str, cell: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def _has_words(table: Table, name: str) -> bool:
    cells = set(table.columns[name]) - MISSING
    return not all(_reads_with(".", cell) or _reads_with(",", cell) for cell in cells)


def _decimal_mark(table: Table, names: Sequence[str]) -> str:
    """The mark of the first number that can be read in only one way."""
    doubt = None
    for name in names:
        for row, cell in enumerate(table.columns[name]):
            if "." in cell or "," in cell:
                marks = [m for m in ".," if _reads_with(m, cell.translate(_SIGNS_AND_SPACES))]
                if len(marks) == 1:
                    return marks[0]
                if marks and doubt is None:
                    doubt = (row, name)
    if doubt is not None and table.delimiter not in (",", " ", None):
        raise _ambiguous(table, *doubt)
    return "."


def _ambiguous(table: Table, row: int, name: str) -> ValueError:
    cell = table.columns[name][row]
    whole, fraction = re.split("[.,]", cell)
    return ValueError(
        f"{table.place(row, name)}: {cell!r} is ambiguous: {whole}.{fraction} or "
        f"{whole}{fraction}? Name the decimal mark with --decimal . or --decimal ,"
    )


def _numbers(table: Table, name: str, mark: str, stated: bool, required: bool) -> FloatArray | None:
    """The column as numbers, or None if it holds words or bands."""
    values = _plain_numbers(table.columns[name], mark)
    if values is not None:
        return values
    written = table.columns[name]
    cleaned = ((cell, cell.translate(_SIGNS_AND_SPACES)) for cell in dict.fromkeys(written))
    present = {
        cell: text
        for cell, text in cleaned
        if text not in MISSING and text.casefold() not in _MISSING_NUMBER
    }
    if all(text.casefold() in _TRUTH for text in present.values()):
        numbers = {cell: _TRUTH[text.casefold()] for cell, text in present.items()}
    elif unread := [cell for cell, text in present.items() if not _reads_with(mark, text)]:
        if not required and _are_categories([present[c] for c in written if c in present], mark):
            return None
        raise _not_a_number(table, written.index(unread[0]), name, mark, required)
    else:
        _check_thousands(table, name, present, mark, stated)
        digits = str.maketrans({mark: ".", _OTHER_MARK[mark]: None, " ": None})
        numbers = {cell: float(text.translate(digits)) for cell, text in present.items()}
    values = np.fromiter((numbers.get(cell, np.nan) for cell in written), float, len(written))
    if np.isinf(values).any():
        raise _not_a_number(table, int(np.argmax(np.isinf(values))), name, mark, required=True)
    return values


def _are_categories(cells: Collection[str], mark: str) -> bool:
    numbers = {cell for cell in cells if _reads_with(mark, cell)}
    others = [cell for cell in cells if cell not in numbers]
    decorated = [cell for cell in others if _DECORATED.fullmatch(cell) and not is_band(cell)]
    return 2 * len(decorated) < len(others) and (not numbers or are_bands(others, numbers))


def _plain_numbers(cells: Sequence[str], mark: str) -> FloatArray | None:
    """The quick way, for a column with nothing missing, grouped or misspelt."""
    if re.search(rf"[^-+0-9eE{mark}]", "".join(cells)):
        return None
    try:
        values = np.fromiter((float(cell.replace(",", ".")) for cell in cells), float, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _check_thousands(
    table: Table, name: str, cells: dict[str, str], mark: str, stated: bool
) -> None:
    """Read 1,234 as thousands only if the user or another cell of its column says so."""
    grouped = {cell: text for cell, text in cells.items() if _OTHER_MARK[mark] in text}
    if grouped and not stated and all(map(_EITHER_WAY.fullmatch, grouped.values())):
        raise _ambiguous(table, table.columns[name].index(next(iter(grouped))), name)


def _not_a_number(table: Table, row: int, name: str, mark: str, required: bool) -> ValueError:
    cell = table.columns[name][row]
    if _reads_with(_OTHER_MARK[mark], cell) and not _reads_with(mark, cell):
        fix = f"The file's decimal mark was taken to be {mark!r}; use one mark throughout."
    elif required:
        fix = "Correct it."
    else:
        fix = f"Correct it, or pass --factor {name!r} if the column holds categories."
    return ValueError(f"{table.place(row, name)}: {cell!r} is not a finite number. {fix}")


def _text(table: Table, name: str, stated: bool) -> pd.Categorical:
    levels = _levels(table.columns[name])
    cells = [levels.get(cell) for cell in table.columns[name]]
    if broken := [row for row, cell in enumerate(cells) if cell in _SPREADSHEET_ERRORS]:
        raise ValueError(
            f"{table.place(broken[0], name)}: {cells[broken[0]]!r} is the error of a "
            "spreadsheet's formula. Correct it."
        )
    if not stated:
        _check_levels(table, name, cells)
    return pd.Categorical(cells)


def _levels(cells: Sequence[str]) -> dict[str, str]:
    """Each text's level: the text itself, or the shortest that differs from it only in spacing."""
    written = {
        cell: re.sub(r"[^\S\t\n]", " ", unicodedata.normalize("NFC", cell))
        for cell in dict.fromkeys(cells)
        if cell not in MISSING
    }
    longest_first = sorted(written.values(), key=lambda text: (-len(text), text))
    shortest = {tuple(text.split()): text for text in longest_first}
    return {cell: shortest[tuple(text.split())] for cell, text in written.items()}


def _check_levels(table: Table, name: str, cells: list[str | None]) -> None:
    levels = list(dict.fromkeys(cell for cell in cells if cell is not None))
    spelling: dict[str, str] = {}
    for level in levels:
        if (other := spelling.setdefault(fold(level).rstrip(".,;"), level)) != level:
            raise ValueError(
                f"{table.place(cells.index(level), name)}: {level!r} differs from {other!r} only "
                f"in case or punctuation. Spell them alike, or pass --factor {name!r} to keep both."
            )
    if len(levels) > max(2, len(cells) / 2):
        raise ValueError(
            f"{table.name}: column {name!r} holds {len(levels):,} different texts in "
            f"{len(cells):,} rows ({listed(levels, 2)}), like an identifier or a date. "
            f"Leave it out with --ignore {name!r}, or pass --factor {name!r}."
        )
