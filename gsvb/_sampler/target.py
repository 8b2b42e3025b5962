"""The posterior density, as the sampler's kernels read it."""

from typing import NamedTuple

import numpy as np

from gsvb._model.prior import log_slab_constant
from gsvb._model.problem import Problem
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.design import Design
from gsvb._numerics.types import BoolArray, FloatArray

GAUSSIAN, BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(4)
_CODES = {
    "gaussian": GAUSSIAN,
    "binomial": BINOMIAL,
    "poisson": POISSON,
    "negative_binomial": NEGATIVE_BINOMIAL,
}


class Target(NamedTuple):
    family: int
    design: Design
    y: FloatArray
    weights: FloatArray
    offset: FloatArray  # includes the level's prior mean, so that the level's prior is centred
    level_precision: float  # zero if there is no intercept
    rates: FloatArray  # each group's lambda
    log_entry: FloatArray  # log of a group's prior odds times its slab's density at zero
    always_in: BoolArray
    column_squares: FloatArray
    noise_shape: float  # infinite if the noise is known
    noise_prior_scale: float


def make_target(problem: Problem) -> Target:
    """Flatten a problem whose lambda is a number."""
    prior, rates = problem.prior, problem.rates(float(problem.prior.lam))
    log_slab = log_slab_constant(problem.sizes) + problem.sizes * np.log(rates)
    return Target(
        family=_CODES[problem.family.name],
        design=problem.design,
        y=problem.y,
        weights=problem.weights,
        offset=problem.offset + problem.level_prior_mean,
        level_precision=1 / problem.level_prior_variance if problem.has_intercept else 0.0,
        rates=rates,
        log_entry=problem.log_odds + log_slab,
        always_in=problem.always_in,
        column_squares=problem.spectra.diagonal,
        noise_shape=float(problem.noise_shape),
        noise_prior_scale=prior.b,
    )


@kernel_part
def expand(
    target: Target, predictor: FloatArray, noise: float, dispersion: float
) -> tuple[float, FloatArray, FloatArray]:
    """The log-likelihood up to a constant, and each row's slope and curvature."""
    family, y, weights = target.family, target.y, target.weights
    shift = np.log(dispersion)
    value, slope, curvature = 0.0, np.empty(len(y)), np.empty(len(y))
    if family == GAUSSIAN:
        for i in range(len(y)):
            curvature[i] = weights[i] / noise
            slope[i] = curvature[i] * (y[i] - predictor[i])
            value -= 0.5 * slope[i] * (y[i] - predictor[i])
        return value, slope, curvature
    for i in range(len(y)):
        if family == BINOMIAL:
            tail = np.exp(-abs(predictor[i]))
            cumulant = max(predictor[i], 0.0) + np.log(1.0 + tail)
            mean = (1.0 if predictor[i] > 0.0 else tail) / (1.0 + tail)
            variance = tail / (1.0 + tail) ** 2
        elif family == NEGATIVE_BINOMIAL:
            odds, size = predictor[i] + shift, y[i] + 1.0 / dispersion
            tail = np.exp(-abs(odds))
            cumulant = size * (max(odds, 0.0) + np.log1p(tail))
            mean = size * (1.0 if odds > 0.0 else tail) / (1.0 + tail)
            variance = size * tail / (1.0 + tail) ** 2
        else:
            cumulant = mean = variance = np.exp(predictor[i])
        value += weights[i] * (y[i] * predictor[i] - cumulant)
        slope[i], curvature[i] = weights[i] * (y[i] - mean), weights[i] * variance
    return value, slope, curvature


@kernel_part
def draw_slab_variance(norm: float, lam: float, rng: np.random.Generator) -> float:
    """Draw v given ||beta_k||, where the slab is N(0, v I) with v ~ Gamma((m + 1) / 2, lam^2 / 2).

    1 / v is inverse Gaussian. Written for v, the usual two-root method has no cancellation.
    """
    middle, spread = norm / lam, 0.5 * (rng.standard_normal() / lam) ** 2
    larger = middle + spread + np.sqrt(spread * (spread + 2.0 * middle))
    return larger if rng.random() * (larger + middle) <= larger else middle * middle / larger
