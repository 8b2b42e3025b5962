"""Drawing the slabs' precisions, the noise variance and the dispersion, given the coefficients."""

from typing import NamedTuple

import numpy as np

from gsvb._engine.chain.likelihood import Rows, excess_at, multiply
from gsvb._engine.chain.stream import Stream, gamma, normal, uniform
from gsvb._engine.chain.swept import Pool
from gsvb._model.families import log_conditional
from gsvb._model.slab import SlabLaws
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray


class Noise(NamedTuple):
    """What a Gaussian response says of its noise variance."""

    y: FloatArray  # less the offset
    weights: FloatArray
    shape: float  # a', or infinite if the variance is not learned
    scale: float  # b
    fit: FloatArray  # space for X beta


@kernel_part
def draw_precisions(
    pool: Pool, coefficients: FloatArray, precisions: FloatArray, stream: Stream
) -> None:
    for k in range(1, len(precisions)):
        if precisions[k] > 0.0:
            squares = 1e-300
            for j in range(pool.design.starts[k], pool.design.starts[k + 1]):
                squares += coefficients[j] ** 2
            if pool.scale_means[k]:
                precisions[k] = _draw_random_precision(pool, k, squares, precisions[k], stream)
            else:
                precisions[k] = draw_precision(pool.laws, k, squares, stream)


@kernel_part
def _draw_random_precision(
    pool: Pool, k: int, squares: float, precision: float, stream: Stream
) -> float:
    """Metropolis steps in the log of a random intercept's deviation, whose prior is exponential."""
    size, scale = pool.design.starts[k + 1] - pool.design.starts[k], 1.0 / np.sqrt(precision)
    for _ in range(4):
        step = (2.0 * uniform(stream) - 1.0) * 4.0 / np.sqrt(2.0 * size)
        trial = scale * np.exp(step)
        gain = (1 - size) * step - squares * (1.0 / trial**2 - 1.0 / scale**2) / 2.0
        if np.log(uniform(stream)) < gain - (trial - scale) / pool.scale_means[k]:
            scale = trial
    return 1.0 / scale**2


@kernel_part
def stretch(
    pool: Pool,
    rows: Rows | None,
    k: int,
    coefficients: FloatArray,
    precisions: FloatArray,
    noise: float,
    trial: FloatArray,
    stream: Stream,
) -> None:
    """Multiply a random intercept's effects and their deviation by one factor, of either sign.

    Where the data say little of each level, those two hold each other in place, and only this
    frees them (Yu and Meng, 2011). The expansion of the likelihood proposes the factor.
    """
    first, last = pool.design.starts[k], pool.design.starts[k + 1]
    slope = curvature = 0.0
    for j in range(first, last):
        slope += coefficients[j] * pool.linear[j]
        for other in range(len(coefficients)):
            product = coefficients[j] * pool.gram[j, other] * coefficients[other]
            slope -= product
            curvature += product if first <= other < last else 0.0
    if not curvature > 0.0:
        return
    factor = 1.0 + slope / curvature + normal(stream) * np.sqrt(noise / curvature)
    for j in range(len(coefficients)):
        trial[j] = coefficients[j] * (factor if first <= j < last else 1.0)
    gain = (1.0 - abs(factor)) / np.sqrt(precisions[k]) / pool.scale_means[k]
    gain += excess_at(pool, rows, trial)
    gain -= excess_at(pool, rows, coefficients)
    if np.log(uniform(stream)) < gain:
        precisions[k] /= factor**2
        for j in range(first, last):
            coefficients[j] = trial[j]


@kernel_part
def draw_precision(laws: SlabLaws, k: int, squares: float, stream: Stream) -> float:
    """Given the squared norm, it is inverse Gaussian under a Laplace slab and gamma under a t."""
    rate = laws.rates[k]
    if not rate:
        return 2.0 * gamma(stream, laws.powers[k]) / (laws.spreads[k] + squares)
    mean = rate / np.sqrt(squares)
    spread = mean * (normal(stream) / rate) ** 2 / 2.0
    ratio = 1.0 + spread + np.sqrt(spread * (spread + 2.0))
    return mean / ratio if uniform(stream) * (1.0 + ratio) < ratio else mean * ratio


@kernel_part
def draw_nuisance(
    pool: Pool,
    rows: Rows | None,
    gaussian: Noise | None,
    coefficients: FloatArray,
    scalars: FloatArray,
    turn: int,
    stream: Stream,
) -> None:
    """Draw the family's noise variance or its dispersion, if it has one to learn."""
    if gaussian is not None and gaussian.shape < np.inf:
        scalars[0] = _draw_noise(pool, gaussian, coefficients, stream.gammas[turn])
    if rows is not None and rows.dispersion_scale:
        multiply(pool, coefficients, rows.fit)
        scalars[1] = rows.dispersion[0] = _draw_dispersion(rows, scalars[1], stream)


@kernel_part
def _draw_noise(pool: Pool, noise: Noise, coefficients: FloatArray, variable: float) -> float:
    """From a standard gamma variable of shape a'."""
    multiply(pool, coefficients, noise.fit)
    squares = 0.0
    for i in range(len(noise.fit)):
        squares += noise.weights[i] * (noise.y[i] - noise.fit[i]) ** 2
    return (noise.scale + squares / 2.0) / variable


@kernel_part
def _draw_dispersion(rows: Rows, alpha: float, stream: Stream) -> float:
    """A Metropolis step in ``log(1 + alpha scale)``, whose deviation is sqrt(2 / n) or more."""
    predictor, total = rows.predictor[None, :], 0.0
    for i in range(len(rows.fit)):
        predictor[0, i], total = rows.offset[i] + rows.fit[i], total + rows.weights[i]
    old = np.log1p(alpha * rows.dispersion_scale)
    new = abs(old + np.sqrt(2.0 / total) * np.exp(2.0 * uniform(stream)) * normal(stream))
    trial = np.expm1(new) / rows.dispersion_scale
    gain = log_conditional(rows.family, trial, rows.y, rows.weights, predictor) + new
    gain -= log_conditional(rows.family, alpha, rows.y, rows.weights, predictor) + old
    return trial if np.log(uniform(stream)) < gain else alpha
