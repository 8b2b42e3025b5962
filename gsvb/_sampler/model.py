"""The included groups and their coefficients: a chain's state, in a form that is quick to move."""

from typing import NamedTuple

import numpy as np

from gsvb._numerics.blocks import cholesky, project
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.design import Design
from gsvb._numerics.types import FloatArray, IntArray

LEVEL = -1  # stands for the intercept in `Model.owners`


class Model(NamedTuple):
    """A regression with normal priors, which is what the slabs are given their variances."""

    owners: IntArray  # each column's group; a group's columns are adjacent
    columns: FloatArray  # one row for each
    gram: FloatArray  # X_S' W X_S, for the chain's fixed curvature W at unit noise
    precision: FloatArray  # of each coefficient's prior
    coefficients: FloatArray
    predictor: FloatArray
    noise: float
    factor: FloatArray  # the lower Cholesky factor of gram / noise + diag(precision)
    dispersion: float  # of the negative binomial; otherwise 1, and not used


@kernel
def group_block(design: Design, k: int) -> FloatArray:
    """Group k's centred columns, one in each row of a dense array."""
    first, size = design.starts[k], design.starts[k + 1] - design.starts[k]
    block = np.empty((size, design.n_rows))
    for j in range(size):
        begin, end = design.pointers[first + j], design.pointers[first + j + 1]
        values, centre = design.values[begin:end], design.centre[first + j]
        for i in range(design.n_rows):
            block[j, i] = -centre if design.is_sparse else values[i]
        if design.is_sparse:
            for entry in range(end - begin):
                block[j, design.rows[begin + entry]] += values[entry]
    return block


@kernel_part
def cross_products(block: FloatArray, columns: FloatArray, curvature: FloatArray) -> FloatArray:
    """X_k' W X_S."""
    result, weighted = np.empty((len(block), len(columns))), np.empty(len(curvature))
    for j in range(len(block)):
        for i in range(len(curvature)):
            weighted[i] = curvature[i] * block[j, i]
        for column, product in enumerate(project(columns, weighted)):
            result[j, column] = product
    return result


@kernel
def factorise(gram: FloatArray, precision: FloatArray, noise: float) -> FloatArray:
    """The lower Cholesky factor of ``gram / noise + diag(precision)``."""
    matrix, least = np.empty((len(gram), len(gram))), np.inf
    for j in range(len(gram)):
        for other in range(j + 1):
            matrix[j, other] = gram[j, other] / noise
        matrix[j, j] += precision[j]
        least = min(least, precision[j])
    return cholesky(matrix, least)


@kernel_part
def forward(factor: FloatArray, vector: FloatArray) -> FloatArray:
    """Solve L x = vector."""
    result = np.empty(len(vector))
    for j in range(len(vector)):
        rest = vector[j]
        for other in range(j):
            rest -= factor[j, other] * result[other]
        result[j] = rest / factor[j, j]
    return result


@kernel_part
def backward(factor: FloatArray, vector: FloatArray) -> FloatArray:
    """Solve L' x = vector."""
    result = vector.copy()
    for j in range(len(vector) - 1, -1, -1):
        solved = result[j] = result[j] / factor[j, j]
        for other in range(j):
            result[other] -= factor[j, other] * solved
    return result


@kernel_part
def add(vector: FloatArray, multiple: float, other: FloatArray) -> FloatArray:
    """``vector + multiple * other``. One loop compiles far sooner than many array expressions."""
    result = np.empty(len(vector))
    for i in range(len(vector)):
        result[i] = vector[i] + multiple * other[i]
    return result


@kernel_part
def inner(vector: FloatArray, other: FloatArray) -> float:
    """The inner product."""
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * other[i]
    return total


@kernel_part
def with_group(
    model: Model, k: int, block: FloatArray, curvature: FloatArray, beta: FloatArray, prior: float
) -> Model:
    """Append a group with prior precision `prior`. The predictor must already include it."""
    old, size = len(model.owners), len(model.owners) + len(block)
    owners, columns = np.empty(size, np.int64), np.empty((size, len(curvature)))
    precision, coefficients, gram = np.empty(size), np.empty(size), np.empty((size, size))
    for j in range(size):
        owners[j] = model.owners[j] if j < old else k
        precision[j] = model.precision[j] if j < old else prior
        coefficients[j] = model.coefficients[j] if j < old else beta[j - old]
        source = model.columns[j] if j < old else block[j - old]
        for i in range(len(source)):
            columns[j, i] = source[i]
    cross = cross_products(block, columns, curvature)
    for j in range(size):
        for other in range(j + 1):
            entry = model.gram[j, other] if j < old else cross[j - old, other]
            gram[j, other] = gram[other, j] = entry
    factor = factorise(gram, precision, model.noise)
    return Model(
        owners,
        columns,
        gram,
        precision,
        coefficients,
        model.predictor,
        model.noise,
        factor,
        model.dispersion,
    )


@kernel_part
def without_group(model: Model, k: int) -> tuple[Model, FloatArray]:
    """Take a group and its coefficients out. The copy of the predictor still includes it."""
    kept, beta, size = np.empty(len(model.owners), np.int64), np.empty(len(model.owners)), 0
    for j in range(len(model.owners)):
        if model.owners[j] == k:
            beta[j - size] = model.coefficients[j]
        else:
            kept[size] = j
            size += 1
    owners, columns = np.empty(size, np.int64), np.empty((size, len(model.predictor)))
    precision, coefficients, gram = np.empty(size), np.empty(size), np.empty((size, size))
    for j in range(size):
        owners[j], precision[j] = model.owners[kept[j]], model.precision[kept[j]]
        coefficients[j], source = model.coefficients[kept[j]], model.columns[kept[j]]
        for i in range(len(source)):
            columns[j, i] = source[i]
        for other in range(size):
            gram[j, other] = model.gram[kept[j], kept[other]]
    factor, predictor = factorise(gram, precision, model.noise), model.predictor.copy()
    smaller = Model(
        owners,
        columns,
        gram,
        precision,
        coefficients,
        predictor,
        model.noise,
        factor,
        model.dispersion,
    )
    return smaller, beta[: len(model.owners) - size]
