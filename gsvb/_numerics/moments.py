"""What independent spike-and-slab groups add to each row's linear predictor."""

import numpy as np

from gsvb._numerics.blocks import combine, row_variances, square
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.design import Design, gather, scatter, slots
from gsvb._numerics.exp import exp
from gsvb._numerics.types import FloatArray, IntArray


@kernel
def moments(
    design: Design,
    groups: IntArray,
    inclusion: FloatArray,
    mean: FloatArray,
    covariance: FloatArray,
) -> FloatArray:
    """The mean and the variance of the sum over `groups` of x_ik' beta_k, stacked."""
    result = np.zeros((2, design.n_rows))
    row_mean, row_variance = result[0], result[1]
    common_mean = common_variance = 0.0
    slot = slots(design)
    for k in groups:
        gamma = inclusion[k]
        if gamma == 0.0:
            continue
        block, rows = gather(design, k, slot)
        fitted = combine(block, mean[design.starts[k] : design.starts[k + 1]])
        spread = row_variances(block, square(covariance, design.corners, k, len(block)))
        for i in range(len(fitted)):
            spread[i] = gamma * (spread[i] + (1.0 - gamma) * fitted[i] ** 2)
            fitted[i] *= gamma
        common_mean += scatter(fitted, rows, row_mean)
        common_variance += scatter(spread, rows, row_variance)
    for i in range(design.n_rows):
        row_mean[i] += common_mean
        row_variance[i] = max(row_variance[i] + common_variance, 0.0)
    return result


@kernel_part
def slab_exponents(block: FloatArray, mean: FloatArray, covariance: FloatArray) -> FloatArray:
    """The log of a Gaussian slab's moment generating function: x' mu + x' Sigma x / 2."""
    exponents = combine(block, mean)
    variances = row_variances(block, covariance)
    for i in range(len(exponents)):
        exponents[i] += 0.5 * variances[i]
    return exponents


@kernel_part
def log_mixtures(gamma: float, exponents: FloatArray) -> FloatArray:
    """log(1 - gamma + gamma exp(exponent)), without overflow."""
    result = np.empty(len(exponents))
    for i in range(len(result)):  # the series serves most groups, as they are nearly excluded
        excess = gamma * (exp(exponents[i]) - 1.0)
        ratio, series = excess / (2.0 + excess), 0.0
        for power in range(11, 0, -2):
            series = series * (ratio * ratio) + 2.0 / power
        result[i] = series * ratio
    for i in range(len(result)):
        if abs(result[i]) < 0.1:
            continue
        if gamma == 1.0 or gamma == 0.0:
            result[i] = gamma * exponents[i]
        elif exponents[i] > 30.0:
            slab, spike = np.log(gamma) + exponents[i], np.log1p(-gamma)
            result[i] = max(slab, spike) + np.log1p(np.exp(-abs(slab - spike)))
        else:
            result[i] = np.log(1.0 - gamma + gamma * np.exp(exponents[i]))
    return result


@kernel
def log_mgf(
    design: Design,
    groups: IntArray,
    inclusion: FloatArray,
    mean: FloatArray,
    covariance: FloatArray,
) -> FloatArray:
    """log E exp of the sum over `groups` of x_ik' beta_k."""
    result = np.zeros(design.n_rows)
    common = 0.0
    slot = slots(design)
    for k in groups:
        if inclusion[k] == 0.0:
            continue
        block, rows = gather(design, k, slot)
        terms = slab_exponents(
            block,
            mean[design.starts[k] : design.starts[k + 1]],
            square(covariance, design.corners, k, len(block)),
        )
        common += scatter(log_mixtures(inclusion[k], terms), rows, result)
    for i in range(design.n_rows):
        result[i] += common
    return result
