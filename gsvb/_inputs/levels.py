"""Which value is which level of a factor."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gsvb._numerics.types import IntArray

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_DECIMAL_COMMA = re.compile(r"(?![-+]?[1-9][0-9]{0,2},[0-9]{3}$)[-+]?[0-9]+,[0-9]+")  # not 1,000
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}.*)?")
_TRUTH = {"true": 1, "false": 0}


def plain_level(level: Any) -> Hashable:
    """Whole numbers without a decimal point; intervals, dates and the like as their text."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if isinstance(level, str | int | float) else str(level)


def find_levels(values: pd.Categorical, levels: Sequence[Hashable]) -> IntArray:
    """Each value's position among the levels, or -1.

    Files and libraries spell one level in several ways, so a value that is not among the levels
    finds the level that means the same, if there is just one.
    """
    given = [plain_level(value) for value in values.categories]
    position: dict[Hashable, int] = {str(level): j for j, level in enumerate(levels)}
    position |= {level: j for j, level in enumerate(levels)}
    found = [position.get(value, position.get(str(value), -1)) for value in given]
    if -1 in found:
        alike: dict[Hashable, int] = {}
        for j, meaning in enumerate(map(_meaning, levels)):
            alike[meaning] = -1 if meaning in alike else j
        pairs = zip(given, found, strict=True)
        found = [j if j >= 0 else alike.get(_meaning(value), -1) for value, j in pairs]
    return np.array([*found, -1], dtype=np.int64)[values.codes]


def _meaning(level: Hashable) -> Hashable:
    """What 1, "1" and "1.0" have in common, or "2024-03-01" and "2024-03-01 00:00:00"."""
    if isinstance(level, str):
        text = " ".join(unicodedata.normalize("NFC", level).split())
        if _DATE.fullmatch(text):
            with suppress(ValueError):
                return pd.Timestamp(text)
        if _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text):
            return _TRUTH.get(text.casefold(), text)
        level = int(text) if text.lstrip("+-").isdigit() else float(text)
    if isinstance(level, float) and not level.is_integer():
        return float(f"{level:.7g}")  # the digits that single precision keeps
    return level
