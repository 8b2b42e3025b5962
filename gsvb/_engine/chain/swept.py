"""One model among a pool of groups, kept so that all its neighbours can be read off.

The log-likelihood is quadratic, with Hessian -H, and each slab is normal given its scale. As in
`scan`, C is the covariance of the model's coefficients, and a candidate has the curvature A and
the gradient g that are left once those are integrated out. A column enters or leaves by an update
of rank one, as in Goodnight's sweep operator. Everything is at unit noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gsvb._model.slab import SlabLaws
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.design import Design, columns_of
from gsvb._numerics.types import FloatArray, IntArray


class Pool(NamedTuple):
    """The groups that may enter, and what is fixed about them. Group 0 is the intercept."""

    design: Design
    gram: FloatArray  # H
    linear: FloatArray  # the gradient where all coefficients are zero
    fixed: int  # the first so many groups are always in
    laws: SlabLaws
    typical: FloatArray  # each group's precision, if it is in, as first predicted
    moments: FloatArray  # the squared norm that goes with that
    constants: FloatArray  # the terms of its log odds that never change, in a step
    jump_constants: FloatArray  # and in a jump
    # The prior's log odds of a group with r siblings in the model are steps[places[k] + r].
    places: IntArray
    steps: FloatArray
    scale_means: FloatArray  # the prior mean of a random intercept's deviation; zero for the others


class Swept(NamedTuple):
    """The sweep operator's state. The model's columns have rows; vectors run over the pool's."""

    used: IntArray  # the number of rows, as an array of one
    columns: IntArray  # of each row
    rows: IntArray  # of each column; -1 outside the model
    covariance: FloatArray  # C, by rows
    response: FloatArray  # C H: how each row's coefficient gives way to each column
    blocks: FloatArray  # each group's A; for a member, that of a copy of it
    gradient: FloatArray
    mean: FloatArray
    root: FloatArray  # U, where C = U' U; good only until a column leaves
    changes: FloatArray  # for each column, what each row changed as it entered or left


def empty_swept(pool: Pool) -> Swept:
    """Space for any model. Memory is touched only for as many rows as are used."""
    size = len(pool.linear)
    return Swept(
        used=np.zeros(1, np.int64),
        columns=np.zeros(size, np.int64),
        rows=np.full(size, -1),
        covariance=np.empty((size, size)),
        response=np.empty((size, size)),
        blocks=np.zeros(pool.design.corners[-1]),
        gradient=np.zeros(size),
        mean=np.zeros(size),
        root=np.empty((size, size)),
        changes=np.empty((size, size)),
    )


def begin_rebuilding(pool: Pool, swept: Swept, precisions: FloatArray, noise: float) -> bool:
    """Enter all the model's columns at once, which BLAS does ten times as fast if they are many.

    False if rounding defeats the factorisation, which entering them in turn would survive.
    """
    starts, members = pool.design.starts, np.flatnonzero(precisions)
    columns = columns_of(starts, members)
    used, cross = len(columns), pool.gram[columns]
    curvature = cross[:, columns]
    curvature.flat[:: used + 1] += noise * precisions[members].repeat(np.diff(starts)[members])
    # Transposes give LAPACK its own layout, and so save copies.
    factor, failed = lapack.dpotrf(curvature.T, overwrite_a=True)
    if failed:
        return False
    root = lapack.dtrtri(factor, overwrite_c=True)[0].T
    changes = blas.dtrmm(1.0, root.T, cross.T, 1, overwrite_b=True)
    scores = root @ pool.linear[columns]
    swept.used[0], swept.columns[:used], swept.rows[:], swept.mean[:] = used, columns, -1, 0.0
    swept.rows[columns], swept.mean[columns] = np.arange(used), scores @ root
    swept.gradient[:] = pool.linear - changes @ scores
    swept.root[:used, :used], swept.covariance[:used, :used] = root, root.T @ root
    swept.changes[:, :used] = changes
    swept.response[:used] = blas.dtrmm(1.0, root.T, changes, 1, trans_a=True, overwrite_b=True).T
    return True


@kernel_part
def rebuild(pool: Pool, swept: Swept, precisions: FloatArray, noise: float, begun: bool) -> None:
    """Start afresh with the groups whose precision is not zero, or finish `begin_rebuilding`."""
    starts, corners, gram = pool.design.starts, pool.design.corners, pool.gram
    if not begun:
        swept.used[0] = 0
        for j in range(len(gram)):
            swept.rows[j], swept.mean[j], swept.gradient[j] = -1, 0.0, pool.linear[j]
    for k in range(len(precisions)):
        first, size = starts[k], starts[k + 1] - starts[k]
        for j in range(first, first + size):
            for other in range(first, j + 1):
                swept.blocks[corners[k] + (j - first) * size + other - first] = gram[j, other]
        if precisions[k] > 0.0 and not begun:
            enter(pool, swept, k, precisions[k] * noise)
    update_blocks(pool, swept, np.int64(0))


