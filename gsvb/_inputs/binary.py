"""A binomial response, whichever two values it is written with."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gsvb._inputs.frames import as_column, as_frame
from gsvb._inputs.levels import find_levels, plain_level
from gsvb._inputs.wording import listed, warn

Classes: TypeAlias = tuple[Hashable, Hashable]  # the second is the event


def read_classes(y: Any) -> tuple[Any, Classes | None]:
    """Zeros and ones for a response with two other values, and those values; otherwise y itself.

    The event is the second category, or else the greater value, as in R and scikit-learn.
    """
    values = _as_labels(y)
    if values is None:
        return y, None
    values = values.remove_unused_categories()
    numbers = pd.to_numeric(values.categories.astype(object), errors="coerce")
    if len(numbers) != 2 or set(numbers) == {0, 1} or np.isinf(numbers).any():
        return y, None
    counts = values.value_counts().to_numpy()
    if counts.min() == 1 and numbers[counts.argmax()] in (0, 1) and set(numbers) != {-1, 1}:
        return y, None  # one stray value among zeros or ones is more likely a slip than a coding
    first, second = map(plain_level, values.categories)
    return np.where(values.isna(), np.nan, values.codes), (first, second)


def as_events(y: Any, classes: Classes | None) -> Any:
    """Further responses as zeros and ones, which they may be already."""
    values = _as_labels(y) if classes else None
    if values is None or classes is None:
        return y
    codes = find_levels(values, classes)
    if (codes < 0).any() and (find_levels(values, (0, 1)) < 0).any():
        row = int(codes.argmin())
        raise ValueError(f"y must hold {listed(classes)}; row {row} holds {values[row]!r}.")
    return y if (codes < 0).any() else codes


def warn_of_codes(name: str, classes: Classes | None) -> None:
    """Numbers such as 1 and 2 do not tell which is the event, as words and signs do."""
    if classes and classes != (-1, 1) and not any(isinstance(value, str) for value in classes):
        warn(
            f"{name} holds {classes[0]} and {classes[1]}, and {classes[1]} is taken as the event. "
            f"To choose, give the response as a comparison, such as {name} == {classes[1]}."
        )


def _as_labels(y: Any) -> pd.Categorical | None:
    """None for what is not one column of labels, which the check of numbers will explain."""
    y = as_frame(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    values = as_column(y)
    if isinstance(values, pd.Categorical):
        return values
    try:
        array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
        single = array.ndim in (1, 2) and array.size == len(array) and not np.ma.is_masked(values)
        return pd.Categorical(array.ravel()) if single else None
    except (TypeError, ValueError, NotImplementedError):
        return None
