"""Moves between models: a group enters, leaves, or gives its place to another.

When group k takes the value b, the other coefficients make room: they move by ``-B' b``, where
B is the ridge regression of X_k on their columns. For a Gaussian response this integrates them
out exactly, as a collapsed Gibbs sampler does, so correlated groups do not block each other.
The value b is proposed from a normal fit to its conditional density along that line.
"""

from typing import NamedTuple

import numpy as np

from gsvb._numerics.blocks import cholesky, combine, gram, invert, project
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import BoolArray, FloatArray
from gsvb._sampler.model import (
    Model,
    add,
    backward,
    cross_products,
    forward,
    group_block,
    inner,
    with_group,
    without_group,
)
from gsvb._sampler.target import GAUSSIAN, Target, draw_slab_variance, expand

_NEWTON_STEPS = 60
_CLOSE = 0.5  # a squared distance, in standard deviations, within which a fit is good enough


class Line(NamedTuple):
    """How a model changes with the coefficients of a group that it lacks."""

    block: FloatArray  # X_k'
    shift: FloatArray  # B
    direction: FloatArray  # of the predictor: X_k' - B X_S'


class Jump(NamedTuple):
    """A model without group k, a value for that group, and the log odds of taking it."""

    base: Model
    line: Line
    beta: FloatArray
    log_odds: float


@kernel_part
def plan_jump(
    target: Target,
    model: Model,
    k: int,
    included: bool,
    curvature: FloatArray,
    rng: np.random.Generator,
) -> Jump:
    """Propose a value for an excluded group, or find the proposal that gave an included one."""
    base, beta = without_group(model, k) if included else (model, np.empty(0))
    line = _line(base, group_block(target.design, k), curvature)
    if included:
        _slide(base, line, beta, -1.0)
    null, mean, factor = _fit_normal(target, base, line, target.rates[k])
    if not included:
        beta = np.empty(len(mean))
        for j in range(len(mean)):
            beta[j] = rng.standard_normal()
        beta = add(mean, 1.0, backward(factor, beta))
    standard = combine(factor, add(beta, -1.0, mean))
    log_proposal = -0.5 * (inner(standard, standard) + len(beta) * np.log(2 * np.pi))
    for j in range(len(beta)):
        log_proposal += np.log(factor[j, j])
    log_prior = target.log_entry[k] - target.rates[k] * np.sqrt(inner(beta, beta))
    log_odds = _along(target, base, line, beta)[0] - null + log_prior - log_proposal
    return Jump(base, line, beta, log_odds)


@kernel_part
def enter(jump: Jump, k: int, lam: float, curvature: FloatArray, rng: np.random.Generator) -> Model:
    """The model after the group has entered. This uses up ``jump.base``."""
    _slide(jump.base, jump.line, jump.beta, 1.0)
    variance = draw_slab_variance(np.sqrt(inner(jump.beta, jump.beta)), lam, rng)
    return with_group(jump.base, k, jump.line.block, curvature, jump.beta, 1.0 / variance)


@kernel_part
def rival_weights(target: Target, base: Model, included: BoolArray, k: int) -> FloatArray:
    """How readily group k, and each excluded group, is offered the place that k has left.

    A power of the score statistic favours the groups that could do k's work, and unlike its
    exponential does not starve any of them when the signal is strong.
    """
    design, weights = target.design, np.zeros(len(included))
    slope = expand(target, base.predictor, base.noise, base.dispersion)[1]
    total = 0.0
    for value in slope:
        total += value
    for group in range(len(included)):
        if included[group] and group != k:
            continue
        score = 0.0
        for j in range(design.starts[group], design.starts[group + 1]):
            begin, end = design.pointers[j], design.pointers[j + 1]
            if design.is_sparse:
                gradient = -design.centre[j] * total
                for entry in range(begin, end):
                    gradient += design.values[entry] * slope[design.rows[entry]]
            else:
                gradient = inner(design.values[begin:end], slope)
            score += gradient**2 / target.column_squares[j]
        weights[group] = (score * base.noise) ** 4 + 1e-100
    return weights