@kernel_part
def enter(pool: Pool, swept: Swept, k: int, ridge: float) -> None:
    """Add a group to the model. `update_blocks` must follow."""
    for column in range(pool.design.starts[k], pool.design.starts[k + 1]):
        enter_column(pool, swept, column, ridge)


@kernel_part
def leave(pool: Pool, swept: Swept, k: int) -> None:
    """Take a group out of the model. `update_blocks` must follow."""
    for column in range(pool.design.starts[k], pool.design.starts[k + 1]):
        leave_column(swept, column)


@kernel_part
def enter_column(pool: Pool, swept: Swept, column: int, ridge: float) -> float:
    """Give a column the last row, and return its mean over its standard deviation.

    That row of `root` then holds how each coefficient moves with one standard deviation of it.
    """
    used, columns, rows, covariance, response, _, _, _, root, _ = swept
    last, own = used[0], pool.gram[column]
    left, way = response[last], root[last]
    for j in range(len(left)):
        left[j] = own[j]
    for row in range(last):
        share = own[columns[row]]
        for j in range(len(left)):
            left[j] -= share * response[row, j]
        way[row], covariance[row, last], covariance[last, row] = -response[row, column], 0, 0
    way[last], covariance[last, last] = 1.0, 0.0
    pivot = 1.0 / np.sqrt(max(left[column], 0.0) + ridge)
    columns[last], rows[column], used[0] = column, last, last + 1
    for row in range(last + 1):
        way[row] *= pivot
    for j in range(len(left)):
        left[j] *= pivot
    score = swept.gradient[column] * pivot
    _update(swept, way, left, score, 1.0)
    for j in range(len(left)):
        left[j] *= pivot
    return score


@kernel_part
def leave_column(swept: Swept, column: int) -> float:
    """Move a column to the last row and take it out. It returns and leaves what entering does."""
    used, columns, rows, covariance, response, _, _, mean, root, _ = swept
    place, last = rows[column], used[0] - 1
    for j in range(len(mean)):
        response[place, j], response[last, j] = response[last, j], response[place, j]
    for j in range(last + 1):
        covariance[place, j], covariance[last, j] = covariance[last, j], covariance[place, j]
    for j in range(last + 1):
        covariance[j, place], covariance[j, last] = covariance[j, last], covariance[j, place]
    columns[place], columns[last] = columns[last], column
    rows[columns[place]] = place

    left, way, pivot = response[last], root[last], 1.0 / np.sqrt(covariance[last, last])
    for row in range(last + 1):
        way[row] = covariance[last, row] * pivot
    for j in range(len(left)):
        left[j] *= pivot
    score = mean[column] * pivot
    _update(swept, way, left, score, -1.0)
    rows[column], mean[column], used[0] = -1, 0.0, last
    return score


@kernel_part
def _update(swept: Swept, way: FloatArray, left: FloatArray, pull: float, sign: float) -> None:
    """The change of rank one as the last row enters (sign 1) or leaves (sign -1)."""
    used, columns, _, covariance, response, _, gradient, mean, _, changes = swept
    for row in range(used[0]):
        share = sign * way[row]
        mean[columns[row]] += share * pull
        for other in range(used[0]):
            covariance[row, other] += share * way[other]
        if row < used[0] - 1:
            for j in range(len(left)):
                response[row, j] += share * left[j]
    for j in range(len(left)):
        gradient[j] -= sign * left[j] * pull
    for j in range(len(left)):
        changes[j, used[0] - 1] = left[j]


@kernel_part
def update_blocks(pool: Pool, swept: Swept, before: int) -> None:
    """Bring each A up to date, for all the rows that entered or left since there were `before`.

    One pass for all of them is several times quicker than one for each.
    """
    starts, corners, now = pool.design.starts, pool.design.corners, swept.used[0]
    changes, sign = swept.changes[:, min(before, now) : max(before, now)], np.sign(now - before)
    for k in range(pool.fixed, len(starts) - 1):
        first, size = starts[k], starts[k + 1] - starts[k]
        for j in range(size):
            for other in range(j + 1):
                total = 0.0
                for row in range(changes.shape[1]):
                    total += changes[first + j, row] * changes[first + other, row]
                swept.blocks[corners[k] + j * size + other] -= sign * total
