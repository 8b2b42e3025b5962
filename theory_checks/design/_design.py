"""The design matrix, scaled so that its group norm is one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from gsvb._inputs.checks import check_matrix
from gsvb._inputs.frames import as_frame
from gsvb._inputs.groups import Grouping, parse_groups
from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._budget import BATCH_ENTRIES

_LARGEST_DENSE_COPY = 2**28  # entries: 2 GiB


@dataclass(frozen=True, eq=False)
class Design:
    """A = X / ||X||, with the columns of each group side by side."""

    matrix: FloatArray
    blocks: Grouping
    source: IntArray  # for each column, its position in the matrix that it was taken from
    slack: float  # allowance for rounding in a product or factorisation of unit-norm operands

    def columns(self, groups: ArrayLike) -> IntArray:
        return np.concatenate([self.blocks.columns(k) for k in np.asarray(groups)])

    def subset(self, groups: ArrayLike) -> "Design":
        """The listed groups alone, in the listed order and on the same scale."""
        columns = self.columns(groups)
        blocks = consecutive(self.blocks.sizes[np.asarray(groups)])
        return Design(self.matrix[:, columns], blocks, columns, self.slack)

    def embed(self, values: FloatArray, columns: IntArray) -> FloatArray:
        """The coefficient vector that is zero outside `columns`."""
        vector = np.zeros(self.matrix.shape[1])
        vector[columns] = values
        return vector

    @cached_property
    def root(self) -> FloatArray:
        """A matrix with the same Gram matrix and no more rows than columns."""
        rows, columns = self.matrix.shape
        return np.asarray(np.linalg.qr(self.matrix, mode="r")) if rows > columns else self.matrix

    @cached_property
    def gram(self) -> FloatArray:
        return self.matrix.T @ self.matrix


def consecutive(sizes: ArrayLike) -> Grouping:
    """Groups of these sizes, one after another."""
    counts = np.asarray(sizes, dtype=np.int64)
    return Grouping(tuple(range(len(counts))), np.repeat(np.arange(len(counts)), counts))


def size_classes(blocks: Grouping) -> Iterator[tuple[IntArray, IntArray]]:
    """For each group size: the groups that have it, and their columns, one row per group."""
    for size in np.unique(blocks.sizes):
        groups = np.flatnonzero(blocks.sizes == size)
        yield groups, blocks.starts[groups, None] + np.arange(size)


def group_norm(X: Any, groups: Any) -> float:
    """The largest Frobenius norm of a group's columns, written ||X|| in the theorems.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix of shape (n, p)
    groups : sequence, mapping or int
        One label per column, a mapping from group name to columns, or one group size.
    """
    return _largest_frobenius_norm(*read_design(X, groups))


def read_design(X: Any, groups: Any) -> tuple[Any, Grouping]:
    """Check the user's design and groups."""
    X = as_frame(X)
    names = list(X.columns) if isinstance(X, pd.DataFrame) else None
    matrix = check_matrix(X, names)
    return matrix, parse_groups(groups, matrix.shape[1], names)


def scale_design(matrix: Any, grouping: Grouping, first: ArrayLike = ()) -> Design:
    """Copy and scale a checked design, ordering its groups: those in `first`, then by size."""
    norm = _largest_frobenius_norm(matrix, grouping)
    if norm == 0:
        raise ValueError("X is all zeros, so the constants, which divide by ||X||, are undefined.")
    if sparse.issparse(matrix) and math.prod(matrix.shape) > _LARGEST_DENSE_COPY:
        raise ValueError(
            f"The bounds need a dense copy of X, and a sparse X of shape {matrix.shape} is too "
            "large to copy unasked. Pass X.toarray() if there is memory for it."
        )
    leading = np.asarray(first, dtype=np.int64)
    by_size = np.argsort(grouping.sizes, kind="stable")
    order = np.concatenate([leading, by_size[~np.isin(by_size, leading)]])
    source = np.argsort(np.argsort(order)[grouping.codes], kind="stable")
    copy = matrix[:, source].toarray() if sparse.issparse(matrix) else matrix.take(source, axis=1)
    scaled = copy.astype(np.float64, copy=False)
    scaled /= norm
    # A sum of k products errs by at most k * eps times the product of its operands' norms.
    slack = 16 * sum(matrix.shape) * float(np.finfo(np.float64).eps)
    return Design(scaled, consecutive(grouping.sizes[order]), source, slack)


def _largest_frobenius_norm(matrix: Any, grouping: Grouping) -> float:
    # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
    largest = max(float(matrix.max()), -float(matrix.min()))
    if largest == 0:
        return 0.0
    if sparse.issparse(matrix):
        squares = ((matrix / largest) ** 2).sum(axis=0)
    else:
        step = max(1, BATCH_ENTRIES // matrix.shape[1])
        squares = np.zeros(matrix.shape[1])
        for row in range(0, len(matrix), step):
            part = np.divide(matrix[row : row + step], largest, dtype=np.float64)
            squares += np.einsum("ij,ij->j", part, part)
    return largest * math.sqrt(np.bincount(grouping.codes, squares).max())
