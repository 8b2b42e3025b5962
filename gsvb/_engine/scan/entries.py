"""Kernels that score groups for entry to a model, each from its own small block.

They work in space that the caller provides, as a block is often a single number.
"""

from typing import NamedTuple

import numpy as np

from gsvb._model.slab import SlabLaws, penalty, touching_precision
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.types import FloatArray, IntArray

_CLOSE = 0.01  # nats, within which a group's ridge is as good as the best


class Exits(NamedTuple):
    """What changes when a group leaves a model, for several groups whose columns lie end to end.

    With ``R R'`` the precision of its coefficients, a candidate's curvature gains ``f f'`` and its
    gradient ``f pull``, where f is R times how those coefficients give way to the candidate.
    """

    starts: IntArray
    pulls: FloatArray  # R' mean
    losses: FloatArray  # of log mass, with the noise variance held fixed
    fits: FloatArray  # the part of that which is log-likelihood


@kernel_part
def factorise(factor: FloatArray, size: int, ridge: float) -> float:
    """Replace the lower triangle of A by the factor of ``A + ridge I``, with its diagonal inverted.

    Returns the log determinant of the inverse.
    """
    log_det, product = 0.0, 1.0
    for j in range(size):
        for other in range(j + 1):
            rest = factor[j, other]
            for inner in range(other):
                rest -= factor[j, inner] * factor[other, inner]
            if other < j:
                factor[j, other] = rest * factor[other, other]
            else:
                factor[j, j] = 1.0 / np.sqrt(max(rest, 0.0) + ridge)
        product *= factor[j, j]
        if not 1e-100 < product < 1e100:  # logarithms are slow, so few are taken
            log_det, product = log_det + np.log(product), 1.0
    return 2.0 * (log_det + np.log(product))


@kernel_part
def forward(factor: FloatArray, size: int, vector: FloatArray) -> float:
    """Replace v by ``L^-1 v``, and return its squared norm."""
    squares = 0.0
    for j in range(size):
        rest = vector[j]
        for inner in range(j):
            rest -= factor[j, inner] * vector[inner]
        vector[j] = rest * factor[j, j]
        squares += vector[j] ** 2
    return squares


@kernel_part
def backward(factor: FloatArray, size: int, vector: FloatArray) -> float:
    """Replace v by ``L'^-1 v``, and return its squared norm."""
    squares = 0.0
    for j in range(size - 1, -1, -1):
        value = vector[j] = vector[j] * factor[j, j]
        for inner in range(j):  # along a row, so that the loop vectorises
            vector[inner] -= factor[j, inner] * value
        squares += value**2
    return squares


@kernel
def noise_gain(fit: float, shape: float, room: float) -> float:
    """What a noise variance of this shape adds by following a gain in log-likelihood.

    Its log may fall by `room` at most.
    """
    if shape == np.inf:
        return 0.0
    share = min(fit / shape, 0.9)
    fall = min(-np.log1p(-share), room)
    return shape * (fall - (1 - share) * np.expm1(fall))


@kernel
def best_entries(
    blocks: FloatArray,
    starts: IntArray,
    gradient: FloatArray,
    laws: SlabLaws,
    whitened: FloatArray,
    freed: FloatArray,
    exits: Exits,
    shape: float,
    room: float,
) -> FloatArray:
    """Each candidate's gain as an addition, and as the best of that and its swaps.

    A candidate's curvature is its block less its rows of `whitened` times their transpose, and
    `freed` holds the f of `Exits`. The result's rows are the addition's gain and log det Sigma,
    then the best entry's, its ridge, and the place of the group that leaves for it, or -1. The
    last is `Scan.ties`.
    """
    result, largest, corner = np.empty((7, len(starts) - 1)), 1, 0
    for k in range(len(starts) - 1):
        largest = max(largest, starts[k + 1] - starts[k])
    block, wider = np.empty((largest, largest)), np.empty((largest, largest))
    alone, factor = np.empty((largest, largest)), np.empty((largest, largest))
    pulled, work = np.empty(largest), np.empty(largest)
    for k in range(len(starts) - 1):
        first, size = starts[k], starts[k + 1] - starts[k]
        whole, tied = 1e-300, 0.0
        for j in range(size):
            whole += blocks[corner + j * size + j]
            for inner in range(freed.shape[1]):
                tied += freed[first + j, inner] ** 2
            for other in range(j + 1):
                total = blocks[corner + j * size + other] * (1.0 + 1e-12 * (other == j))
                for inner in range(whitened.shape[1]):
                    total -= whitened[first + j, inner] * whitened[first + other, inner]
                block[j, other] = total
            pulled[j] = gradient[first + j]
        corner, result[6, k] = corner + size * size, tied / whole
        gain, log_det, fit, ridge = _entry(block, pulled, laws, k, alone, work)
        result[0, k], result[1, k] = gain + noise_gain(fit, shape, room), log_det
        result[2, k], result[3, k], result[4, k], result[5, k] = result[0, k], log_det, ridge, -1
        is_bounded = ridge * size < whole
        for place in range(len(exits.losses)):
            for j in range(size):
                total = gradient[first + j]
                for inner in range(exits.starts[place], exits.starts[place + 1]):
                    total += freed[first + j, inner] * exits.pulls[inner]
                pulled[j] = work[j] = total
            # This is twice what the swap could fit at most, which allows for a smaller ridge,
            # unless the slab shrinks so hard that the ridge exceeds the curvature.
            if is_bounded and forward(alone, size, work) < exits.losses[place]:
                continue
            for j in range(size):
                for other in range(j + 1):
                    total = block[j, other]
                    for inner in range(exits.starts[place], exits.starts[place + 1]):
                        total += freed[first + j, inner] * freed[first + other, inner]
                    wider[j, other] = total
            gain, log_det, fit, ridge = _entry(wider, pulled, laws, k, factor, work)
            gain += noise_gain(fit - exits.fits[place], shape, room) - exits.losses[place]
            if gain > result[2, k]:
                result[2, k], result[3, k], result[4, k], result[5, k] = gain, log_det, ridge, place
    return result


@kernel_part
def _entry(
    block: FloatArray,
    gradient: FloatArray,
    laws: SlabLaws,
    k: int,
    factor: FloatArray,
    work: FloatArray,
) -> tuple[float, float, float, float]:
    """Choose the ridge w. With ``Sigma = (A + w I)^-1``, this returns

    ``g' Sigma g / 2 + log det Sigma / 2 + w r^2 / 2 - penalty(r^2)``, where r^2 is the second
    moment; then log det Sigma, the gain in log-likelihood at the mean, and w.
    """
    gain = log_det = fit = 0.0
    size, w = laws.sizes[k], laws.typical[k]
    for _ in range(30):
        for j in range(size):
            work[j] = gradient[j]
            for other in range(j + 1):
                factor[j, other] = block[j, other]
        log_det, quadratic = factorise(factor, size, w), forward(factor, size, work)
        moment = squares = backward(factor, size, work)
        for j in range(size):  # each row of the factor's inverse adds to the trace
            for other in range(j + 1):
                work[other] = 1.0 if other == j else 0.0
            moment += backward(factor, j + 1, work)
        gain = (quadratic + log_det + w * moment) / 2.0 - penalty(laws, k, moment)
        fit, before = (quadratic + w * squares) / 2.0, w
        w = touching_precision(laws, k, moment)
        if not moment * (w - before) ** 2 / (2.0 * before) > _CLOSE:  # what the new tangent gains
            break
    return gain, log_det, fit, w
