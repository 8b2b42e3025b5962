"""The exact group update where the expected log-likelihood is quadratic in beta.

With curvature H and linear term r, the best slab has ``Sigma = (H + w I)^-1`` and
``mu = Sigma r``, where w is the precision of the normal that touches the prior at
``tr Sigma + ||mu||^2``. The diagonal family has the same mean and ``sigma_j^2 = 1 / (H_jj + w)``.
"""

import numpy as np

from gsvb._engine.ascent.residual import (
    close_residual,
    from_axes,
    group_gradient,
    move_group,
    open_residual,
    to_axes,
)
from gsvb._engine.ascent.slabs import SlabPrior, Slabs, best_inclusion
from gsvb._model.slab import SlabLaws, touching_precision
from gsvb._numerics.blocks import square
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.design import Design
from gsvb._numerics.spectra import Spectra, shrinkage
from gsvb._numerics.types import FloatArray, IntArray

_ROUNDING = 1e-12  # a move of fewer standard deviations leaves the residual as it is
_LARGE = 32  # columns, beyond which reading down the columns of a block is slow


@kernel
def quadratic_sweep(
    design: Design,
    order: IntArray,
    spectra: Spectra,
    precision: float,
    slope: FloatArray,
    curvature: FloatArray,
    prior: SlabPrior,
    slabs: Slabs,
    diagonal: bool,
    variances: FloatArray,
    spread: FloatArray,
) -> tuple[float, float]:
    """Update groups in turn, for the log-likelihood `precision` times (`slope`, `curvature`).

    Each slab's variances along its axes go to `variances`, and ``E beta_k' H_k beta_k`` less
    its value at the mean to `spread`. Returns the largest move of an expected coefficient, in
    slab standard deviations, and the largest change in an inclusion probability.
    """
    residual = open_residual(slope, curvature)
    work = np.empty((5, len(variances)))
    largest_move = largest_flip = 0.0
    for k in order:
        first, size, corner = design.starts[k], prior.laws.sizes[k], design.corners[k]
        vector, linear, old = work[0, :size], work[1, :size], work[2, :size]
        values, marginal = work[3, :size], work[4, :size]
        mean, before = slabs.mean[first : first + size], slabs.inclusion[k]

        group_gradient(design, k, residual, vector)
        to_axes(spectra.axes, corner, vector, linear)
        to_axes(spectra.axes, corner, mean, old)
        for j in range(size):
            old[j] *= before
            values[j] = precision * spectra.values[first + j]
            linear[j] = precision * linear[j] + values[j] * old[j] if values[j] else 0.0
            marginal[j] = precision * spectra.diagonal[first + j] if diagonal else values[j]
        w = touching_precision(prior.laws, k, slabs.moment[k])
        if prior.laws.rates[k]:
            w = shrinkage(values, linear, marginal, prior.laws.rates[k], w)
        else:
            w = _t_precision(values, linear, marginal, prior.laws, k, w)

        moment = log_det = trace = quadratic = gain = 0.0
        for j in range(size):
            variance, coordinate = 1.0 / (marginal[j] + w), linear[j] / (values[j] + w)
            variances[first + j] = variance
            moment += variance + coordinate**2
            log_det += np.log(variance)
            trace += marginal[j] * variance
            quadratic += values[j] * coordinate**2
            gain += linear[j] * coordinate
            linear[j] = coordinate
        slabs.moment[k], slabs.log_det[k] = moment, log_det
        gamma = best_inclusion(prior, slabs, k, gain - 0.5 * (quadratic + trace))
        slabs.inclusion[k] = gamma
        spread[k] = gamma * (trace + (1.0 - gamma) * quadratic) / precision

        move = 0.0
        for j in range(size):
            move += (values[j] + w) * (gamma * linear[j] - old[j]) ** 2
            old[j] = before * mean[j]
        from_axes(spectra.axes, corner, linear, mean)
        if move > _ROUNDING**2:
            for j in range(size):
                vector[j] = gamma * mean[j] - old[j]
            move_group(design, k, vector, residual)
        largest_move, largest_flip = max(largest_move, move), max(largest_flip, abs(gamma - before))
    close_residual(residual)
    return np.sqrt(largest_move), largest_flip


@kernel_part
def _t_precision(
    values: FloatArray, linear: FloatArray, marginal: FloatArray, laws: SlabLaws, k: int, w: float
) -> float:
    """The nearest w uphill that touches a t slab. One that is tight can have two.

    Moving to the touching precision is always uphill, but slow. Newton's steps may go further,
    but by too little to cross a valley that matters.
    """
    low, high = 0.0, np.inf
    for _ in range(200):
        moment = fall = 0.0
        for j in range(len(values)):
            inverse, variance = 1.0 / (values[j] + w), 1.0 / (marginal[j] + w)
            square = (linear[j] * inverse) ** 2
            moment += square + variance
            fall += 2.0 * square * inverse + variance**2
        target = touching_precision(laws, k, moment)
        step = (target - w) / max(1.0 - w * fall / (laws.spreads[k] + moment), 1e-3)
        if abs(step) < 1e-6 * w:
            return w + step
        low, high = (w, high) if step > 0.0 else (low, w)
        w = min(max(w + step, min(target, 0.5 * w)), max(target, 2.0 * w))
        if not low < w < high:
            w = np.sqrt(low * high)
    return w


@kernel
def fill_covariances(
    design: Design,
    groups: IntArray,
    spectra: Spectra,
    variances: FloatArray,
    diagonal: bool,
    covariance: FloatArray,
) -> None:
    """Write out covariance matrices from their variances along the axes."""
    for k in groups:
        first, size = design.starts[k], design.starts[k + 1] - design.starts[k]
        target = square(covariance, design.corners, k, size)
        axes = square(spectra.axes, design.corners, k, size)
        if size > _LARGE and not diagonal:
            _fill_large(axes, variances[first : first + size], target)
            continue
        for j in range(size):
            if diagonal:
                target[j, j] = variances[first + j]
                continue
            for other in range(j + 1):
                total = 0.0
                for axis in range(size):
                    total += variances[first + axis] * axes[axis, j] * axes[axis, other]
                target[j, other] = target[other, j] = total


@kernel_part
def _fill_large(axes: FloatArray, variances: FloatArray, target: FloatArray) -> None:
    for j in range(len(axes)):
        for other in range(j + 1):
            target[j, other] = 0.0
        for axis in range(len(axes)):
            weight = variances[axis] * axes[axis, j]
            for other in range(j + 1):
                target[j, other] += weight * axes[axis, other]
        for other in range(j):
            target[other, j] = target[j, other]
