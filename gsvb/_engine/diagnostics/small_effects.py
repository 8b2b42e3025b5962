"""Whether a fit's residuals still hold many small effects.

The question is whether a background's variance is zero, given the selected groups. With few
columns the likelihood ratio is cheap. With many we use the score statistic,
``||X' r||^2 / ||r||^2`` for the residuals r, which needs no decomposition. Outside the
Gaussian family both use the weighted least squares that approximates the likelihood at the fit.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import MOST_COLUMNS, Precision
from gsvb._engine.search.background import RATIOS
from gsvb._model.problem import Problem
from gsvb._numerics.design import correlate
from gsvb._numerics.types import FloatArray, IntArray

_FEW = 150  # columns, whose decomposition costs less than the fit
_DECISIVE = 6.0  # nats, which chance gives a background about once in 4,000 times
_STAGES = ((7, 0.1), (41, 2e-4))  # more sets of signs, and the level that must be reached then
_LEAST_PEARSON = 0.7  # the mean squared Pearson residual, which small effects would put above 1
_FEW_EVENTS = 15.0  # the information in the rows, which for rare outcomes is about their count
_FEWEST_LEFT = 4  # columns outside the selection, and degrees of freedom, for many effects


def has_small_effects(
    problem: Problem, selected: IntArray, response: FloatArray, curvature: FloatArray
) -> bool:
    """True if what the selected groups leave follows the other columns too well to be chance.

    `response` and `curvature` are those of the least squares, for each row at unit weight.
    """
    used, weights = problem.sizes[selected].sum(), problem.weights * curvature
    if used > MOST_COLUMNS or min(len(weights), problem.sizes.sum()) < used + _FEWEST_LEFT:
        return False
    columns = Columns(problem, selected)
    gram = columns.gram(weights)
    ridge = np.where(gram.diagonal() > 0, 1e-12 * gram.diagonal(), 1.0)
    covariance = Precision(gram, ridge).covariance

    def leftover(values: FloatArray) -> FloatArray:
        """Of a vector, or of each row of a matrix."""
        return values - columns.multiply(columns.correlate(weights * values) @ covariance)

    residual = leftover(response)
    squares = weights @ residual**2 / _repeats(problem).sum()
    if problem.family.has_noise and squares < 1e-12 * problem.null_variance:
        return False
    # With separated classes or rare outcomes, a few rows would make up the whole statistic.
    if not problem.family.has_noise and (squares < _LEAST_PEARSON or weights.sum() < _FEW_EVENTS):
        return False
    if problem.sizes.sum() <= _FEW and not problem.design.affine.size:  # it copies X in doubles
        return _likelihood_ratio(columns, covariance, residual, weights) > _DECISIVE
    return _is_score_high(problem, residual, weights, leftover)


def _likelihood_ratio(
    columns: Columns, covariance: FloatArray, residual: FloatArray, weights: FloatArray
) -> float:
    """What the best background in the other columns adds to the restricted log-likelihood."""
    problem = columns.problem
    others = Columns(problem, np.setdiff1d(np.arange(problem.n_groups), columns.groups))
    cross, products = columns.products(others.indices, weights, weights * residual)
    gram = others.gram(weights)[1:, 1:]
    values, axes = np.linalg.eigh(gram - cross @ covariance @ cross.T)
    kept = values > 1e-11 * gram.diagonal().max()
    if not kept.any():
        return 0.0
    spreads = np.outer(RATIOS / values[-1], values[kept])
    explained = spreads / (1 + spreads) @ ((products @ axes[:, kept]) ** 2 / values[kept])
    left = np.maximum(1 - explained / (weights @ residual**2), 1e-12)
    rows = _repeats(problem).sum() - len(covariance)
    return float(np.max(-rows * np.log(left) - np.log1p(spreads).sum(axis=1)) / 2)


def _repeats(problem: Problem) -> FloatArray:
    """How many rows each stands for. Its trials are not rows: they have one residual."""
    return problem.weights if problem.trials is None else problem.weights / problem.trials


def _is_score_high(
    problem: Problem,
    residual: FloatArray,
    weights: FloatArray,
    leftover: Callable[[FloatArray], FloatArray],
) -> bool:
    """Arbitrary signs destroy the residuals' effects, and so show the score without any."""
    rng, logs, repeats = np.random.default_rng(0), np.zeros(0), _repeats(problem)
    for count, level in _STAGES:
        # A row of weight w stands for w rows, whose signs would add up to about sqrt(w).
        signs = rng.choice([-1.0, 1.0], (count, len(weights))) / np.sqrt(repeats)
        rows = leftover(signs * residual)
        squares = rows**2 @ weights**2
        if not len(logs):
            own = (weights * residual) ** 2 @ (1 / repeats)
            rows, squares = np.vstack([residual, rows]), np.append(own, squares)
        products = correlate(problem.design, rows * weights)
        # Logarithms tame the statistic's long tail.
        logs = np.append(logs, np.log(np.einsum("ij,ij->j", products, products) / squares + 1e-300))
        if not logs[0] - logs[1:].mean() > stdtrit(len(logs) - 2, 1 - level) * logs[1:].std(ddof=1):
            return False
    return True
