"""The columns, and their names, that stand for one factor of a term."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from gsvb._inputs.formula.limits import MAX_WIDTH, check_limit
from gsvb._inputs.formula.transforms import Categories
from gsvb._inputs.formula.variables import where
from gsvb._inputs.wording import listed
from gsvb._numerics.types import FloatArray

Levels = tuple[Hashable, ...] | None


def levels_of(name: str, values: FloatArray | Categories) -> Levels:
    """The levels that were listed, or else those that occur; None for numbers."""
    if not isinstance(values, Categories):
        return None
    levels = values.levels or values.values.remove_unused_categories().categories.tolist()
    check_limit(f"The factor {name}", len(levels), MAX_WIDTH, "levels")
    return tuple(map(_plain, levels))


def column_labels(
    name: str, values: FloatArray | Categories, levels: Levels, reduced: bool
) -> list[str]:
    """Names such as x, bs(x)[1] and site[T.north]."""
    if not isinstance(values, Categories):
        return [name] if values.ndim == 1 else [f"{name}[{j + 1}]" for j in range(values.shape[1])]
    try:
        fields = values.contrasts.get_coding_column_names(list(levels or ()), reduced)
    except ValueError:
        raise ValueError(
            f"The coding of {name} does not fit its levels, {listed(levels or ())}."
        ) from None
    pattern = values.contrasts.get_factor_format(list(levels or ()), reduced)
    return [pattern.format(name=name, field=field) for field in fields]


def coded_columns(
    name: str, values: FloatArray | Categories, levels: Levels, reduced: bool, frame: pd.DataFrame
) -> FloatArray:
    """A matrix with a row for each row of `frame`."""
    if not isinstance(values, Categories):
        return values.reshape(len(frame), -1)
    known = list(levels or ())
    # Files give every level as text, so "2" also finds the level 2.
    position: dict[Hashable, int] = {str(level): j for j, level in enumerate(known)}
    position |= {level: j for j, level in enumerate(known)}
    given = [_plain(value) for value in values.values.categories]
    found = [position.get(value, position.get(str(value), -1)) for value in given]
    codes = np.array(found, dtype=np.int64)[values.values.codes]
    if (codes < 0).any():
        row = int(np.argmin(codes))
        raise ValueError(
            f"{name} has the unseen level {given[values.values.codes[row]]!r} at "
            f"{where(frame, row)}; its levels are {listed(known)}."
        )
    return np.asarray(values.contrasts.get_coding_matrix(known, reduced), np.float64)[codes]


def _plain(level: Any) -> Hashable:
    """Whole numbers without a decimal point; intervals, dates and the like as their text."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if isinstance(level, str | int | float) else str(level)
