"""Whether a Gaussian fit's residuals still hold many small effects.

The score statistic for a background's variance is ``||X' r||^2 / ||r||^2``, where r is what the
selected groups leave. Giving the residuals arbitrary signs destroys any such effects, and so
shows what the statistic would be without them, whatever the noise's distribution.
"""

import numpy as np
from scipy.special import stdtrit

from gsvb._engine.columns import Columns
from gsvb._engine.joint import MOST_COLUMNS, inverse
from gsvb._model.problem import Problem
from gsvb._numerics.design import correlate
from gsvb._numerics.types import FloatArray, IntArray

_STAGES = ((7, 0.1), (41, 2e-4))  # more sets of signs, and the level that must be reached then
_FEWEST_LEFT = 8  # columns outside the selection, and degrees of freedom


def has_small_effects(problem: Problem, selected: IntArray) -> bool:
    """True if the statistic is too large to be chance."""
    used, weights = problem.sizes[selected].sum(), problem.weights
    if used > MOST_COLUMNS or min(len(weights), problem.sizes.sum()) < used + _FEWEST_LEFT:
        return False
    columns = Columns(problem, selected)
    gram = columns.gram(weights)
    covariance = inverse(gram, np.where(gram.diagonal() > 0, 1e-10 * gram.diagonal(), 1.0))[0]

    def leftover(values: FloatArray) -> FloatArray:
        return values - columns.multiply(covariance @ columns.correlate(weights * values))

    residual = leftover(problem.y - problem.offset)
    if (total := weights @ residual**2) < 1e-12 * problem.total_weight * problem.null_variance:
        return False
    rng, logs = np.random.default_rng(0), np.zeros(0)
    for count, level in _STAGES:
        # A row of weight w stands for w rows, whose signs would add up to about sqrt(w).
        signs = rng.choice([-1.0, 1.0], (count, len(weights))) / np.sqrt(weights)
        rows = np.array([leftover(each) for each in signs * residual])
        squares = rows**2 @ weights**2
        if not len(logs):
            rows, squares = np.vstack([residual, rows]), np.append(total, squares)
        products = correlate(problem.design, rows * weights)
        # Logarithms tame the statistic's long tail.
        logs = np.append(logs, np.log(np.einsum("ij,ij->j", products, products) / squares + 1e-300))
        if not logs[0] - logs[1:].mean() > stdtrit(len(logs) - 2, 1 - level) * logs[1:].std(ddof=1):
            return False
    return True
