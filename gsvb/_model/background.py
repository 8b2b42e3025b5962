"""Which problems can have a background, and the rotation of their rows that it needs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from gsvb._inputs.encoding import column_extent
from gsvb._inputs.wording import warn
from gsvb._model.families import Family
from gsvb._model.problem import Problem
from gsvb._model.rotation import Rotation
from gsvb._numerics.design import correlate, make_design, multiply, stored_columns
from gsvb._numerics.threads import for_each
from gsvb._numerics.types import FloatArray

MOST_SIDE = 8000  # of the one square matrix, min(n, p)
MOST_CELLS = 1 << 29  # of the dense matrix that a sparse X becomes
_IMBALANCE = 1e5  # of the columns' lengths; X'X squares it, and keeps 13 digits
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


def with_background(problem: Problem) -> Problem:
    """The problem in rotated rows, with a background whose variance is zero so far.

    This may write over the design, so only `prepare` calls it, on a problem that no one else has.
    """
    squares = np.ones(1) if problem.standardized else problem.spectra.diagonal
    if squares.max(initial=0) > _IMBALANCE**2 * squares.min(initial=np.inf):
        warn(
            f"The columns of X differ in scale by over {_IMBALANCE:.0e}, so the background may "
            "lose the smallest to rounding. Rescale them, or use standardize=True."
        )
    return _rotated(problem)


def fewer_rows(problem: Problem) -> Problem:
    """A tall Gaussian problem with about p rows and the same likelihood; any other as it is."""
    design, p = problem.design, len(problem.design.centre)
    plain = problem.family.has_noise and problem.standardized and not design.affine.size
    worth = design.n_rows >= _TALL * p and p <= _WIDEST and len(design.values) >= _LEAST * p
    if not (plain and worth and p):
        return problem
    rotated = _rotated(problem)
    return replace(rotated, stored_design=rotated.design, rotation=None)


def _rotated(problem: Problem) -> Problem:
    design, first, total = problem.design, int(problem.has_intercept), problem.total_weight
    means = problem.column_means  # while there are still rows to take them from
    centred = problem.y - problem.offset - problem.intercept_prior_mean
    rotate = _by_rows if design.n_rows <= len(design.centre) else _by_columns
    columns, values, y = rotate(problem, centred, first)
    y[:first] = math.sqrt(total) * problem.intercept_prior_mean
    design = make_design(columns, design.starts, np.zeros(len(columns)))
    rotation = Rotation(design, y, values, total / len(y), problem.has_intercept, means)
    return replace(
        problem,
        stored_design=design,
        rotation=rotation,
        y=rotation.whitened_y(0.0),
        weights=np.full(len(y), rotation.weight),
        offset=np.zeros(len(y)),
    )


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
