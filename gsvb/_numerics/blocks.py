"""Dense algebra on one group's block, which has a row for each column of X.

Groups are small, so plain loops beat the overhead of calling BLAS.
"""

import numpy as np

from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.types import FloatArray, IntArray


@kernel_part
def square(flat: FloatArray, corners: IntArray, k: int, size: int) -> FloatArray:
    """Group k's matrix, as a view into a flat array of square blocks."""
    return flat[corners[k] : corners[k + 1]].reshape((size, size))


@kernel_part
def total_of(values: FloatArray) -> float:
    """The sum. Numba's own is slower both to compile and to run."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def combine(block: FloatArray, coefficients: FloatArray) -> FloatArray:
    """x_i' beta for each data row."""
    result = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        coefficient = coefficients[j]
        for i in range(block.shape[1]):
            result[i] += coefficient * block[j, i]
    return result


@kernel_part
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
    """X_k' diag(weights) X_k, two by two entries at a time."""
    size, count = block.shape
    result = np.empty((size, size))
    for j in range(0, size, 2):
        for k in range(0, j + 1, 2):
            j2, k2 = min(j + 1, size - 1), min(k + 1, size - 1)
            a = b = c = d = 0.0
            for i in range(count):
                u, v = weights[i] * block[j, i], weights[i] * block[j2, i]
                a, b = a + u * block[k, i], b + u * block[k2, i]
                c, d = c + v * block[k, i], d + v * block[k2, i]
            result[j, k] = result[k, j] = a
            result[j, k2] = result[k2, j] = b
            result[j2, k] = result[k, j2] = c
            result[j2, k2] = result[k2, j2] = d
    return result


@kernel_part
def row_variances(block: FloatArray, covariance: FloatArray) -> FloatArray:
    """x_i' Sigma x_i for each data row, three entries of Sigma at a time."""
    size, count = block.shape
    result = np.zeros(count)
    for j in range(size):
        for k in range(0, j + 1, 3):
            k2, k3 = min(k + 1, j), min(k + 2, j)
            # An entry counts twice below the diagonal, and not at all beyond it.
            a = covariance[j, k] * min(j - k + 1, 2)
            b = covariance[j, k2] * min(j - k, 2)
            c = covariance[j, k3] * max(min(j - k - 1, 2), 0)
            for i in range(count if a or b or c else 0):
                result[i] += block[j, i] * (a * block[k, i] + b * block[k2, i] + c * block[k3, i])
    return result


@kernel_part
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


@kernel_part
def log_determinant(matrix: FloatArray) -> float:
    """The log determinant of a positive definite matrix."""
    factor = cholesky(matrix, 0.0)
    total = 0.0
    for j in range(len(matrix)):
        total += 2.0 * np.log(factor[j, j])
    return total


@kernel_part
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


@kernel
def normal_deviations(
    blocks: FloatArray, starts: IntArray, corners: IntArray, groups: IntArray, scores: FloatArray
) -> None:
    """Give standard normal scores, for some groups in turn, the covariance of each one's block."""
    end = 0
    for k in groups:
        size = starts[k + 1] - starts[k]
        factor = cholesky(square(blocks, corners, k, size), 1e-300)
        for j in range(size - 1, -1, -1):
            scores[end + j] *= factor[j, j]
            for other in range(j):
                scores[end + j] += factor[j, other] * scores[end + other]
        end += size
