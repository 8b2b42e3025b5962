"""The largest value of u'Hu when each group of u has length one.

With H = BB' this is the squared norm of B from l2 to l2,1. With H the inverse Gram matrix of
a support, it is the reciprocal of the least ||Ab||^2 / ||b||_{2,1}^2 there. Any positive
weights w that sum to one bound it by the largest eigenvalue of H_kl / sqrt(w_k w_l).
"""

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray

_TINY = 1e-150


def unit_groups(vectors: FloatArray, blocks: Grouping) -> FloatArray:
    """Scale each group to length one, along the last axis. A zero group stays zero."""
    return vectors / np.maximum(blocks.norms(vectors), _TINY)[..., blocks.codes]


def ascend(forms: FloatArray, start: FloatArray, blocks: Grouping, sweeps: int) -> FloatArray:
    """Raise tr(U H U') group by group, keeping each group of U at Frobenius norm one.

    `forms` has shape (..., d, d) and `start` (..., rank, d). Rank one searches the problem
    itself; a higher rank solves its semidefinite relaxation (Burer and Monteiro's method).
    """
    slices = [slice(*blocks.starts[k : k + 2]) for k in range(len(blocks))]
    shifted = forms.copy()
    for block in slices:
        # A multiple of the identity is constant on the sphere, and only slows the ascent.
        own = shifted[..., block, block]
        own -= 0.999 * np.linalg.eigvalsh(own)[..., :1, None] * np.eye(own.shape[-1])
    point = start.copy()
    for _ in range(sweeps):
        for block in slices:
            pull = point @ shifted[..., block]
            length = np.sqrt((pull**2).sum(axis=(-2, -1), keepdims=True))
            point[..., block] = pull / np.maximum(length, _TINY)
    return point


def best_weights(forms: FloatArray, blocks: Grouping, sweeps: int) -> FloatArray:
    """Weights that nearly minimise the bound: the multipliers of the relaxation."""
    rank = int(np.sqrt(2 * len(blocks))) + 1
    start = np.random.default_rng(0).standard_normal((rank, forms.shape[-1]))
    start = np.broadcast_to(unit_groups(start, blocks), (*forms.shape[:-2], *start.shape))
    pull = ascend(forms, start, blocks, sweeps) @ forms
    return as_weights(np.linalg.norm(blocks.norms(pull), axis=-2))


def as_weights(lengths: FloatArray) -> FloatArray:
    """Positive weights that sum to one, in proportion to `lengths`."""
    weights = lengths + 1e-12 * lengths.max(axis=-1, keepdims=True) + _TINY
    return weights / weights.sum(axis=-1, keepdims=True)


def mixed_norm(factors: FloatArray, weights: FloatArray, blocks: Grouping) -> FloatArray:
    """Bound max ||v B||_{2,1} over unit row vectors v, for each B of shape (rows, d)."""
    return spectral_norms(factors / np.sqrt(weights)[..., None, blocks.codes])


def spectral_norms(matrices: FloatArray) -> FloatArray:
    """The largest singular value of each matrix, from its smaller Gram matrix."""
    wide = matrices.mT if matrices.shape[-2] > matrices.shape[-1] else matrices
    return np.sqrt(np.linalg.eigvalsh(wide @ wide.mT)[..., -1])


def least_vector(matrix: FloatArray) -> FloatArray:
    """The right singular vector of the smallest singular value; a null vector if there is one."""
    rows, columns = matrix.shape
    if rows >= columns:
        return np.linalg.svd(np.linalg.qr(matrix, mode="r"))[2][-1]
    null = np.linalg.qr(matrix[:, : rows + 1].T, mode="complete")[0][:, -1]
    return np.pad(null, (0, columns - rows - 1))


def flattest_vector(matrix: FloatArray, blocks: Grouping) -> FloatArray:
    """Search for the b that minimises ||matrix b|| / ||b||_{2,1}."""
    if len(matrix) < matrix.shape[1]:
        return least_vector(matrix)
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    if values[-1] <= 1e-13 * values[0]:
        return vectors[-1]
    form = (vectors.T * (values[-1] / values) ** 2) @ vectors
    guesses = np.random.default_rng(0).standard_normal((12, len(form)))
    start = unit_groups(np.vstack([vectors[-4:], guesses]), blocks)[:, None]
    sweeps = max(3, min(60, 600 // len(blocks)))
    directions = ascend(form, start, blocks, sweeps)[:, 0]
    candidates = directions @ form
    return candidates[np.argmax((candidates * directions).sum(axis=1))]