@kernel_part
def _line(base: Model, block: FloatArray, curvature: FloatArray) -> Line:
    shift, direction = cross_products(block, base.columns, curvature), block.copy()
    for j in range(len(block)):
        for column, value in enumerate(backward(base.factor, forward(base.factor, shift[j]))):
            shift[j, column] = value / base.noise
        explained = combine(base.columns, shift[j])
        for i in range(len(explained)):
            direction[j, i] -= explained[i]
    return Line(block, shift, direction)


@kernel_part
def _slide(base: Model, line: Line, beta: FloatArray, sign: float) -> None:
    for j, change in enumerate(combine(line.shift, beta)):
        base.coefficients[j] -= sign * change
    for i, change in enumerate(combine(line.direction, beta)):
        base.predictor[i] += sign * change


@kernel_part
def _along(
    target: Target, base: Model, line: Line, beta: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The log density without the group's own slab, its gradient, and minus its Hessian."""
    predictor = add(base.predictor, 1.0, combine(line.direction, beta))
    value, slope, curvature = expand(target, predictor, base.noise, base.dispersion)
    pull = add(base.coefficients, -1.0, combine(line.shift, beta))
    for j in range(len(pull)):
        value -= 0.5 * base.precision[j] * pull[j] ** 2
        pull[j] *= base.precision[j]
    gradient = add(project(line.direction, slope), 1.0, project(line.shift, pull))
    hessian, from_prior = gram(line.direction, curvature), gram(line.shift, base.precision)
    for j in range(len(beta)):
        for other in range(len(beta)):
            hessian[j, other] += from_prior[j, other]
    return value, gradient, hessian


@kernel_part
def _fit_normal(
    target: Target, base: Model, line: Line, lam: float
) -> tuple[float, FloatArray, FloatArray]:
    """The log density at zero; the proposal's mean; and the Cholesky factor of its precision.

    Damped Newton steps start from zero whether the group is in or out, so that a move and its
    reverse agree on the proposal.
    """
    size = len(line.block)
    centre, ridge = np.zeros(size), lam**2 / (size + 1)
    null, gradient, hessian = _along(target, base, line, centre)
    value, share = null, 1.0
    for _ in range(_NEWTON_STEPS):
        linear = add(gradient, 1.0, project(hessian, centre))
        mean, factor, ridge = _shrink(hessian, linear, lam, ridge)
        step = add(mean, -1.0, centre)
        standard = combine(factor, step)
        if target.family == GAUSSIAN or inner(standard, standard) < _CLOSE:
            return null, mean, factor
        trial = add(centre, share, step)
        reached = _along(target, base, line, trial)
        if reached[0] - value >= 0.5 * ridge * (inner(trial, trial) - inner(centre, centre)):
            centre, share = trial, min(1.0, 2 * share)
            value, gradient, hessian = reached
        else:
            share /= 4
    return null, centre, factor


@kernel_part
def _shrink(
    hessian: FloatArray, linear: FloatArray, lam: float, ridge: float
) -> tuple[FloatArray, FloatArray, float]:
    """Replace the slab by the ridge w that solves w^2 E||b||^2 = lam^2, as the fit does."""
    size, matrix = len(linear), hessian.copy()
    for _ in range(_NEWTON_STEPS):
        for j in range(size):
            matrix[j, j] = hessian[j, j] + ridge
        covariance = invert(matrix, ridge)
        mean = project(covariance, linear)
        trace, slope = 0.0, inner(mean, project(covariance, mean))
        for j in range(size):
            trace += covariance[j, j]
            slope += 0.5 * inner(covariance[j], covariance[j])
        moment = inner(mean, mean) + trace
        # Newton's method on 1 / sqrt(E||b||^2) = w / lam, whose left side is nearly linear in w.
        reach = np.sqrt(moment) / lam - slope / moment
        root = max((1 - ridge * slope / moment) / reach, 1e-3 * ridge) if reach > 0 else 4 * ridge
        if not abs(root - ridge) > 0.01 * ridge:
            break
        ridge = root
    # Far from zero, the slab has no curvature in the direction of the mean.
    for j in range(size):
        for other in range(size):
            matrix[j, other] -= ridge * mean[j] * mean[other] / moment
    return mean, cholesky(matrix, ridge * trace / moment), ridge
