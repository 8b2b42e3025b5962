"""Learning the background's variance, by maximising the objective.

A few groups and a wide background can explain the same data, and each is a local optimum. So the
ascent is run from both ends: from the sparse fit, and from the background that fits best alone.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from gsvb._engine.ascent.state import Solution, Start
from gsvb._engine.ascent.sweeps import MARGIN, Run, Schedule, ascend, begin
from gsvb._model.problem import Problem
from gsvb._numerics.moments import moments
from gsvb._numerics.types import FloatArray

# The c worth trying, times the largest eigenvalue: from no effect to no shrinkage.
RATIOS = np.geomspace(1e-4, 1e10, 57)


def learn_background(problem: Problem, solve: Callable[[Problem], Run], schedule: Schedule) -> Run:
    """The best run under any background that the problem has. `solve` takes that as fixed."""
    sparse = solve(problem)
    if problem.rotation is None:
        return sparse
    found = [sparse, _alternate(sparse, schedule)]
    if alone := _best_ratio(problem, np.zeros((2, len(problem.y))), 0.0)[0]:
        found.append(_alternate(solve(problem.with_ratio(alone)), schedule))
    run = _best(found)
    if ratio := run.state.problem.ratio:  # the search has yet to see this background
        run = _best([_alternate(solve(problem.with_ratio(ratio)), schedule), run])
    return run


def variance_shares(solution: Solution) -> tuple[float, ...] | None:
    """The shares of the groups, of the background and of the noise in the variance of y.

    The first two can cancel each other, so each is credited with its covariance with their sum.
    """
    problem, noise = solution.problem, solution.noise_variance
    if (rotation := problem.rotation) is None:
        return None
    mean, variance = _moments(solution)
    left = 1 / (1 + problem.ratio * rotation.values)  # of each row's residual, by the background
    whole = rotation.y + left * (mean - rotation.y)
    whole[rotation.values == 0] = 0
    total = whole @ whole + left**2 @ variance + noise * np.sum(1 - left)
    groups = np.clip(mean @ whole + left @ variance, 0, total) if problem.ratio else total
    parts = np.array([groups, total - groups, problem.total_weight * noise])
    return tuple((parts / parts.sum()).tolist())


def _best(runs: list[Run]) -> Run:
    top = max(run.trace[-1] for run in runs)
    return next(run for run in runs if run.trace[-1] > top - MARGIN)


def _moments(q: Solution) -> FloatArray:
    """The mean and the variance of X beta in each rotated row, before it is whitened."""
    groups = np.arange(q.problem.n_groups)
    return moments(q.problem.stored_design, groups, q.inclusion, q.mean, q.covariance)


def _alternate(run: Run, schedule: Schedule) -> Run:
    """Optimise c and the variational distribution in turn."""
    for _ in range(schedule.max_iter):
        q = run.state.solution()
        ratio, gain = _best_ratio(q.problem, _moments(q), q.intercept_variance)
        if gain < schedule.tol:
            break
        start = Start(q.mean, q.inclusion, q.centred_intercept, q.noise_variance)
        run = ascend(begin(q.problem.with_ratio(ratio), start, q.diagonal), schedule, eager=True)
    return run


def _best_ratio(
    problem: Problem, fitted: FloatArray, intercept_variance: float
) -> tuple[float, float]:
    """The best c for these moments of X beta, and what it gains over the present one."""
    assert problem.rotation is not None
    values, squares = problem.rotation.values, (problem.rotation.y - fitted[0]) ** 2 + fitted[1]
    if problem.has_intercept:
        squares[0] = problem.total_weight * intercept_variance
    if not values.any():
        return 0.0, 0.0

    def loss(ratio: float) -> float:
        """Minus the objective, but for a constant, with the noise variance at its best."""
        half = float(squares @ (1 / (1 + ratio * values))) / 2
        known = problem.noise_variance
        fit = half / known if known else problem.noise_shape * np.log(problem.prior.b + half)
        return fit + np.log1p(ratio * values).sum() / 2

    logs = np.log(RATIOS / values.max())
    place = int(np.argmin([loss(ratio) for ratio in np.exp(logs)]))
    bounds = logs[max(place - 1, 0)], logs[min(place + 1, len(logs) - 1)]
    best = minimize_scalar(lambda x: loss(np.exp(x)), bounds=bounds, options={"xatol": 1e-7})
    ratio = min(0.0, float(np.exp(best.x)), key=loss)
    return ratio, loss(problem.ratio) - loss(ratio)
