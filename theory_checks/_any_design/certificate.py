"""An upper confidence limit for an estimate's loss, from the data alone.

The residuals of a least-squares fit show how much it has missed. That gives a limit on the loss of
every model's fit at once, and an estimate is no worse than its distance from one of them allows.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtri, gammaln

from gsvb import Posterior
from gsvb._inputs.checks import check_alignment, check_level, check_positive, check_vector
from gsvb._inputs.frames import as_frame
from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray
from theory_checks._any_design.truth import dense_columns, squares_of
from theory_checks.design._design import read_design

_POWERS = 0.5 / (1 + np.exp(-np.linspace(-12, 12, 481)))  # the thetas that may be chosen
_ROUNDING = 1e-10  # of a column's length; what is left below that is no new direction


def certify(
    X: Any,
    y: Any,
    groups: Any,
    estimate: Any,
    *,
    noise_variance: float | None,
    level: float = 0.95,
) -> float:
    """An upper confidence limit for the loss ``||X estimate - E y||^2``, which needs no truth.

    It holds for any estimate, however it was made from these data, and for any number of them at
    once. The noise must be independent and normal, with one variance. The limit is small if the
    estimate is near a least-squares fit of few groups whose residuals look like that noise. A
    large limit does not prove the estimate poor.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix of shape (n, p)
        Numeric, and of any rank. Its columns must not have been chosen by looking at y. After
        screening, pass all of them, with zeros in the estimate.
    y : array of shape (n,)
    groups : sequence, mapping or int
        One label per column, a mapping from group name to columns, or one group size. They must
        not have been chosen by looking at y.
    estimate : array of shape (p,), or Posterior
        Coefficients; or a Gaussian fit, whose predictions are judged, with their intercept.
    noise_variance : float or None
        If it is given, E y may be any vector. It must be right, and an estimate will not do: one
        that is too large hides what the fit has missed. None takes it from the residuals of all
        the columns. Then E y must be linear in those and an intercept, and the rows must outnumber
        their rank.
    level : float

    Raises
    ------
    ValueError
        If an input is not finite or has the wrong shape, or no limit exists.
    """
    alpha, (matrix, grouping) = 1 - check_level(level), read_design(X, groups)
    check_alignment(as_frame(X), y=y)
    y, ones = check_vector("y", y, matrix.shape[0]), np.ones(matrix.shape[0])
    coefficients, fitted = _read_estimate(estimate, X, matrix)
    strengths = grouping.norms(coefficients * np.sqrt(squares_of(matrix)))
    order = np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths)]
    if noise_variance is not None:
        variances = np.array([check_positive("noise_variance", noise_variance)])
        return _least_limit(matrix, ones, y, grouping, order, fitted, variances, alpha)

    basis = _span(matrix, ones)
    if (freedom := len(y) - basis.shape[1]) < 1:
        raise ValueError(
            f"With unknown noise no limit exists here. The columns of X and an intercept can fit "
            f"any {len(y)} responses exactly, so a signal with no noise would look just like "
            "noise with no signal. Give noise_variance."
        )
    residual, outside = (each - basis @ (each @ basis) for each in (y, fitted))
    variances = residual @ residual / chdtri(freedom, [alpha / 4, 1 - alpha / 4])
    rotated = (matrix.T @ basis).T, ones @ basis, y @ basis
    inside = _least_limit(*rotated, grouping, order, fitted @ basis, variances, alpha / 2)
    return float(inside + outside @ outside)


def model_limit(squares: Any, n: int, rank: int, tail: float, variances: FloatArray) -> Any:
    """For the loss of one model's least squares, whose residuals have this sum of `squares`.

    It fails with probability ``exp(-tail)``, if the noise variance lies among the `variances`.
    Its theta is the best for residuals that are pure noise, and so does not depend on them.
    """
    constants = ((n / 2 - rank) * np.log1p(-2 * _POWERS) + tail) / _POWERS
    best = np.argmin((n - rank) / (1 - 2 * _POWERS) + constants)
    return np.maximum(squares / (1 - 2 * _POWERS[best]) + np.max(variances * constants[best]), 0)


def log_weight(k: int, M: int) -> float:
    """A model's share of the probability of failure. Over all models these add up to under 1."""
    return float(gammaln(k + 1) + gammaln(M - k + 1) - gammaln(M + 1) - math.log((k + 1) * (k + 2)))


def _read_estimate(estimate: Any, X: Any, matrix: Any) -> tuple[FloatArray, FloatArray]:
    """Its coefficients, and its fitted values."""
    if not isinstance(estimate, Posterior):
        coefficients = check_vector("estimate", estimate, matrix.shape[1], "column")
        return coefficients, matrix @ coefficients
    if estimate.family != "gaussian":
        raise ValueError(f"certify needs a Gaussian fit; this one is {estimate.family}.")
    coefficients = check_vector("The fit's mean", estimate.mean, matrix.shape[1], "column")
    return coefficients, estimate.predict(X)


def _least_limit(
    matrix: Any,
    ones: FloatArray,
    y: FloatArray,
    grouping: Grouping,
    order: Iterable[int],
    fitted: FloatArray,
    variances: FloatArray,
    alpha: float,
) -> float:
    """Half of `alpha` is for the models, a quarter for all the columns, and the rest for y."""
    n, tail = len(y), -math.log(alpha / 4)

    def limit(nearest: FloatArray, rank: int, tail: float) -> float:
        own = model_limit(np.sum((y - nearest) ** 2), n, rank, tail, variances)
        return float((np.sqrt(own) + np.linalg.norm(fitted - nearest)) ** 2)

    best = limit(y, n, tail)
    if matrix.shape[1] + 1 < n:
        basis = _span(matrix, ones)
        best = min(best, limit(basis @ (y @ basis), basis.shape[1], tail))
    blocks = (dense_columns(matrix, grouping.columns(k)) for k in order)
    for k, basis in enumerate(_nested_bases(ones, blocks)):
        if basis.shape[1] * variances.max() > best or basis.shape[1] >= n:
            break  # a larger model is unlikely to do better
        tail = -math.log(alpha / 2) - log_weight(k, len(grouping))
        best = min(best, limit(basis @ (y @ basis), basis.shape[1], tail))
    return best


def _nested_bases(ones: FloatArray, blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
    """Orthonormal bases for the intercept, and then with each block of columns added in turn."""
    yield (basis := _unit(ones[:, None]))
    for block in map(_unit, blocks):
        for _ in range(2):  # the second pass removes the first's rounding error
            block = block - basis @ (basis.T @ block)
        axes, lengths, _ = np.linalg.svd(block, full_matrices=False)
        yield (basis := np.hstack([basis, axes[:, lengths > _ROUNDING]]))


def _span(matrix: Any, ones: FloatArray) -> FloatArray:
    return orth(_unit(np.column_stack([ones, dense_columns(matrix, slice(None))])))


def _unit(columns: FloatArray) -> FloatArray:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)
