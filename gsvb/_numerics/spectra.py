"""Each group's curvature in its eigenbasis, where a group's update is a scalar equation."""

from typing import NamedTuple

import numpy as np

from gsvb._numerics.blocks import gram, square
from gsvb._numerics.compile import kernel
from gsvb._numerics.design import Design, chunks, collect, gather, slots
from gsvb._numerics.threads import for_each
from gsvb._numerics.types import FloatArray, IntArray

_COLLINEAR = 1e-14


class Spectra(NamedTuple):
    """Eigensystems of the matrices H_k = X_k' diag(curvature) X_k."""

    values: FloatArray
    axes: FloatArray  # flat square blocks, with an eigenvector in each row
    diagonal: FloatArray  # of the H_k themselves


def decompose(design: Design, groups: IntArray, curvature: FloatArray) -> Spectra:
    """The spectra of some groups; the entries of the others are zero."""
    p = len(design.centre)
    spectra = Spectra(np.zeros(p), np.zeros(design.corners[-1]), np.zeros(p))
    rows = len(design.values) // max(len(design.starts) - 1, 1)  # entries in a typical group
    parts = chunks(len(groups), rows // 8, 1)
    for_each(
        lambda part: _decompose(design, groups[part], curvature, spectra), parts, rows * len(groups)
    )
    return spectra


@kernel
def explained(
    starts: IntArray, corners: IntArray, spectra: Spectra, products: FloatArray
) -> FloatArray:
    """``g_k' H_k^-1 g_k`` for each group, with a column for each column g of `products`."""
    result, along = np.zeros((len(starts) - 1, products.shape[1])), np.empty(products.shape[1])
    for k in range(len(result)):
        first, size = starts[k], starts[k + 1] - starts[k]
        for axis in range(size):
            if spectra.values[first + axis] > 0.0:
                for column in range(len(along)):
                    along[column] = 0.0
                for j in range(size):
                    for column in range(len(along)):
                        along[column] += (
                            spectra.axes[corners[k] + axis * size + j] * products[first + j, column]
                        )
                for column in range(len(along)):
                    result[k, column] += along[column] ** 2 / spectra.values[first + axis]
    return result


@kernel
def _decompose(design: Design, groups: IntArray, curvature: FloatArray, out: Spectra) -> None:
    slot, total = slots(design), curvature.sum()
    for k in groups:
        block, rows = gather(design, k, slot)
        matrix = gram(block, collect(curvature, total, rows) if design.is_sparse else curvature)
        first, size = design.starts[k], len(matrix)
        axes = square(out.axes, design.corners, k, size)
        values, vectors = np.linalg.eigh(matrix)
        for j in range(size):
            out.diagonal[first + j] = matrix[j, j]
            uncancelled = 0.0
            for other in range(size):
                axes[j, other] = vectors[other, j]
                uncancelled += vectors[other, j] ** 2 * matrix[other, other]
            # Where columns cancel to within rounding, the data say exactly nothing.
            out.values[first + j] = values[j] if values[j] > _COLLINEAR * uncancelled else 0.0


@kernel
def shrinkage(
    values: FloatArray, linear: FloatArray, variances: FloatArray, lam: float, guess: float
) -> float:
    """The root w of ``w^2 (sum 1 / (variances + w) + sum (linear / (values + w))^2) = lam^2``.

    The left side increases with w. Newton steps on its square root stay inside a bracket.
    """
    low, high, w = 0.0, np.inf, guess
    for _ in range(200):
        size = slope = 0.0
        for j in range(len(values)):
            inverse = 1.0 / (values[j] + w)
            term = (linear[j] * inverse) ** 2
            size += term
            slope += term * values[j] * inverse
        for j in range(len(variances)):
            inverse = 1.0 / (variances[j] + w)
            size += inverse
            slope += inverse * (variances[j] + 0.5 * w) * inverse
        root = np.sqrt(size)
        step = (lam - w * root) * root / slope
        if abs(step) < 1e-8 * w:
            return w + step
        if step > 0.0:
            low = w
        else:
            high = w
        w += step
        if not low < w < high:
            w = 0.1 * high if low == 0.0 else min(np.sqrt(low * high), 10.0 * low)
    return w
