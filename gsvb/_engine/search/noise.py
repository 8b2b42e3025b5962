"""Keeping the vague prior on the noise variance from deciding that variance.

Its scale b is added to half of the residual sum of squares. If the response has almost no noise,
b is most of that sum. Intervals are then far too wide, and small effects are missed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsvb._engine.ascent.state import Solution
from gsvb._engine.ascent.sweeps import Run
from gsvb._model.prior import Prior
from gsvb._model.problem import Problem

_FELT = 0.05  # the prior's share of the noise variance, below which no interval changes by 3%
_RESOLVED = 1e-15  # which gives b = 1e-13 n^2 Var y; below it rounding decides between twin groups


def learn_noise_prior(problem: Problem, solve: Callable[[Problem], Run]) -> Run:
    """Solve; and if the default prior is felt in the noise, solve again with the least b."""
    run, prior, default = solve(problem), problem.prior, Prior()
    if (prior.lam, prior.a, prior.b) != (default.lam, default.a, default.b):
        return run
    least = _RESOLVED * (problem.total_weight * problem.wide_spread) ** 2
    if least < prior.b and prior_share_of_noise(problem, run.state.solution()):
        return solve(replace(problem, prior=replace(prior, b=least)))
    return run


def prior_share_of_noise(problem: Problem, solution: Solution) -> float | None:
    """None if it is small, if the prior is not a vague one, or if a smaller b would not help.

    A background can leave any response without residuals, and so can nearly as many columns as
    the problem has distinct rows.
    """
    b = solution.problem.prior.b
    if np.isinf(problem.noise_shape) or b > Prior().b or solution.problem.ratio:
        return None
    if (share := b / (problem.noise_shape * solution.noise_variance)) <= _FELT:
        return None
    is_sparse = problem.sizes @ (solution.inclusion > 0.5) <= len(np.unique(problem.y)) / 2
    return float(share) if is_sparse else None
