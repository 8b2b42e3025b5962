"""R-hat and effective sample size for coefficients that are often exactly zero."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray

LEAST_DRAWS = 8  # fewer cannot be split for R-hat
_RARE = 0.01  # below this inclusion frequency, a group's indicator says all that its draws can
_WORST_RHAT = 1.05
_LEAST_ESS = 100


def diagnose(values: FloatArray, *, ranked: bool = True) -> tuple[float, float]:
    """Split R-hat and effective sample size of an array of chains by draws."""
    from arviz_stats.base import array_stats

    if values.min() == values.max():
        return 1.0, float(values.size)
    if len(values) == 1:
        values = values[0, values.size % 2 :].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = array_stats.rhat(values, method="rank" if ranked else "split")
        ess = array_stats.ess(values, method="bulk" if ranked else "mean")
    # What is left undefined is 0 / 0, from chains that never moved.
    return float(np.nan_to_num(rhat, nan=np.inf, posinf=np.inf)), float(np.nan_to_num(ess, nan=1))


def diagnose_coefficients(
    coefficients: Any, included: Any, grouping: Grouping, chains: int
) -> tuple[FloatArray, FloatArray]:
    """Each coefficient's diagnostics, from CSC arrays with a row per draw."""
    total, p = coefficients.shape
    rhat, ess = np.ones(p), np.full(p, float(total))
    for k in np.flatnonzero(np.diff(included.indptr)).tolist():
        indicator, columns = _dense_column(included, k).reshape(chains, -1), grouping.columns(k)
        rhat[columns], ess[columns] = diagnose(indicator, ranked=False)
        if indicator.mean() >= _RARE:
            for j in columns:
                own = diagnose(_dense_column(coefficients, j).reshape(chains, -1))
                rhat[j], ess[j] = max(rhat[j], own[0]), min(ess[j], own[1])
    return rhat, ess


def complaint(diagnostics: Iterable[tuple[str, float, float]]) -> str | None:
    """What to tell the user of quantities with these names, R-hats and sample sizes."""
    names, rhat, ess = zip(*diagnostics, strict=True)
    worst, least, faults = int(np.argmax(rhat)), int(np.argmin(ess)), []
    if rhat[worst] > _WORST_RHAT:
        faults.append(f"R-hat is {rhat[worst]:.3f} for {names[worst]} (limit {_WORST_RHAT})")
    if ess[least] < _LEAST_ESS:
        size = f"{ess[least]:.0f} for {names[least]} (limit {_LEAST_ESS})"
        faults.append(f"the effective sample size is {size}")
    if not faults:
        return None
    return f"The chains have not mixed: {' and '.join(faults)}. Raise draws and warmup."


def _dense_column(matrix: Any, j: int) -> FloatArray:
    """One column of a CSC array."""
    stored, column = slice(*matrix.indptr[j : j + 2]), np.zeros(matrix.shape[0])
    column[matrix.indices[stored]] = matrix.data[stored]
    return column
