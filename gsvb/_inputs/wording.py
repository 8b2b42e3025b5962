"""Pieces of messages."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Any


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "gsvb":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class FileNote(UserWarning):
    """Something in a file, or in a collection of sets, was skipped or interpreted."""


def note(message: str) -> None:
    """Tell the user of a decision that changes what is read."""
    warn(message, FileNote)


def listed(items: Iterable[Any], limit: int = 6) -> str:
    """The first few items, quoted."""
    first = list(islice(items, limit + 1))
    return ", ".join(map(repr, first[:limit])) + (", ..." if len(first) > limit else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def on_gaps(count: int) -> str:
    """What follows the report of a first missing value."""
    return (
        f" In all it has {counted(count, 'missing value')}. A fit leaves such rows out with "
        'missing="drop", and fills predictors with missing="mean".'
    )


def no_such_column(owner: str, name: Any, columns: Iterable[Any]) -> str:
    """Say that a column is absent, and which one may have been meant."""
    names = list(columns)
    close = get_close_matches(str(name), map(str, names), n=1, cutoff=0.8)
    hint = f"the nearest is {close[0]!r}" if close else f"the columns are {listed(names)}"
    return f"{owner} has no column {name!r}; {hint}."
