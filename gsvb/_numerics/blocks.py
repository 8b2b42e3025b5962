"""Dense algebra on one group's block, which has a row for each column of X.

Groups are small, so plain loops beat the overhead of calling BLAS.
"""

import numpy as np

from gsvb._numerics.compile import kernel
from gsvb._numerics.types import FloatArray, IntArray


@kernel
def square(flat: FloatArray, corners: IntArray, k: int, size: int) -> FloatArray:
    """Group k's matrix, as a view into a flat array of square blocks."""
    return flat[corners[k] : corners[k + 1]].reshape((size, size))


@kernel
def combine(block: FloatArray, coefficients: FloatArray) -> FloatArray:
    """x_i' beta for each data row."""
    result = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        coefficient = coefficients[j]
        for i in range(block.shape[1]):
            result[i] += coefficient * block[j, i]
    return result


@kernel
def project(block: FloatArray, vector: FloatArray) -> FloatArray:
    """X_k' v."""
    result = np.empty(block.shape[0])
    for j in range(block.shape[0]):
        total = 0.0
        for i in range(block.shape[1]):
            total += block[j, i] * vector[i]
        result[j] = total
    return result


@kernel
def gram(block: FloatArray, weights: FloatArray) -> FloatArray:
    """X_k' diag(weights) X_k."""
    size, count = block.shape
    result = np.empty((size, size))
    for j in range(size):
        for other in range(j + 1):
            total = 0.0
            for i in range(count):
                total += weights[i] * block[j, i] * block[other, i]
            result[j, other] = result[other, j] = total
    return result


@kernel
def row_variances(block: FloatArray, covariance: FloatArray) -> FloatArray:
    """x_i' Sigma x_i for each data row."""
    size, count = block.shape
    result = np.zeros(count)
    for j in range(size):
        for other in range(j + 1):
            entry = covariance[j, other] * (1.0 if other == j else 2.0)
            if entry != 0.0:
                for i in range(count):
                    result[i] += entry * block[j, i] * block[other, i]
    return result


@kernel
def cholesky(matrix: FloatArray, least: float) -> FloatArray:
    """The lower factor of a matrix whose eigenvalues are at least `least`, but for rounding."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for j in range(size):
        for other in range(j + 1):
            rest = matrix[j, other]
            for inner in range(other):
                rest -= factor[j, inner] * factor[other, inner]
            if other < j:
                factor[j, other] = rest / factor[other, other]
            else:
                factor[j, j] = np.sqrt(max(rest, least, 1e-15 * matrix[j, j]))
    return factor


@kernel
def log_determinant(matrix: FloatArray) -> float:
    """The log determinant of a positive definite matrix."""
    factor = cholesky(matrix, 0.0)
    total = 0.0
    for j in range(len(matrix)):
        total += 2.0 * np.log(factor[j, j])
    return total


@kernel
def invert(matrix: FloatArray, least: float) -> FloatArray:
    """The inverse of a symmetric matrix whose eigenvalues are at least `least`."""
    size = len(matrix)
    factor = cholesky(matrix, least)
    solved = np.zeros((size, size))  # the transposed inverse of the factor
    for column in range(size):
        for j in range(column, size):
            rest = 1.0 if j == column else 0.0
            for inner in range(column, j):
                rest -= factor[j, inner] * solved[column, inner]
            solved[column, j] = rest / factor[j, j]
    return gram(solved, np.ones(size))
