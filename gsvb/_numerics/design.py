"""The design matrix as the kernels read it, dense or sparse.

Columns lie end to end, group after group, so that a group is one stretch of memory. A dense
design is stored centred. A sparse one keeps its zeros and is centred implicitly: the rows in
which a group is entirely zero share one centred value, and the kernels treat them as one row.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gsvb._numerics.compile import kernel
from gsvb._numerics.types import FloatArray, IntArray

_CHUNK = 1 << 18  # entries copied at a time, which bounds temporary memory


class Design(NamedTuple):
    values: FloatArray
    pointers: IntArray  # column j is values[pointers[j]:pointers[j + 1]]
    rows: IntArray  # the row of each value if sparse; otherwise 0, ..., n - 1
    centre: FloatArray  # what is still to be subtracted from each column
    starts: IntArray  # group k is columns starts[k] to starts[k + 1]
    corners: IntArray  # where group k begins in a flat array of m_k by m_k blocks
    n_rows: int
    is_sparse: bool


def block_corners(starts: IntArray) -> IntArray:
    """Where each group begins in a flat array of square blocks, then the array's length."""
    return np.concatenate([[0], np.cumsum(np.diff(starts) ** 2)])


def copy_columns(X: Any, columns: IntArray, rows: IntArray | None = None) -> Any:
    """Copy part of X, transposed, to a float array with one row (or CSR row) per column."""
    if sparse.issparse(X):
        return (X if rows is None else X[rows])[:, columns].T.tocsr()
    copy = np.empty((len(columns), len(X) if rows is None else len(rows)))
    in_order = np.array_equal(columns, np.arange(X.shape[1]))
    width = max(8, _CHUNK // len(X))
    for first in range(0, len(columns), width):
        part = slice(first, first + width)
        chunk = X[:, part] if in_order else X[:, columns[part]]
        copy[part] = (chunk if rows is None else chunk[rows]).T
    return copy


def make_design(columns: Any, starts: IntArray, centre: FloatArray) -> Design:
    """Wrap the result of `copy_columns`. A dense one is centred in place."""
    p, n = columns.shape
    corners = block_corners(starts)
    if sparse.issparse(columns):
        pointers, rows = columns.indptr.astype(np.int64), columns.indices.astype(np.int64)
        return Design(columns.data, pointers, rows, centre.copy(), starts, corners, n, True)
    if centre.any():
        columns -= centre[:, None]
    pointers = n * np.arange(p + 1)
    return Design(columns.ravel(), pointers, np.arange(n), np.zeros(p), starts, corners, n, False)


def stored_columns(design: Design) -> Any:
    """The stored values as a p by n array or CSR array, before `design.centre` is subtracted."""
    shape = (len(design.centre), design.n_rows)
    if design.is_sparse:
        return sparse.csr_array((design.values, design.rows, design.pointers), shape=shape)
    return design.values.reshape(shape)


def dense_matrix(design: Design) -> FloatArray:
    """The centred design as an n by p array, which may share its memory."""
    columns = stored_columns(design)
    return columns.toarray().T - design.centre if design.is_sparse else columns.T


def columns_of(starts: IntArray, groups: IntArray) -> IntArray:
    """The columns of several groups, in the order given."""
    sizes = starts[groups + 1] - starts[groups]
    return np.arange(sizes.sum()) + np.repeat(starts[groups] - np.cumsum(sizes) + sizes, sizes)


def multiply(design: Design, coefficients: FloatArray) -> FloatArray:
    """X beta."""
    return coefficients @ stored_columns(design) - design.centre @ coefficients


def correlate(design: Design, vector: FloatArray) -> FloatArray:
    """X' v."""
    return stored_columns(design) @ vector - design.centre * vector.sum()


def group_norms(design: Design, vector: FloatArray) -> FloatArray:
    """The Euclidean norm of each group's part of a vector."""
    return np.sqrt(np.add.reduceat(vector**2, design.starts[:-1]))


@kernel
def slots(design: Design) -> IntArray:
    """Work space for `gather`, reusable from group to group."""
    return np.full(design.n_rows if design.is_sparse else 0, -1, np.int64)


@kernel
def gather(design: Design, k: int, slot: IntArray) -> tuple[FloatArray, IntArray]:
    """Group k as a centred dense block with a row per column, and the data rows it covers.

    If those are not all the rows, the block has one more entry per column, for all the others.
    """
    first, last = design.starts[k], design.starts[k + 1]
    begin, end = design.pointers[first], design.pointers[last]
    if not design.is_sparse:
        return design.values[begin:end].reshape((last - first, design.n_rows)), design.rows
    rows = np.empty(min(end - begin, design.n_rows), np.int64)
    count = 0
    for entry in range(begin, end):
        i = design.rows[entry]
        if slot[i] < 0:
            slot[i], rows[count] = count, i
            count += 1
    block = np.empty((last - first, min(count + 1, design.n_rows)))
    for j in range(first, last):
        block[j - first] = -design.centre[j]
        for entry in range(design.pointers[j], design.pointers[j + 1]):
            block[j - first, slot[design.rows[entry]]] += design.values[entry]
    for position in range(count):
        slot[rows[position]] = -1
    return block, rows[:count]


@kernel
def collect(weights: FloatArray, total: float, rows: IntArray) -> FloatArray:
    """The weights of a gathered block's rows; the other rows' weight is what `total` leaves."""
    local = np.empty(min(len(rows) + 1, len(weights)))
    for position in range(len(rows)):
        local[position] = weights[rows[position]]
        total -= local[position]
    if len(local) > len(rows):
        local[-1] = max(total, 0.0)
    return local


@kernel
def scatter(local: FloatArray, rows: IntArray, target: FloatArray) -> float:
    """Add a block's row values to `target`, but for a constant, still to be added everywhere."""
    constant = local[-1] if len(local) > len(rows) else 0.0
    for position in range(len(rows)):
        target[rows[position]] += local[position] - constant
    return constant


@kernel
def multiply_groups(
    design: Design, groups: IntArray, shares: FloatArray, coefficients: FloatArray
) -> FloatArray:
    """The sum over `groups` of ``shares[k] X_k beta_k``."""
    result, constant = np.zeros(design.n_rows), 0.0
    for k in groups:
        for j in range(design.starts[k], design.starts[k + 1]):
            coefficient, begin = shares[k] * coefficients[j], design.pointers[j]
            if coefficient == 0.0:
                continue
            column = design.values[begin : design.pointers[j + 1]]
            constant += coefficient * design.centre[j]
            if design.is_sparse:
                for entry in range(len(column)):
                    result[design.rows[begin + entry]] += coefficient * column[entry]
            else:
                for i in range(len(column)):
                    result[i] += coefficient * column[i]
    for i in range(design.n_rows):
        result[i] -= constant
    return result
