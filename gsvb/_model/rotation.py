"""Integrating out a background: a small normal effect of every column.

With effects ``u ~ N(0, c tau^2 I)`` added to the coefficients, the noise has covariance
``tau^2 (I + c X X')``. Along the eigenvectors of X X', with eigenvalues d_i, it is independent
again, with variances ``tau^2 (1 + c d_i)``. So the rows are rotated once, and for any c a rescaling
gives an ordinary problem with the same likelihood for beta.

The rotated rows are: one for the intercept, one for each d_i > 0, and one for all that X cannot
explain. A reflection then spreads the intercept's row evenly over them all, so that it is again
the coefficient of a constant column.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, eigh

from gsvb._inputs.encoding import column_extent
from gsvb._model.families import Family
from gsvb._model.problem import Problem
from gsvb._numerics.design import correlate, make_design, multiply, stored_columns
from gsvb._numerics.moments import moments
from gsvb._numerics.threads import for_each
from gsvb._numerics.types import FloatArray

MOST_SIDE = 8000  # of the one square matrix, min(n, p)
MOST_CELLS = 1 << 29  # of the dense matrix that a sparse X becomes
_TALL, _WIDEST, _LEAST = 8, 1000, 2000  # rows for each column, columns, and values in a column
_RANK = 1e-13
_CHUNK = 1 << 20  # entries
_AT_ONCE = 2  # partial sums of X'X


def check_background(family: Family, X: Any, weights: FloatArray) -> None:
    """Refuse data that cannot have a background. Idle rows and constant columns do not count."""
    n, p = np.count_nonzero(weights), X.shape[1]
    if min(n, p) > MOST_SIDE or sparse.issparse(X):
        p = np.count_nonzero(np.ptp(column_extent(X), axis=0))
    if not family.has_noise:
        raise ValueError(
            f"background=True applies to the Gaussian family, not to {family.name!r}, "
            "where it cannot be integrated out exactly."
        )
    if min(n, p) > MOST_SIDE:
        raise ValueError(
            f"background=True needs at most {MOST_SIDE:,} rows or at most {MOST_SIDE:,} columns, "
            f"as it decomposes a square matrix of that side; X is {n:,} by {p:,}."
        )
    if sparse.issparse(X) and min(n, p) * p > MOST_CELLS:
        raise ValueError(
            f"background=True makes a dense matrix of {min(n, p):,} by {p:,} from this sparse X, "
            f"which is more than its limit of {MOST_CELLS:,} entries."
        )


def allows_background(problem: Problem) -> bool:
    """Whether a Gaussian problem could be fitted again with one."""
    side = min(len(problem.y), p := len(problem.design.centre))
    fits = side <= MOST_SIDE and not (problem.design.is_sparse and side * p > MOST_CELLS)
    return fits and not (problem.latent or problem.is_random.any())


def fewer_rows(problem: Problem) -> Problem:
    """A tall Gaussian problem with about p rows and the same likelihood; any other as it is."""
    design, p = problem.design, len(problem.design.centre)
    plain = problem.family.has_noise and problem.standardized and not design.affine.size
    worth = design.n_rows >= _TALL * p and p <= _WIDEST and len(design.values) >= _LEAST * p
    return Rotation(problem).whiten(0.0) if plain and worth and p else problem


class Rotation:
    """A Gaussian problem in rotated rows. It takes over the memory of the problem's design.

    All the problems that `whiten` returns share one matrix, which suits only the latest c.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.ratio, first = problem, 0.0, int(problem.has_intercept)
        centred = problem.y - problem.offset - problem.intercept_prior_mean
        rotate = _by_rows if problem.design.n_rows <= len(problem.design.centre) else _by_columns
        self.columns, self.values, self.y = rotate(problem, centred, first)
        count = len(self.y)
        self.weight = problem.total_weight / count
        self.y[:first] = math.sqrt(problem.total_weight) * problem.intercept_prior_mean
        self._mirror = np.zeros(count)
        if first and count > 1:
            self._mirror = np.eye(1, count)[0] - 1 / math.sqrt(count)
            self._mirror /= np.linalg.norm(self._mirror)
        self.columns /= math.sqrt(self.weight)
        self._design = make_design(self.columns, problem.design.starts, np.zeros(len(self.columns)))
        self._reflect()

    def whiten(self, ratio: float) -> Problem:
        """The problem whose likelihood is that of a background with this c."""
        self._reflect()
        self.columns *= self._scales(ratio) / self._scales(self.ratio)
        self._reflect()
        self.ratio, y = ratio, self.y * self._scales(ratio) / math.sqrt(self.weight)
        return replace(
            self.problem,
            design=self._design,
            y=y - 2 * (y @ self._mirror) * self._mirror,
            weights=np.full(len(y), self.weight),
            offset=np.zeros(len(y)),
            log_volume=float(np.log1p(ratio * self.values).sum()) / 2,
        )

    def moments(
        self, inclusion: FloatArray, mean: FloatArray, covariance: FloatArray
    ) -> FloatArray:
        """The mean and the variance of X beta in each rotated row, before any rescaling."""
        self._reflect()
        fitted = moments(self._design, np.arange(len(inclusion)), inclusion, mean, covariance)
        self._reflect()
        return fitted * (math.sqrt(self.weight) / self._scales(self.ratio)) ** [[1], [2]]

    def release(self) -> tuple[FloatArray, FloatArray]:
        """G' and g, which are the rotated X' and y times ``sqrt(c / (1 + c d_i))``.

        The matrix is given up for this, so no problem may be used afterwards.
        """
        self._reflect()
        self.columns *= math.sqrt(self.ratio * self.weight) * (self.values > 0)
        return self.columns, math.sqrt(self.ratio) * self._scales(self.ratio) * self.y

    def _scales(self, ratio: float) -> FloatArray:
        return 1 / np.sqrt(1 + ratio * self.values)

    def _reflect(self) -> None:
        if self.columns.size:
            along = self.columns @ self._mirror
            blas.dger(-2.0, self._mirror, along, a=self.columns.T, overwrite_a=True)


