"""Confidence intervals around a sparse Gaussian fit, after van de Geer et al. (2014)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from gsvb._inputs.checks import check_level, check_matrix, check_vector
from gsvb._numerics.compile import kernel
from gsvb._numerics.types import FloatArray
from theory_checks.baselines._estimate import PointEstimate

_TOLERANCE = 1e-5
_MOST_PASSES = 1000


def debiased_intervals(
    X: Any, y: Any, estimate: PointEstimate, level: float = 0.95
) -> pd.DataFrame:
    """Remove a penalised fit's bias, and give a normal interval for each coefficient.

    Each column is regressed on all the others by the square-root lasso, at the universal penalty
    ``sqrt(2 log(p) / n)``, which needs no cross-validation. What is left of the column measures
    the part of its coefficient that the fit missed. Memory grows as p squared.

    Parameters
    ----------
    X, y
        The data that `estimate` was fitted to.
    estimate : PointEstimate
        A Gaussian fit with fewer non-zero coefficients than there are rows. The noise variance
        is its residual sum of squares over the difference.
    level : float

    Returns
    -------
    DataFrame
        A row for each column of X: the debiased ``estimate``, ``lower`` and ``upper``.
    """
    quantile = ndtri((1 + check_level(level)) / 2)
    if estimate.family != "gaussian":
        raise ValueError(f"estimate must be of the Gaussian family; got {estimate.family!r}.")
    residual = check_vector("y", y, np.shape(X)[0]) - estimate.predict(X)
    matrix = check_matrix(X)
    columns = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, np.float64)
    centres = columns.mean(axis=0) if estimate.intercept else 0.0
    columns = columns - centres
    (n, p), lengths = columns.shape, np.linalg.norm(columns, axis=0)
    constant = lengths <= 1e-12 * np.abs(centres)
    if constant.any():
        raise ValueError(f"X is constant in column {np.argmax(constant)}, so it has no interval.")
    fitted = np.count_nonzero(estimate.coefficients) + bool(estimate.intercept)
    if fitted >= n:
        raise ValueError(
            f"estimate has {fitted} non-zero coefficients for {n} rows, "
            "which leaves none to measure the noise; use a larger penalty."
        )
    unit = columns / lengths
    remainders = unit @ nodewise_contrasts(unit.T @ unit, np.sqrt(2 * np.log(p) / n)).T
    instruments = remainders / np.einsum("ij,ij->j", remainders, columns)
    centre = estimate.coefficients + residual @ instruments
    noise = np.sqrt(residual @ residual / (n - fitted))
    half = quantile * noise * np.linalg.norm(instruments, axis=0)
    return pd.DataFrame({"estimate": centre, "lower": centre - half, "upper": centre + half})


@kernel
def nodewise_contrasts(gram: FloatArray, penalty: float) -> FloatArray:
    """Row j minimises ``||X c|| + penalty * sum_{l != j} |c_l|`` subject to ``c_j = 1``.

    The columns of X have length one, and `gram` is X'X. A lasso pass alternates with an update
    of the residual's length; the problem is jointly convex in the two.
    """
    p = len(gram)
    contrasts = np.eye(p)
    for j in range(p):
        contrast, products = contrasts[j], gram[j].copy()  # products = gram @ contrast
        for _ in range(_MOST_PASSES):
            threshold = penalty * np.sqrt(max(np.sum(contrast * products), 0.0))
            largest = 0.0
            for other in range(p):
                free = contrast[other] - products[other]
                if other == j or (contrast[other] == 0.0 and abs(free) <= threshold):
                    continue
                step = np.sign(free) * max(abs(free) - threshold, 0.0) - contrast[other]
                contrast[other] += step
                for column in range(p):
                    products[column] += step * gram[other, column]
                largest = max(largest, abs(step))
            if largest <= _TOLERANCE:
                break
    return contrasts
