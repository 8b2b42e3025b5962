"""Successes out of trials."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_rows, check_vector
from gsvb._inputs.formula.variables import values_or_column, where
from gsvb._numerics.types import FloatArray


def read_trials(given: Any, frame: Any, n: int) -> FloatArray:
    """Each row's trials, from one number, an array or the name of a column."""
    given = np.full(n, given) if isinstance(given, Real) else given
    trials = check_vector("trials", values_or_column("trials", given, frame), n)
    check_rows("trials", trials, (trials >= 0) & (trials % 1 == 0), "a non-negative whole number")
    return trials


def as_shares(
    y: FloatArray, trials: FloatArray, weights: FloatArray, frame: Any
) -> tuple[FloatArray, FloatArray]:
    """The shares of successes, and the weights with which they have the same likelihood."""
    valid = (y >= 0) & (y <= trials) & (y % 1 == 0)
    if not valid.all():
        row = int(valid.argmin())
        place = where(frame, row) if isinstance(frame, pd.DataFrame) else f"row {row}"
        hint = " Give counts, not proportions." if 0 < y[row] < 1 else ""
        raise ValueError(
            f"The successes must be a whole number from 0 to the trials, but {place} has "
            f"{y[row]:.10g} out of {trials[row]:.10g}.{hint}"
        )
    if not (weights * trials).any():
        raise ValueError("trials is zero in every row that has any weight.")
    return y / np.maximum(trials, 1), weights * trials
