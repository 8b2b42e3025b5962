"""Columns that label the rows rather than describe them.

In sorted data a row number predicts the response better than any measurement does. Values alone
cannot tell it from a time or a dose that also runs 1, 2, 3, so names count too.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from gsvb._inputs.wording import listed, warn

if TYPE_CHECKING:
    from gsvb._inputs.formula.parse import Formula

# Each pattern is matched against a whole name, as lower-case words.
_ROW_NAMES = re.compile(r"row ?names?|row ?labels?|unnamed 0( \d+)?|level 0|index level 0")
_PLINK = ("FID", "IID", "SID", "PAT", "MAT")  # the family, person, sample and parents
_UNIT = "subj(ect)?|pat(ient)?|participant|person|respondent|individual"
_SERIAL = "id|no|nr|num|number"
_IDENTIFIER = re.compile(
    rf"(.* )?(id|uid|uuid|ident|identifier)( ?({_SERIAL}|code))?|id \D+|pid|seqn"
    rf"|({_UNIT})( ?({_SERIAL}))?|(row|obs|case|record|sample|serial|study) ?({_SERIAL})"
)
# These may also be measurements: a price index, an observed count, a field's row.
_COUNTER = re.compile(rf"(.* )?({_SERIAL}|index|idx)|#|row|obs|observation|case|record|serial|seq")
_QUANTITY = re.compile(
    r"(.* )?((time|trend|period|date|year|yr|quarter|month|week|day|hour|minute|second|step|lag"
    r"|season|game|round|wave|visit|age|dose|count|rank|order|size|height|depth|distance)s?)( .*)?"
    r"|[txz]( \d+)?|n .+"
)


@dataclass(frozen=True)
class Identifiers:
    """The columns that plainly number or name the rows, and others that look like identifiers."""

    plain: list[Hashable]
    likely: list[Hashable]

    def notes(self, to_keep: str, to_drop: str) -> Iterator[str]:
        """What to tell the user, with the two remedies."""
        if self.plain:
            verb = "they only label" if self.plain[1:] else "it only labels"
            yield f"Left out {listed(self.plain)}, as {verb} the rows. {to_keep}"
        if self.likely:
            fitted = (
                "look like identifiers, but are fitted as numbers"
                if self.likely[1:]
                else "looks like an identifier, but is fitted as a number"
            )
            yield f"{listed(self.likely)} {fitted}. {to_drop}"


def find_identifiers(table: Any, names: Iterable[Hashable]) -> Identifiers:
    """Judge some columns of a DataFrame, or of a mapping from names to cells of text."""
    first, uses = next(iter(table), None), Counter(iter(table))
    kinds = {name: _kind(name, table, name == first) for name in names if uses[name] == 1}
    if "IID" in (str(name).lstrip("#") for name in uses):
        kinds |= {name: "plain" for name in kinds if str(name).lstrip("#") in _PLINK}
    return Identifiers(
        [name for name, kind in kinds.items() if kind == "plain"],
        [name for name, kind in kinds.items() if kind == "likely"],
    )


def warn_of_row_numbers(frame: pd.DataFrame) -> None:
    """Where every column of X has its coefficient, none can be left out."""
    if plain := find_identifiers(frame, frame.columns).plain:
        warn(f"X holds {listed(plain)}, which may only label the rows. If so, drop it from X.")


def without_identifiers(
    formula: "Formula", table: Any, named: Collection[Hashable] = ()
) -> tuple["Formula", Identifiers]:
    """Drop the terms that hold a plain identifier.

    A column that the formula spells out, or that is `named`, is the user's choice and stays.
    """
    from gsvb._inputs.formula.expression import Column

    implied = {
        expression.name: name
        for name, expression in formula.factors.items()
        if isinstance(expression, Column) and name not in formula.typed and name not in named
    }
    found = find_identifiers(table, implied)
    dropped = {implied[column] for column in found.plain}
    terms = tuple(term for term in formula.terms if dropped.isdisjoint(term))
    if not terms:  # there would be nothing left to fit
        return formula, Identifiers([], found.plain + found.likely)
    factors = {name: formula.factors[name] for term in terms for name in term}
    return replace(formula, factors=factors, terms=terms), found


def _kind(name: Hashable, table: Any, first: bool) -> Literal["plain", "likely"] | None:
    words = _words(name)
    row_names, identifier = _ROW_NAMES.fullmatch(words), _IDENTIFIER.fullmatch(words)
    # R calls an unnamed first column X when it reads it back.
    quantity = _QUANTITY.fullmatch(words) and not (first and name in ("X", "X.1"))
    counter = _COUNTER.fullmatch(words) and not quantity
    if not (row_names or identifier or counter) and (
        quantity or not _may_count(table[name], first)
    ):
        return None

    column = pd.Series(table[name])
    if row_names and column.is_unique:
        return "plain"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None  # the user has declared a factor
    numbers = pd.to_numeric(column.astype(str), errors="coerce").dropna().to_numpy(np.float64)
    if 2 * len(numbers) < len(column):
        return "plain" if identifier and column.is_unique else None
    if not np.isfinite(numbers).all() or (numbers % 1).any() or len(set(numbers)) < 3:
        return None
    if not column.is_unique:
        return "likely" if row_names or identifier else None

    rising = bool((np.diff(numbers) > 0).all())
    unbroken = np.ptp(numbers) == len(column) - 1
    if (identifier or counter) and (unbroken or (rising and first)):
        return "plain"
    if identifier or (counter and first):
        return "likely"
    # With no hint in the name, a short run is as likely to be a designed scale.
    from_one = numbers.min() in (0, 1)
    if not unbroken or len(column) < (10 if from_one else 30):
        return None
    return "plain" if first and rising and from_one else "likely"


def _words(name: Hashable) -> str:
    """Such as "patient id 2", for PatientID_2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", str(name))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|#", spaced.casefold()))


def _may_count(column: Any, first: bool) -> bool:
    """A quick look, since a table may have thousands of columns."""
    start = column.array[:5] if isinstance(column, pd.Series) else column[:5]
    return first or "".join(str(cell).removesuffix(".0") for cell in start) in ("01234", "12345")