@contextmanager
def without_background(problem: Problem, rotation: Rotation | None) -> Iterator[Problem]:
    """For a while, the problem with the X'X of its own columns, whitened for no background."""
    if rotation is None or not (ratio := rotation.ratio):
        yield problem
        return
    yield rotation.whiten(0.0)
    rotation.whiten(ratio)


Rotated = tuple[FloatArray, FloatArray, FloatArray]  # X', the d_i, and y


def _by_rows(problem: Problem, y: FloatArray, first: int) -> Rotated:
    """From the eigenvectors of X X', in place if X is dense."""
    stored, root, n = stored_columns(problem.design), np.sqrt(problem.weights), len(y)
    if sparse.issparse(stored):
        stored = stored.toarray(order="C")
        stored -= problem.design.centre[:, None]
    stored *= root
    values, axes = _positive_part(stored.T @ stored, n - first)
    along = (root * y) @ axes
    spread, response, rows = _layout(values, along, root * y - axes @ along, first, n)
    # No rotated column is longer than it was, so each is written over ones that have been read.
    columns = stored.reshape(-1)[: len(stored) * len(spread)].reshape(len(stored), -1)
    for start in range(0, len(stored), step := max(_CHUNK // n, 1)):
        rotated = stored[start : start + step] @ axes
        columns[start : start + step] = 0.0
        columns[start : start + step, rows] = rotated
    return columns, spread, response


def _by_columns(problem: Problem, y: FloatArray, first: int) -> Rotated:
    """From the eigenvectors of X'X."""
    design, stored, weights = problem.design, stored_columns(problem.design), problem.weights
    if sparse.issparse(stored):
        gram = ((stored * weights) @ stored.T).toarray()
        gram -= problem.total_weight * np.outer(design.centre, design.centre)
    else:
        gram, step = np.zeros((len(stored),) * 2), max(_CHUNK // max(len(stored), 1), 1)

        def product(start: int) -> FloatArray:
            part, root = stored[:, start : start + step], np.sqrt(weights[start : start + step])
            part = part if (root == 1).all() else part * root
            return part @ part.T

        for start in range(0, len(y), _AT_ONCE * step):
            starts = range(start, min(start + _AT_ONCE * step, len(y)), step)
            gram += sum(for_each(product, starts, stored.size))
    values, axes = _positive_part(gram, len(y) - first)
    along = correlate(design, weights * y) @ axes / np.sqrt(values)
    rest = np.sqrt(weights) * (y - multiply(design, axes @ (along / np.sqrt(values))))
    spread, response, rows = _layout(values, along, rest, first, len(y))
    columns = np.zeros((len(axes), len(spread)))
    np.multiply(axes, np.sqrt(values), out=columns[:, rows])
    return columns, spread, response


def _positive_part(gram: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues that are more than rounding error, and their vectors."""
    values, axes = eigh(gram, overwrite_a=True, driver="evd")
    count = min(int(np.count_nonzero(values > _RANK * values.max(initial=0))), most)
    return values[len(values) - count :], axes[:, len(values) - count :]


def _layout(
    values: FloatArray, along: FloatArray, rest: FloatArray, first: int, n: int
) -> tuple[FloatArray, FloatArray, slice]:
    """Each rotated row's d_i and response, and where the rows with d_i > 0 lie."""
    rows = slice(first, first + len(values))
    spread, response = np.zeros((2, min(rows.stop + 1, n)))
    spread[rows], response[rows], response[rows.stop :] = values, along, np.linalg.norm(rest)
    return spread, response, rows
